# What predict() can be asked for.

check_newdata <- function(newdata, added = c("estimate", "se", "lower", "upper")) {
  check_that(is.data.frame(newdata) && nrow(newdata) > 0, newdata, "a data frame with at least one row")
  taken <- intersect(names(newdata), added)
  if (length(taken) > 0) {
    refuse("{.arg newdata} has {.field {taken}}, which the result would overwrite.", i = "Rename such columns.")
  }
  newdata
}

check_predictable <- function(object, spec, with_effects, interval, simultaneous) {
  if (!is.null(obstacle(spec, "predictions"))) {
    refuse(
      "There is no band for this model, because {obstacle(spec, 'predictions')}.",
      i = "Bootstrap {.code function(x) predict(x, newdata)}, and take {.fn confint} of that."
    )
  }
  if (is_nonlinear(spec) && (with_effects || (interval == "prediction" && simultaneous))) {
    refuse(
      "A nonlinear fit has bands only for new subjects, and its prediction bands are pointwise.",
      i = "Leave out {.arg {if (with_effects) 're.form' else 'simultaneous'}}."
    )
  }
  if (is_nonlinear(spec) && interval == "prediction") {
    check_drawable(spec, "prediction intervals")
  }
  if (has_known_errors(spec) && with_effects) {
    refuse("A meta-analysis has bands only for the mean and for a new study.", i = "Leave out {.arg re.form}.")
  }
  knows_effects <- object$scheme$kind == "two-stage" && !draws_rows(object$scheme)
  if ((with_effects && !knows_effects) || (interval == "prediction" && object$type == "reb2")) {
    refuse(
      "The {object$type} bootstrap cannot give the error of this prediction, as it has no true random effects.",
      i = 'Bootstrap with {.code type = "parametric"} or {.code "residual"}, or use {.code re.form = NA}.'
    )
  }
}

check_population_band <- function(spec, with_effects, interval) {
  if (with_effects || interval == "prediction") {
    refuse(
      "The mean over all clusters has no random effects, and is no new observation.",
      i = "With {.code population = TRUE}, leave out {.arg re.form} and {.arg interval}."
    )
  }
  if (!is_ordinal(spec)) {
    check_population(spec)
  }
}

#' Whom a band is for, as the end of a sentence
#' @noRd
band_subject <- function(spec, population, with_effects, interval) {
  if (has_known_errors(spec)) {
    if (interval == "prediction") "the true effect of a new study" else "the mean effect"
  } else if (interval == "prediction") {
    paste0("a new observation", if (has_effects(spec) && !with_effects) " in a new cluster")
  } else if (with_effects && has_effects(spec)) {
    "each cluster's own mean"
  } else if (population || !has_effects(spec)) {
    "the population's mean"
  } else if (is_generalised(spec) || is_nonlinear(spec)) {
    "a typical cluster, whose effects are zero"
  } else {
    "the population's mean, which is that of a typical cluster"
  }
}

new_weights <- function(weights, spec, count) {
  if (has_error_structure(spec)) {
    return(check_that(is.null(weights), weights, "left out, as the model's own structure gives the variances"))
  }
  if (is.null(weights) && any(spec$weights != 1)) {
    refuse(
      "The model has weights or trials, so a prediction interval needs those of the new rows.",
      i = "Give them in {.arg weights}."
    )
  }
  weights <- weights %||% 1
  ok <- is_numbers(weights) && all(weights > 0) && length(weights) %in% c(1, count)
  check_that(ok, weights, "one positive number, or one for each row of {.arg newdata}")
  problem <- if (is_generalised(spec)) family_obstacle(spec$family$law, weights, 1)
  if (!is.null(problem)) {
    refuse("A new response cannot be drawn, because {problem}.", i = "Change {.arg weights} or {.arg type}.")
  }
  rep_len(as.double(weights), count)
}

#' Stop if a prediction needs more of a family than the linear predictor of its mean
#' @noRd
check_family_predictable <- function(spec, with_effects, interval, type) {
  is_new <- interval == "prediction"
  problem <- if (has_simulator(spec) && (with_effects || is_new || type == "response")) {
    "Only its own fitter can draw from this model, so it has only confidence bands of its fixed linear predictor."
  } else if (is_ordinal(spec)) {
    if (is_new && type == "response") "A new category has no interval. Its probabilities have a confidence band."
  } else if (type == "response" && !is.null(obstacle(spec, "means"))) {
    "There is no band on the scale of the response, because {obstacle(spec, 'means')}."
  } else if (type == "response" && is_inflated(spec)) {
    "The response of a zero-inflated model depends on two predictors, and {.fn predict} follows only that of its mean."
  }
  if (!is.null(problem)) {
    refuse(
      problem,
      i = if (is.null(population_obstacle(spec))) {
        "For a band of the mean over all clusters, use {.code population = TRUE}."
      },
      i = "For a confidence band, bootstrap {.code function(x) predict(x, newdata, type = 'response')}."
    )
  }
}
