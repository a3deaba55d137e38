# A spec with fewer fixed effects.

#' `spec` with the independent columns of `x`, and the coefficients that come nearest to its own mean
#' @noRd
with_columns <- function(spec, x) {
  x <- with_constant(spec, x)$x
  decomposition <- qr(x)
  kept <- sort(decomposition$pivot[seq_len(decomposition$rank)])
  beta <- qr.coef(decomposition, spec$x %*% c(spec$beta))[kept]
  if (is_ordinal(spec)) {
    spec$errors[] <- c(spec$errors) - beta[1] * qr.solve(spec$family$common$x, 1 + 0 * spec$family$common$offset)
    beta <- beta[-1]
    kept <- kept[-1]
  }
  spec$x <- x[, kept, drop = FALSE]
  spec$beta <- matrix(beta, 1, dimnames = list(NULL, colnames(spec$x)))
  spec$reduced <- TRUE
  spec
}

#' A list of the `x` and `offset` of a `spec`. It has a first column of ones if thresholds take the place of that.
#' @noRd
with_constant <- function(spec, x = spec$x) list(x = if (is_ordinal(spec)) cbind(1, x) else x, offset = spec$offset)

without_column <- function(spec, j) {
  if (is_ordinal(spec)) {
    return(with_columns(spec, `colnames<-`(spec$x, colnames(spec$beta))[, -j, drop = FALSE]))
  }
  spec$x <- spec$x[, -j, drop = FALSE]
  spec$beta <- spec$beta[, -j, drop = FALSE]
  spec$reduced <- TRUE
  spec
}

#' `spec` with its fixed effects confined to an `origin`, a vector, plus sums of the columns of a matrix of `directions`
#' @noRd
with_span <- function(spec, origin, directions) {
  labels <- sprintf("free%d", seq_len(ncol(directions)))
  spec$offset <- spec$offset + c(spec$x %*% origin)
  spec$x <- `colnames<-`(spec$x %*% directions, labels)
  spec$beta <- matrix(0, 1, length(labels), dimnames = list(NULL, labels))
  spec$reduced <- TRUE
  spec
}

#' Whether the predictor with the `x` and `offset` of `large` can equal any with those of `small`
#' @noRd
spans <- function(large, small) {
  columns <- cbind(small$x, small$offset - large$offset)
  all(colSums(qr.resid(qr(large$x), columns)^2) <= 1e-10 * colSums(columns^2))
}
