# Reading lme fits. nlme lists levels innermost first in `reStruct`, and outermost first elsewhere.

#' @export
read_estimates.nlme <- function(model) {
  refuse(
    "{.arg model} is a nonlinear fit from {.fn nlme::nlme}.",
    i = "Convert it with {.code fit_nlmm(model)}, and bootstrap the result."
  )
}

#' @export
read_estimates.glmmPQL <- function(model) {
  refuse("{.fn MASS::glmmPQL} fits cannot be bootstrapped.", i = "Fit the model with {.fn lme4::glmer}.")
}

#' @export
read_estimates.lme <- function(model) {
  # mgcv leaves no class on the last step of its PQL iteration, only these names for its working response and weights.
  if (identical(model$terms[[2]], quote(zz)) && "invwt" %in% all.vars(stats::formula(model$modelStruct$varStruct))) {
    refuse(
      "{.arg model} is a PQL fit to a working response, as {.fn mgcv::gamm} makes, and cannot be bootstrapped.",
      i = "Fit the model with {.fn lme4::glmer}."
    )
  }
  levels <- rev(unclass(model$modelStruct$reStruct))
  blocks <- lapply(levels, independent_blocks)
  factor <- rep(seq_along(levels), lengths(blocks))
  blocks <- unlist(blocks, recursive = FALSE, use.names = FALSE)
  terms <- lay_out_terms(names(levels)[factor], lapply(blocks, colnames), factor)
  effects <- unlist(lapply(blocks, colnames))
  groups <- rep(names(levels)[factor], vapply(blocks, ncol, 1L))
  labels <- paste0(effects, if (length(levels) > 1) paste0("|", groups))
  nlme_estimates(model, nlme::fixef(model), unlist(lapply(blocks, covariance_theta)), terms, labels)
}

#' `new_estimates()` of an lme or gls fit
#'
#' @param effects A character vector: a label for each variance. lmeresampler names the values of an lme fit after its
#'   effects, and numbers those of an lme4 fit.
#' @noRd
nlme_estimates <- function(model, beta, theta, terms, effects) {
  model <- without_factor(model)
  criterion <- -2 * as.vector(stats::logLik(model)) - criterion_excess(model)
  errors <- error_coefficients(model$modelStruct)
  estimates <- new_estimates(beta, theta, terms, criterion, stats::sigma(model), errors = errors)
  vc <- stats::setNames(numeric(length(effects) + 1), c(effects, ""))
  estimates$labels$variances <- names(c(beta = beta, vc = vc))
  estimates
}

#' What lme() adds to minus twice the log-likelihood of an ML fit whose sigma is fixed
#' @noRd
criterion_excess <- function(model) {
  is_shifted <- inherits(model, "lme") && model$method == "ML" && holds_sigma(model)
  if (is_shifted) 2 * (model$dims$N - length(model$coefficients$fixed)) * log(model$sigma) else 0
}

#' The pdMats on the diagonal of one, as a list
#' @noRd
pd_blocks <- function(pd) {
  if (inherits(pd, "pdBlocked")) do.call(c, lapply(unname(unclass(pd)), pd_blocks)) else list(pd)
}

#' The `ties` of the factor that a pdMat belongs to; `NULL` if it has none
#' @noRd
pd_ties <- function(pd) {
  blocks <- pd_blocks(pd)
  sizes <- vapply(blocks, function(block) ncol(as.matrix(block)), 1L)
  forms <- c(pdIdent = "independent", pdCompSymm = "exchangeable")[vapply(blocks, function(block) class(block)[1], "")]
  tie <- function(i) list(columns = sum(sizes[seq_len(i - 1)]) + seq_len(sizes[i]), form = forms[[i]], equal = TRUE)
  Reduce(c, lapply(which(!is.na(forms) & sizes > 1), function(i) list(tie(i))))
}

#' The diagonal blocks of a pdMat, as matrices
#' @noRd
independent_blocks <- function(pd) {
  of_block <- function(block) {
    covariance <- as.matrix(block)
    entry <- function(a) covariance[a, a, drop = FALSE]
    if (inherits(block, c("pdDiag", "pdIdent"))) lapply(seq_len(ncol(covariance)), entry) else list(covariance)
  }
  do.call(c, lapply(pd_blocks(pd), of_block))
}

