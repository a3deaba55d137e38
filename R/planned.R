#' A model for a study that has no data yet
#'
#' Describes a linear or generalised mixed model by its design and its true values, for [power_study()] and
#' [coverage_study()]. Their data sets are fitted as [lme4::lmer()] or [lme4::glmer()] would fit them.
#'
#' The design need only be one size of the study: [power_study()] can change the number of clusters, their rows, and the
#' true values. To learn the names that `truth` needs, leave it out, and the error lists them.
#'
#' @param formula A formula as for lme4, with nested or crossed factors. The response may be left out. For a binomial
#'   count out of `n` trials, write it as `cbind(y, n - y)`, with `n` in the design.
#' @param design A data frame with a row for each planned observation.
#' @param truth A numeric vector or a list with a value for each of the model's [mixed_parameters()], by name. For a
#'   factor with only an intercept, `"icc|<factor>"` may stand for its standard deviation; [bootstrap_confint()] defines
#'   that share of the variance.
#' @param family A family as for [glm()]: an object, a function or its name.
#' @param x A result of `planned_model()`.
#' @param ... Not used.
#' @return A list of class `mixstrap_planned`, with the `formula`, the `design`, the `family` and the `truth`.
#' @examples
#' design <- expand.grid(pupil = 1:20, school = 1:16)
#' design$treated <- design$school %% 2
#' truth <- c("(Intercept)" = 0, treated = 0.4, "icc|school" = 0.1, sigma = 1)
#' trial <- planned_model(y ~ treated + (1 | school), design, truth)
#' trial
#' power_study(trial, "treated", rows = c(10, 20, 40), K = 200, B = 39, seed = 1)
#' @export
planned_model <- function(formula, design, truth = NULL, family = gaussian()) {
  has_bars <- rlang::is_formula(formula) && any(c("|", "||") %in% all.names(formula))
  check_that(has_bars, formula, "a formula with random effects, such as {.code y ~ arm + (1 | school)}")
  check_that(is.data.frame(design) && nrow(design) > 1, design, "a data frame with a row for each observation")
  family <- if (missing(family)) stats::gaussian else family
  family <- if (rlang::is_string(family)) get0(family, parent.frame(), mode = "function") %||% family else family
  family <- if (is.function(family)) family() else family
  check_that(inherits(family, "family"), family, "a family such as {.code binomial()}")
  if (length(formula) == 2) {
    formula[2:3] <- list(as.name(utils::tail(make.unique(c(names(design), "y")), 1)), formula[[2]])
  }
  template <- planned_fit(formula, with_stand_in(as.data.frame(design), formula, family), family)
  fit <- open_model(template)
  check_in_rust(fit, bootstrap_control(), "A planned study")
  truth <- check_whole_truth(truth, fit$spec)
  true_spec(fit$spec, truth, true_law(NULL))
  new_result(
    "mixstrap_planned",
    formula = formula,
    design = design,
    family = family,
    truth = truth,
    template = template
  )
}

#' The `design` with a response that the `family` allows. It only gives lme4 something to lay the model out with.
#' @noRd
with_stand_in <- function(design, formula, family) {
  response <- all.vars(formula[[2]])[1]
  needed <- setdiff(all.vars(formula), response)
  is_constant_value <- function(name) length(get0(name, environment(formula), mode = "numeric")) == 1
  absent <- Filter(Negate(is_constant_value), setdiff(needed, names(design)))
  if (length(absent) > 0) {
    refuse("{.arg design} lacks {.field {absent}}.", i = "It needs a column for each variable but the response.")
  }
  holed <- Filter(function(name) anyNA(design[[name]]), needed)
  if (length(holed) > 0) {
    refuse(
      "{.arg design} has a missing value of {.field {holed}}.",
      i = "Leave out a row that will not be observed, or give {.fn power_study} a {.arg dropout}."
    )
  }
  noise <- (seq_len(nrow(design))^2 * (sqrt(5) - 1) / 2) %% 1
  design[[response]] <- switch(family$family, binomial = round(noise), gaussian = 1 + noise, 1 + round(2 * noise))
  design
}

