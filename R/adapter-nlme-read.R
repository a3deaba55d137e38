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
  beta <- nlme::fixef(model)
  terms <- lay_out_terms(names(levels)[factor], lapply(blocks, colnames), factor)
  theta <- unlist(lapply(blocks, covariance_theta))
  estimates <- new_estimates(beta, theta, terms, -2 * as.vector(stats::logLik(model)), stats::sigma(model))
  # lmeresampler names the values of an lme fit after its effects, and numbers those of an lme4 fit.
  effects <- unlist(lapply(blocks, colnames))
  groups <- rep(names(levels)[factor], vapply(blocks, ncol, 1L))
  labels <- c(paste0(effects, if (length(levels) > 1) paste0("|", groups)), "")
  vc <- stats::setNames(numeric(length(labels)), labels)
  estimates$labels$variances <- names(c(beta = beta, vc = vc))
  estimates
}

#' The diagonal blocks of a pdMat, as matrices
#' @noRd
independent_blocks <- function(pd) {
  if (inherits(pd, "pdBlocked")) {
    return(unlist(lapply(pd, independent_blocks), recursive = FALSE))
  }
  covariance <- as.matrix(pd)
  if (!inherits(pd, c("pdDiag", "pdIdent"))) {
    return(list(covariance))
  }
  lapply(seq_len(ncol(covariance)), function(a) covariance[a, a, drop = FALSE])
}

#' @export
read_design.lme <- function(model, ...) {
  estimates <- read_estimates(model)
  data <- model_data(model)
  struct <- model$modelStruct
  misread <- c(
    if (!is_same_estimate(estimates$beta, model$coefficients$fixed)) "fixef",
    if (!is_same_estimate(estimates$sigma, model$sigma)) "sigma"
  )
  estimates$beta <- as_row(model$coefficients$fixed)
  contrasts <- fitted_contrasts(function() is_lme_design(lme_design(estimates, model, data), model))
  design <- with_contrasts(contrasts, lme_design(estimates, model, data))
  if (!is_lme_design(design, model)) {
    refuse(
      "The data of {.arg model} have changed since it was fitted.",
      i = "Fit it again, with all its variables in {.arg data}."
    )
  }
  design$contrasts <- contrasts
  if (!is.null(struct$corStruct)) {
    design$correlation <- cluster_correlations(struct$corStruct, data, design$factors[[length(design$factors)]]$index)
  }
  foreign <- Filter(function(part) !is_nlme_class(part), struct[intersect(c("corStruct", "varStruct"), names(struct))])
  if (length(foreign) > 0) {
    reason <- paste("its", class(foreign[[1]])[1], "may hold values that drawn rows would not take along")
    design <- with_obstacle(design, "rows", reason)
  }
  with_misread(with_class(design, model, "lme"), misread, model$fitted[, ncol(model$fitted)])
}

#' Whether a corStruct or varFunc is one of nlme's own
#' @noRd
is_nlme_class <- function(part) {
  class(part)[1] %in% getNamespaceExports("nlme") &&
    (!inherits(part, "varComb") || all(vapply(part, is_nlme_class, NA)))
}

#' The estimates `design` of an lme fit, with the matrices that its `data` give. The fit does not keep them.
#' @noRd
lme_design <- function(estimates, model, data) {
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
    list(
      name = name,
      levels = levels(grouping),
      index = as.integer(grouping),
      z = z[, level_of_column == k, drop = FALSE],
      blocks = blocks_of(estimates$terms, k),
      variables = grouping_variables(name, data),
      qualified = k > 1
    )
  })
  modes <- Map(function(b, factor) t(b[factor$levels, , drop = FALSE]), unname(model$coefficients$random), factors)
  if (!identical(colnames(x), colnames(estimates$beta)) || sum(vapply(modes, nrow, 1L)) != ncol(z)) {
    return(NULL)
  }
  formulas <- list(model$terms, stats::formula(struct$reStruct), stats::formula(struct$varStruct %||% ~1))
  design <- new_design(
    estimates,
    fitter = "nlme",
    y = as.double(stats::model.response(frame)),
    rows = attr(data, "row.names"),
    factors = factors,
    modes = modes,
    x = x,
    weights = (model$sigma / as.vector(attr(model$residuals, "std")))^2,
    prior_weights = FALSE,
    covariates = unique(unlist(rapply(formulas, all.vars, how = "list"))),
    reml = model$method == "REML"
  )
  with_obstacle(design, "engine", lme_obstacle(struct))
}

#' Why the engine cannot refit a model with this `modelStruct`; `NULL` if it can
#' @noRd
lme_obstacle <- function(struct) {
  classes <- vapply(struct$reStruct, function(pd) class(pd)[1], "")
  others <- setdiff(classes, c("pdSymm", "pdLogChol", "pdNatural", "pdDiag"))
  if (!is.null(struct$corStruct)) {
    "it has a correlation structure"
  } else if (!is.null(struct$varStruct)) {
    "it has a variance function"
  } else if (length(others) > 0) {
    paste("its random effects are of class", others[1])
  } else if (isTRUE(attr(struct, "fixedSigma"))) {
    "its residual standard deviation is fixed"
  }
}

#' The fitted correlation matrix of each innermost cluster. The structure's own groups may be finer.
#' @noRd
cluster_correlations <- function(structure, data, index) {
  depth <- length(nlme::getGroupsFormula(structure, asList = TRUE))
  own <- as.character(nlme::getGroups(data, nlme::getGroupsFormula(structure), level = depth))
  matrices <- nlme::corMatrix(structure)
  if (!is.list(matrices)) {
    matrices <- stats::setNames(list(matrices), own[1])
  }
  lapply(unname(split(own, index)), function(labels) {
    correlation <- diag(length(labels))
    for (label in unique(labels[duplicated(labels)])) {
      correlation[labels == label, labels == label] <- matrices[[label]]
    }
    correlation
  })
}

#' Whether the matrices of `design` give the fitted values of an lme fit
#' @noRd
is_lme_design <- function(design, model) {
  !is.null(design) &&
    is_close(
      cbind(design$y, linear_predictor(design)),
      cbind(fitted_response(model), model$fitted[, ncol(model$fitted)])
    )
}

#' @export
fitted_response.lme <- function(model) {
  model$fitted[, 1] + model$residuals[, 1]
}

#' @export
coefficient_table.lme <- function(model) {
  summary(model)$tTable
}

#' @export
predict_link.lme <- function(model, newdata, re.form) {
  if (rlang::is_formula(re.form)) {
    refuse("For an {.fn lme} fit, {.arg re.form} must be {.code NULL} or {.code NA}.")
  }
  # A fit's call may name a formula that is gone.
  model$call$fixed <- stats::formula(model$terms)
  at_level <- function(level) c(stats::predict(model, newdata, level, na.action = stats::na.fail), use.names = FALSE)
  predicted <- at_level(0)
  for (level in seq_along(model$modelStruct$reStruct)[is.null(re.form)]) {
    deeper <- at_level(level)
    predicted <- ifelse(is.na(deeper), predicted, deeper)
  }
  predicted
}

#' @export
effect_tables.ranef.lme <- function(value) {
  if (is.data.frame(value)) {
    value <- stats::setNames(list(value), utils::tail(attr(value, "grpNames"), 1))
  }
  effect_tables.default(value)
}