#' @export
read_spec.lme <- function(model, ...) {
  estimates <- read_estimates(model)
  data <- model_data(model)
  misread <- nlme_misread(estimates, model$coefficients$fixed, model)
  estimates$beta <- as_row(model$coefficients$fixed)
  contrasts <- fitted_contrasts(function() is_lme_spec(lme_spec(estimates, model, data), model))
  spec <- with_contrasts(contrasts, lme_spec(estimates, model, data))
  check_unchanged(is_lme_spec(spec, model))
  spec$contrasts <- contrasts
  levels <- unclass(model$modelStruct$reStruct)
  spec <- with_nlme_errors(spec, model, data)
  classes <- vapply(do.call(c, lapply(levels, pd_blocks)), function(pd) class(pd)[1], "")
  for (class in setdiff(classes, c("pdSymm", "pdLogChol", "pdNatural", "pdDiag", "pdIdent", "pdCompSymm"))) {
    spec <- with_obstacle(spec, "engine", paste("its random effects are of class", class))
  }
  with_misread(with_class(spec, model, "lme"), misread, model$fitted[, ncol(model$fitted)])
}

#' The accessors whose `estimates` are not the `beta` and the sigma that a `model` holds
#' @noRd
nlme_misread <- function(estimates, beta, model) {
  c(if (!is_same_estimate(estimates$beta, beta)) "fixef", if (!is_same_estimate(estimates$sigma, model$sigma)) "sigma")
}

check_unchanged <- function(is_unchanged) {
  if (!is_unchanged) {
    refuse(
      "The data of {.arg model} have changed since it was fitted.",
      i = "Fit it again, with all its variables in {.arg data}."
    )
  }
}

fitted_weights <- function(model) {
  (model$sigma / as.vector(attr(model$residuals, "std")))^2
}

variance_variables <- function(struct) {
  unlist(lapply(variance_parts(struct$varStruct), function(part) all.vars(stats::formula(part))))
}

#' The estimates `spec` of an lme fit, with the matrices that its `data` give. The fit does not keep them.
#' @noRd
lme_spec <- function(estimates, model, data) {
  struct <- model$modelStruct
  frame <- stats::model.frame(model$terms, data, na.action = stats::na.pass, drop.unused.levels = TRUE)
  x <- stats::model.matrix(model$terms, frame, model$contrasts[intersect(names(model$contrasts), names(frame))])
  coded <- data
  for (name in intersect(names(model$contrasts), names(data))) {
    coded[[name]] <- structure(as.factor(data[[name]]), contrasts = model$contrasts[[name]])
  }
  z <- stats::model.matrix(struct$reStruct, coded)
  level_of_column <- rep(rev(seq_along(struct$reStruct)), attr(z, "ncols"))
  factors <- lapply(seq_along(struct$reStruct), function(k) {
    name <- rev(names(struct$reStruct))[k]
    grouping <- droplevels(model$groups[[k]])
    factor <- list(
      name = name,
      levels = levels(grouping),
      index = as.integer(grouping),
      z = z[, level_of_column == k, drop = FALSE],
      blocks = blocks_of(estimates$terms, k),
      variables = grouping_variables(name, data),
      qualified = k > 1
    )
    factor$ties <- pd_ties(rev(unclass(struct$reStruct))[[k]])
    factor
  })
  modes <- Map(function(b, factor) t(b[factor$levels, , drop = FALSE]), unname(model$coefficients$random), factors)
  if (!identical(colnames(x), colnames(estimates$beta)) || sum(vapply(modes, nrow, 1L)) != ncol(z)) {
    return(NULL)
  }
  formulas <- list(model$terms, stats::formula(struct$reStruct))
  new_spec(
    estimates,
    fitter = "nlme",
    y = as.double(stats::model.response(frame)),
    rows = attr(data, "row.names"),
    factors = factors,
    modes = modes,
    x = x,
    weights = fitted_weights(model),
    prior_weights = FALSE,
    covariates = union(unlist(rapply(formulas, all.vars, how = "list")), variance_variables(struct)),
    reml = model$method == "REML"
  )
}

#' Whether the matrices of `spec` give the fitted values of an lme fit
#' @noRd
is_lme_spec <- function(spec, model) {
  !is.null(spec) &&
    is_close(
      cbind(spec$y, linear_predictor(spec)),
      cbind(fitted_response(model), model$fitted[, ncol(model$fitted)])
    )
}

#' @export
fitted_response.lme <- function(model) {
  model$fitted[, 1] + model$residuals[, 1]
}

#' @export
coefficient_table.lme <- coefficient_table.gls

#' @export
effect_tables.ranef.lme <- function(value) {
  if (is.data.frame(value)) {
    value <- stats::setNames(list(value), utils::tail(attr(value, "grpNames"), 1))
  }
  effect_tables.default(value)
}
