# `autoscale = TRUE`: lme4 fits centred and scaled columns, and `fixef()` reports coefficients of the user's.
#
# A spec is always in terms of what `fixef()` reports. Where lme4 has lost the names of the scaled columns (with one
# predictor, or after dropping a column), `fixef()` reports the scaled coefficients, and there is nothing to convert.

#' The matrix `M` with `fixef() = M beta` and `X = x M`, for lme4's own `beta` and `X`; `NULL` if it is the identity
#' @noRd
scaling_map <- function(x) {
  sds <- attr(x, "scaled:scale")
  if (is.null(names(sds)) || !all(names(sds) %in% colnames(x))) {
    return(NULL)
  }
  map <- diag(ncol(x))
  dimnames(map) <- list(colnames(x), colnames(x))
  map[cbind(names(sds), names(sds))] <- 1 / sds
  if ("(Intercept)" %in% colnames(x)) {
    map["(Intercept)", names(sds)] <- -attr(x, "scaled:center")[names(sds)] / sds
  }
  map
}

#' How much larger the log-determinant of the fixed effects' information is in lme4's columns than in the user's
#' @noRd
scaling_shift <- function(map) {
  if (is.null(map)) 0 else 2 * sum(log(diag(map)))
}

#' lme4's `X` in the user's columns
#' @noRd
unscaled_columns <- function(x) {
  map <- scaling_map(x)
  if (!is.null(map)) {
    x[] <- x %*% solve(map, tol = 0)
    attributes(x)[c("scaled:center", "scaled:scale")] <- NULL
  }
  x
}

#' The `X` that lme4 would make of the user's columns `x`, for a fit whose own is `like`
#'
#' Without an intercept, centring changes the model. It then stays as it was.
#' @noRd
scaled_columns <- function(x, like) {
  if (is.null(scaling_map(like))) {
    return(x)
  }
  kept <- attributes(like)[c("scaled:center", "scaled:scale")]
  if ("(Intercept)" %in% colnames(x)) {
    kept <- attributes(scale(x[, names(kept[[2]]), drop = FALSE]))[names(kept)]
  }
  attributes(x)[names(kept)] <- kept
  x[] <- x %*% scaling_map(x)
  x
}
