#' Tests of a misspecified model
#'
#' If a model is right, two estimates of its information agree: \eqn{A}, the mean over the subjects of the negative
#' Hessian of the log-likelihood, and \eqn{B}, the mean outer product of their scores. The three tests of Alonso,
#' Litière and Molenberghs (2008) compare the two. They were proposed to detect random effects that are not normal, but
#' any other fault of the model can make them reject too.
#'
#' With \eqn{n} subjects, \eqn{p} parameters, \eqn{D = |B| / |A|}, and \eqn{g} the eigenvalues of \eqn{A}:
#' * `determinant1` is \eqn{n (\log D)^2 / 2p}.
#' * `determinant2` is \eqn{n (D - 1)^2 / 2p}.
#' * `determinant-trace` is \eqn{n (\mathrm{tr} B / \mathrm{tr} A - D)^2 / (2 \sum (g / \sum g - 1)^2)}.
#'
#' These formulas reproduce the values of Wang (2019, chapter IV). They have not been checked against the 2008 paper.
#'
#' The third depends on the parameters' units. It uses the fixed effects, the entries of the effects' covariance matrix,
#' the residual standard deviation, and any other parameters of the errors or the family as [mixed_parameters()] gives
#' them. Effects with a covariance structure have their variances and their one correlation in place of entries.
#'
#' # Which p-value
#'
#' `p.chisq` refers each statistic to the chi-squared law on one degree of freedom. That is far off in samples of a
#' usual size, so use `p.value`, which comes from a parametric bootstrap. The tests are not defined for a singular fit,
#' one with a variance of zero or a correlation of one. So singular replicates are left out, and the p-value is that
#' among data sets which can be tested. `vignette("validation")` gives the measured level and power.
#'
#' With few subjects, \eqn{D} is well below 1 even if the model is right. A fault that raises it, such as heavy tails,
#' then gives the two determinant tests a p-value near 1. So look at all three.
#'
#' The model is refitted by maximum likelihood, also if it was fitted by restricted maximum likelihood, with `nAGQ = 0`,
#' or with a dispersion from its deviance. It must be one that the Rust engine can refit; see `vignette("models")`.
#'
#' @inheritParams bqq
#' @param model An `lmerMod`, `glmerMod`, `lme`, `glmmTMB` or `clmm` fit with one grouping factor, the subject. It needs
#'   more subjects than parameters.
#' @param B A whole number: how many replicates. With 0 there is no bootstrap.
#' @param x A result of `misspecification_test()`.
#' @return A list of class `mixstrap_misspecification`. `tests` is a tibble of `test`, `statistic`, `p.chisq` and
#'   `p.value`, which `tidy()` returns. There are also the `ratio` \eqn{D}, the number of `subjects`, `B`, `seed`, a
#'   matrix of `replicates`, and the `error` of each. `plot()` returns a ggplot of the replicates.
#' @references Alonso A, Litière S, Molenberghs G (2008). A family of tests to detect misspecifications in the
#'   random-effects structure of generalized linear mixed models. *Computational Statistics & Data Analysis* 52,
#'   4474-4486.
#'
#'   Wang Z (2019). *Prediction of random effects in mixed effects models under violations of the normality assumption
#'   for the random-effects and a graphical approach to detect violations*. PhD thesis, University of Kansas.
#' @seealso [bqq()], which looks at the law of the random effects alone.
#' @examples
#' fit <- lme4::lmer(hamd ~ endogenous + time + I(time^2) + (time | id), depression)
#' misspecification_test(fit, seed = 1)
#' @export
misspecification_test <- function(model, B = 999, ..., seed = NULL, control = bootstrap_control()) {
  check_no_dots(...)
  fit <- unfolded(open_model(model))
  wanted <- "a fit by {.fn lmer}, {.fn glmer}, {.fn glmmTMB}, {.fn clmm} or {.fn lme}"
  check_that(!is_nonlinear(fit$spec) && is.null(obstacle(fit$spec, "normality")), model, wanted)
  check_one_factor(fit$spec)
  B <- check_count(B, least = 0)
  check_size(40 * as.double(B))
  check_in_rust(fit, check_control(control), "The test")
  statistic <- list(subjects = check_subjects(fit))
  fit <- c(
    open_model(NULL, spec = likelihood_fit(with_engine(fit, control))$spec),
    information = TRUE,
    is_variant = TRUE
  )
  observed <- start_statistic(fit, list(kind = "observed"), statistic, 0, 1)(1, 1, 0)
  if (!is.na(observed$error)) {
    refuse(
      "The model cannot be tested, because by maximum likelihood {observed$error}.",
      i = "Take out the random effect, correlation or rare level that the data cannot support."
    )
  }
  seed <- if (B > 0) resolve_seed(seed, control)
  finish <- function(chunk) new_misspecification(chunk, c(observed$values), statistic$subjects, seed)
  if (B == 0) {
    return(finish(list(values = observed$values[0, , drop = FALSE], error = character())))
  }
  scheme <- resolve_scheme("parametric", fit)
  start <- function(threads) start_statistic(fit, scheme, statistic, seed, threads)
  run_task(new_task(start, finish, seed, function(of_fit) list("misspecification", of_fit(fit))), B, control)
}

#' The number of subjects of a `fit`, if there are enough. Their scores sum to zero, so they span one dimension fewer.
#' @noRd
check_subjects <- function(fit) {
  subjects <- length(fit$spec$factors[[1]]$levels)
  parameters <- attr(stats::logLik(fit$model), "df")
  if (subjects <= parameters) {
    refuse(
      "The model has {parameters} parameters and only {subjects} subjects. The tests need more subjects than that.",
      i = "Fit a smaller model."
    )
  }
  subjects
}

#' A `fit` from `with_engine()`, at the maximum of its likelihood over all parameters
#' @noRd
likelihood_fit <- function(fit) {
  spec <- replace(population_of(fit)$spec, "reml", FALSE)
  if (is_generalised(spec)) {
    spec$family$moments <- NULL
    spec$family$nodes <- max(1, spec$family$nodes)
  }
  fit_variant(fit, spec)
}
