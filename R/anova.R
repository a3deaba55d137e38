#' Bootstrap tests of the fixed terms
#'
#' Tests each fixed term as [bootstrap_lrt()] would against the model without it: data are drawn from that smaller
#' model, and both are refitted to each by maximum likelihood. With few clusters the usual chi-squared test rejects too
#' often, and this one keeps its level.
#'
#' Like [drop1()], it tests only the terms that are not part of a higher one. In `a * b` that is `a:b`. To test `a` and
#' `b`, fit the model without their interaction. The tests do not depend on the contrasts. For a glmmTMB fit, the terms
#' are those of the conditional mean.
#'
#' @inheritParams bootstrap_lrt
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls` or `glmmTMB` fit.
#' @param terms A character vector of term labels, or `NULL` for all that can be tested.
#' @param B A whole number: the replicates for each term.
#' @return A tibble of class `mixstrap_anova`, with `print()`, `tidy()` and `plot()` methods. It has a row for each
#'   `term`: its `df`, the likelihood-ratio `statistic`, the bootstrap's `p.value`, the chi-squared law's `p.chisq`, and
#'   the number of replicates that `failed`. Its attribute `tests` lists each term's result of [bootstrap_lrt()].
#' @references Halekoh U, Højsgaard S (2014). A Kenward-Roger approximation and parametric bootstrap methods for tests
#'   in linear mixed models: the R package pbkrtest. *Journal of Statistical Software* 59(9).
#' @examples
#' fit <- lme4::lmer(yield ~ nitro + Variety + (1 | Block / Variety), nlme::Oats)
#' bootstrap_anova(fit, seed = 1)
#' @export
bootstrap_anova <- function(
  model,
  terms = NULL,
  type = "parametric",
  B = 1999,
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
  fit <- open_model(model)
  check_that(!is_nonlinear(fit$design), model, tested_models)
  fixed <- fixed_terms(fit)
  designs <- testable(sapply(check_terms(terms, fixed), fixed$without, simplify = FALSE), fit$design, is.null(terms))
  dfs <- ncol(fit$design$x) - vapply(designs, function(design) ncol(design$x), 1L)
  scheme <- resolve_scheme(type, fit, NULL, reb_type, hccme, aux.dist, rbootnoise, strata)
  check_imposes_null(scheme, fit$design, designs[[1]], dfs[1])
  B <- check_count(B)
  check_size(30 * as.double(B) * length(designs))
  seed <- resolve_seed(seed, check_control(control))
  fit <- with_engine(fit, control)
  full <- by_likelihood(fit)
  reduced <- lapply(designs, function(design) fit_variant(fit, replace(design, "reml", FALSE)))
  warn_of_better(reduced, full)
  tests <- Map(function(small, df) lrt_task(list(full, small), scheme, df, seed), reduced, dfs)
  run_task(anova_task(tests, full), B, control)
}

#' The labels of the `terms` to test, among the `fixed` ones of `fixed_terms()`. Any `coefficients` were a choice too.
#' @noRd
check_terms <- function(terms, fixed, coefficients = NULL) {
  if (length(c(fixed$labels, coefficients)) == 0) {
    refuse("{.arg model} has no fixed term to test.", i = "To test its intercept, use {.fn bootstrap_pvals}.")
  }
  if (is.null(terms)) {
    return(fixed$free)
  }
  check_that(is.character(terms) && length(terms) > 0, terms, "a character vector of term labels")
  # An interaction may be written in any order.
  key <- function(labels) vapply(strsplit(labels, ":", fixed = TRUE), function(parts) toString(sort(trimws(parts))), "")
  at <- match(terms, fixed$labels)
  at[is.na(at)] <- match(key(terms), key(fixed$labels))[is.na(at)]
  if (anyNA(at)) {
    or_coefficients <- if (!is.null(coefficients)) " or coefficients"
    refuse(
      paste0("{.val {terms[is.na(at)]}} {?is/are} not among the fixed terms", or_coefficients, "."),
      i = "They are {.val {union(fixed$labels, coefficients)}}."
    )
  }
  bound <- setdiff(fixed$labels[at], fixed$free)
  if (length(bound) > 0) {
    refuse(
      "{.val {bound}} {?is/are} part of an interaction, so a test would depend on how the other variables are coded.",
      i = "Test {.val {fixed$free}}, or fit the model without the interaction."
    )
  }
  unique(fixed$labels[at])
}

#' Those of the reduced `designs` that are smaller than the `full` one. The others are an error unless `skip`.
#' @noRd
testable <- function(designs, full, skip) {
  aliased <- vapply(designs, function(design) ncol(design$x) == ncol(full$x), NA)
  problem <- "{.val {names(designs)[aliased]}} cannot be tested: the other terms can take {?its/their} place."
  if (all(aliased) || (any(aliased) && !skip)) {
    refuse(problem, i = "Take such a term out of the model, or pick other {.arg terms}.")
  }
  if (any(aliased)) {
    cli::cli_inform(problem)
  }
  designs[!aliased]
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
anova_task <- function(tests, full) {
  fields <- c(ratio = "ratio", converged = "converged", error = "error")
  list(
    start = function(threads) {
      works <- lapply(tests, function(test) test$start(threads))
      function(first, count, ahead) {
        # Each stream has its own threads, so several must take turns.
        chunks <- lapply(unname(works), function(work) work(first, count, if (length(works) == 1) ahead else 0))
        lapply(fields, function(field) do.call(cbind, lapply(chunks, `[[`, field)))
      }
    },
    finish = function(chunk) {
      finish <- function(test, j, term) {
        result <- test$finish(lapply(chunk[fields], function(columns) columns[, j]))
        result$formulas[2] <- paste("the same without", term)
        result
      }
      new_anova(Map(finish, tests, seq_along(tests), names(tests)))
    },
    seed = tests[[1]]$seed,
    unit = "replicate",
    longest = 2^16,
    fits = c(list(full), lapply(unname(tests), function(test) test$fits[[2]])),
    identity = function(format) list("anova", lapply(tests, function(test) test$identity(format)))
  )
}
