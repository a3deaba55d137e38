#' Bootstrap p-values for fixed effects and their contrasts
#'
#' For each coefficient or contrast, data are drawn from the model that holds it at its `null` value, and the full model
#' is refitted. The p-value is \eqn{(1 + \#\{|t^*| \ge |t|\}) / (1 + B)}, over the replicates that could be refitted,
#' where \eqn{t} is the estimate's distance from that value in standard errors. A one-sided test counts one tail. The
#' cases bootstrap cannot impose the null hypothesis, and uses \eqn{t^* = (\hat\beta^* - \hat\beta) / se^*} instead.
#' `reb_type = 2` adjusts estimates only, so here it equals 0. A [boot_scheme()] that leaves each cluster its own
#' effects or residuals can do neither, and is refused.
#'
#' To test a whole factor, use [bootstrap_anova()]; and for a random effect, [bootstrap_lrt()]. For p-values that agree
#' with intervals, use [bootstrap_summary()].
#'
#' @section Margins:
#' A test of non-inferiority has `null = -margin` and `alternative = "greater"`. For equivalence, give one contrast
#' `null = c(-margin, margin)` and `alternative = c("greater", "less")`; it is shown if both tests reject, with no
#' adjustment.
#'
#' @section Several tests:
#' With `adjust = "max"`, data are drawn with all the null hypotheses held, and each statistic is compared with the
#' largest of a replicate's. That controls the chance of any false rejection. In a balanced linear model it is Tukey's
#' test for all pairs, and Dunnett's for comparisons with a control. The family is all that the call tests, whatever a
#' grid's `by` groups are.
#'
#' @inheritSection bootstrap_confint Grids of emmeans
#' @inheritParams bootstrap
#' @inheritParams bootstrap_confint
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls`, `glmmTMB` or `clmm` fit; or a [fit_nlmm()] fit, for `type =
#'   "case"`. With `contrasts`, `null` or `adjust`, it must be one that is refitted in Rust.
#' @param parm A character or numeric vector that picks coefficients; or `NULL` for all, unless `contrasts` is given.
#' @param null A numeric vector: the value under the null hypothesis, for all tests or for each.
#' @param alternative A character vector of `"two.sided"`, `"less"` or `"greater"`, for all tests or for each.
#' @param adjust A string: `"none"` or `"max"`.
#' @param ... Nothing.
#' @return A list of class `mixstrap_pvals`. `coefficients`, which `tidy()` returns, is a tibble of `term`, the model's
#'   own table, and `p.value`. With `contrasts`, `null` or `alternative`, its columns are `term`, `estimate`,
#'   `std.error`, `null`, `alternative`, `statistic` and `p.value`. `extreme` and `usable` are the counts behind each
#'   p-value. `error` is a list with an element for each replicate: `NULL`, or why one of its refits failed. There are
#'   also `B`, `seed`, `type`, `adjust` and `engine`.
#' @references Davison AC, Hinkley DV (1997). *Bootstrap Methods and their Application*, chapter 4.
#' @examples
#' fit <- lme4::lmer(distance ~ age * Sex + (1 | Subject), nlme::Orthodont)
#' bootstrap_pvals(fit, type = "wild", B = 999, seed = 1)
#'
#' # Do girls grow no more than 0.6 mm a year less than boys?
#' bootstrap_pvals(fit, parm = "age:SexFemale", null = -0.6, alternative = "greater", seed = 1)
#'
#' oats <- lme4::lmer(yield ~ nitro + Variety + (1 | Block / Variety), as.data.frame(nlme::Oats))
#' if (requireNamespace("emmeans", quietly = TRUE)) {
#'   pairs <- pairs(emmeans::emmeans(oats, "Variety", lmer.df = "asymptotic"))
#'   bootstrap_pvals(oats, contrasts = pairs, adjust = "max", seed = 1)
#' }
#' @export
bootstrap_pvals <- function(
  model,
  type = "parametric",
  B = 1999,
  resample = NULL,
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  ...,
  parm = NULL,
  contrasts = NULL,
  null = 0,
  alternative = c("two.sided", "less", "greater"),
  adjust = c("none", "max"),
  rbootnoise = 0,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  local_former_draws(control)
  fit <- for_scheme(open_model(model), type, resample)
  scheme <- resolve_scheme(type, fit, given_options())
  B <- check_count(B)
  if (ncol(fit$spec$beta) == 0) {
    refuse("{.arg model} has no fixed effects to test.")
  }
  if (is_nonlinear(fit$spec) && scheme$kind != "case") {
    refuse(
      "A nonlinear model has no column to drop.",
      i = 'Use {.code type = "case"}, or {.fn confint} of a bootstrap.'
    )
  }
  check_coefficients(fit$spec)
  family <- contrast_family(fit, parm, contrasts)
  tests <- hypotheses(family, null, if (missing(alternative)) "two.sided" else alternative)
  adjust <- check_choice(adjust, c("none", "max"))
  if (scheme$kind != "case") {
    check_imposes_null(scheme, fit$spec, without_column(fit$spec, 1), 1)
  }
  check_size(8 * as.double(B) * (nrow(tests) + 2))
  seed <- resolve_seed(seed, control)
  if (!is.null(contrasts) || any(null != 0) || adjust == "max") {
    check_in_rust(
      fit,
      control,
      "Such a test",
      cure = "Use {.fn bootstrap_lrt}, or test single coefficients against zero."
    )
  }
  run_task(pvals_task(with_engine(fit, control), scheme, family, tests, adjust, seed), B, control)
}

