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
  parts <- tmb_parts(model)
  effects <- tmb_effects(model, parts, covariances, if (linear) sigma else 1)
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
  for (part in setdiff(c("disp", "zi"), parts)) {
    side <- tmb_effects(model, part, covariances, 1)
    errors <- c(errors, prefixed(first_row(sd_cor_table(new_estimates(numeric(), side$theta, side$terms, NA))), part))
  }
  labels <- parameter_labels(mean_terms(effects$terms), length(fixed$cond), scaled)
  of_zeros <- if ("zi" %in% parts) {
    paste0("zi.", parameter_labels(tmb_effects(model, "zi", covariances, 1)$terms, 0, FALSE)$sd_cor)
  }
  common <- glmmTMB::family_params(model)
  labels$sd_cor <- c(labels$sd_cor, of_zeros)
  labels$variances <- c(labels$variances, names(errors), of_zeros, names(common))
  errors <- c(errors, common)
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

#' The parts whose random effects a spec has: the mean's, and the zeros' where Rust may take those
#' @noRd
tmb_parts <- function(model) {
  c("cond", if (length(tmb_structures(model, "zi")) > 0 && is.null(tmb_obstacle(model))) "zi")
}

#' The `terms` and `theta` of some `parts`, with the `sizes` of their own terms, how many effects of each are `kept`,
#' and a list of their factors, `flist`, as lme4 has one
#'
#' @param covariances The model's `VarCorr()`.
#' @param unit A number: what `theta` is relative to.
#' @noRd
tmb_effects <- function(model, parts, covariances, unit) {
  own <- unname(model$modelInfo$reTrms[parts])
  structures <- tmb_structures(model, parts)
  if (length(structures) == 0) {
    return(list(terms = list(), theta = numeric()))
  }
  effects <- do.call(c, lapply(own, `[[`, "cnms"))
  flist <- do.call(c, lapply(own, function(part) as.list(part$flist)))
  flist <- flist[!duplicated(names(flist))]
  attr(flist, "assign") <- if (length(parts) == 1) {
    attr(own[[1]]$flist, "assign")
  } else {
    match(names(effects), names(flist))
  }
  of_zeros <- seq_along(effects) > length(own[[1]]$cnms)
  effects[of_zeros] <- lapply(effects[of_zeros], function(labels) paste0("zi.", labels))
  sizes <- lengths(effects, FALSE)
  kept <- ifelse(structures %in% c("us", "diag") | sizes <= most_reported, sizes, 2)
  terms <- bar_terms(Map(utils::head, effects, kept), flist, endsWith(structures, "diag"))
  terms <- lapply(terms, function(term) c(term, if (of_zeros[term$source]) list(of_zeros = TRUE)))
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
  theta[unlist(lapply(terms, `[[`, "at"))] <- unlist(Map(
    entries,
    do.call(c, unname(lapply(unclass(covariances)[parts], unclass))),
    joined_terms(terms)
  ))
  list(terms = terms, theta = theta, sizes = sizes, kept = kept, flist = flist)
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
  if (is_linear_tmb(model)) spec else with_tmb_family(spec, model, random$of_zeros)
}

#' @export
formula_label.glmmTMB <- function(model) {
  labels <- vapply(tmb_formulas(model), deparse1, "")
  toString(paste0(c("", "ziformula = ", "dispformula = "), labels)[labels != c("", "~0", "~1")])
}

#' The `factors` and `modes` of a spec, and any columns `of_zeros`. Without random effects, each row is a cluster.
#' @noRd
tmb_factors <- function(model) {
  parts <- tmb_parts(model)
  effects <- tmb_effects(model, parts, glmmTMB::VarCorr(model), 1)
  if (length(effects$terms) == 0) {
    return(list(factors = list(gls_clusters(NULL, model$frame)), modes = list(matrix(0, 0, nrow(model$frame)))))
  }
  flist <- effects$flist
  clusters <- vapply(flist, nlevels, 1L)[attr(flist, "assign")]
  is_kept <- unlist(Map(function(size, kept, m) rep(seq_len(size) <= kept, m), effects$sizes, effects$kept, clusters))
  z <- Filter(function(z) ncol(z) > 0, model$obj$env$data[c(cond = "Z", zi = "Zzi")[parts]])
  zt <- methods::as(Matrix::t(do.call(cbind, z)), "CsparseMatrix")[is_kept, , drop = FALSE]
  starts <- cumsum(c(0, effects$kept * clusters))
  b <- model$fit$parfull[names(model$fit$parfull) %in% c(cond = "b", zi = "bzi")[parts]]
  factors <- read_factors(effects$terms, zt, starts, flist, model$frame)
  if (is.null(tmb_obstacle(model))) {
    factors <- with_ties(factors, tmb_structures(model, parts), effects$terms)
  }
  of_zeros <- if ("zi" %in% parts) lapply(factors, `[[`, "z")
  for (term in if ("zi" %in% parts) effects$terms) {
    if (isTRUE(term$of_zeros)) {
      factors[[term$factor]]$z[, term$columns] <- 0
    } else {
      of_zeros[[term$factor]][, term$columns] <- 0
    }
  }
  list(factors = factors, modes = factor_modes(b[is_kept], starts, effects$terms), of_zeros = of_zeros)
}

#' Why the rows of a fit cannot be drawn by the clusters of its conditional model; `NULL` if they can
#' @noRd
tmb_row_obstacle <- function(model) {
  groups <- lapply(model$modelInfo$reTrms, function(part) names(part$cnms))
  if (has_smooth(model)) {
    "it has a smooth, whose basis would change with the rows"
  } else if (!all(unlist(groups) %in% unlist(groups[tmb_parts(model)]))) {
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
