# The variances that a row's random effects have, and the shares of the total variance.
#
# All are computed for a whole table of `estimates`, with a row for each replicate.

#' The variance that some of the `terms` give each row of `z`, with a column for each row of `estimates`
#'
#' @param z A matrix with a column for each effect in `effect_rows()`.
#' @param estimates A list as `read_estimates()` gives, and `spec`, its spec.
#' @param terms A list: some of the spec's.
#' @noRd
effect_variances <- function(z, estimates, spec, terms = spec$terms) {
  before <- cumsum(c(0, vapply(spec$modes, nrow, 1)))
  theta <- estimates$theta * estimates$sigma^estimates$relative
  total <- matrix(0, nrow(z), nrow(theta))
  for (term in terms) {
    entries <- lower_entries(length(term$columns))
    for (own in split(seq_along(term$at), entries[, 2])) {
      columns <- before[term$factor] + term$columns[entries[own, 1]]
      total <- total + tcrossprod(z[, columns, drop = FALSE], theta[, term$at[own], drop = FALSE])^2
    }
  }
  total
}

#' The terms of `variance_shares()`
#' @noRd
share_names <- function(spec) {
  if (has_known_errors(spec)) {
    return(if (has_effects(spec)) "i2")
  }
  c("r2_marginal", if (has_effects(spec)) c("r2_conditional", paste0("icc|", factor_names(spec))))
}

#' Why a model has no R-squared and no intraclass correlation; `NULL` if it has
#' @noRd
share_obstacle <- function(spec) {
  if (is_nonlinear(spec)) {
    "it is nonlinear"
  } else if (has_variance_function(spec)) {
    "it has a variance function, so that its residual variance differs by row"
  } else if (is_inflated(spec)) {
    "its added zeros have no variance on the scale of the link"
  } else if (!is_ordinal(spec) || spec$family$link == "cauchit") {
    obstacle(spec, "means")
  }
}

#' A matrix of few rows whose cross-products are those of `x`, over `divisor`
#' @noRd
compressed <- function(x, divisor) {
  decomposition <- qr(x, LAPACK = TRUE)
  qr.R(decomposition)[, order(decomposition$pivot), drop = FALSE] / sqrt(divisor)
}

#' A function of a table of estimates that gives a column for each of `share_names()`
#'
#' The definitions are those of Nakagawa and Schielzeth (2013), with Johnson's (2014) mean over the rows for slopes.
#' @noRd
variance_shares <- function(spec) {
  if (has_known_errors(spec)) {
    return(heterogeneity_share(spec))
  }
  n <- length(spec$y)
  x <- if (ncol(spec$x) > 0) compressed(sweep(spec$x, 2, colMeans(spec$x)), n - 1) else spec$x[0, , drop = FALSE]
  z <- if (has_effects(spec)) compressed(do.call(cbind, lapply(spec$factors, `[[`, "z")), n) else matrix(0, 1, 0)
  terms <- split(spec$terms, vapply(spec$terms, `[[`, 1, "factor"))
  # An effect for each row is overdispersion.
  is_cluster <- vapply(spec$factors, function(factor) length(factor$levels) < n, NA)[seq_along(terms)]
  residual_of <- residual_variance(spec)
  function(estimates) {
    fixed <- colSums(tcrossprod(x, estimates$beta)^2)
    of_factor <- function(own) colSums(effect_variances(z, estimates, spec, own))
    random <- matrix(vapply(terms, of_factor, fixed), length(fixed))
    noise <- rowSums(random) + residual_of(estimates, fixed + rowSums(random))
    explained <- cbind(fixed, if (length(terms) > 0) fixed + rowSums(random[, is_cluster, drop = FALSE]))
    unname(cbind(explained / (fixed + noise), random / noise))
  }
}

#' The same for I-squared: the heterogeneity over its sum with the typical sampling variance of Higgins and Thompson
#' (2002). That is `(k - p) / tr(P)`, where `P` is the precision of the sampling errors less their projection on `x`.
#' @noRd
heterogeneity_share <- function(spec) {
  weighted <- spec$x * spec$weights
  diagonal <- spec$weights
  for (block in known_blocks(spec)) {
    precision <- solve(block$covariance)
    weighted[block$rows, ] <- precision %*% spec$x[block$rows, , drop = FALSE]
    diagonal[block$rows] <- diag(precision)
  }
  projected <- sum(diag(solve(crossprod(spec$x, weighted), crossprod(weighted), tol = 0)))
  typical <- (nrow(spec$x) - ncol(spec$x)) / (sum(diagonal) - projected)
  at <- vapply(spec$terms, `[[`, 1, "at")
  function(estimates) {
    heterogeneity <- rowSums(estimates$theta[, at, drop = FALSE]^2)
    cbind(heterogeneity / (heterogeneity + typical))
  }
}

#' The `rows` and the `covariance` of each block of known errors; none if they are independent
#' @noRd
known_blocks <- function(spec) {
  correlation <- spec$structure$correlation
  lapply(seq_along(correlation$values), function(block) {
    rows <- which(correlation$series == block)
    own <- diag(0.5, length(rows))
    own[lower.tri(own)] <- correlation$values[[block]]
    list(rows = rows, covariance = (own + t(own)) / sqrt(tcrossprod(spec$weights[rows])))
  })
}

#' A function of some estimates, and of the `total` variance of their linear predictor, that gives the residual variance
#' on that scale
#'
#' Beyond the latent laws of a binomial response, it follows Nakagawa, Johnson and Schielzeth (2017).
#' @noRd
residual_variance <- function(spec) {
  family <- spec$family
  latent <- c(logit = pi^2 / 3, probit = 1, cloglog = pi^2 / 6, `ordinal loglog` = pi^2 / 6)[family$link]
  if (is.null(family)) {
    return(function(estimates, total) estimates$sigma^2)
  } else if (family$law %in% c(rust_names()$trials, "ordinal") && !is.na(latent)) {
    return(function(estimates, total) unname(latent))
  }
  centre <- colMeans(cbind(spec$offset, spec$x))
  side <- family[["dispersion"]]
  side <- if (!is.null(side)) list(x = as_row(colMeans(side$x)), offset = mean(side$offset))
  function(estimates, total) {
    eta <- c(cbind(1, estimates$beta) %*% centre)
    mu <- if (family$link == "log") exp(eta + total / 2) else family$functions$linkinv(eta)
    phi <- if (!is.null(side)) exp(c(submodel_values("dispersion", estimates, spec, side)))
    variance <- switch(family$law,
      poisson = mu,
      `negative binomial` = mu + phi * mu^2,
      nbinom1 = mu + phi * mu,
      Gamma = phi * mu^2,
      inverse.gaussian = phi * mu^3,
      gaussian = phi,
      lognormal = phi^2,
      tweedie = phi * mu^estimates$errors[, ncol(estimates$errors)],
      beta = mu * (1 - mu) * phi / (1 + phi),
      mu * (1 - mu)
    )
    if (family$link == "log") log1p(variance / mu^2) else variance / family$functions$mu.eta(eta)^2
  }
}
