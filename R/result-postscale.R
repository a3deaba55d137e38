#' REB/2's adjustment of REB/0's replicates (Chambers and Chandra 2013)
#'
#' The log variances are decorrelated, keeping their means and standard deviations. Then each fixed effect is
#' shifted, and each variance scaled, so that its mean is the original estimate. A variance of zero has no
#' logarithm: it stays zero, and takes no part in the decorrelation.
#'
#' @param values A matrix of `extract_parameters()`, with a row for each replicate.
#' @param observed A numeric vector: that of the model.
#' @param p A whole number: how many fixed effects come first.
#' @noRd
postscale <- function(values, observed, p) {
  rows <- which(stats::complete.cases(values))
  fixed <- seq_len(p)
  random <- setdiff(seq_along(observed), fixed)
  variances <- values[rows, random, drop = FALSE]
  positive <- sweep(variances, 2, 1e-7 * colMeans(variances), ">")
  active <- colSums(positive) > 1
  whole <- rowSums(!positive[, active, drop = FALSE]) == 0
  if (sum(active) > 1 && sum(whole) > sum(active)) {
    logs <- log(variances[, active])
    centre <- colMeans(logs[whole, ])
    covariance <- stats::cov(logs[whole, ])
    parts <- eigen(covariance, symmetric = TRUE)
    kept <- parts$values > 1e-10 * parts$values[1]
    inverse_root <- parts$vectors[, kept, drop = FALSE] %*%
      (t(parts$vectors[, kept, drop = FALSE]) / sqrt(parts$values[kept]))
    scores <- replace(sweep(logs, 2, centre), !positive[, active], 0) %*% inverse_root
    variances[, active] <- exp(t(centre + sqrt(diag(covariance)) * t(scores))) * positive[, active]
  }
  means <- colMeans(variances)
  values[rows, random] <- sweep(variances, 2, ifelse(means > 0, observed[random] / means, 0), "*")
  beta <- values[rows, fixed, drop = FALSE]
  values[rows, fixed] <- sweep(beta, 2, observed[fixed] - colMeans(beta), "+")
  values
}
