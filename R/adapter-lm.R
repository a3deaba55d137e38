# lm and glm fits, which are the reduced model in a test of all random effects, or members of a list of fits.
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

#' @export
is_unclustered.lm <- function(model) class(model)[1] %in% c("lm", "glm")

#' @export
read_member.lm <- function(model, like) {
  rows <- row.names(stats::model.frame(model))
  like <- like %||% list(factors = list(list(name = "row", levels = rows, index = seq_along(rows), variables = list())))
  spec <- read_reduced(model, like)
  if (!is_generalised(spec)) {
    # REML gives the usual residual variance.
    plain <- stats::lm(spec$y ~ 0 + spec$x, weights = spec$weights, offset = spec$offset)
    spec[c("reml", "sigma", "criterion")] <- list(TRUE, stats::sigma(plain), -2 * c(stats::logLik(plain, REML = TRUE)))
  }
  spec
}

#' @export
own_detail.lm <- function(model, spec) list()

#' @export
rebuilder.lm <- function(model, fit) {
  frame <- stats::model.frame(model)
  x <- stats::model.matrix(model)
  estimated <- !is.na(stats::coef(model))
  function(spec) {
    if (!isTRUE(spec$is_arbitrary) || spec$responded) {
      model <- refitted_lm(model, spec, frame, x)
    }
    if (isTRUE(spec$is_arbitrary)) {
      model$coefficients[estimated] <- spec$beta
    }
    model
  }
}

#' The fit to a replicate's `spec`, from the model `frame` and the matrix `x` of the original rows
#' @noRd
refitted_lm <- function(model, spec, frame, x) {
  rows <- spec$drawn %||% seq_along(spec$y)
  frame <- take_rows(frame, rows)
  if (spec$responded) {
    own <- frame[[1]]
    frame[[1]][] <- if (is.matrix(own)) {
      round(cbind(spec$y, 1 - spec$y) * rowSums(own))
    } else if (is.factor(own)) {
      levels(own)[spec$y + 1]
    } else {
      spec$y
    }
  }
  x <- structure(x[rows, , drop = FALSE], dimnames = list(seq_along(rows), colnames(x)), assign = attr(x, "assign"))
  offset <- stats::model.offset(frame)
  weights <- stats::model.weights(frame)
  refit <- if (inherits(model, "glm")) {
    start <- replace(zero_if_missing(stats::coef(model)), !is.na(stats::coef(model)), spec$beta)
    intercept <- attr(model$terms, "intercept") > 0
    family <- model$family
    stats::glm.fit(x, frame[[1]], weights, start, NULL, NULL, offset, family, model$control, intercept)
  } else if (is.null(weights)) {
    stats::lm.fit(x, spec$y, offset = offset)
  } else {
    stats::lm.wfit(x, spec$y, weights, offset = offset)
  }
  model[names(refit)] <- refit
  model[c("model", "offset")] <- list(frame, offset)
  model[c("na.action", "x", "data")] <- NULL
  # `update()` must not fit the original data.
  is_plain <- all(c(all.vars(model$terms), all.vars(model$call$weights), all.vars(model$call$offset)) %in% names(frame))
  model$call$subset <- NULL
  model$call$data <- if (is_plain) deferred(frame) else quote(stop("The data of this replicate are not kept."))
  model
}
