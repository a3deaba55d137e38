# Tier 2 gives every scheme, the tests, and refits in Rust for the parameters. It needs `read_spec()`.

#' A model's spec
#'
#' @param model A fitted model.
#' @param ... `name`, a string: the argument that holds the model, for an error.
#' @return An object from `new_spec()`.
#' @noRd
read_spec <- function(model, ...) UseMethod("read_spec")

#' The spec of the smaller model in a test, which may have no random effects
#'
#' @param model A fitted model.
#' @param like The spec of the larger model.
#' @noRd
read_reduced <- function(model, like) UseMethod("read_reduced")

#' @export
read_reduced.default <- function(model, like) read_spec(model, name = "reduced")

#' Whether a model has no clusters of its own, so that it can be in a list only through `read_member()`
#' @noRd
is_unclustered <- function(model) UseMethod("is_unclustered")

#' @export
is_unclustered.default <- function(model) FALSE

#' The spec of such a model, with the clusters of the spec `like`. If that is `NULL`, each row is a cluster.
#' @noRd
read_member <- function(model, like) UseMethod("read_member")

#' The matrix of fixed effects that `summary()` prints
#' @noRd
coefficient_table <- function(model) UseMethod("coefficient_table")

#' @export
coefficient_table.default <- function(model) stats::coef(summary(model))

#' A model's formulas, in one line
#' @noRd
formula_label <- function(model) UseMethod("formula_label")

#' @export
formula_label.default <- function(model) deparse1(model_formula(model))

#' The arguments of `fit_nlmm()` that a nonlinear fit stands for; `NULL` for anything else
#'
#' @param model Any value.
#' @param call The call to `fit_nlmm()`, and `caller`, the environment that made it.
#' @noRd
nlmm_arguments <- function(model, call, caller) UseMethod("nlmm_arguments")

#' @export
nlmm_arguments.default <- function(model, call, caller) NULL
