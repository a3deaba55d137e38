# The variances that the likelihood of a Gamma, inverse Gaussian or Gaussian glmer fit really implies.
#
# Before version 2.1, lme4 finds the modes of such a model as if its dispersion were 1. Neither its `theta` nor its
# `VarCorr()` is then the SD of the effects: for clusters with an SD of 0.45, they can be 0.99 and 0.30. So draws
# use the covariances and the dispersion that maximise the Laplace likelihood at the fit's own fixed effects.

#' `spec` with those covariances in `theta`, and that dispersion in `sigma`. It is refitted by that likelihood, too.
#' @noRd
with_likely_variances <- function(spec) {
  family <- spec$family$functions
  marginal <- linear_predictor(spec, 0)
  mean <- family$linkinv(marginal)
  dispersion <- mean(spec$weights * (spec$y - mean)^2 / family$variance(mean)) / 2
  # At the start each effect adds as much variance as the errors do. That is also the unit of its row of the factor.
  error_sd <- sqrt(dispersion / mean(spec$weights * family$mu.eta(marginal)^2 / family$variance(mean)))
  units <- start <- numeric(length(spec$theta))
  for (term in spec$terms) {
    z <- spec$factors[[term$factor]]$z[, term$columns, drop = FALSE]
    entries <- lower_entries(ncol(z))
    units[term$at] <- error_sd / sqrt(colMeans(z^2))[entries[, 1]]
    start[term$at] <- entries[, 1] == entries[, 2]
  }
  criterion <- laplace_criterion(spec, marginal)
  best <- stats::nlminb(
    c(start, 0),
    function(x) criterion(units * x[seq_along(units)], dispersion * exp(x[length(x)])),
    control = list(rel.tol = 1e-8)
  )
  if (!is.finite(best$objective)) {
    refuse(
      "The variances of {.arg model} cannot be worked out, and this version of lme4 distorts them.",
      i = 'Fit it with lme4 2.1 or later, or use {.code type = "case"}.'
    )
  }
  spec$theta[] <- units * best$par[seq_along(units)]
  spec$sigma <- sqrt(dispersion * exp(best$par[length(best$par)]))
  spec$family$moments <- NULL
  spec$relative <- FALSE
  spec
}

#' Minus twice the Laplace log-likelihood, up to a constant, as a function of `theta` and the dispersion
#'
#' @param marginal A numeric vector: the linear predictor without random effects.
#' @noRd
laplace_criterion <- function(spec, marginal) {
  family <- spec$family$functions
  y <- spec$y
  weights <- spec$weights
  used <- weights > 0
  # The part of minus twice the log-density that is not the deviance over the dispersion.
  normaliser <- function(dispersion) {
    shape <- weights[used] / dispersion
    if (family$family == "Gamma") 2 * sum(lgamma(shape) + shape - shape * log(shape)) else -sum(log(shape))
  }
  function(theta, dispersion) {
    loadings <- spherical_loadings(spec, theta)
    penalised <- function(u) {
      mean <- quietly(family$linkinv(marginal + as.vector(Matrix::crossprod(loadings, u))))
      value <- quietly(if (family$validmu(mean)) sum(family$dev.resids(y, mean, weights)) / dispersion + sum(u^2))
      if (is_number(value)) value else Inf
    }
    u <- numeric(nrow(loadings))
    value <- penalised(u)
    # Fisher scoring for the mode, with halved steps.
    for (iteration in seq_len(if (is.finite(value)) 200 else 0)) {
      eta <- marginal + as.vector(Matrix::crossprod(loadings, u))
      mean <- family$linkinv(eta)
      gain <- weights * family$mu.eta(eta) / (family$variance(mean) * dispersion)
      weighted <- loadings %*% Matrix::Diagonal(x = sqrt(gain * family$mu.eta(eta)))
      information <- Matrix::tcrossprod(weighted) + Matrix::Diagonal(length(u))
      step <- as.vector(Matrix::solve(information, as.vector(loadings %*% (gain * (y - mean))) - u))
      while ((lower <- penalised(u + step)) > value && max(abs(step)) > 1e-9) {
        step <- step / 2
      }
      if (max(abs(step)) <= 1e-9) {
        return(value + Matrix::determinant(information)$modulus[[1]] + normaliser(dispersion))
      }
      u <- u + step
      value <- lower
    }
    Inf
  }
}

#' The sparse matrix that takes independent standard effects to the linear predictor, transposed
#' @noRd
spherical_loadings <- function(spec, theta) {
  blocks <- lapply(spec$terms, function(term) {
    factor <- spec$factors[[term$factor]]
    values <- factor$z[, term$columns, drop = FALSE] %*% term_factor(term, theta)
    Matrix::sparseMatrix(
      as.vector((factor$index - 1) * ncol(values) + col(values)),
      as.vector(row(values)),
      x = as.vector(values),
      dims = c(ncol(values) * length(factor$levels), nrow(values))
    )
  })
  do.call(rbind, blocks)
}

#' Tell the user how the variances that are `drawn` differ from those that the fit `reports`. Both are specs.
#' @noRd
inform_of_variances <- function(drawn, reports) {
  sds <- function(spec) {
    table <- sd_cor_table(spec)
    toString(signif(table[, !is.na(attr(table, "effect"))], 3))
  }
  cli::cli_inform(
    c(
      paste0(
        "This fit was made as if its dispersion were 1, as lme4 did before version 2.1, which distorts its variances. ",
        "Draws follow the likelihood: the effects have SD ",
        sds(drawn),
        " where {.fn VarCorr} has ",
        sds(reports),
        ", and sigma is {signif(drawn$sigma, 3)} where {.fn sigma} has {signif(reports$sigma, 3)}."
      ),
      i = "Refits are distorted as the fit is. For intervals of the variances, fit the model with lme4 2.1 or later."
    ),
    class = "mixstrap_dispersion"
  )
}