#' A data frame with a row for each test: its `row` of the `family`, its `null` and its `alternative`
#' @noRd
hypotheses <- function(family, null, alternative) {
  check_that(is_numbers(null) && length(null) > 0, null, "finite numbers")
  sides <- c("two.sided", "less", "greater")
  wanted <- 'made of "two.sided", "less" and "greater"'
  check_that(
    is.character(alternative) && length(alternative) > 0 && !anyNA(pmatch(alternative, sides, NA, TRUE)),
    alternative,
    wanted
  )
  sizes <- c(length(family$labels), length(null), length(alternative))
  if (length(setdiff(sizes, 1)) > 1) {
    refuse(
      "For {sizes[1]} term{?s} to test, {.arg null} has length {sizes[2]} and {.arg alternative} {sizes[3]}.",
      i = "Give one for all, or one for each of: {.val {family$labels}}."
    )
  }
  data.frame(row = seq_len(sizes[1]), null = as.double(null), alternative = sides[pmatch(alternative, sides, NA, TRUE)])
}

check_coefficients <- function(spec) {
  misread <- obstacle(spec, "coefficients")
  if (!is.null(misread)) {
    refuse(
      "The coefficients of {.arg model} cannot be tested, because {misread}.",
      i = "Use {.fn confint} of a bootstrap, or {.fn bootstrap_lrt}."
    )
  }
}

#' The fits that the `tests` of a `family` draw from: one for all if they are `joint`, and otherwise one for each
#' @noRd
null_sources <- function(fit, family, tests, joint) {
  # Only this needs no more than the model's own fitter.
  if (!joint && !is.null(family$at) && all(tests$null == 0)) {
    return(lapply(family$at[tests$row], function(j) {
      list(fit = fit_variant(fit, without_column(fit$spec, j)), centre = 0)
    }))
  }
  covariance <- observed_covariance(fit)
  groups <- if (joint) list(tests) else split(tests, seq_len(nrow(tests)))
  lapply(unname(groups), function(own) held_family(fit, covariance, family, own$row, own$null))
}

