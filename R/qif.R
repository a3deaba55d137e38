#' Predict random effects without a law for them
#'
#' Fits a linear or logistic mixed model by quadratic inference functions (QIF), which assume no distribution for the
#' random effects (Wang 2019, chapters II and III, after Wang, Tsai and Qu 2012).
#'
#' Given the fixed effects, the random effects minimise
#' \deqn{\sum_i \|Z_i^\top (y_i - \mu_i)\|^2 + \lambda_1^2 \|b\|^2 + \lambda_2^2 \|Pb\|^2,}
#' where \eqn{P} projects onto the \eqn{b} for which \eqn{Zb} lies in the span of \eqn{X}. Given the random effects, the
#' fixed effects solve the QIF equations of the working correlation. The dissertation alternates these steps, which can
#' take many thousands of rounds. Here the same fixed point is solved for directly, at a cost linear in the number of
#' subjects. The penalties make the predictions depend on the units of the covariates in \eqn{Z}.
#'
#' Under `"ar1"`, two visits are neighbours if no other value of `time` lies between them, so a missed visit breaks the
#' chain.
#'
#' @section Tuning:
#' For a Gaussian response, \eqn{\lambda_1} minimises the error of predicting each visit from all the others. The
#' default grid has 25 points, spaced by ratio, around the eigenvalues of \eqn{Z_i^\top Z_i}. For a binary response it
#' minimises a Bayesian information criterion (BIC), the QIF plus \eqn{\log N \|Pb\|^2 / \mathrm{var}(Pb)}. That
#' criterion is often nearly flat, so its grid keeps to the dissertation's range, from the log of the number of visits
#' to \eqn{\log N}. There is a warning if the best value is at the edge of the grid.
#'
#' @param formula A formula as for [lme4::lmer()], with one grouping factor.
#' @param data A data frame. Rows with missing values are left out.
#' @param time A string: the column that names the visit. A subject has at most one row for each.
#' @param family A family, or its function or name: `gaussian` or `binomial`, with its default link.
#' @param corstr A string: the working correlation.
#' @param lambda1 A positive number; or several to choose among; or `NULL` for the default grid.
#' @param lambda2 A number of at least 0; or `NULL` for the log of the number of subjects.
#' @return A list of class `mixstrap_qif`, with [methods][qif-methods]. It has `lambda1`, `lambda2`, and `tuning`, a
#'   tibble of each `lambda1` tried and its `criterion`.
#' @inherit ranef_normal references
#' @examples
#' fit <- fit_qif(hamd ~ endogenous + time + I(time^2) + (time | id), depression, time = "week")
#' summary(fit)
#' head(ranef(fit)$id)
#' plot(fit)
#' @export
fit_qif <- function(
  formula,
  data,
  time,
  family = gaussian(),
  corstr = c("independence", "exchangeable", "ar1"),
  lambda1 = NULL,
  lambda2 = NULL
) {
  check_that(rlang::is_formula(formula, lhs = TRUE), formula, "a formula with a response")
  check_that(is.data.frame(data), data, "a data frame")
  check_that(rlang::is_string(time, names(data)), time, "the name of a column of {.arg data}")
  family <- qif_family(family)
  corstr <- check_choice(corstr, c("independence", "exchangeable", "ar1"))
  check_that(is.null(lambda1) || (is_numbers(lambda1) && all(lambda1 > 0)), lambda1, "one or more positive numbers")
  fit <- read_qif_formula(formula, data, family)
  panel <- qif_panel(fit$design, fit$data[[time]], time, corstr)
  lambda2 <- check_number(lambda2 %||% log(length(panel$starts) - 1), 0, name = "lambda2")
  tuning <- if (length(lambda1) != 1) tune_qif(panel, sort(unique(lambda1 %||% default_grid(panel))), lambda2)
  lambda1 <- if (is.null(tuning)) lambda1 else tuning$lambda1[which.min(tuning$criterion)]
  solution <- rust_qif(panel, lambda1, lambda2)
  labels <- colnames(fit$design$x)
  fit$design <- qif_spec(fit$design, solution$beta, matrix(solution$b, nrow(panel$z)))
  structure(
    c(
      fit,
      list(
        vcov = `dimnames<-`(solution$vcov, list(labels, labels)),
        statistic = solution$statistic,
        lambda1 = lambda1,
        lambda2 = lambda2,
        tuning = tuning,
        family = family,
        corstr = corstr,
        formula = formula,
        call = match.call(),
        format_version = format_versions[["mixstrap_qif"]]
      )
    ),
    class = "mixstrap_qif"
  )
}

