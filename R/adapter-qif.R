# A fit_qif() fit, which keeps its own description. It predicts, and is never drawn from.

#' The description of a QIF fit. Its `theta` gives the sample covariance of the predicted effects.
#'
#' @param layout The `design` of `read_qif_formula()`, which has no estimates yet.
#' @param beta A numeric vector, and `modes`, a matrix with a column for each subject.
#' @noRd
qif_design <- function(layout, beta, modes) {
  layout$factors[[1]]$blocks <- nrow(modes)
  fitted <- linear_predictor_of(layout)(beta, list(modes))
  sigma <- if (!layout$binary) sqrt(mean((layout$y - fitted)^2))
  theta <- covariance_theta(stats::cov(t(modes))) / (sigma %||% 1)
  estimates <- new_estimates(stats::setNames(beta, colnames(layout$x)), theta, layout$terms, NA_real_, sigma)
  parts <- c(layout[c("y", "rows", "factors", "x", "offset")], list(modes = list(modes)))
  design <- do.call(new_design, c(list(estimates, "fit_qif"), parts))
  design$family <- if (layout$binary) list(law = "binomial", link = "logit")
  with_obstacle(design, "normality", "a QIF fit assumes no law for its random effects, so there is none to test")
}

#' @export
read_predictions.mixstrap_qif <- function(model) {
  stored_design(model)
}

#' @export
model_data.mixstrap_qif <- function(model, given = NULL) {
  model$data
}

#' @export
formula_parts.mixstrap_qif <- function(model, data) {
  model$parts
}