pvals_task <- function(fit, scheme, family, tests, adjust, seed) {
  is_joint <- scheme$kind == "case" || adjust == "max"
  sources <- if (scheme$kind == "case") {
    list(list(fit = fit, centre = c(family_values(family, fit$spec$beta))))
  } else {
    null_sources(fit, family, tests, is_joint)
  }
  observed <- if (is.null(family$at)) refit_observed(fit, least = "covariance") else fit$observed
  statistic <- (family_values(family, observed$beta)[tests$row] - tests$null) /
    family_errors(family, observed)[tests$row]
  is_plain <- !is.null(family$at) &&
    all(tests$null == 0 & tests$alternative == "two.sided") &&
    !anyDuplicated(tests$row)
  finish <- function(chunk) {
    evidence <- function(t) {
      signs <- rep(c(two.sided = NA, less = -1, greater = 1)[tests$alternative], each = nrow(t))
      replace(t, TRUE, ifelse(is.na(signs), abs(t), signs * t))
    }
    replicates <- evidence(chunk$t)
    counts <- test_summary(
      c(evidence(rbind(statistic))),
      if (adjust == "max") replace(replicates, TRUE, row_maxima(replicates)) else replicates
    )
    warn_of_lost(counts$usable[is.finite(statistic)], chunk$error)
    table <- if (is_plain) {
      tibble::as_tibble(coefficient_table(fit$model)[family$at, , drop = FALSE], rownames = "term")
    } else {
      shown <- function(row, null) family$show(rep(null, length(family$labels)))[row]
      nulls <- unlist(Map(shown, tests$row, tests$null))
      tibble::tibble(family_table(family, fit)[tests$row, ], null = nulls, alternative = tests$alternative, statistic)
    }
    with_pvalues(new_result(
      c("mixstrap_pvals", "coef_tbl"),
      coefficients = table,
      B = nrow(chunk$t),
      seed = seed,
      type = scheme$label,
      extreme = counts$extreme,
      usable = counts$usable,
      error = as_notes(chunk$error),
      engine = fit$engine,
      scheme = scheme,
      adjust = adjust
    ))
  }
  more <- if (!is_plain || adjust == "max") list(family_identity(family), tests, adjust)
  identity <- function(of_fit) c(list("pvals", of_fit(fit), scheme, family$at), more)
  keep <- function(t, s) t[, if (is_joint) tests$row else tests$row[s], drop = FALSE]
  family_task(fit, scheme, family, sources, keep, finish, seed, identity)
}

with_pvalues <- function(x) {
  x$coefficients$p.value <- p_value(x$extreme, x$usable)
  x
}

#' @export
print.mixstrap_pvals <- function(x, ...) {
  check_format(x)
  print_heading(x)
  print(x$coefficients, n = Inf)
  lost <- sprintf("%s: %d replicates failed and were lost.", x$coefficients$term, x$B - x$usable)[x$usable < x$B]
  adjusted <- if (identical(x[["adjust"]], "max")) {
    sprintf("The p-values are adjusted for %d tests.", nrow(x$coefficients))
  }
  print_notes(adjusted, lost, commonest_reason(x[["error"]]), scheme_caution(x$scheme))
  invisible(x)
}

#' @export
tidy.mixstrap_pvals <- function(x, ...) {
  x$coefficients
}

#' @rdname combine_lmeresamp
#' @export
combine_pvals <- function(...) {
  runs <- check_runs(list(...), "mixstrap_pvals", "bootstrap_pvals", function(run) as.list(run$coefficients[1:3]))
  x <- runs[[1]]
  tested <- function(run) {
    list(run[["adjust"]] %||% "none", run$coefficients[["null"]], run$coefficients[["alternative"]])
  }
  if (length(unique(lapply(runs, tested))) > 1) {
    refuse("The runs test different hypotheses.", i = "Use the same {.arg null}, {.arg alternative} and {.arg adjust}.")
  }
  x$adjust <- tested(x)[[1]]
  for (name in c("B", "extreme", "usable")) {
    x[[name]] <- Reduce(`+`, lapply(runs, `[[`, name))
  }
  x$error <- do.call(c, lapply(runs, function(run) run[["error"]] %||% vector("list", run$B)))
  x$format_version <- format_versions[["mixstrap_pvals"]]
  x$seed <- unlist(lapply(runs, `[[`, "seed"))
  with_pvalues(x)
}
