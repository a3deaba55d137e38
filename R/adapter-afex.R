# A result of afex::mixed() stands for its full model.

#' @export
as_fit.mixed <- function(model) {
  model$full_model
}

#' @export
read_estimates.mixed <- function(model) {
  read_estimates(as_fit(model))
}
