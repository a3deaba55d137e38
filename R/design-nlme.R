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
  levels <- rev(unclass(model$modelStruct$reStruct))
  blocks <- lapply(levels, independent_blocks)
  factor <- rep(seq_along(levels), lengths(blocks))
  blocks <- unlist(blocks, recursive = FALSE, use.names = FALSE)
  list(
    beta = as_row(model$coefficients$fixed),
    theta = as_row(unlist(lapply(blocks, covariance_theta))),
    sigma = model$sigma,
    criterion = -2 * model$logLik,
    terms = lay_out_terms(names(levels)[factor], lapply(blocks, colnames), factor),
    scaled = TRUE,
    style = "nlme"
  )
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
read_design.lme <- function(model) {
  design <- read_estimates(model)
  data <- model_data(model)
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
      blocks = blocks_of(design$terms, k),
      variables = grouping_variables(name, data)
    )
  })
  modes <- Map(function(b, factor) t(b[factor$levels, , drop = FALSE]), unname(model$coefficients$random), factors)
  formulas <- list(model$terms, stats::formula(struct$reStruct), stats::formula(struct$varStruct %||% ~1))
  design <- c(
    design,
    list(
      y = as.double(stats::model.response(frame)),
      x = x,
      offset = numeric(nrow(x)),
      weights = (model$sigma / as.vector(attr(model$residuals, "std")))^2,
      rows = attr(data, "row.names"),
      factors = factors,
      modes = modes,
      covariates = unique(unlist(rapply(formulas, all.vars, how = "list"))),
      reml = model$method == "REML",
      unsupported = lme_obstacle(struct)
    )
  )
  if (!is.null(struct$corStruct)) {
    design$correlation <- cluster_correlations(struct$corStruct, data, factors[[length(factors)]]$index)
  }
  check_lme_design(design, model)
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

#' An lme fit does not keep its matrices. Check that those built from its data give its fitted values.
#' @noRd
check_lme_design <- function(design, model) {
  same <- identical(colnames(design$x), colnames(design$beta)) &&
    is_close(
      cbind(design$y, linear_predictor(design)),
      cbind(model$fitted[, 1] + model$residuals[, 1], model$fitted[, ncol(model$fitted)])
    )
  if (!same) {
    refuse(
      "The data of {.arg model} have changed since it was fitted.",
      i = "Fit it again, with all its variables in {.arg data}."
    )
  }
  design
}
