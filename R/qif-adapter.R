# A fit_qif() fit, which keeps its own spec. It predicts, and is never drawn from.

#' @export
read_predictions.mixstrap_qif <- function(model) {
  stored_spec(model)
}

#' @export
model_data.mixstrap_qif <- function(model, given = NULL) {
  model$data
}

#' @export
formula_parts.mixstrap_qif <- function(model, data, ...) {
  model$parts
}
