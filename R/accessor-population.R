# The mean response over all clusters, as a function of a model's estimates.

#' Why the effects of a model cannot be integrated out of its mean; `NULL` if they can
#' @noRd
population_obstacle <- function(spec) {
  if (isTRUE(spec$family$link %in% c("inverse", "1/mu^2")) && has_effects(spec)) {
    "normal effects can take its linear predictor through zero, where the inverse of its link is infinite"
  } else {
    obstacle(spec, "predictions") %||% obstacle(spec, "means")
  }
}

#' The `x` and `offset` of a submodel for the rows of `newdata`, or for the model's own if that is `NULL`
#'
#' @param fit A list from `open_model()`, and `name`, a string: `"dispersion"` or `"zeros"`.
#' @noRd
submodel_at <- function(fit, name, newdata) {
  side <- fit$spec$family[[name]]
  if (is.null(newdata)) {
    return(side)
  }
  data <- data_of_fit(fit)
  parts <- formula_parts(fit$model, data, submodel = name)
  labels <- as.character(colnames(frame_matrix(parts$fixed, parts$frame, length(side$offset), parts$contrasts)))
  labels <- if (length(labels) == ncol(side$x)) labels else paste0(".", seq_len(ncol(side$x)), recycle0 = TRUE)
  alike <- replace(fit$spec, c("x", "offset"), list(side$x, side$offset / parts$power))
  alike$beta <- matrix(0, 1, length(labels), dimnames = list(NULL, labels))
  rows <- check_seen(design_at(parts, alike, data, newdata, integer()))
  list(x = rows$x, offset = rows$offset * parts$power)
}

#' The mean of `inverse(eta + sd * u)` for a standard normal `u`, element by element
#'
#' The trapezoid rule keeps its digits for a large `sd`, where Gauss-Hermite quadrature loses them.
#' @noRd
normal_mean <- function(eta, variance, link, inverse) {
  if (link %in% c("identity", "log", "probit") || !any(variance > 0, na.rm = TRUE)) {
    return(inverse(switch(link, log = eta + variance / 2, probit = eta / sqrt(1 + variance), eta)))
  }
  sd <- sqrt(variance)
  step <- 0.5 / min(max(1, sd, na.rm = TRUE), 100)
  nodes <- seq(-floor(7.5 / step), floor(7.5 / step)) * step
  weights <- stats::dnorm(nodes) / sum(stats::dnorm(nodes))
  blocks <- split(seq_along(eta), ceiling(seq_along(eta) * length(nodes) / 1e6))
  of_block <- function(at) matrix(inverse(eta[at] + tcrossprod(sd[at], nodes)), length(at)) %*% weights
  replace(eta, TRUE, if (length(blocks) == 1) of_block(seq_along(eta)) else unlist(lapply(blocks, of_block)))
}

#' A function of a table of estimates that gives the population's mean, with a row for each of `newdata` and a column
#' for each replicate
#'
#' @param fit A list from `open_model()` of a model that is not nonlinear.
#' @param newdata A data frame, or `NULL` for the model's own rows.
#' @noRd
population_means <- function(fit, newdata) {
  spec <- fit$spec
  effects <- if (is_generalised(spec)) named_effects(spec, NULL) else integer()
  rows <- rows_at(formula_parts(fit$model, data_of_fit(fit)), spec, data_of_fit(fit), newdata, integer(), effects)
  rows <- check_seen(rows)
  zeros <- if (is_inflated(spec)) submodel_at(fit, "zeros", newdata)
  link <- spec$family$link %||% "identity"
  inverse <- spec$family$functions$linkinv %||% identity
  function(estimates) {
    eta <- c(rows$offset) + tcrossprod(rows$x, estimates$beta)
    known <- !is.na(eta + rowSums(rows$z))
    eta[known] <- normal_mean(eta[known], effect_variances(rows$z, estimates, spec)[known], link, inverse)
    eta[!known] <- NA
    if (is.null(zeros)) eta else eta * stats::plogis(-submodel_values("zeros", estimates, spec, zeros))
  }
}

#' The fast accessor of `population_mean()`
#' @noRd
population_accessor <- function(request) {
  spec <- request$fit$spec
  newdata <- if (length(request$arguments) > 0) request$arguments[[1]]
  if (!spec$distorted && !(request$drawn && is.null(newdata))) {
    means_of <- population_means(request$fit, newdata)
    templated_accessor(request, function(view, row) {
      matrices <- lapply(mget(c("beta", "theta", "errors"), view), function(all) all[row, , drop = FALSE])
      c(means_of(c(matrices, sigma = view$sigma[row], relative = spec$relative)))
    })
  }
}
