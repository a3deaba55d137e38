# lm and glm fits, which are the reduced model in a test of all random effects.
#
# Such a fit is described as a mixed model whose one random effect is multiplied by zero. The engines then need no
# special case. A spec without any factor would also draw other data from a seed, since a replicate's stream
# gives that effect its values first.

#' @export
read_reduced.lm <- function(model, like) {
  own_method <- !identical(model[["method"]] %||% "glm.fit", "glm.fit")
  if (!class(model)[1] %in% c("lm", "aov", "glm", "negbin") || own_method) {
    refuse(
      "{.arg reduced} is a {.cls {class(model)[1]}} fit that may not be by maximum likelihood.",
      i = "Fit it with {.fn lm}, {.fn MASS::glm.nb}, or {.fn glm} with its default {.arg method}."
    )
  }
  frame <- stats::model.frame(model)
  n <- nrow(frame)
  generalised <- inherits(model, "glm") && (model$family$family != "gaussian" || model$family$link != "identity")
  factor <- placeholder_factor(like, n)
  estimates <- fixed_estimates(model, factor$name, generalised)
  spec <- new_spec(
    estimates,
    fitter = "glm()",
    y = as.double(if (generalised) model$y else stats::model.response(frame)),
    rows = attr(frame, "row.names"),
    factors = list(factor),
    modes = list(matrix(0, 1, length(factor$levels))),
    x = stats::model.matrix(model)[, colnames(estimates$beta), drop = FALSE],
    offset = frame_offset(frame),
    weights = as.vector(model[["prior.weights"]] %||% stats::model.weights(frame) %||% rep(1, n))
  )
  if (!generalised) {
    return(spec)
  }
  with_family(spec, model$family, 1, rep(1, n), model$linear.predictors, model$fitted.values)
}

#' The first factor of the spec `like`, for `n` rows and with an effect that is multiplied by zero
#' @noRd
placeholder_factor <- function(like, n) {
  factor <- like$factors[[1]]
  # If the rows differ, the test says so.
  factor[c("index", "z", "blocks", "placeholder")] <- list(rep_len(factor$index, n), matrix(0, n, 1), 1, TRUE)
  factor$ties <- NULL
  factor
}

#' The estimates of an lm or glm fit, with a term of variance zero for the factor that `group` names
#' @noRd
fixed_estimates <- function(model, group, generalised) {
  sigma <- if (!generalised) {
    sqrt(stats::deviance(model) / length(model$residuals))
  } else if (model$family$family %in% rust_names()$scaled) {
    sqrt(summary(model)$dispersion)
  }
  size <- c(numeric(), dispersion = if (inherits(model, "negbin")) model$theta)
  beta <- c(stats::na.omit(stats::coef(model)))
  new_estimates(beta, 0, lay_out_terms(group, list(""), 1), -2 * as.vector(stats::logLik(model)), sigma, errors = size)
}

#' @export
read_estimates.mixstrap_glm <- function(model) {
  fixed_estimates(model, model$group, TRUE)
}

#' @export
model_data.lm <- function(model, given = NULL) {
  stats::model.frame(model)
}

#' @export
fitted_response.glm <- function(model) {
  model$y
}

#' @export
refitter.glm <- function(model, fit) {
  estimates_size <- inherits(model, "negbin")
  function(spec) {
    data <- list(y = spec$y, .x = spec$x, prior = spec$weights, known = spec$offset)
    formula <- matrix_formula(y ~ 1, spec, list(quote(offset(known))))
    environment(formula) <- list2env(list(offset = stats::offset), parent = baseenv())
    arguments <- list(formula, data = data, weights = quote(prior), control = model$control)
    refit <- if (estimates_size) {
      do.call(MASS::glm.nb, c(arguments, link = model$family$link))
    } else {
      do.call(stats::glm, c(arguments, list(family = model$family, start = c(spec$beta))))
    }
    refit$group <- spec$factors[[1]]$name
    structure(refit, class = c("mixstrap_glm", class(refit)))
  }
}
