# What is asked of a fitter. Its adapter, the files adapter-<fitter>*.R, answers with methods for its classes. Nothing
# else reads or writes the insides of a fitted model, or asks which fitter made it.

# Reading ------------------------------------------------------------------------------------------------------------

#' A model's estimates, as its public accessors report them
#'
#' @param model A fitted model.
#' @return A list from `new_estimates()`.
#' @noRd
read_estimates <- function(model) {
  UseMethod("read_estimates")
}

#' @export
read_estimates.default <- function(model) {
  refuse_class(model)
}

#' A model's description
#'
#' @param model A fitted model.
#' @param ... `name`, a string: the argument that holds the model, for an error.
#' @return An object from `new_design()`.
#' @noRd
read_design <- function(model, ...) {
  UseMethod("read_design")
}

#' @export
read_design.default <- function(model, name = "model", ...) {
  refuse_class(model, name)
}

#' The description of the smaller model in a test, which may have no random effects
#'
#' @param model A fitted model.
#' @param like The description of the larger model.
#' @noRd
read_reduced <- function(model, like) {
  UseMethod("read_reduced")
}

#' @export
read_reduced.default <- function(model, like) {
  read_design(model, name = "reduced")
}

#' The description of a model that only has to predict
#' @noRd
read_predictions <- function(model) {
  UseMethod("read_predictions")
}

#' @export
read_predictions.default <- function(model) {
  read_design(model)
}

#' The arguments of `fit_nlmm()` that a nonlinear fit stands for; `NULL` for anything else
#'
#' @param model Any value.
#' @param call The call to `fit_nlmm()`, and `caller`, the environment that made it.
#' @noRd
nlmm_arguments <- function(model, call, caller) {
  UseMethod("nlmm_arguments")
}

#' @export
nlmm_arguments.default <- function(model, call, caller) {
  NULL
}

#' The standard errors of the fixed effects with the variances taken as known, as the Rust engines give them
#' @noRd
standard_errors <- function(model) {
  UseMethod("standard_errors")
}

#' @export
standard_errors.default <- function(model) {
  sqrt(diag(fixed_covariance(model)))
}

#' The covariance matrix of the fixed effects, as a fitter estimates it
#' @noRd
fixed_covariance <- function(model) {
  UseMethod("fixed_covariance")
}

#' @export
fixed_covariance.default <- function(model) {
  as.matrix(stats::vcov(model))
}

#' The matrix of fixed effects that `summary()` prints
#' @noRd
coefficient_table <- function(model) {
  UseMethod("coefficient_table")
}

#' @export
coefficient_table.default <- function(model) {
  stats::coef(summary(model))
}

#' The numeric response that a model was really fitted to
#' @noRd
fitted_response <- function(model) {
  UseMethod("fitted_response")
}

#' The fit that an object stands for: itself, unless it is a wrapper
#' @noRd
as_fit <- function(model) {
  UseMethod("as_fit")
}

#' @export
as_fit.default <- function(model) {
  model
}

#' A list of a model's `beta`, `theta` and any `sigma`, as its fitter has them
#' @noRd
own_estimates <- function(model) {
  UseMethod("own_estimates")
}

#' @export
own_estimates.default <- function(model) {
  estimates <- read_estimates(model)
  c(list(beta = c(estimates$beta), theta = c(estimates$theta)), if (estimates$scaled) estimates["sigma"])
}

#' A value of `ranef()` or `coef()` as a list of data frames, named by factor; `NULL` for any other value
#' @noRd
effect_tables <- function(value) {
  UseMethod("effect_tables")
}

#' @export
effect_tables.default <- function(value) {
  is_table <- function(table) is.data.frame(table) && all(vapply(table, is.numeric, NA))
  if (is.list(value) && length(value) > 0 && rlang::is_named(value) && all(vapply(value, is_table, NA))) value
}

#' A value of `fixef()` that is a list, as a named vector; `NULL` for any other value
#' @noRd
fixed_numbers <- function(value) {
  UseMethod("fixed_numbers")
}

#' @export
fixed_numbers.default <- function(value) {
  NULL
}

#' What the coefficients of emmeans' `basis` for a `grid` are, in terms of a model's estimates
#'
#' @param fit A list from `open_model()`.
#' @param component A string or `NULL`: which of the model's predictors the user asks for.
#' @return A list: the grid's matrix `x`; `values`, a function of a table of estimates that gives a row of those
#'   coefficients for each; whether each `is_mean`, a fixed effect; and their `slopes` in the fixed effects, a matrix.
#' @noRd
grid_part <- function(model, fit, basis, grid, component) {
  UseMethod("grid_part")
}

#' One response from a model's own `simulate()`, as a description holds it, by R's generator
#' @noRd
simulated_response <- function(model) {
  UseMethod("simulated_response")
}

#' The likelihood of a response `y` that `simulated_response()` drew from the present state of R's generator
#'
#' @return A list: some of the model's `estimates`, and the `criterion` as a function of those. Or `NULL`, if that is
#'   not at hand.
#' @noRd
drawn_likelihood <- function(model, y) {
  UseMethod("drawn_likelihood")
}

# Data ---------------------------------------------------------------------------------------------------------------

#' The rows that a model was fitted to, with its variables as they were before any transformation
#'
#' @param model A fitted model.
#' @param given A data frame to try first, or `NULL`.
#' @return A plain data frame with the model's rows, in its order. It lacks any variable that could be neither
#'   found nor worked out from the model frame.
#' @noRd
model_data <- function(model, given = NULL) {
  UseMethod("model_data")
}

