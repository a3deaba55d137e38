# Reading glmmTMB fits. Their conditional model has lme4's terms.

# A term with a structure and more effects than this is described by its first two.
most_reported <- 20

#' @export
read_estimates.glmmTMB <- function(model) {
  rlang::check_installed("glmmTMB", "to read this model.")
  fixed <- lapply(glmmTMB::fixef(model), function(values) values[!is.na(values)])
  covariances <- glmmTMB::VarCorr(model)
  linear <- is_linear_tmb(model)
  sigma <- tmb_sigma(model, fixed$disp)
  scaled <- !is.null(sigma) && tmb_law(model) %in% rust_names()$scaled
  effects <- tmb_effects(model, "cond", covariances, if (linear) sigma else 1)
  errors <- c(
    numeric(),
    if (is.null(sigma)) {
      prefixed(fixed$disp, "disp")
    } else if (!scaled) {
      c(dispersion = sigma)
    },
    prefixed(fixed$zi, "zi")
  )
  coefficients <- setdiff(names(errors), "dispersion")
  for (part in c("disp", "zi")) {
    side <- tmb_effects(model, part, covariances, 1)
    errors <- c(errors, prefixed(first_row(sd_cor_table(new_estimates(numeric(), side$theta, side$terms, NA))), part))
  }
  errors <- c(errors, glmmTMB::family_params(model))
  labels <- parameter_labels(effects$terms, length(fixed$cond), scaled)
  labels$variances <- c(labels$variances, names(errors))
  labels$fixed <- coefficients
  # logLik() is NA where the Hessian is not positive definite, as it often is on a boundary.
  criterion <- stats::na.omit(c(-2 * as.vector(stats::logLik(model)), 2 * model$fit$objective))[[1]]
  new_estimates(fixed$cond, effects$theta, effects$terms, criterion, if (scaled) sigma, linear, errors, labels)
}

prefixed <- function(values, part) {
  stats::setNames(values, paste0(part, ".", names(values), recycle0 = TRUE))
}

#' `sigma()` of a fit whose dispersion has the coefficients `disp`, if that is one parameter for all rows
#' @noRd
tmb_sigma <- function(model, disp) {
  is_constant <- identical(names(disp), "(Intercept)") || (length(disp) == 0 && tmb_law(model) == "gaussian")
  sigma <- if (is_constant) stats::sigma(model)
  if (is_number(sigma)) unname(sigma)
}

#' The `terms` and `theta` of one part, with the `sizes` of its own terms and how many effects of each are `kept`
#'
#' @param covariances The model's `VarCorr()`.
#' @param unit A number: what `theta` is relative to.
#' @noRd
tmb_effects <- function(model, part, covariances, unit) {
  own <- model$modelInfo$reTrms[[part]]
  structures <- tmb_structures(model, part)
  if (length(structures) == 0) {
    return(list(terms = list(), theta = numeric()))
  }
  sizes <- lengths(own$cnms, FALSE)
  kept <- ifelse(structures %in% c("us", "diag") | sizes <= most_reported, sizes, 2)
  terms <- bar_terms(Map(utils::head, own$cnms, kept), own$flist, endsWith(structures, "diag"))
  entries <- function(covariance, term) {
    at <- seq_along(term$columns)
    correlation <- attr(covariance, "correlation")
    # Some versions give only the first variance and correlation of a homogeneous term.
    if (!identical(nrow(covariance), length(attr(covariance, "stddev"))) || nrow(covariance) < length(at)) {
      covariance <- tcrossprod(rep_len(attr(covariance, "stddev"), nrow(correlation))) * correlation
    }
    covariance_root(unclass(covariance)[at, at] / unit^2)[term$entries]
  }
  theta <- numeric()
  theta[unlist(lapply(terms, `[[`, "at"))] <- unlist(Map(entries, covariances[[part]], joined_terms(terms)))
  list(terms = terms, theta = theta, sizes = sizes, kept = kept)
}

#' @export
fitted_response.glmmTMB <- function(model) {
  data <- model$obj$env$data
  as.double(if (length(data$size) > 0) data$yobs / pmax(data$size, .Machine$double.xmin) else data$yobs)
}

