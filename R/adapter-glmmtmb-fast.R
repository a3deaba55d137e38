# The answers of glmmTMB's accessors for a replicate, without its model.

#' @export
fast_accessor.glmmTMB <- function(model, request) {
  spec <- request$fit$spec
  plain <- length(request$arguments) == 0
  sigma_of <- tmb_sigma_of(spec, stats::sigma(model))
  switch(request$kind,
    fixef = if (plain) tmb_fixed_accessor(model, request),
    sigma = if (plain) sigma_of,
    VarCorr = if (plain) tmb_variance_accessor(model, request, sigma_of),
    ranef = , coef = if (!request$drawn && !has_zero_effects(spec)) tmb_effect_accessor(request),
    predict = , fitted = , residuals = tmb_prediction_accessor(model, request),
    vcov = , table = if (plain && is_generalised(spec) && !spec$reml) tmb_uncertainty_accessor(model, request),
    logLik = , population = , parameters = , variances = common_accessor(request)
  )
}

#' A function of a view and a row that gives `sigma()`, which for some models is always their `own`
#' @noRd
tmb_sigma_of <- function(spec, own) {
  scaled <- spec$scaled
  at <- match("dispersion", colnames(spec$errors))
  function(view, row) {
    if (scaled) {
      view$sigma[row]
    } else if (is.na(at)) {
      own
    } else {
      view$errors[[row, at]]
    }
  }
}

#' A function of a view and a row that gives the coefficients of the three predictors, as a list in glmmTMB's order
#' @noRd
tmb_coefficients <- function(model, spec) {
  sides_of <- tmb_submodel_coefficients(model, spec)
  function(view, row) c(list(cond = view$beta[row, ]), sides_of(view$sigma[row], view$errors[row, ]))
}

tmb_fixed_accessor <- function(model, request) {
  coefficients_of <- tmb_coefficients(model, request$fit$spec)
  numbers <- numeric_parts(request$template)
  # A column that was dropped has an NA.
  at <- which(!is.na(numbers))
  templated_accessor(request, function(view, row) {
    replace(numbers, at, unlist(coefficients_of(view, row), use.names = FALSE))
  })
}

tmb_variance_accessor <- function(model, request, sigma_of) {
  template <- request$template
  roots_of <- tmb_roots(model, request$fit$spec)
  roots <- NULL
  parts <- names(Filter(length, unclass(template)[c("cond", "zi")]))
  fill_of <- function(part) {
    at <- seq_along(template[[part]]) + (part == "zi") * length(template$cond)
    sigma <- if (part == "cond") sigma_of else function(...) attr(template$zi, "sc")
    variance_accessor(template[[part]], lapply(at, function(j) function(...) tcrossprod(roots[[j]])), sigma)
  }
  fills <- sapply(parts, fill_of, simplify = FALSE)
  function(view, row) {
    roots <<- roots_of(view$theta[row, ], view$sigma[row])
    template[parts] <- lapply(fills, function(fill) fill(view, row))
    template
  }
}

#' `ranef()` has a table for each factor with a column for each effect. `coef()` adds the fixed effects of the same
#' names.
#'
#' Its conditional variances take in the uncertainty of all parameters, and are left to glmmTMB.
#' @noRd
tmb_effect_accessor <- function(request) {
  if (any(vapply(request$template$cond, function(table) !is.null(attr(table, "condVar")), NA))) {
    return(NULL)
  }
  spec <- request$fit$spec
  effects <- effect_rows(spec)
  groups <- factor_names(spec)[effects$factor]
  labels <- effect_labels(spec)
  of_table <- function(table, group) {
    effect <- rep(which(groups == group)[match(names(table), labels[groups == group])], each = nrow(table))
    fixed <- match(names(table), if (request$kind == "coef") colnames(spec$beta))
    cbind(effects$first[effect] + (seq_len(nrow(table)) - 1) * effects$q[effect], rep(fixed, each = nrow(table)))
  }
  # What a column lacks is taken from a zero in the first place.
  at <- 1 + do.call(rbind, Map(of_table, request$template$cond, names(request$template$cond)))
  at[is.na(at)] <- 1
  numbers <- function(view, row) {
    c(0, view$values("modes", row))[at[, 1]] + c(0, view$beta[row, ], use.names = FALSE)[at[, 2]]
  }
  structure(templated_accessor(request, numbers), tolerance = 1e-4)
}

