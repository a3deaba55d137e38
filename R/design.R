# What the pipeline knows of a model. Only the design-*.R files read the insides of a fitted model.

#' A model's estimates, as a table of one row
#'
#' They are what the fitter's public accessors report. An engine returns the same fields with a row for each replicate.
#'
#' @param model A fitted model.
#' @return A list:
#' * `beta`, a matrix with named columns, and `sigma`.
#' * `theta`, a matrix: the lower triangles of the terms' relative covariance factors, in the engine's order.
#' * `criterion`: minus twice the log-likelihood, restricted or not as the fit is.
#' * `terms`, from `lay_out_terms()`.
#' * `scaled`: whether `sigma` is a parameter. `relative`: `FALSE` if it does not multiply the covariance factors.
#' * `style`: whose names the parameters get.
#' @noRd
read_estimates <- function(model) {
  UseMethod("read_estimates")
}

#' @export
read_estimates.default <- function(model) {
  refuse_class(model)
}

#' A model as a plain list
#'
#' @param model A fitted model.
#' @return The fields of `read_estimates()`, and:
#' * `y`, `x`, `offset`, `weights`, and `rows`, the names of the rows.
#' * `factors`, fewest clusters first. Each has a `name`, `levels`, an `index` for each row, the matrix `z`, the
#'   sizes of its `blocks`, and the `variables` that define it. `modes` has each one's effects, cluster by cluster.
#' * `covariates`: the variables that are used other than for grouping.
#' * `reml`; or `family`, its R `functions`, and `nodes`; and `correlation`, a matrix for each innermost cluster.
#' * `unsupported`: why no engine can refit the model, if that is known already.
#' * `undrawable`: why no response can be drawn from it. `rows_held`: why its rows cannot be drawn.
#' * `subclass` and `misread`: see `with_class()` and `with_misread()`.
#' * `distorted`: whether draws need `with_likely_variances()`. `former`: see `fit_identity()`.
#' @noRd
read_design <- function(model) {
  UseMethod("read_design")
}

#' @export
read_design.default <- function(model) {
  read_estimates.default(model)
}

#' Place each random-effect term among the engine's factors and parameters
#'
#' @param groups A character vector: the name of each term's grouping factor, in the model's order.
#' @param effects A list of character vectors: the names of each term's effects.
#' @param factor An integer vector: each term's factor in the engine's order.
#' @return For each term its `group`, `effects`, `factor`, its `columns` in that factor's `z`, and the places
#'   `at` which `theta` holds its entries.
#' @noRd
lay_out_terms <- function(groups, effects, factor) {
  sizes <- lengths(effects, use.names = FALSE)
  entries <- choose(sizes + 1, 2)
  lapply(seq_along(factor), function(i) {
    sibling <- factor == factor[i] & seq_along(factor) < i
    list(
      group = groups[[i]],
      effects = effects[[i]],
      factor = factor[[i]],
      columns = sum(sizes[sibling]) + seq_len(sizes[i]),
      at = sum(entries[sibling | factor < factor[i]]) + seq_len(entries[i])
    )
  })
}

#' The sizes of the covariance blocks of factor `k`
#' @noRd
blocks_of <- function(terms, k) {
  unlist(lapply(terms, function(term) if (term$factor == k) length(term$effects)))
}

#' The row and column of each entry in the lower triangle of a matrix of order `size`, column by column
#' @noRd
lower_entries <- function(size) {
  cbind(sequence(size:1, seq_len(size)), rep(seq_len(size), size:1))
}

#' The lower-triangular factor of one term
#' @noRd
term_factor <- function(term, theta) {
  lambda <- diag(length(term$effects))
  lambda[lower.tri(lambda, diag = TRUE)] <- theta[term$at]
  lambda
}

#' The lower Cholesky factor of a positive semidefinite matrix, as a vector
#' @noRd
covariance_root <- function(covariance) {
  unwrap(.Call(wrap__rs_cholesky, as.double(covariance)))
}

covariance_theta <- function(covariance) {
  covariance_root(covariance)[lower.tri(covariance, diag = TRUE)]
}

is_covariance <- function(x) {
  is.matrix(x) &&
    is_numbers(x) &&
    isSymmetric(unname(x)) &&
    is_close(tcrossprod(matrix(covariance_root(x), nrow(x))), x)
}

as_row <- function(values) {
  matrix(values, nrow = 1, dimnames = list(NULL, names(values)))
}

#' Whether each cluster of every factor lies within one cluster of the factor before it
#' @noRd
is_nested <- function(design) {
  factors <- design$factors
  all(vapply(seq_along(factors)[-1], function(k) is_constant(factors[[k - 1]]$index, factors[[k]]$index), NA))
}

#' Whether `values` never varies among the rows that share an `index`
#' @noRd
is_constant <- function(values, index) {
  all(values == values[match(index, index)])
}

#' The variables of a terms object as a list of expressions, named as in a model frame
#' @noRd
variables_of <- function(terms, which = "variables") {
  labels <- vapply(as.list(attr(terms, "variables"))[-1], frame_label, "")
  stats::setNames(as.list(attr(terms, which) %||% attr(terms, "variables"))[-1], labels)
}

#' `all.vars()`, without the names that follow a `$`
#' @noRd
free_variables <- function(expression) {
  if (!is.call(expression)) {
    return(all.vars(expression))
  }
  parts <- if (rlang::is_call(expression, c("$", "@"))) list(expression[[2]]) else as.list(expression)[-1]
  as.character(unique(unlist(lapply(parts, free_variables))))
}

frame_label <- function(expression) {
  deparse1(expression, backtick = !is.symbol(expression))
}

#' The fitted values from the fixed effects and the first `depth` factors
#' @noRd
linear_predictor <- function(design, depth = length(design$factors)) {
  linear_predictor_of(design, depth)(c(design$beta), design$modes)
}

#' `linear_predictor()` as a function of `beta` and `modes`
#' @noRd
linear_predictor_of <- function(design, depth = length(design$factors)) {
  x <- design$x
  offset <- design$offset
  z <- at <- numeric()
  before <- 0
  for (factor in design$factors[seq_len(depth)]) {
    q <- ncol(factor$z)
    z <- c(z, factor$z)
    at <- c(at, before + (factor$index - 1) * q + rep(seq_len(q), each = nrow(x)))
    before <- before + q * length(factor$levels)
  }
  n <- nrow(x)
  function(beta, modes) offset + c(x %*% beta) + .rowSums(z * c(modes, 0, recursive = TRUE)[at], n, length(z) / n)
}

#' The effects of a design's one factor, given cluster by cluster, as a data frame
#' @noRd
effects_frame <- function(design, effects) {
  labels <- list(design$factors[[1]]$levels, unlist(lapply(design$terms, `[[`, "effects")))
  as.data.frame(matrix(effects, ncol = length(labels[[2]]), byrow = TRUE, dimnames = labels))
}

is_constant_column <- function(column, index) {
  all(apply(as.matrix(as_plain(column)), 2, is_constant, index))
}

check_one_factor <- function(design) {
  if (length(design$factors) > 1) {
    refuse(
      "The model has several grouping factors: {.field {vapply(design$factors, `[[`, '', 'name')}}.",
      i = "Fit it with one, the subject."
    )
  }
}
