# Tier 5 gives what needs the design at other rows: `predict()`, emmeans, benefits and tests of terms. It needs
# `formula_parts()`.

#' How a model's matrices are made from its variables
#'
#' @param model A fitted model that is not nonlinear.
#' @param data A data frame from `model_data()`.
#' @param ... `submodel`, a string: the one whose matrix is wanted, in place of the mean's. The list then has the
#'   `power` that its formula's offset is multiplied by.
#' @return A list: the model `frame`, the `expressions` of its columns, the `fixed` terms, the `random` terms as
#'   one-sided formulas, and `contrasts`. Where the data are gone, it names the variables that were `guessed` from the
#'   frame, and the columns that are `doubtful` and cannot be computed for new rows.
#' @noRd
formula_parts <- function(model, data, ...) UseMethod("formula_parts")

#' Which rows of `newdata`, or else of the model's data, get a prediction
#'
#' @return A list: the rows that are `shown`; the places among those that are `usable`; and the data frame that is
#'   `given` to the model for a value at each of the latter. It may have other `predictors` to plot by.
#' @noRd
predicted_rows <- function(model, newdata, predictors = character()) UseMethod("predicted_rows")

#' @export
predicted_rows.default <- function(model, newdata, predictors = character()) {
  shown <- newdata %||% model_data(model)
  rows <- as.data.frame(shown)
  usable <- which(vctrs::vec_detect_complete(rows[intersect(names(rows), predictors)]))
  list(shown = shown, usable = usable, given = rows[usable, , drop = FALSE])
}

#' The spec of a model that only has to predict
#' @noRd
read_predictions <- function(model) UseMethod("read_predictions")

#' @export
read_predictions.default <- function(model) read_spec(model)

#' What the coefficients of emmeans' `basis` for a `grid` are, in terms of a model's estimates
#'
#' @param fit A list from `open_model()`.
#' @param component A string or `NULL`: which of the model's predictors the user asks for.
#' @return A list: the grid's matrix `x`; `values`, a function of a table of estimates that gives a row of those
#'   coefficients for each; whether each `is_mean`, a fixed effect; and their `slopes` in the fixed effects, a matrix.
#' @noRd
grid_part <- function(model, fit, basis, grid, component) UseMethod("grid_part")

#' The law of the errors of new `rows`, a data frame, in a model whose errors have a structure
#'
#' @param fit A list from `open_model()`.
#' @return A list. `sd` is a function of the errors' parameters and of the rows' means, and gives each row's SD over
#'   sigma. `pool` has the standardised residuals. With a correlation structure, `series` is a function of a logical
#'   vector: which rows continue a series of the data, if they name one. It gives a list with an entry for each series:
#'   its `own` rows of the data, its `new` rows, and the `correlation` matrix of both in that order.
#' @noRd
new_error_law <- function(model, fit, rows) UseMethod("new_error_law")