#' The user's whole data, and where the model's rows are in them
#'
#' @inheritParams model_data
#' @return A list: the `data`; the `rows` that were fitted; and those `chosen` by any subset, which also has the rows
#'   that were omitted for a missing value. They are `solved` if they had to be worked out from the model frame.
#' @noRd
model_source <- function(model, given = NULL) {
  UseMethod("model_source")
}

#' How a model's matrices are made from its variables
#'
#' @param model A fitted model that is not nonlinear.
#' @param data A data frame from `model_data()`.
#' @return A list: the model `frame`, the `expressions` of its columns, the `fixed` terms, the `random` terms as
#'   one-sided formulas, and `contrasts`. Where the data are gone, it names the variables that were `guessed` from the
#'   frame, and the columns that are `doubtful` and cannot be computed for new rows.
#' @noRd
formula_parts <- function(model, data) {
  UseMethod("formula_parts")
}

#' The data that a model keeps with it
#' @noRd
stored_data <- function(model) {
  UseMethod("stored_data")
}

#' @export
stored_data.default <- function(model) {
  model[["data"]] %||% model_data(model)
}

#' The data of a replicate as its fitter takes them, given its `design` and the `rows` that `replicate_data()` makes
#' @noRd
replicate_table <- function(model, design, rows) {
  UseMethod("replicate_table")
}

#' @export
replicate_table.default <- function(model, design, rows) {
  rows
}

#' Which rows of `newdata`, or else of the model's data, get a prediction
#'
#' @return A list: the rows that are `shown`; the places among those that are `usable`; and the data frame that is
#'   `given` to the model for a value at each of the latter. It may have other `predictors` to plot by.
#' @noRd
predicted_rows <- function(model, newdata, predictors = character()) {
  UseMethod("predicted_rows")
}

#' @export
predicted_rows.default <- function(model, newdata, predictors = character()) {
  shown <- newdata %||% model_data(model)
  rows <- as.data.frame(shown)
  usable <- which(vctrs::vec_detect_complete(rows[intersect(names(rows), predictors)]))
  list(shown = shown, usable = usable, given = rows[usable, , drop = FALSE])
}

#' The `na.action` of a fit: the rows that it left out for a missing value
#' @noRd
omitted_rows <- function(model) {
  UseMethod("omitted_rows")
}

#' @export
omitted_rows.default <- function(model) {
  model[["na.action"]]
}

#' A model's formulas, in one line
#' @noRd
formula_label <- function(model) {
  UseMethod("formula_label")
}

#' @export
formula_label.default <- function(model) {
  deparse1(stats::formula(model))
}

#' The response of a model as its formula gave it, from the `data` of `model_data()`
#' @noRd
own_response <- function(model, data) {
  UseMethod("own_response")
}

#' @export
own_response.default <- function(model, data) {
  formula <- stats::formula(model)
  eval(formula[[2]], data, environment(formula))
}

#' The response of a replicate's `design` in the form of the model's own: counts in two columns, a factor, or numbers
#' @noRd
response_column <- function(model, design) {
  UseMethod("response_column")
}

#' @export
response_column.default <- function(model, design) {
  design$y
}

#' What a fitter must compute from the `data` of a replicate's `design`, if it is to fit that replicate
#'
#' @return A list: the `expressions`, their `values`, and the `frame` whose columns label the clusters.
#' @noRd
replicate_terms <- function(model, design, data) {
  UseMethod("replicate_terms")
}

#' @export
replicate_terms.default <- function(model, design, data) {
  list(expressions = list(stats::formula(model)[[2]]), values = list(design$y), frame = data)
}

# Placing and refitting ----------------------------------------------------------------------------------------------

#' A function that turns a replicate's design, with estimates, into a model of the same class as `model`
#'
#' @param model A fitted model.
#' @param fit A list from `open_model()`.
#' @noRd
rebuilder <- function(model, fit) {
  UseMethod("rebuilder")
}

#' The `detail` that an engine would give at a model's own estimates
#'
#' @param model A fitted model.
#' @param design A description from `read_design()`.
#' @noRd
own_detail <- function(model, design) {
  UseMethod("own_detail")
}

#' A function that gives a placed replicate what another package has added to `model`, if `.f` may need it
#'
#' @param model A fitted model.
#' @param .f A function, and `observed`, its value on `model`.
#' @param seed A whole number: the seed of the run.
#' @noRd
additions <- function(model, .f, observed, seed) {
  UseMethod("additions")
}

#' @export
additions.default <- function(model, .f, observed, seed) {
  identity
}

#' A function that gives an accessor's answer for any replicate, without its model; `NULL` if there is none
#'
#' It takes a `new_view()` and a row, and may return `NULL` to leave that replicate to the accessor itself. It need not
#' foresee every argument or version: it is used only once it has agreed with the accessor.
#'
#' @param model A fitted model.
#' @param request A list: the accessor's `kind` and `arguments`; `slow`, a function that calls it on a model;
#'   `template`, its answer for one replicate; the `fit`, from `open_model()`; and whether replicates have `drawn` rows.
#' @noRd
new_filler <- function(model, request) {
  UseMethod("new_filler")
}

#' @export
new_filler.default <- function(model, request) {
  NULL
}

#' A function that fits a replicate's design afresh, and returns the fitted model
#'
#' @param model A fitted model.
#' @param fit A list from `open_model()`. Its design may ask for ML, or be `reduced` to fewer columns of `x`.
#' @noRd
refitter <- function(model, fit) {
  UseMethod("refitter")
}

#' What the calls of all replicates share
#'
#' @inheritParams refitter
#' @return A list: the `call` without its data, its `formula`, and the `variables` of that.
#' @noRd
call_recipe <- function(model, fit) {
  UseMethod("call_recipe")
}

#' @export
call_recipe.default <- function(model, fit) {
  list(call = stats::getCall(model))
}
