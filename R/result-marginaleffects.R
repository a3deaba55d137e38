# A result of bootstrap() as a model for marginaleffects: the four methods of its guide to extensions, and what it asks
# of the package insight. See ?`mixstrap-tables`.

.onLoad <- function(libname, pkgname) {
  options(marginaleffects_model_classes = union(getOption("marginaleffects_model_classes"), "mixstrap"))
}

#' The coefficients that a mean depends on, in a row for each of some `estimates` of a model with this `spec`
#' @noRd
mean_coefficients <- function(estimates, spec) {
  cbind(estimates$beta, estimates$errors[, startsWith(as.character(colnames(spec$errors)), "zi."), drop = FALSE])
}

#' @exportS3Method marginaleffects::get_coef
get_coef.mixstrap <- function(model, ...) {
  check_format(model)
  spec <- read_spec(model$model)
  model[["coefficients"]] %||% first_row(mean_coefficients(spec, spec))
}

#' @exportS3Method marginaleffects::set_coef
set_coef.mixstrap <- function(model, coefs, ...) {
  replace(model, "coefficients", list(coefs))
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.mixstrap <- function(model, vcov = NULL, ...) {
  if (isFALSE(vcov) || is.matrix(vcov)) {
    return(if (is.matrix(vcov)) vcov)
  }
  check_that(is.null(vcov) || isTRUE(vcov), vcov, "{.code TRUE}, {.code FALSE} or a matrix")
  fit <- open_model(model$model)
  control <- bootstrap_control()
  draws <- if (is_inflated(fit$spec)) {
    mean_coefficients(replayed(model, fit, control), fit$spec)
  } else {
    replicated_beta(model, fit, control)
  }
  covariance <- stats::cov(draws)
  fixed <- seq_len(ncol(fit$spec$beta))
  widening <- normal_widening(variance_spread(model, fit, control), covariance[fixed, fixed, drop = FALSE], nrow(draws))
  if (widening$most > 1.02) {
    cli::cli_inform(
      "marginaleffects uses the normal law, so its standard errors are widened by up to
       {round(100 * (widening$most - 1))}% to keep the level of 95% intervals. See {.code ?`mixstrap-tables`}.",
      class = "mixstrap_widened"
    )
  }
  map <- diag(ncol(draws))
  map[fixed, fixed] <- widening$map
  `dimnames<-`(map %*% covariance %*% t(map), rep(list(names(get_coef.mixstrap(model))), 2))
}

#' @exportS3Method marginaleffects::get_predict
get_predict.mixstrap <- function(model, newdata, type = "response", ..., re.form = NULL) {
  fit <- open_model(model$model)
  spec <- fit$spec
  type <- check_choice(type, c("response", "link"))
  reason <- obstacle(spec, "predictions") %||%
    if (is_nonlinear(spec)) {
      "it is nonlinear"
    } else if (type == "response") {
      obstacle(spec, "means")
    }
  if (!is.null(reason)) {
    refuse(
      "marginaleffects cannot take this result, because {reason}.",
      i = "Use {.fn predict} of it, or your own {.arg .f}."
    )
  }
  newdata <- as.data.frame(newdata)
  parts <- formula_parts(fit$model, data_of_fit(fit))
  effects <- named_effects(spec, re.form, parts)
  map <- prediction_map(spec, check_seen(rows_at(parts, spec, data_of_fit(fit), newdata, effects)), effects)
  coefficients <- get_coef.mixstrap(model)
  fixed <- seq_along(coefficients) <= ncol(spec$beta)
  estimate <- mapped_numbers(map, coefficients[fixed], unlist(spec$modes))
  if (type == "response" && is_generalised(spec)) {
    zeros <- if (is_inflated(spec)) submodel_at(fit, "zeros", newdata)
    kept <- if (is.null(zeros)) 1 else stats::plogis(-c(c(zeros$offset) + zeros$x %*% coefficients[!fixed]))
    estimate <- kept * spec$family$functions$linkinv(estimate)
  }
  data.frame(rowid = newdata[["rowid"]] %||% seq_along(estimate), estimate = as.vector(estimate))
}

#' @exportS3Method insight::get_data
get_data.mixstrap <- function(x, ...) as.data.frame(model_data(x$model))

#' @exportS3Method insight::find_formula
find_formula.mixstrap <- function(x, ...) insight::find_formula(x$model, ...)

#' @exportS3Method insight::find_predictors
find_predictors.mixstrap <- function(x, ...) insight::find_predictors(x$model, ...)

#' @exportS3Method insight::find_response
find_response.mixstrap <- function(x, ...) insight::find_response(x$model, ...)

#' @exportS3Method insight::model_info
model_info.mixstrap <- function(x, ...) insight::model_info(x$model, ...)
