# What is asked of a fitter comes in tiers, each of which adds one ability. Its adapter, the files adapter-<fitter>*.R,
# answers with methods for its classes. Nothing else reads the insides of a fitted model, or asks which fitter made it.
#
# Tier 1 gives the parametric and the case bootstrap of any `.f`, by the fitter's own code. It needs `read_estimates()`,
# `model_data()` and `simulated_response()`, and `refitter()` unless `update(model, data = )` serves. The rest are
# optional.

#' A model's estimates, as its public accessors report them
#'
#' @param model A fitted model.
#' @return A list from `new_estimates()`.
#' @noRd
read_estimates <- function(model) UseMethod("read_estimates")

#' The rows that a model was fitted to, with its variables as they were before any transformation
#'
#' @param model A fitted model.
#' @param given A data frame to try first, or `NULL`.
#' @return A plain data frame with the model's rows, in its order. It lacks any variable that could be neither
#'   found nor worked out from the model frame.
#' @noRd
model_data <- function(model, given = NULL) UseMethod("model_data")

#' One response from a model's own `simulate()`, as a spec holds it, by R's generator
#' @noRd
simulated_response <- function(model) UseMethod("simulated_response")

#' A function that fits a replicate's spec afresh, and returns the fitted model
#'
#' @param model A fitted model.
#' @param fit A list from `open_model()`. Its spec may ask for ML, or be `reduced` to fewer columns of `x`.
#' @noRd
refitter <- function(model, fit) UseMethod("refitter")

#' The fit that an object stands for: itself, unless it is a wrapper
#' @noRd
as_fit <- function(model) UseMethod("as_fit")

#' @export
as_fit.default <- function(model) model

#' The formula of a model's response and mean
#' @noRd
model_formula <- function(model) UseMethod("model_formula")

#' @export
model_formula.default <- function(model) stats::formula(model)

#' How many rows a model has, and how many parameters
#' @noRd
row_count <- function(model) UseMethod("row_count")

#' @export
row_count.default <- function(model) stats::nobs(model)

#' @export
row_count.list <- function(model) row_count(model[[1]])

parameter_count <- function(model) UseMethod("parameter_count")

#' @export
parameter_count.default <- function(model) attr(stats::logLik(model), "df")

#' @export
parameter_count.list <- function(model) max(vapply(model, function(own) parameter_count(own), 1))

#' The numeric response that a model was really fitted to
#' @noRd
fitted_response <- function(model) UseMethod("fitted_response")

#' @export
fitted_response.default <- function(model) as.double(own_response(model, model_data(model)))

#' The response of a model as its formula gave it, from the `data` of `model_data()`
#' @noRd
own_response <- function(model, data) UseMethod("own_response")

#' @export
own_response.default <- function(model, data) {
  formula <- model_formula(model)
  eval(formula[[2]], data, environment(formula))
}

#' The response of a replicate's `spec` in the form of the model's own: counts in two columns, a factor, or numbers
#' @noRd
response_column <- function(model, spec) UseMethod("response_column")

#' @export
response_column.default <- function(model, spec) spec$y

#' The likelihood of a response `y` that `simulated_response()` drew from the present state of R's generator
#'
#' @return A list: some of the model's `estimates`, and the `criterion` as a function of those. Or `NULL`, if that is
#'   not at hand.
#' @noRd
drawn_likelihood <- function(model, y) UseMethod("drawn_likelihood")

#' @export
drawn_likelihood.default <- function(model, y) NULL

#' The data that a model keeps with it
#' @noRd
stored_data <- function(model) UseMethod("stored_data")

#' @export
stored_data.default <- function(model) model[["data"]] %||% model_data(model)

#' @export
stored_data.list <- function(model) lapply(model, function(own) stored_data(own))

#' The `na.action` of a fit: the rows that it left out for a missing value
#' @noRd
omitted_rows <- function(model) UseMethod("omitted_rows")

#' @export
omitted_rows.default <- function(model) model[["na.action"]]

#' What the calls of all replicates share
#'
#' @inheritParams refitter
#' @return A list: the `call` without its data, its `formula`, and the `variables` of that.
#' @noRd
call_recipe <- function(model, fit) UseMethod("call_recipe")

#' @export
call_recipe.default <- function(model, fit) list(call = stats::getCall(model))

#' The standard errors of the fixed effects with the variances taken as known, as the Rust engines give them
#' @noRd
standard_errors <- function(model) UseMethod("standard_errors")

#' @export
standard_errors.default <- function(model) sqrt(diag(fixed_covariance(model)))

#' The covariance matrix of the fixed effects, as a fitter estimates it
#' @noRd
fixed_covariance <- function(model) UseMethod("fixed_covariance")

#' @export
fixed_covariance.default <- function(model) as.matrix(stats::vcov(model))

#' A value of `fixef()` that is a list, as a named vector; `NULL` for any other value
#' @noRd
fixed_numbers <- function(value) UseMethod("fixed_numbers")

#' @export
fixed_numbers.default <- function(value) NULL

#' A value of `ranef()` or `coef()` as a list of data frames, named by factor; `NULL` for any other value
#' @noRd
effect_tables <- function(value) UseMethod("effect_tables")

#' @export
effect_tables.default <- function(value) {
  is_table <- function(table) is.data.frame(table) && all(vapply(table, is.numeric, NA))
  if (is.list(value) && length(value) > 0 && rlang::is_named(value) && all(vapply(value, is_table, NA))) value
}

#' A list of a model's `beta`, `theta` and any `sigma`, as its fitter has them
#' @noRd
own_estimates <- function(model) UseMethod("own_estimates")

#' @export
own_estimates.default <- function(model) {
  estimates <- read_estimates(model)
  c(list(beta = c(estimates$beta), theta = c(estimates$theta)), if (estimates$scaled) estimates["sigma"])
}

#' The data of a replicate as its fitter takes them, given its `spec` and the `rows` that `replicate_data()` makes
#' @noRd
replicate_table <- function(model, spec, rows) UseMethod("replicate_table")

#' @export
replicate_table.default <- function(model, spec, rows) rows

#' What a fitter must compute from the `data` of a replicate's `spec`, if it is to fit that replicate
#'
#' @return A list: the `expressions`, their `values`, and the `frame` whose columns label the clusters. It may
#'   have the `cure` for any that the data lack.
#' @noRd
replicate_terms <- function(model, spec, data) UseMethod("replicate_terms")

#' @export
replicate_terms.default <- function(model, spec, data) {
  list(expressions = list(model_formula(model)[[2]]), values = list(spec$y), frame = data)
}
