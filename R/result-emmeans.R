#' Marginal means from a bootstrap
#'
#' `emmeans::emmeans()`, `emtrends()`, `emmip()` and `ref_grid()` take a result of [bootstrap()] in place of its model,
#' whatever `.f` was. The estimates are the fit's. Standard errors come from the covariance of the replicates. For a
#' glmmTMB fit, so do those of each `component`.
#'
#' @section Degrees of freedom:
#' With few clusters a standard error is itself uncertain, so intervals and tests use the t distribution. Each replicate
#' has its own estimate \eqn{v} of a contrast's variance, and the degrees of freedom are
#' \eqn{2 / \mathrm{mean}((v / c - 1)^2)} (Satterthwaite 1946), where \eqn{c} is the fit's own estimate or the mean of
#' \eqn{v}, whichever is smaller. They are never more than `B - 1`.
#'
#' A standard error may also be too small on average: under maximum likelihood, and where a case, wild or REB bootstrap
#' gives a smaller one than the model does. The degrees of freedom are then lowered until a 95% interval makes up for
#' that. `vignette("validation")` has the measured level of the tests.
#'
#' The estimates \eqn{v} come from parametric replicates if the model allows that, since resampling a few clusters
#' understates how much a variance varies. At most 2,000 are used, or 200 where the model's own fitter refits them.
#'
#' @section The replicates as a sample:
#' With `frequentist = FALSE` in the call of `emmeans()` or `ref_grid()`, the replicates become the grid's `post.beta`.
#' `summary()` then gives their median and their shortest interval, for which emmeans needs the package coda. emmeans
#' treats such a grid as Bayesian, and its `eff_size()` does not take one.
#'
#' @references Satterthwaite FE (1946). An approximate distribution of estimates of variance components. *Biometrics
#'   Bulletin* 2, 110-114.
#' @seealso [bootstrap_confint()], which takes a grid of the model as `contrasts`.
#' @examplesIf requireNamespace("emmeans", quietly = TRUE)
#' fit <- lme4::lmer(yield ~ nitro + Variety + (1 | Block / Variety), as.data.frame(nlme::Oats))
#' means <- emmeans::emmeans(bootstrap(fit, seed = 1), "Variety")
#' means
#' pairs(means)
#' @name mixstrap-emmeans
NULL

#' @exportS3Method emmeans::recover_data
recover_data.mixstrap <- function(object, ...) {
  check_format(object)
  if (is_nonlinear(read_spec(object$model))) {
    refuse("A nonlinear fit has no marginal means.", i = "Use {.fn predict} of the result.")
  }
  emmeans::recover_data(object$model, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.mixstrap <- function(object, trms, xlev, grid, ..., mode = NULL, lmer.df = NULL, frequentist = TRUE) {
  # emmeans passes the data on in an attribute.
  model <- `attr<-`(object$model, "data", attr(object, "data"))
  fit <- open_model(object$model)
  mode <- if (is_ordinal(fit$spec)) mode %||% "latent" else "asymptotic"
  basis <- emmeans::emm_basis(model, trms, xlev, grid, mode = mode, ...)
  part <- grid_part(object$model, fit, basis, grid, list(...)[["component"]])
  if (!is_close(stats::na.omit(basis$bhat), part$values(fit$spec))) {
    refuse("emmeans reads other fixed effects from the model than {.fn fixef} gives.", i = "Fit it again, unscaled.")
  }
  control <- bootstrap_control()
  draws <- unname(
    if (part$is_mean) replicated_beta(object, fit, control) else part$values(replayed(object, fit, control))
  )
  basis$X <- part$x
  basis$V <- stats::cov(draws)
  basis$post.beta <- if (!check_flag(frequentist)) draws
  basis$dffun <- function(k, dfargs) dfargs$of(k)
  basis$dfargs <- list(
    of = degrees_of_freedom(variance_spread(object, fit, control), basis$V, nrow(draws), part$slopes)
  )
  basis$misc$frequentist <- frequentist
  basis$misc$initMesg <- sprintf("Covariance from %d replicates of the %s bootstrap", nrow(draws), object$type)
  basis
}

# emmeans asks these of its object, for prediction intervals and for a response such as `scale(y)`.
#' @export
sigma.mixstrap <- function(object, ...) {
  stats::sigma(object$model, ...)
}

#' @importFrom stats terms
#' @export
terms.mixstrap <- function(x, ...) {
  stats::terms(x$model, ...)
}
