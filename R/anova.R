#' Bootstrap tests of the fixed terms
#'
#' Tests each fixed term as [bootstrap_lrt()] would against the model without it: data are drawn from that smaller
#' model, and both are refitted to each by maximum likelihood. With few clusters the usual chi-squared test rejects too
#' often, and this one keeps its level.
#'
#' By default, like [drop1()], it tests only the terms that are not part of a higher one. In `a * b` that is `a:b`. No
#' test depends on the contrasts that the fit used. For a glmmTMB fit, the terms are those of the conditional mean.
#'
#' @section Main effects beside an interaction:
#' With `anova_type`, every term is tested. The smaller model is then the full one with that term's hypothesis imposed,
#' so it keeps the interactions. The hypotheses are those of SAS and of lmerTest:
#' * Type III: the term's marginal means are equal, where each level of the other factors counts alike.
#' * Type II: the term adds nothing to the terms that do not contain it, as in least squares. Levels then count by their
#'   numbers of rows.
#'
#' In both, a factor that interacts with a covariate is tested where that covariate is zero, so centre it first. With
#' empty cells, a Type III hypothesis is not about marginal means; a message says so.
#'
#' @inheritParams bootstrap_lrt
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls`, `glmmTMB` or `clmm` fit.
#' @param terms A character vector of term labels, or `NULL` for all that can be tested.
#' @param anova_type The number 2 or 3, or `NULL`.
#' @param B A whole number: the replicates for each term.
#' @return A tibble of class `mixstrap_anova`, with `print()`, `tidy()` and `plot()` methods. It has a row for each
#'   `term`: its `df`, the likelihood-ratio `statistic`, the bootstrap's `p.value`, the chi-squared law's `p.chisq`, and
#'   the number of replicates that `failed`. Its attribute `tests` lists each term's result of [bootstrap_lrt()].
#' @references Halekoh U, Højsgaard S (2014). A Kenward-Roger approximation and parametric bootstrap methods for tests
#'   in linear mixed models: the R package pbkrtest. *Journal of Statistical Software* 59(9).
#' @examples
#' fit <- lme4::lmer(yield ~ nitro + Variety + (1 | Block / Variety), nlme::Oats)
#' bootstrap_anova(fit, seed = 1)
#' bootstrap_anova(update(fit, . ~ . - nitro + factor(nitro) * Variety), anova_type = 3, seed = 1)
#' @export
bootstrap_anova <- function(
  model,
  terms = NULL,
  type = "parametric",
  B = 1999,
  ...,
  anova_type = NULL,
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
  fit <- unfolded(open_model(model))
  check_that(!is_nonlinear(fit$spec), model, tested_models)
  check_that(is.null(anova_type) || (is_number(anova_type) && anova_type %in% 2:3), anova_type, "2, 3 or {.code NULL}")
  fixed <- fixed_terms(fit, anova_type)
  specs <- testable(sapply(check_terms(terms, fixed), fixed$without, simplify = FALSE), fit$spec, is.null(terms))
  dfs <- ncol(fit$spec$x) - vapply(specs, function(spec) ncol(spec$x), 1L)
  scheme <- resolve_scheme(type, fit, given_options())
  check_imposes_null(scheme, fit$spec, specs[[1]], dfs[1])
  B <- check_count(B)
  check_size(30 * as.double(B) * length(specs))
  seed <- resolve_seed(seed, control)
  fit <- with_engine(fit, control)
  full <- by_likelihood(fit)
  reduced <- lapply(specs, function(spec) fit_variant(fit, replace(spec, "reml", FALSE)))
  warn_of_better(reduced, full)
  tests <- Map(function(small, df) lrt_task(list(full, small), scheme, df, seed), reduced, dfs)
  run_task(anova_task(tests, full, anova_type), B, control)
}

#' Warn if one of the `reduced` fits, named by term, has a higher likelihood than the `full` one
#' @noRd
warn_of_better <- function(reduced, full) {
  better <- names(Filter(function(fit) is_better(fit, full), reduced))
  if (length(better) > 0) {
    cli::cli_warn(
      c(
        "The likelihood is higher without {.val {better}}, so the model had not converged and its tests are wrong.",
        i = "Refit it, with another optimiser or scaled predictors."
      ),
      class = "mixstrap_not_converged"
    )
  }
}

#' One task from the `tests` of `lrt_task()`, named by term. Each field of its chunks has a column for each.
#' @noRd
anova_task <- function(tests, full, anova_type) {
  fields <- c(ratio = "ratio", converged = "converged", error = "error")
  start <- function(threads) {
    works <- lapply(tests, function(test) test$start(threads))
    function(first, count, ahead) {
      chunks <- in_turn(works, first, count, ahead)
      lapply(fields, function(field) do.call(cbind, lapply(chunks, `[[`, field)))
    }
  }
  of_term <- function(test, j, term, chunk) {
    result <- test$finish(lapply(chunk[fields], function(columns) columns[, j]))
    result$formulas[2] <- paste("the same without", term)
    result
  }
  finish <- function(chunk) new_anova(Map(of_term, tests, seq_along(tests), names(tests), list(chunk)), anova_type)
  identity <- function(of_fit) list("anova", lapply(tests, function(test) test$identity(of_fit)))
  new_task(
    start,
    finish,
    tests[[1]]$seed,
    identity,
    c(list(full), lapply(unname(tests), function(test) test$fits[[2]]))
  )
}
