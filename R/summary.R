#' One table of estimates, intervals and p-values
#'
#' The table that a paper needs: each parameter's estimate with the interval of [bootstrap_confint()], and each fixed
#' effect's p-value from the same test. So an interval excludes zero exactly when its p-value is at most `1 - level`.
#' Printing the table ends with a sentence for a methods section.
#'
#' The p-value is twice that of the nearer tail. It can differ a little from that of [bootstrap_pvals()], which counts
#' large t statistics of either sign. A limit is found only to within its Monte Carlo error, so one that is as near to
#' zero as that is put on the side that the test of zero gives. Variances and correlations have no p-value; test them by
#' [bootstrap_lrt()].
#'
#' @inheritSection bootstrap_confint Grids of emmeans
#' @inheritParams bootstrap_confint
#' @param parm A character or numeric vector that picks terms as in [bootstrap_confint()], by the names of
#'   [mixed_parameters()]; or `NULL` for its default.
#' @param x A result of `bootstrap_summary()`.
#' @return A tibble of class `mixstrap_table`, with `print()`, `tidy()`, `glance()` and `plot()` methods. Its columns
#'   are named as by broom.mixed:
#' * `effect`: `"fixed"`, `"ran_pars"` (the variances, and any other parameter of the errors or the family),
#'   `"contrast"` or `"function"`.
#' * `group` and `term`, such as `"Subject"` and `"sd__Days"`. The errors' SD is `"Residual"` and `"sd__Observation"`.
#' * `estimate`, and the model's own `std.error`, which neither the interval nor the p-value is made from.
#' * `conf.low`, `conf.high` and `p.value`.
#' @seealso `vignette("report")`, which goes from a fit to a finished table.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' bootstrap_summary(fit, seed = 1)
#' @export
bootstrap_summary <- function(
  model,
  level = 0.95,
  type = "parametric",
  B = 1999,
  ...,
  parm = NULL,
  contrasts = NULL,
  .f = NULL,
  robust = FALSE,
  hccme = NULL,
  aux.dist = NULL,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  fit <- unfolded(open_model(model))
  .f <- if (!is.null(.f)) as_statistic_function(.f, parent.frame())
  plan <- inversion_plan(fit, level, type, if (!missing(B)) B, given_options(), seed, control)
  asked <- inversion_targets(fit, plan, parm, contrasts, .f, robust_scheme(robust, fit, strata))
  labels <- summary_labels(asked, fit$spec)
  targets <- unname(asked$plan$targets)
  may_be_zero <- vapply(targets, function(target) target$range[1] < 0, NA)
  asked$plan$tested <- which(labels$effect %in% c("fixed", "contrast") & may_be_zero)
  asked$plan$values <- vapply(targets[asked$plan$tested], function(target) -(target$shift %||% 0), 1)
  errors <- summary_errors(fit, asked, labels)
  find_limits(fit, asked, function(chunk) new_summary(chunk, fit, asked, level, labels, errors), control)
}

#' A tibble of the `effect`, `group` and `term` of each target that was `asked`
#' @noRd
summary_labels <- function(asked, spec) {
  entries <- term_entries(spec$terms)
  is_sd <- entries$row == entries$column
  others <- c(if (spec$scaled) "sd__Observation", colnames(spec$errors))
  is_fixed <- others %in% spec$labels$fixed
  all <- tibble::tibble(
    effect = c(rep(c("fixed", "ran_pars"), c(ncol(spec$beta), length(is_sd))), c("ran_pars", "fixed")[1 + is_fixed]),
    group = c(rep(NA_character_, ncol(spec$beta)), entries$group, c("Residual", NA)[1 + is_fixed]),
    term = c(
      colnames(spec$beta),
      as.character(ifelse(is_sd, paste0("sd__", entries$row), paste0("cor__", entries$column, ".", entries$row))),
      others
    )
  )
  places <- vapply(asked$plan$targets, function(target) as.double(target$place %||% NA), 1)
  labels <- all[match(places, engine_places(spec)), ]
  labels$term[is.na(places)] <- names(places)[is.na(places)]
  labels$effect[is.na(places)] <- "function"
  labels$effect[asked$at] <- "contrast"
  labels
}

#' The standard error of each target that is a fixed effect or a contrast; `NA` for the others
#' @noRd
summary_errors <- function(fit, asked, labels) {
  spec <- fit$spec
  fit$engine <- "rust"
  errors <- stats::setNames(reported_errors(fit), colnames(spec$beta))
  if (length(spec$labels$fixed) > 0) {
    whole <- with_estimates(spec, refit_observed(fit, least = "whole"), 1)
    others <- utils::tail(sqrt(diag(whole$detail$variance_vcov)), ncol(spec$errors))
    errors <- c(errors, stats::setNames(others[seq_len(ncol(spec$errors))], colnames(spec$errors)))
  }
  errors <- unname(ifelse(labels$effect == "fixed", errors[labels$term], NA_real_))
  if (!is.null(asked$family)) {
    errors[asked$at] <- family_table(asked$family, fit, suppressWarnings(fixed_covariance(fit$model)))$std.error
  }
  errors
}
