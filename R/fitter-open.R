# A model that is open for the pipeline, with what is worked out once for it.

#' A model, ready for the pipeline
#'
#' @param model A fitted model.
#' @param data A data frame or `NULL`: the user's `orig_data`.
#' @param spec A spec from `read_spec()`.
#' @return A list of those, and of an environment that caches handles on Rust's objects.
#' @noRd
open_model <- function(model, data = NULL, spec = read_spec(model)) {
  model <- as_fit(model)
  list(model = model, data = data, spec = check_spec(spec), handles = new.env(parent = emptyenv()))
}

model_handle <- function(fit) {
  if (!is_live(fit$handles$model)) {
    fit$handles$model <- new_model_handle(fit$spec)
  }
  fit$handles$model
}

engine_handle <- function(fit) {
  if (!is_live(fit$handles$engine)) {
    fit$handles$engine <- new_engine_handle(fit$spec, model_handle(fit), isTRUE(fit$information))
  }
  fit$handles$engine
}

#' The engine's criterion at the model's estimates
#' @noRd
engine_criterion <- function(fit) {
  rust_criterion(engine_handle(fit))
}

#' The fit that responses are drawn from: `fit` itself, unless its fitter distorts its variances
#' @noRd
population_of <- function(fit) {
  if (!fit$spec$distorted) {
    return(fit)
  }
  fit$handles$population <- fit$handles$population %||% open_model(NULL, spec = with_likely_variances(fit$spec))
}

# These three look up names in the user's session. Each does so once, and a worker is sent the answer.

recipe_of <- function(fit) {
  fit$handles$recipe <- fit$handles$recipe %||% call_recipe(fit$model, fit)
}

source_of <- function(fit) {
  fit$handles$source <- fit$handles$source %||% model_source(fit$model, fit$data)
}

data_of_fit <- function(fit) {
  fit$handles$data <- fit$handles$data %||% model_data(fit$model, fit$data)
}

#' The value in the data of a `fit` of some `code` from the formula `arg`, whose environment is `home`
#' @noRd
value_in_data <- function(code, fit, home, arg) {
  data <- data_of_fit(fit)
  tryCatch(eval(code, data, home), error = function(e) {
    cli::cli_abort("{.arg {arg}} cannot be computed from the model's data.", parent = e, call = NULL)
  })
}
