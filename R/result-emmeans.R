#' Marginal means from a bootstrap
#'
#' `emmeans::emmeans()`, `emtrends()` and `ref_grid()` take a result of [bootstrap()] in place of its model, whatever
#' `.f` was. The estimates are the fit's. Standard errors, intervals and tests use the covariance of the replicates.
#'
#' The replicates themselves are the grid's `post.beta`. With `frequentist = FALSE`, `summary()` gives their median and
#' their shortest interval, for which emmeans needs the package coda. With few clusters, give a grid of the model to
#' [bootstrap_confint()] as `contrasts`.
#'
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
  if (is_nonlinear(read_design(object$model))) {
    refuse("A nonlinear fit has no marginal means.", i = "Use {.fn predict} of the result.")
  }
  emmeans::recover_data(object$model, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.mixstrap <- function(object, trms, xlev, grid, ..., mode = NULL, lmer.df = NULL) {
  # emmeans passes the data on in an attribute.
  model <- `attr<-`(object$model, "data", attr(object, "data"))
  basis <- emmeans::emm_basis(model, trms, xlev, grid, mode = "asymptotic", ...)
  fit <- open_model(object$model)
  if (!is_close(stats::na.omit(basis$bhat), fit$design$beta)) {
    refuse("emmeans reads other fixed effects from the model than {.fn fixef} gives.", i = "Fit it again, unscaled.")
  }
  beta <- unname(replicated_beta(object, fit, bootstrap_control()))
  basis$V <- stats::cov(beta)
  basis$post.beta <- beta
  basis$dffun <- function(k, dfargs) Inf
  basis$dfargs <- list()
  basis$misc$frequentist <- TRUE
  basis$misc$initMesg <- sprintf("Covariance from %d replicates of the %s bootstrap", nrow(beta), object$type)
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
