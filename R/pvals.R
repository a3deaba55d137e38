#' Bootstrap p-values for the fixed effects
#'
#' For each coefficient, data are drawn from the model that lacks that one column of \eqn{X}, and the full model is
#' refitted. The p-value is \eqn{(1 + \#\{|t^*| \ge |t|\}) / (1 + B)}, over the replicates that could be refitted, where
#' \eqn{t} is the estimate over its standard error. The cases bootstrap cannot impose the null hypothesis, and uses
#' \eqn{t^* = (\hat\beta^* - \hat\beta) / se^*} instead. `reb_type = 2` adjusts estimates only, so here it equals 0. A
#' [boot_scheme()] that leaves each cluster its own effects or residuals can do neither, and is refused.
#'
#' To test a whole factor, use [bootstrap_anova()]; and for a random effect, [bootstrap_lrt()].
#'
#' @inheritParams bootstrap
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls` or `glmmTMB` fit; or a [fit_nlmm()] fit, for `type = "case"`.
#' @param parm A character or numeric vector that picks coefficients; or `NULL` for all.
#' @param ... Nothing.
#' @return A list of class `mixstrap_pvals`. `coefficients` is a tibble of `term`, the model's own table, and `p.value`.
#'   `extreme` and `usable` are the counts behind each p-value. `error` is a list with an element for each replicate:
#'   `NULL`, or why one of its refits failed. There are also `B`, `seed`, `type` and `engine`.
#' @references Davison AC, Hinkley DV (1997). *Bootstrap Methods and their Application*, chapter 4.
#' @examples
#' fit <- lme4::lmer(distance ~ age * Sex + (1 | Subject), nlme::Orthodont)
#' bootstrap_pvals(fit, type = "wild", B = 999, seed = 1)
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
  rbootnoise = 0,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  fit <- open_model(model)
  scheme <- resolve_scheme(type, fit, given_options())
  B <- check_count(B)
  terms <- colnames(fit$spec$beta)
  if (length(terms) == 0) {
    refuse("{.arg model} has no fixed effects to test.")
  }
  if (is_nonlinear(fit$spec) && scheme$kind != "case") {
    refuse(
      "A nonlinear model has no column to drop.",
      i = 'Use {.code type = "case"}, or {.fn confint} of a bootstrap.'
    )
  }
  check_coefficients(fit$spec)
  at <- if (is.null(parm)) seq_along(terms) else unique(pick_terms(parm, terms))
  if (scheme$kind != "case") {
    check_imposes_null(scheme, fit$spec, without_column(fit$spec, 1), 1)
  }
  check_size(8 * as.double(B) * (length(at) + 2))
  seed <- resolve_seed(seed, check_control(control))
  fit <- with_engine(fit, control)
  run_task(pvals_task(fit, scheme, at, seed), B, control)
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

pvals_task <- function(fit, scheme, at, seed) {
  centred <- scheme$kind == "case"
  sources <- if (centred) list(fit) else lapply(at, function(j) fit_variant(fit, without_column(fit$spec, j)))
  ratios <- function(table, j, centre = 0) t(t(table$beta[, j, drop = FALSE]) - centre) / table$se[, j, drop = FALSE]
  start <- function(threads) {
    refits <- lapply(sources, start_refits, scheme, list(fit), seed, threads)
    function(first, count, ahead) {
      tables <- lapply(in_turn(refits, first, count, ahead), `[[`, 1)
      t <- if (centred) ratios(tables[[1]], at, fit$spec$beta[at]) else do.call(cbind, Map(ratios, tables, at))
      list(t = t, error = first_error(tables))
    }
  }
  finish <- function(chunk) {
    tests <- test_summary(abs(ratios(fit$observed, at)), abs(chunk$t))
    with_pvalues(new_result(
      c("mixstrap_pvals", "coef_tbl"),
      coefficients = tibble::as_tibble(coefficient_table(fit$model)[at, , drop = FALSE], rownames = "term"),
      B = nrow(chunk$t),
      seed = seed,
      type = scheme$label,
      extreme = tests$extreme,
      usable = tests$usable,
      error = as_notes(chunk$error),
      engine = fit$engine,
      scheme = scheme
    ))
  }
  identity <- function(of_fit) list("pvals", of_fit(fit), scheme, at)
  new_task(start, finish, seed, identity, list(fit), repeatable = is_repeatable(fit$spec))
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
  print_notes(lost, commonest_reason(x[["error"]]), scheme_caution(x$scheme))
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
  for (name in c("B", "extreme", "usable")) {
    x[[name]] <- Reduce(`+`, lapply(runs, `[[`, name))
  }
  x$error <- do.call(c, lapply(runs, function(run) run[["error"]] %||% vector("list", run$B)))
  x$format_version <- format_versions[["mixstrap_pvals"]]
  x$seed <- unlist(lapply(runs, `[[`, "seed"))
  with_pvalues(x)
}
