# Degrees of freedom for a linear combination of the fixed effects, from the replicates' own estimates of its variance.

#' How the estimated covariance of the fixed effects varies between replicates
#'
#' @param object A result of `bootstrap()`, and `fit`, its model from `open_model()`.
#' @return A list: that covariance for the `observed` data, as a vector; and a matrix with the same for some
#'   `replicates` in its rows. If the result's own scheme trusts no law for the clusters, it also has the `actual`
#'   covariance of those replicates' fixed effects.
#' @noRd
variance_spread <- function(object, fit, control) {
  spec <- fit$spec
  is_free <- object$scheme$kind != "two-stage"
  parametric <- with_options(as_scheme("parametric", spec), spec)
  if (is.null(scheme_obstacle(parametric, fit)) && !has_simulator(spec)) {
    object$scheme <- parametric
  }
  object$B <- if (object$engine == "rust" && !is_nonlinear(spec)) {
    max(200, min(2000, 2^23 %/% length(spec$beta)^2))
  } else {
    min(object$B, 200)
  }
  visit <- function(model, view = NULL, row = 0) {
    if (is.null(view)) c(fixed_covariance(model)) else view$values("vcov", row)
  }
  visit <- structure(visit, lazy = TRUE)
  replicates <- suppressWarnings(replayed(object, fit, control, visit), classes = "mixstrap_losses")
  kept <- is.finite(rowSums(replicates$values))
  list(
    observed = refit_observed(replicates$fit, visit = visit)$values[[1]],
    replicates = replicates$values[kept, , drop = FALSE],
    actual = if (is_free) stats::cov(replicates$beta)
  )
}

#' A function of the weights of a combination that gives its degrees of freedom
#'
#' @param spread A list from `variance_spread()`.
#' @param covariance A matrix: that of the coefficients which are combined, from `B` replicates.
#' @param slopes A matrix: those coefficients' derivatives in the fixed effects; or `NULL` if they have none.
#' @noRd
degrees_of_freedom <- function(spread, covariance, B, slopes) {
  force(list(spread, covariance, B, slopes))
  function(weights) {
    if (is.null(slopes)) {
      return(B - 1)
    }
    pairs <- c(tcrossprod(crossprod(slopes, c(weights))))
    used <- which(pairs != 0)
    own <- c(spread$replicates[, used, drop = FALSE] %*% pairs[used]) / sum(pairs * spread$observed)
    # Near a boundary the estimates cannot fall, which raises their mean and would hide their spread about it.
    centre <- min(1, mean(own))
    degrees <- 1 / (mean((own / centre - 1)^2) / 2 + 1 / (B - 1))
    # Drawing a few whole clusters gives too small a variance.
    shortfall <- if (!is.null(spread$actual)) sum(weights * (covariance %*% c(weights))) / sum(pairs * spread$actual)
    quantile <- stats::qt(0.975, degrees) / sqrt(centre * min(1, shortfall))
    if (is.finite(quantile)) degrees_for(quantile, degrees) else B - 1
  }
}

#' The degrees of freedom, at `most`, of the t distribution that has this 97.5% `quantile`
#' @noRd
degrees_for <- function(quantile, most) {
  excess <- function(inverse) log(stats::qt(0.975, 1 / inverse) / quantile)
  if (excess(1 / most) >= 0) most else 1 / stats::uniroot(excess, 1 / most + 0:1, extendInt = "upX", tol = 1e-8)$root
}

#' What widens a `covariance` from `B` replicates, so that normal 95% intervals are those of `degrees_of_freedom()`
#'
#' Its axes are those along which the variance is most and least uncertain, such as between and within clusters. Each is
#' stretched by the ratio of its two quantiles. A contrast across axes is then a little wider than it need be.
#'
#' @param spread A list from `variance_spread()`.
#' @return A list: the `map`, a matrix to multiply the coefficients by, and the `most` that it stretches any.
#' @noRd
normal_widening <- function(spread, covariance, B) {
  p <- ncol(covariance)
  root <- t(chol(matrix(spread$observed, p)))
  whiten <- solve(root)
  departure <- function(values) crossprod(whiten %*% matrix(values, p) %*% t(whiten) - diag(p))
  axes <- eigen(Reduce(`+`, apply(spread$replicates, 1, departure, simplify = FALSE)), symmetric = TRUE)$vectors
  weights <- crossprod(axes, whiten)
  degrees <- apply(weights, 1, degrees_of_freedom(spread, covariance, B, diag(p)))
  ratios <- stats::qt(0.975, degrees) / stats::qnorm(0.975)
  list(map = root %*% axes %*% (ratios * weights), most = max(ratios))
}