#' @export
read_spec.glmmTMB <- function(model, ...) {
  estimates <- read_estimates(model)
  frame <- model$frame
  data <- model$obj$env$data
  random <- tmb_factors(model)
  spec <- new_spec(
    estimates,
    fitter = "glmmTMB",
    y = fitted_response(model),
    rows = attr(frame, "row.names"),
    factors = random$factors,
    modes = random$modes,
    x = tmb_part(data, "X"),
    offset = as.double(data$offset),
    weights = as.double(if (length(data$size) > 0) data$size else rep(1, nrow(frame))),
    covariates = unique(unlist(lapply(tmb_formulas(model), covariates_of))),
    reml = isTRUE(model$modelInfo$REML)
  )
  spec <- with_obstacle(with_class(spec, model, "glmmTMB"), "rows", tmb_row_obstacle(model))
  spec <- with_obstacle(spec, "predictions", if (has_smooth(model)) "it has a smooth")
  if (is_linear_tmb(model)) spec else with_tmb_family(spec, model)
}

#' @export
formula_label.glmmTMB <- function(model) {
  labels <- vapply(tmb_formulas(model), deparse1, "")
  toString(paste0(c("", "ziformula = ", "dispformula = "), labels)[labels != c("", "~0", "~1")])
}

#' The `factors` and `modes` of a spec. Without random effects, each row is a cluster.
#' @noRd
tmb_factors <- function(model) {
  effects <- tmb_effects(model, "cond", glmmTMB::VarCorr(model), 1)
  if (length(effects$terms) == 0) {
    return(list(factors = list(gls_clusters(NULL, model$frame)), modes = list(matrix(0, 0, nrow(model$frame)))))
  }
  flist <- model$modelInfo$reTrms$cond$flist
  clusters <- vapply(flist, nlevels, 1L)[attr(flist, "assign")]
  is_kept <- unlist(Map(function(size, kept, m) rep(seq_len(size) <= kept, m), effects$sizes, effects$kept, clusters))
  zt <- methods::as(Matrix::t(lme4::getME(model, "Z")), "CsparseMatrix")[is_kept, , drop = FALSE]
  starts <- cumsum(c(0, effects$kept * clusters))
  b <- model$fit$parfull[names(model$fit$parfull) == "b"]
  list(
    factors = read_factors(effects$terms, zt, starts, flist, model$frame),
    modes = factor_modes(b[is_kept], starts, effects$terms)
  )
}

#' Why the rows of a fit cannot be drawn by the clusters of its conditional model; `NULL` if they can
#' @noRd
tmb_row_obstacle <- function(model) {
  groups <- lapply(model$modelInfo$reTrms, function(part) names(part$cnms))
  if (has_smooth(model)) {
    "it has a smooth, whose basis would change with the rows"
  } else if (!all(unlist(groups) %in% groups$cond)) {
    "its zero-inflation or dispersion has a grouping factor that its mean lacks"
  }
}

#' @export
fixed_covariance.glmmTMB <- function(model) {
  covariance <- stats::vcov(model)$cond
  kept <- match(colnames(tmb_part(model$obj$env$data, "X")), colnames(covariance))
  covariance[kept, kept, drop = FALSE]
}

#' @export
coefficient_table.glmmTMB <- function(model) {
  stats::coef(summary(model))$cond[colnames(read_estimates(model)$beta), , drop = FALSE]
}

#' @export
fixed_numbers.fixef.glmmTMB <- function(value) {
  own <- lapply(value, function(values) values[!is.na(values)])
  c(own$cond, if (!identical(names(own$disp), "(Intercept)")) prefixed(own$disp, "disp"), prefixed(own$zi, "zi"))
}

#' @export
effect_tables.ranef.glmmTMB <- function(value) {
  effect_tables(c(value$cond, prefixed(as.list(value$disp), "disp"), prefixed(as.list(value$zi), "zi")))
}

#' @export
effect_tables.coef.glmmTMB <- effect_tables.ranef.glmmTMB
