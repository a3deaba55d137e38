# The hypotheses of Type II and Type III (Goodnight 1980), as the columns of the model in which each holds.

#' The fixed `terms` of a model with a column for every level of every factor, whatever its contrasts
#'
#' @param frame A list of the model's variables, each of this `size`.
#' @return A list: that matrix `x`; the `term` of each column, which is 0 for the intercept; and `contains`, a logical
#'   matrix that says whether its row's term contains its column's. That takes the same covariates, and further factors.
#' @noRd
indicator_design <- function(terms, frame, size) {
  used <- attr(terms, "factors") > 0
  variables <- frame[names(variables_of(terms))]
  is_factor <- vapply(variables, function(values) is.factor(values) || is.character(values) || is.logical(values), NA)
  columns_of <- function(j) {
    values <- variables[[j]]
    if (is_factor[j]) diag(nlevels(factor(values)))[factor(values), , drop = FALSE] else matrix(as.double(values), size)
  }
  crossed <- function(a, b) {
    a[, rep(seq_len(ncol(a)), ncol(b)), drop = FALSE] * b[, rep(seq_len(ncol(b)), each = ncol(a))]
  }
  blocks <- lapply(seq_len(ncol(used)), function(k) Reduce(crossed, lapply(which(used[, k]), columns_of)))
  blocks <- c(list(matrix(1, size, attr(terms, "intercept"))), blocks)
  contains <- function(k, l) k != l && all(used[, k] >= used[, l]) && all((used[, k] == used[, l])[!is_factor])
  list(
    x = do.call(cbind, blocks),
    term = rep(seq_along(blocks) - 1, vapply(blocks, ncol, 1L)),
    contains = outer(seq_len(ncol(used)), seq_len(ncol(used)), Vectorize(contains))
  )
}

#' An orthonormal basis of all that is at right angles to the columns of `x`, which are of about unit size or are zero
#' @noRd
complement <- function(x) {
  if (min(dim(x)) == 0) {
    return(diag(nrow(x)))
  }
  parts <- svd(x, nrow(x), 0)
  parts$u[, seq_len(nrow(x)) > sum(parts$d > 1e-7), drop = FALSE]
}

#' A function of a term's number that gives the columns under its Type II hypothesis, for an `indicator_design()`
#'
#' They span the terms that do not contain it, and all of the model that is at right angles to what it adds to those.
#' @noRd
type_2_columns <- function(design) {
  function(k) {
    place <- (design$term == k) + 2 * (design$term %in% which(design$contains[, k]))
    parts <- qr(design$x[, order(place), drop = FALSE])
    kept <- which(sort(place)[parts$pivot[seq_len(parts$rank)]] != 1)
    qr.Q(parts)[, kept, drop = FALSE]
  }
}

#' The same for Type III
#'
#' Its hypothesis has the estimable functions of the term and of those that contain it, which are at right angles to the
#' estimable functions of the latter alone.
#' @noRd
type_3_columns <- function(design) {
  if (any(colSums(design$x != 0) == 0)) {
    cli::cli_inform(c(
      "Some cells of an interaction have no rows, so Type III tests of its main effects do not compare marginal means.",
      i = "Use {.code anova_type = 2}, or test contrasts by {.fn bootstrap_pvals}."
    ))
  }
  parts <- qr(design$x)
  kept <- parts$pivot[seq_len(parts$rank)]
  # Each row is the estimable function that one independent column's coefficient stands for.
  estimable <- qr.coef(parts, design$x)[kept, , drop = FALSE]
  sizes <- sqrt(colSums(design$x^2))
  estimable[abs(estimable) * sizes[kept] <= 1e-8 * rep(sizes, each = length(kept))] <- 0
  only_of <- function(terms) {
    others <- estimable[, !design$term %in% terms, drop = FALSE]
    complement(t(t(others) / pmax(sqrt(colSums(others^2)), .Machine$double.xmin)))
  }
  function(k) {
    higher <- which(design$contains[, k])
    own <- only_of(c(k, higher))
    hypothesis <- own %*% complement(crossprod(crossprod(estimable, own), crossprod(estimable, only_of(higher))))
    design$x[, kept, drop = FALSE] %*% complement(hypothesis)
  }
}
