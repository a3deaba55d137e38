# Tier 3 gives refits in Rust for any `.f`. It needs `rebuilder()` and `own_detail()`.

#' A function that turns a replicate's spec, with estimates, into a model of the same class as `model`
#'
#' @param model A fitted model.
#' @param fit A list from `open_model()`.
#' @noRd
rebuilder <- function(model, fit) UseMethod("rebuilder")

#' The `detail` that an engine would give at a model's own estimates
#'
#' @param model A fitted model.
#' @param spec A spec from `read_spec()`.
#' @noRd
own_detail <- function(model, spec) UseMethod("own_detail")

#' The user's whole data, and where the model's rows are in them
#'
#' @inheritParams model_data
#' @return A list: the `data`; the `rows` that were fitted; and those `chosen` by any subset, which also has the rows
#'   that were omitted for a missing value. They are `solved` if they had to be worked out from the model frame.
#' @noRd
model_source <- function(model, given = NULL) UseMethod("model_source")

#' A function that gives a placed replicate what another package has added to `model`, if `.f` may need it
#'
#' @param model A fitted model.
#' @param .f A function, and `observed`, its value on `model`.
#' @param seed A whole number: the seed of the run.
#' @noRd
additions <- function(model, .f, observed, seed) UseMethod("additions")

#' @export
additions.default <- function(model, .f, observed, seed) identity

#' A model that has forgotten its weights, so that `rebuilder()` makes replicates without any
#' @noRd
without_weights <- function(model) UseMethod("without_weights")
