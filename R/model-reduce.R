# The fixed terms of a model, and the model without one of them.

#' The fixed terms of a `fit` from `open_model()`
#'
#' @return A list: the `labels` of all terms; those that are `free` of any higher one; and `without`, a function of a
#'   label that gives the design of the model that lacks that term.
#' @noRd
fixed_terms <- function(fit) {
  design <- fit$design
  parts <- formula_parts(fit$model, data_of_fit(fit))
  terms <- stats::terms(parts$fixed)
  labels <- attr(terms, "term.labels")
  matrix_of <- function(labels) {
    formula <- stats::reformulate(c("1", labels), NULL, attr(terms, "intercept") == 1, environment(terms))
    frame_matrix(formula, parts$frame, length(design$y), parts$contrasts)
  }
  whole <- list(x = quietly(matrix_of(labels)), offset = design$offset)
  if (NROW(whole$x) != length(design$y) || !spans(whole, design) || !spans(design, whole)) {
    refuse(
      "The model's formula and data no longer give its fixed effects, so no term can be taken out.",
      i = "Fit the model without the term, and compare the two by {.fn bootstrap_lrt}."
    )
  }
  list(
    labels = labels,
    free = if (length(labels) > 0) stats::drop.scope(terms) else character(),
    # Dropping the term's columns would not do: others may be coded anew, or cease to be aliased.
    without = function(label) with_columns(design, matrix_of(setdiff(labels, label)))
  )
}

#' `design` with the independent columns of `x`, and the coefficients that come nearest to its own mean
#' @noRd
with_columns <- function(design, x) {
  decomposition <- qr(x)
  kept <- sort(decomposition$pivot[seq_len(decomposition$rank)])
  beta <- qr.coef(decomposition, design$x %*% c(design$beta))[kept]
  design$x <- x[, kept, drop = FALSE]
  design$beta <- matrix(beta, 1, dimnames = list(NULL, colnames(design$x)))
  design$reduced <- TRUE
  design
}

without_column <- function(design, j) {
  design$x <- design$x[, -j, drop = FALSE]
  design$beta <- design$beta[, -j, drop = FALSE]
  design$reduced <- TRUE
  design
}

#' Whether the predictor with the `x` and `offset` of `large` can equal any with those of `small`
#' @noRd
spans <- function(large, small) {
  columns <- cbind(small$x, small$offset - large$offset)
  all(colSums(qr.resid(qr(large$x), columns)^2) <= 1e-10 * colSums(columns^2))
}
