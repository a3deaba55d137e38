# The random-effect terms of a spec, and its linear predictor.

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

mean_terms <- function(terms) Filter(function(term) !isTRUE(term$of_zeros), terms)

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

#' The entries of the covariance matrices of all `terms`, in the model's order
#'
#' @return A list of vectors: each entry's `row` and `column` effect, its `group`, and its place `at` in `theta`.
#' @noRd
term_entries <- function(terms) {
  pairs <- lapply(terms, function(term) matrix(term$effects[lower_entries(length(term$effects))], ncol = 2))
  pairs <- do.call(rbind, c(list(matrix("", 0, 2)), pairs))
  at <- lapply(terms, `[[`, "at")
  groups <- rep(vapply(terms, `[[`, "", "group"), lengths(at))
  list(row = pairs[, 1], column = pairs[, 2], group = groups, at = as.double(unlist(at)))
}

#' The lower-triangular factor of one term
#' @noRd
term_factor <- function(term, theta) {
  lambda <- diag(length(term$effects))
  lambda[lower.tri(lambda, diag = TRUE)] <- theta[term$at]
  lambda
}

#' The lower Cholesky factor of a positive semidefinite matrix
#' @noRd
covariance_root <- function(covariance) {
  rust_cholesky(as.double(covariance))
}

covariance_theta <- function(covariance) {
  covariance_root(covariance)[lower.tri(covariance, diag = TRUE)]
}

is_covariance <- function(x) {
  is.matrix(x) &&
    is_numbers(x) &&
    isSymmetric(unname(x)) &&
    is_close(tcrossprod(covariance_root(x)), x)
}

as_row <- function(values) {
  matrix(values, nrow = 1, dimnames = list(NULL, names(values)))
}

#' Whether `values` never varies among the rows that share an `index`
#' @noRd
is_constant <- function(values, index) {
  all(values == values[match(index, index)])
}

factor_names <- function(spec) {
  vapply(spec$factors, `[[`, "", "name")
}

#' The fitted values from the fixed effects and the first `depth` factors
#' @noRd
linear_predictor <- function(spec, depth = length(spec$factors)) {
  linear_predictor_of(spec, depth)(c(spec$beta), spec$modes)
}

#' `linear_predictor()` as a function of `beta` and `modes`
#' @noRd
linear_predictor_of <- function(spec, depth = length(spec$factors)) {
  x <- spec$x
  offset <- spec$offset
  z <- at <- numeric()
  before <- 0
  for (factor in spec$factors[seq_len(depth)]) {
    q <- ncol(factor$z)
    z <- c(z, factor$z)
    at <- c(at, before + (factor$index - 1) * q + rep(seq_len(q), each = nrow(x)))
    before <- before + q * length(factor$levels)
  }
  n <- nrow(x)
  function(beta, modes) offset + c(x %*% beta) + .rowSums(z * c(modes, 0, recursive = TRUE)[at], n, length(z) / n)
}

#' The effects of a spec's one factor, given cluster by cluster, as a data frame
#' @noRd
effects_frame <- function(spec, effects) {
  labels <- list(spec$factors[[1]]$levels, unlist(lapply(spec$terms, `[[`, "effects")))
  as.data.frame(matrix(effects, ncol = length(labels[[2]]), byrow = TRUE, dimnames = labels))
}

is_constant_column <- function(column, index) {
  all(apply(as.matrix(as_plain(column)), 2, is_constant, index))
}

#' lme4's own terms, from those of a spec
#'
#' @return For each its `group`, `factor` and `columns`, and the `entries` (row, column) of its covariance factor that
#'   are parameters.
#' @noRd
joined_terms <- function(terms) {
  source <- unlist(lapply(terms, `[[`, "source")) %||% seq_along(terms)
  lapply(unname(split(terms, source)), function(blocks) {
    columns <- unlist(lapply(blocks, `[[`, "columns"))
    entries <- lapply(blocks, function(block) lower_entries(length(block$columns)) + block$columns[1] - columns[1])
    list(group = blocks[[1]]$group, factor = blocks[[1]]$factor, columns = columns, entries = do.call(rbind, entries))
  })
}

#' For each of the `joined_terms()`, the places of its entries in `theta`
#' @noRd
joined_places <- function(terms) {
  sizes <- vapply(joined_terms(terms), function(term) nrow(term$entries), 1)
  split(term_entries(terms)$at, rep(seq_along(sizes), sizes))
}

#' Whether `re.form`, an argument with lme4's meaning, stands for any random effects
#' @noRd
names_effects <- function(re.form) {
  is_none <- is.atomic(re.form) && length(re.form) == 1 && is.na(re.form)
  is_formula <- rlang::is_formula(re.form)
  check_that(is.null(re.form) || is_none || is_formula, re.form, "{.code NULL}, {.code NA} or a formula")
  !is_none && !(is_formula && identical(rlang::f_rhs(re.form), 0))
}

#' For each random effect of each factor: its `factor`, its `row` in that one's modes, the numbers of effects `q` and of
#' `clusters` there, and its `first` place among all modes
#' @noRd
effect_rows <- function(spec) {
  q <- vapply(spec$modes, nrow, 1L)
  sizes <- lengths(spec$modes)
  factor <- rep(seq_along(q), q)
  row <- sequence(q)
  first <- cumsum(c(0, sizes))[factor] + row
  list(factor = factor, row = row, q = q[factor], clusters = (sizes / q)[factor], first = first)
}

#' The name of each effect in `effect_rows()`
#' @noRd
effect_labels <- function(spec) {
  by_place <- spec$terms[order(vapply(spec$terms, function(term) term$at[1], 1))]
  as.character(unlist(lapply(by_place, `[[`, "effects")))
}

term_names <- function(estimates) {
  vapply(estimates$terms, function(term) paste(c(term$group, term$effects), collapse = " "), "")
}

#' The names of a model's parameters
#'
#' @param terms A list from `lay_out_terms()`.
#' @param p A whole number: how many fixed effects there are.
#' @param scaled A flag: whether the model has a `sigma`.
#' @return A list: the names of the `sd_cor` in `mixed_parameters()`, and all those of `extract_parameters()`, as
#'   `variances`. An adapter may rename them, and add the names of `errors` to the second. Without `variances`, both
#'   functions report the same. `fixed` names any `errors` that `fixef()` also gives.
#' @noRd
parameter_labels <- function(terms, p, scaled) {
  entries <- term_entries(terms)
  is_sd <- entries$row == entries$column
  pairs <- ifelse(is_sd, paste0("sd_", entries$row), paste0("cor_", entries$row, ".", entries$column))
  list(
    sd_cor = make.unique(paste0(pairs, "|", entries$group, recycle0 = TRUE)),
    variances = names(c(beta = numeric(p), vc = numeric(sum(is_sd) + scaled)))
  )
}
