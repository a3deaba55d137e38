#' Bootstrap likelihood-ratio test
#'
#' Compares two nested models that differ in fixed terms, random terms, or both. Data are drawn from `reduced`, and
#' both models are refitted to each. The statistic is \eqn{2(\ell_{full} - \ell_{reduced})}, and the p-value
#' \eqn{(1 + \#\{LR^* \ge LR\}) / (1 + B)}, over the replicates that could be refitted. Every fit is by maximum
#' likelihood, also for models that were fitted by restricted maximum likelihood (REML).
#'
#' The draws must obey the reduced model. So the cases bootstrap is refused, and so is a [boot_scheme()] that leaves
#' each cluster its own effects or residuals. `"wild"` and `"reb"` keep a cluster's residuals together, so they are
#' refused if the models differ in their random effects or in the structure of their errors.
#'
#' The models may also differ in their dispersion or zero-inflation, and `reduced` may be the Poisson or binomial limit
#' of a negative binomial or beta-binomial model.
#'
#' Two [fit_nlmm()] fits may differ in any way, and are not checked for being nested. Their likelihoods come from
#' importance sampling. The replicates have that Monte Carlo error too, so the test allows for it.
#'
#' Data from a `glm` have its own dispersion, that of `summary()`. The statistic uses each fitter's own criterion.
#' Before lme4 2.1, `logLik()` of a Gamma, inverse Gaussian or Gaussian `glmer()` fit is too low by one, which the
#' engine corrects.
#'
#' @inheritParams bootstrap
#' @param full An `lmerMod`, `glmerMod`, `lme`, `gls`, `glmmTMB`, `clmm` or [fit_nlmm()] fit.
#' @param reduced Such a fit to the same rows and response; or an `lm`, `glm` or `MASS::glm.nb()` fit, to test all
#'   random effects.
#' @param type A string or a [boot_scheme()], as in [bootstrap()].
#' @param ... Nothing.
#' @return A list of class `mixstrap_lrt`, with `print()`, `tidy()` and `plot()` methods: `statistic`, `p.value`,
#'   `replicates`, `df` (the difference in the number of parameters), `B`, `seed`, `type`, `engine`, and for each
#'   replicate `converged` and `error`.
#' @references Davison AC, Hinkley DV (1997). *Bootstrap Methods and their Application*, chapter 4.
#' @examples
#' full <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' reduced <- lme4::lmer(Reaction ~ Days + (Days || Subject), lme4::sleepstudy)
#' test <- bootstrap_lrt(full, reduced, seed = 1)
#' test
#' plot(test)
#' @export
bootstrap_lrt <- function(
  full,
  reduced,
  type = "parametric",
  B = 999,
  ...,
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  rbootnoise = 0,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  local_former_draws(control)
  large <- unfolded(open_model(full, spec = read_spec(as_fit(full), name = "full")))
  small <- unfolded(open_model(reduced, spec = read_reduced(as_fit(reduced), large$spec)), FALSE)
  if (is_nonlinear(large$spec) != is_nonlinear(small$spec)) {
    refuse("Only one of {.arg full} and {.arg reduced} is a {.fn fit_nlmm} fit.", i = "Fit both with it.")
  }
  df <- check_comparable(large, small)
  scheme <- resolve_scheme(type, small, given_options())
  check_imposes_null(scheme, large$spec, small$spec, df)
  B <- check_count(B)
  check_size(30 * as.double(B))
  seed <- resolve_seed(seed, control)
  fits <- lapply(list(large, small), function(fit) {
    if (is_nonlinear(fit$spec)) {
      fit$spec$nonlinear$likelihood <- TRUE
    }
    # A model without random effects goes to whichever engine can take it. The message on the full model is enough.
    fit <- if (is_placeholder(fit$spec)) {
      suppressMessages(with_engine(fit, replace(control, "engine", "auto")), classes = "mixstrap_fallback")
    } else {
      with_engine(fit, control)
    }
    by_likelihood(fit)
  })
  if (is_better(fits[[2]], fits[[1]])) {
    cli::cli_warn(
      c(
        "{.arg reduced} has a higher likelihood than {.arg full}, so the statistic is set to zero.",
        i = "Check that its random effects are among those of {.arg full}, and that {.arg full} has converged."
      ),
      class = "mixstrap_not_converged"
    )
  }
  run_task(lrt_task(fits, scheme, df, seed), B, control)
}

tested_models <- "a fit by {.fn lmer}, {.fn glmer}, {.fn glmmTMB}, {.fn clmm}, {.fn lme}, {.fn gls}, mmrm or metafor"

#' A `fit` from `with_engine()`, refitted by maximum likelihood if it was by REML
#' @noRd
by_likelihood <- function(fit) {
  if (fit$spec$reml) fit_variant(fit, replace(fit$spec, "reml", FALSE)) else fit
}

#' Whether a `reduced` fit has a clearly higher likelihood than the `full` one
#' @noRd
is_better <- function(reduced, full) {
  # A nonlinear fit's criterion has a Monte Carlo error.
  margin <- if (is_nonlinear(full$spec)) 2 else 0.01 + criterion_tolerance(full$spec)
  isTRUE(full$observed$criterion - reduced$observed$criterion > margin)
}

