# Reading lm and glm fits, which are the reduced model in a test of all random effects.

#' An lm or glm fit as a mixed model whose one random effect is multiplied by zero
#'
#' @param model An `lm`, `glm` or `MASS::glm.nb()` fit.
#' @param like The design of a mixed model on the same rows, which lends its outermost factor.
#' @noRd
fixed_design <- function(model, like) {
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
  factor <- like$factors[[1]]
  factor[c("z", "blocks")] <- list(matrix(0, n, 1), 1)
  design <- fixed_estimates(model, factor$name, generalised)
  design <- c(
    design,
    list(
      rows = attr(frame, "row.names"),
      y = as.double(if (generalised) model$y else stats::model.response(frame)),
      x = stats::model.matrix(model)[, colnames(design$beta), drop = FALSE],
      offset = frame_offset(frame),
      weights = as.vector(model[["prior.weights"]] %||% stats::model.weights(frame) %||% rep(1, n)),
      factors = list(factor),
      modes = list(numeric(length(factor$levels))),
      reml = FALSE
    )
  )
  if (!generalised) {
    return(design)
  }
  with_family(design, model$family, 1, rep(1, n), model$linear.predictors, model$fitted.values)
}

#' The fields of `read_estimates()`, with a term of variance zero for the factor that `group` names
#' @noRd
fixed_estimates <- function(model, group, generalised) {
  dispersed <- generalised && model$family$family %in% c("Gamma", "inverse.gaussian", "gaussian")
  variance <- if (dispersed) {
    summary(model)$dispersion
  } else if (!generalised) {
    stats::deviance(model) / length(model$residuals)
  }
  list(
    beta = as_row(stats::na.omit(stats::coef(model))),
    theta = as_row(0),
    criterion = -2 * as.vector(stats::logLik(model)),
    sigma = sqrt(variance %||% 1),
    scaled = !is.null(variance),
    style = "lme4",
    terms = lay_out_terms(group, list(""), 1)
  )
}

#' @export
read_estimates.mixstrap_glm <- function(model) {
  fixed_estimates(model, model$group, TRUE)
}

#' @export
model_data.lm <- function(model, given = NULL) {
  stats::model.frame(model)
}
