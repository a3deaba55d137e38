# The spec of a fit_qif() fit, which predicts and is never drawn from.

#' The spec of a QIF fit. Its `theta` gives the sample covariance of the predicted effects.
#'
#' @param layout The `design` of `read_qif_formula()`, which has no estimates yet.
#' @param beta A numeric vector, and `modes`, a matrix with a column for each subject.
#' @noRd
qif_spec <- function(layout, beta, modes) {
  layout$factors[[1]]$blocks <- nrow(modes)
  fitted <- linear_predictor_of(layout)(beta, list(modes))
  sigma <- if (!layout$binary) sqrt(mean((layout$y - fitted)^2))
  theta <- covariance_theta(stats::cov(t(modes))) / (sigma %||% 1)
  estimates <- new_estimates(stats::setNames(beta, colnames(layout$x)), theta, layout$terms, NA_real_, sigma)
  parts <- c(layout[c("y", "rows", "factors", "x", "offset")], list(modes = list(modes)))
  spec <- do.call(new_spec, c(list(estimates, "fit_qif"), parts))
  spec$family <- if (layout$binary) list(law = "binomial", link = "logit")
  with_obstacle(spec, "normality", "a QIF fit assumes no law for its random effects, so there is none to test")
}
