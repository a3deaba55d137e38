# Families of contrasts: linear combinations of the fixed effects, or of the means that those give through a link.

#' The family that `parm` and `contrasts` pick from a `fit`; by default, all its fixed effects
#'
#' @return A list: the `labels`; the `weights` and `shift` of its linear cells, and any `curve` that takes those to the
#'   contrasts; the places `at` of those that are coefficients; which are `shown` on another scale, and `show`, a
#'   function of a value for each that gives that.
#' @noRd
contrast_family <- function(fit, parm, contrasts) {
  beta <- first_row(fit$spec$beta)
  at <- if (!is.null(parm)) {
    unique(pick_terms(parm, names(beta)))
  } else if (is.null(contrasts)) {
    seq_along(beta)
  }
  own <- list(labels = names(beta)[at], weights = diag(length(beta))[at, , drop = FALSE], shift = numeric(length(at)))
  if (is.null(contrasts)) {
    return(c(own, list(at = at, shown = logical(length(at)), show = identity)))
  }
  if (is_nonlinear(fit$spec)) {
    refuse("A nonlinear fit takes no {.arg contrasts}.", i = "Write them in {.arg .f}, as functions of {.fn fixef}.")
  }
  read <- read_contrasts(contrasts, beta, fit$model)
  if (length(at) > 0 && !is.null(read$curve)) {
    refuse("A grid from {.fn regrid} cannot be joined with {.arg parm}.", i = "Ask for them in two calls.")
  }
  outer <- read$curve$combine %||% read$weights
  labels <- rownames(outer) %||% character(nrow(outer))
  labels <- ifelse(is.na(labels) | labels == "", paste("contrast", seq_along(labels)), labels)
  empty <- rowSums(outer != 0) == 0
  if (any(empty)) {
    refuse("In {.arg contrasts}, {.val {labels[empty]}} {?has/have} only zeros.", i = "Leave such rows out.")
  }
  shown <- rep(c(FALSE, !is.null(read$show)), c(length(at), length(labels)))
  list(
    labels = make.unique(c(own$labels, labels)),
    weights = unname(rbind(own$weights, read$weights)),
    shift = c(own$shift, rep_len(read$shift, nrow(read$weights))),
    curve = read$curve,
    shown = shown,
    show = function(values) if (any(shown)) replace(values, shown, read$show(values[shown])) else values
  )
}

#' A `family`'s values, in a row for each row of the matrix `beta`
#' @noRd
family_values <- function(family, beta) {
  cells <- family$shift + tcrossprod(family$weights, beta)
  unname(t(
    if (is.null(family$curve)) cells else family$curve$combine %*% replace(cells, TRUE, family$curve$mean(c(cells)))
  ))
}

#' Their derivatives at a vector `beta`, in a row for each contrast
#' @noRd
family_slopes <- function(family, beta) {
  if (is.null(family$curve)) {
    return(family$weights)
  }
  unname(family$curve$combine %*% (family$curve$slope(c(family$shift + family$weights %*% beta)) * family$weights))
}

#' Their standard errors, in a row for each replicate of an engine's `table`. That needs the `family_depth()`.
#' @noRd
family_errors <- function(family, table) {
  if (!is.null(family$at)) {
    return(unname(table$se[, family$at, drop = FALSE]))
  }
  p <- ncol(table$beta)
  usable <- which(is.na(table$error))
  vcov <- table$details$vcov
  # The usable replicates' matrices, side by side.
  covariances <- matrix(vcov$values[rep(vcov$ends[usable], each = p^2) + seq_len(p^2)], p)
  variances <- matrix(NA_real_, nrow(table$beta), length(family$labels))
  if (is.null(family$curve)) {
    of_contrast <- function(weights) c(weights %*% matrix(weights %*% covariances, p))
    variances[usable, ] <- apply(family$weights, 1, of_contrast)
  } else {
    for (at in seq_along(usable)) {
      slopes <- family_slopes(family, table$beta[usable[at], ])
      variances[usable[at], ] <- rowSums(slopes %*% covariances[, (at - 1) * p + seq_len(p), drop = FALSE] * slopes)
    }
  }
  sqrt(pmax(variances, 0))
}

family_depth <- function(family) if (is.null(family$at)) "covariance" else "errors"

#' A tibble of a `family`'s `term`, `estimate` and `std.error` in a `fit` from `with_engine()`, as the user sees them
#'
#' The errors are those that the tests use, unless a `covariance` matrix of the fixed effects is given.
#' @noRd
family_table <- function(family, fit, covariance = NULL) {
  estimate <- c(family_values(family, fit$spec$beta))
  se <- if (!is.null(covariance)) {
    slopes <- family_slopes(family, c(fit$spec$beta))
    sqrt(rowSums(slopes %*% covariance * slopes))
  } else if (is.null(family$at)) {
    c(family_errors(family, refit_observed(fit, least = "covariance")))
  } else {
    unname(standard_errors(fit$model)[family$at])
  }
  stretch <- abs(family$show(estimate + 1e-4 * se) - family$show(estimate - 1e-4 * se)) / (2e-4 * se)
  tibble::tibble(
    term = family$labels,
    estimate = family$show(estimate),
    std.error = se * ifelse(family$shown, stretch, 1)
  )
}

#' Linear combinations of the fixed effects `beta`, a named vector, of a `model`
#'
#' @return A list: their `weights`, a matrix with a column for each of `beta`, and a `shift` to add to each or to all.
#'   If the contrasts are not those themselves, a `curve` has the functions `mean` and `slope` of them, and a matrix to
#'   `combine` their means. If the user sees the contrasts on another scale, `show` is the function that gives it.
#' @noRd
read_contrasts <- function(contrasts, beta, model) {
  UseMethod("read_contrasts")
}

#' @export
read_contrasts.default <- function(contrasts, beta, model) {
  given <- if (is.data.frame(contrasts)) as.matrix(contrasts) else contrasts
  wanted <- "a matrix of finite numbers, or one {.cls emmGrid}"
  check_that(is_numbers(given) && length(dim(given)) <= 2, contrasts, wanted)
  given <- if (is.matrix(given)) given else as_row(given)
  columns <- colnames(given) %||% if (ncol(given) == length(beta)) names(beta)
  if (length(columns) == 0 || !all(columns %in% names(beta)) || anyDuplicated(columns) > 0) {
    refuse(
      "The columns of {.arg contrasts} do not match the fixed effects.",
      i = "Give one for each, in order, or name each column once from: {.val {names(beta)}}."
    )
  }
  weights <- matrix(0, nrow(given), length(beta), dimnames = list(rownames(given), names(beta)))
  weights[, columns] <- given
  list(weights = weights, shift = 0)
}

#' The standard errors of a `fit`'s fixed effects as its fitter prints them. lme4's for a GLMM allow for the variances.
#' @noRd
reported_errors <- function(fit) {
  if (ncol(fit$spec$beta) == 0) numeric() else unname(suppressWarnings(coefficient_table(fit$model))[, 2])
}