lrt_task <- function(fits, scheme, df, seed) {
  force(list(scheme, df))
  ratio <- function(tables) pmax(0, tables[[2]]$criterion - tables[[1]]$criterion)
  start <- function(threads) {
    refit <- start_refits(fits[[2]], scheme, fits, seed, threads)
    function(first, count, ahead) {
      tables <- refit(first, count, ahead, least = "parameters")
      list(
        ratio = ratio(tables),
        converged = tables[[1]]$converged & tables[[2]]$converged,
        error = first_error(tables)
      )
    }
  }
  finish <- function(chunk) {
    statistic <- ratio(lapply(fits, `[[`, "observed"))
    warn_of_lost(sum(!is.na(chunk$ratio)), chunk$error)
    new_result(
      "mixstrap_lrt",
      statistic = statistic,
      p.value = test_summary(statistic, chunk$ratio)$p.value,
      replicates = chunk$ratio,
      df = df,
      B = length(chunk$ratio),
      seed = seed,
      type = scheme$label,
      engine = if (all(lapply(fits, `[[`, "engine") == "rust")) "rust" else "r",
      converged = chunk$converged,
      error = as_notes(chunk$error),
      formulas = compared_labels(fits),
      scheme = scheme
    )
  }
  new_task(start, finish, seed, function(of_fit) list("lrt", lapply(fits, of_fit), scheme), fits)
}

#' The formulas of two `fits`, and their families if those differ
#' @noRd
compared_labels <- function(fits) {
  laws <- unique(unlist(lapply(fits, function(fit) fit$spec$family$law)))
  paste0(vapply(fits, function(fit) formula_label(fit$model), ""), if (length(laws) == 2) paste0(" (", laws, ")"))
}

#' Stop unless two fits, the arguments with these `names`, can be compared. Returns how many more parameters one has.
#' @noRd
check_comparable <- function(large, small, names = c("full", "reduced")) {
  a <- large$spec
  b <- small$spec
  if (!identical(as.character(a$rows), as.character(b$rows))) {
    refuse(
      "{.arg {names}} were fitted to different rows ({length(a$y)} and {length(b$y)} of them).",
      i = "Fit both to the same data, without the rows that have a missing value in either."
    )
  }
  counts <- function(spec) spec$weights * (spec$family$multiplicities %||% 1)
  weighted_alike <- !a$prior_weights || !b$prior_weights || is_close(counts(a), counts(b))
  if (max(abs(a$y - b$y)) > 1e-8 * diff(range(a$y)) || !weighted_alike) {
    refuse(
      "{.arg {names}} have different responses or weights.",
      i = "Their likelihoods cannot be compared."
    )
  }
  check_same_family(a, b, names)
  df <- parameter_count(large$model) - parameter_count(small$model)
  if (df <= 0) {
    refuse("{.arg {names[1]}} must have more parameters than {.arg {names[2]}}.", i = "Give the larger model first.")
  }
  if (is_nonlinear(a)) {
    is_alike <- identical(is_normal(row_errors(a)), is_normal(row_errors(b)))
    check_that(is_alike, small$model, "a fit with normal errors in the same rows as the other", names[2])
    check_that(identical(a$nonlinear$limits, b$nonlinear$limits), small$model, "censored as the other fit is", names[2])
    return(df)
  }
  sides <- intersect(names(family_submodels(a)), names(family_submodels(b)))
  if (
    !spans(with_constant(a), b) ||
      !all(as.logical(Map(spans, a$family[sides], b$family[sides]))) ||
      is_inflated(b) > is_inflated(a)
  ) {
    refuse(
      "{.arg {names[2]}} is not nested in {.arg {names[1]}}: it has a fixed effect or offset that the other lacks."
    )
  }
  df
}

#' Stop unless the family of the spec `reduced` is that of `full`, or its limit at a dispersion of zero
#' @noRd
check_same_family <- function(full, reduced, names) {
  families <- lapply(list(full, reduced), function(spec) spec$family %||% list(law = "gaussian", link = "identity"))
  laws <- vapply(families, `[[`, "", "law")
  limits <- c(`negative binomial` = "poisson", nbinom1 = "poisson", betabinomial = "binomial")
  limits[c("truncated_nbinom1", "truncated_nbinom2")] <- "truncated_poisson"
  if (!laws[2] %in% c(laws[1], limits[laws[1]]) || families[[1]]$link != families[[2]]$link) {
    refuse("{.arg {names}} have different families or links.", i = "Fit both with the same one.")
  }
  if (has_effects(reduced) && (families[[1]]$nodes %||% 1) != (families[[2]]$nodes %||% 1)) {
    refuse("{.arg {names}} have different {.arg nAGQ}.", i = "Fit both with the same one.")
  }
}

#' @export
print.mixstrap_lrt <- function(x, ...) {
  check_format(x)
  cat("Bootstrap likelihood-ratio test\n\nFull:    ", x$formulas[1], "\nReduced: ", x$formulas[2], "\n\n", sep = "")
  print_heading(x)
  cat(sprintf("LR = %.4g, df = %d, p-value = %.3g\n", x$statistic, as.integer(x$df), x$p.value))
  print_notes(losses(x))
  invisible(x)
}

#' @export
tidy.mixstrap_lrt <- function(x, ...) {
  tibble::as_tibble(x[c("statistic", "df", "p.value", "B", "type")])
}

#' @export
plot.mixstrap_lrt <- function(x, ...) {
  ggplot2::ggplot(data.frame(value = x$replicates[!is.na(x$replicates)]), ggplot2::aes(.data$value)) +
    ggplot2::geom_histogram(bins = 50, boundary = 0, fill = "grey70") +
    ggplot2::geom_vline(xintercept = x$statistic, linetype = "dashed") +
    ggplot2::labs(
      x = "Likelihood-ratio statistic under the reduced model",
      y = "Replicates",
      subtitle = sprintf("Observed (dashed): %.3g; p = %.3g", x$statistic, x$p.value)
    ) +
    ggplot2::theme_bw()
}