tmb_prediction_accessor <- function(model, request) {
  spec <- request$fit$spec
  method <- if (request$kind == "residuals") "residuals" else "predict"
  arguments <- matched_arguments(request, method, "glmmTMB")
  types <- c("link", "response", "conditional", "zprob", "zlink")
  type <- types[pmatch(arguments[["type"]] %||% if (request$kind == "predict") "link" else "response", types)]
  with_effects <- names_effects(arguments[["re.form"]])
  value <- request$template
  is_new <- !is.null(arguments[["newdata"]])
  # Only the linear predictor of the mean is sure to follow from the coefficients and its own effects.
  type <- if (is.null(obstacle(spec, "means")) || identical(type, "link")) type else NA
  if (!is.double(value) || is.na(type) || (request$drawn && (!is_new || (with_effects && has_effects(spec))))) {
    return(NULL)
  }
  # Under na.exclude it has a place for each row that was left out.
  places <- if (is_new) seq_along(value) else which(!is.na(value))
  maps <- if (is_new) tmb_maps(model, spec, arguments) else list(zi = spec$family$zeros)
  own_of <- linear_predictor_of(spec, if (with_effects) length(spec$factors) else 0)
  eta_of <- if (is_new) function(beta, modes) mapped_numbers(maps$cond, beta, modes) else own_of
  sides_of <- tmb_submodel_coefficients(model, spec)
  inverse <- model$modelInfo$family$linkinv
  fill <- function(view, row) {
    eta <- eta_of(view$beta[row, ], if (with_effects) view$values("modes", row))
    odds <- if (is.null(maps$zi$x)) -Inf else maps$zi$offset + c(maps$zi$x %*% sides_of(1, view$errors[row, ])$zi)
    numbers <- switch(type,
      link = eta,
      conditional = inverse(eta),
      response = inverse(eta) / (1 + exp(odds)),
      zprob = stats::plogis(odds),
      zlink = odds
    )
    replace(value, places, if (method == "residuals") view$response(row) - numbers else numbers)
  }
  structure(fill, tolerance = 1e-5)
}

#' The fast accessor of `vcov()`, or of the tables of `summary()`. glmmTMB's own Hessian is by differences, and so is
#' rough.
#'
#' On a boundary that Hessian depends on where a search has stopped, and the answer is left to glmmTMB.
#' @noRd
tmb_uncertainty_accessor <- function(model, request) {
  spec <- request$fit$spec
  coefficients_of <- tmb_coefficients(model, spec)
  sizes <- lengths(coefficients_of(spec, 1))
  # The engine's Hessian has theta, and then the parts in this order.
  order <- c("cond", "disp", "zi")
  at <- split(length(spec$theta) + seq_len(sum(sizes)), factor(rep(order, sizes[order]), order))
  powers <- tmb_powers(model)
  units <- c(cond = 1, zi = 1, disp = if (isTRUE(spec$family$dispersion$logged)) powers[[1]] / powers[[2]] else 1)
  parts <- names(Filter(function(part) length(part) > 0, unclass(request$template)))
  numbers <- function(view, row) {
    if (view$singular[row] || length(view$values("variance_vcov", row)) * length(view$values("hessian", row)) == 0) {
      return(NULL)
    }
    hessian <- view$values("hessian", row)
    covariance <- 2 * chol2inv(chol.default(`dim<-`(hessian, rep(sqrt(length(hessian)), 2))))
    coefficients <- coefficients_of(view, row)
    of_part <- function(part) {
      block <- units[[part]]^2 * covariance[at[[part]], at[[part]], drop = FALSE]
      if (request$kind == "vcov") block else wald_numbers(coefficients[[part]], sqrt(diag(block)))
    }
    unlist(lapply(parts, of_part), use.names = FALSE)
  }
  structure(templated_accessor(request, numbers), tolerance = 2e-3)
}