#' @importFrom stats gaussian
qif_family <- function(family) {
  given <- family
  if (rlang::is_string(family)) {
    family <- get0(family, asNamespace("stats"), mode = "function")
  }
  if (is.function(family)) {
    family <- quietly(family())
  }
  ok <- inherits(family, "family") && paste(family$family, family$link) %in% c("gaussian identity", "binomial logit")
  check_that(ok, given, "{.code gaussian()} or {.code binomial()}, with its default link", "family")
  family
}

#' The `spec` of a formula, without estimates; its `data`; and its `parts`, as from `formula_parts()`
#' @noRd
read_qif_formula <- function(formula, data, family) {
  if (!any(c("|", "||") %in% all.names(formula[[3]]))) {
    refuse("{.arg formula} has no random effects.", i = "Add a term such as {.code (1 | id)}.")
  }
  # The penalties identify the effects, however few the rows.
  control <- lme4::lmerControl(
    check.nobs.vs.nRE = "ignore",
    check.nobs.vs.nlev = "ignore",
    check.scaleX = "ignore",
    check.nlev.gtr.1 = "stop"
  )
  parsed <- lme4::lFormula(formula, data = data, na.action = stats::na.omit, control = control)
  frame <- parsed$fr
  random <- parsed$reTrms
  terms <- lay_out_terms(names(random$cnms), unname(random$cnms), attr(random$flist, "assign"))
  spec <- list(
    terms = terms,
    y = qif_response(frame[[1]], family),
    x = parsed$X,
    offset = frame_offset(frame),
    factors = read_factors(terms, random$Zt, random$Gp, random$flist, frame),
    rows = attr(frame, "row.names"),
    binary = family$family == "binomial"
  )
  check_one_factor(spec)
  if (!all(is.finite(c(spec$y, spec$x, spec$offset, spec$factors[[1]]$z)))) {
    refuse("The response or a predictor has values that are not finite.", i = "Remove those rows.")
  }
  expressions <- variables_of(attr(frame, "terms"), "predvars")
  whole <- with_variables(data, all.vars(formula), environment(formula))
  list(
    design = spec,
    data = rows_named(whole, spec$rows),
    parts = lme4_parts(parsed$formula, frame, expressions, attr(parsed$X, "contrasts"), whole)
  )
}

qif_response <- function(response, family) {
  binary <- family$family == "binomial"
  y <- if (binary && is.factor(response)) response != levels(response)[1] else response
  if (NCOL(y) != 1 || !(is.numeric(y) || is.logical(y)) || (binary && !all(y %in% 0:1) || all(y == y[1]))) {
    refuse(
      "The response must be {if (binary) '0 or 1, a logical or a factor' else 'one numeric column'}, and must vary."
    )
  }
  as.double(y)
}

#' The rows in the order of subject and visit, as Rust's `Panel`
#' @noRd
qif_panel <- function(spec, visits, time, corstr) {
  if (anyNA(visits)) {
    refuse("{.field {time}}, which {.arg time} names, has missing values.")
  }
  grouping <- spec$factors[[1]]
  visit <- as.integer(factor(visits))
  order <- order(grouping$index, visit)
  repeated <- order[-1][diff(grouping$index[order]) == 0 & diff(visit[order]) == 0]
  if (length(repeated) > 0) {
    refuse(
      "There are duplicate visits: subject {.val {grouping$levels[grouping$index[repeated[1]]]}} has more than one row
       with {time} = {as.character(visits[repeated[1]])}.",
      i = "{.arg time} must name a column that tells a subject's rows apart. It need not be in the formula."
    )
  }
  list(
    starts = c(0, cumsum(tabulate(grouping$index))),
    visit = visit[order],
    y = spec$y[order],
    offset = spec$offset[order],
    x = t(spec$x[order, , drop = FALSE]),
    z = t(grouping$z[order, , drop = FALSE]),
    logistic = spec$binary,
    corstr = corstr
  )
}