#' An lme4 fit that stays at its starting values
#' @noRd
planned_fit <- function(formula, data, family) {
  stay <- function(par, fn, lower, upper, control) list(par = par, fval = fn(par), conv = 0)
  settings <- list(optimizer = stay, calc.derivs = FALSE, restart_edge = FALSE, boundary.tol = 0)
  ignored <- c("check.nobs.vs.nlev", "check.nobs.vs.nRE", "check.scaleX", "check.conv.singular")
  settings[c("check.rankX", ignored)] <- as.list(c("stop.deficient", rep("ignore", length(ignored))))
  is_linear <- family$family == "gaussian" && family$link == "identity"
  control <- do.call(if (is_linear) lme4::lmerControl else lme4::glmerControl, settings)
  arguments <- list(formula, data = deferred(data), control = deferred(control))
  fitter <- if (is_linear) quote(lme4::lmer) else quote(lme4::glmer)
  tryCatch(eval(as.call(c(fitter, arguments, if (!is_linear) list(family = family)))), error = function(e) {
    cli::cli_abort("{.arg formula} cannot be estimated from this {.arg design}.", parent = e, call = NULL)
  })
}

#' `truth` as a named vector, if it has one value for each parameter of a `spec`
#' @noRd
check_whole_truth <- function(truth, spec) {
  needed <- colnames(parameter_table(spec))
  shares <- icc_terms(spec)
  truth <- if (is.list(truth) && all(lengths(truth) == 1)) vapply(truth, as.double, 1) else truth
  ok <- is.null(truth) || (is_numbers(truth) && rlang::is_named(truth) && !anyDuplicated(names(truth)))
  check_that(ok, truth, "one number for each parameter, by name. Give several values to {.fn power_study}")
  unknown <- setdiff(names(truth), c(needed, names(shares)))
  absent <- setdiff(needed, c(names(truth), shares[names(truth)]))
  if (length(unknown) + length(absent) > 0) {
    refuse(
      if (length(unknown) > 0) {
        "{.arg truth} has {.val {unknown}}, which the model lacks."
      } else {
        "{.arg truth} lacks {.val {absent}}."
      },
      i = "The model's parameters are {.val {cli::cli_vec(needed, list('vec-trunc' = 200))}}.",
      i = if (length(shares) > 0) "{.val {names(shares)}} may stand for {.val {unname(shares)}}."
    )
  }
  truth
}

#' `open_model()` for a study. A planned model is opened as its template, and has its `truth`.
#' @noRd
open_study <- function(model, spec = read_spec(model)) {
  if (!inherits(model, "mixstrap_planned")) {
    return(open_model(model, spec = spec))
  }
  check_format(model)
  c(open_model(model$template), model["truth"])
}

#' @rdname planned_model
#' @export
print.mixstrap_planned <- function(x, ...) {
  spec <- open_study(x)$spec
  cat("Planned model: ", deparse1(x$formula), "\nFamily: ", x$family$family, " (", x$family$link, ")\n\n", sep = "")
  described <- function(factor) {
    rows <- paste(unique(range(tabulate(factor$index))), collapse = " to ")
    sprintf("  %s: %d clusters of %s rows", factor$name, length(factor$levels), rows)
  }
  layout <- if (length(spec$factors) > 1) {
    if (is_nested(spec)) ", in nested factors" else ", in crossed factors"
  }
  writeLines(c(paste0("Design: ", length(spec$y), " rows", layout), vapply(spec$factors, described, "")))
  print(utils::head(as.data.frame(x$design), 4))
  cat("\nTrue values:\n")
  values <- first_row(parameter_table(true_spec(spec, x$truth, true_law(NULL))))
  print(data.frame(value = c(values, x$truth[!names(x$truth) %in% names(values)])), digits = 4)
  invisible(x)
}
