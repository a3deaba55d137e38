# The factors of a meta-analysis.
#
# The engines need correlated errors to lie within the innermost clusters. Where a block of sampling covariances spans
# several, as under `~ 1 | study/effect`, all the factors are *folded* into one. Its clusters are the sets of rows that
# anything links, and each of a term's levels within one has its own effect, with the variances tied. The term's `span`
# has all those columns, and it reports the first.

#' The `factors` and `terms` of a spec, and for each entry of `theta` the term that is among its `owners`
#' @noRd
meta_layout <- function(model) {
  check_meta(model)
  groups <- meta_groups(model)
  indices <- lapply(groups, as.integer)
  covariance <- sampling_covariance(model)
  blocks <- sampling_blocks(covariance, model$k)
  sorted <- order(vapply(groups, nlevels, 1))
  chain <- c(indices[sorted], list(blocks))
  is_chain <- all(as.logical(Map(is_constant, utils::head(chain, -1), chain[-1])))
  if (length(groups) == 0 || (!is.null(covariance) && !is_chain)) {
    return(folded_layout(model, groups, linked_rows(chain)))
  }
  of_group <- function(name) meta_factor(model, name, groups[[name]], matrix(1, model$k, 1))
  terms <- lay_out_terms(names(groups), as.list(rep("(Intercept)", length(groups))), order(sorted))
  list(factors = lapply(names(groups)[sorted], of_group), terms = terms, owners = sorted)
}

meta_factor <- function(model, name, clusters, z) {
  pieces <- if (name %in% model[["s.names"]]) strsplit(name, "/", fixed = TRUE)[[1]]
  list(
    name = name,
    levels = levels(clusters),
    index = as.integer(clusters),
    z = z,
    blocks = rep(1L, ncol(z)),
    variables = lapply(stats::setNames(nm = as.character(pieces)), function(piece) all.vars(str2lang(piece)))
  )
}

#' @param groups A list from `meta_groups()`, and `index`, the cluster of each row.
#' @noRd
folded_layout <- function(model, groups, index) {
  slots <- lapply(groups, function(own) stats::ave(as.integer(own), index, FUN = vctrs::vec_group_id))
  widths <- vapply(slots, max, 1)
  owners <- rep(seq_along(groups), widths)
  z <- do.call(cbind, c(list(matrix(0, model$k, 0)), lapply(slots, function(own) diag(max(own))[own, , drop = FALSE])))
  whole <- names(groups)[widths == 1]
  clusters <- if (length(whole) > 0) {
    groups[[whole[1]]]
  } else if (max(index) == model$k) {
    meta_studies(model)
  } else {
    factor(index)
  }
  factor <- meta_factor(model, c(whole, if (max(index) == model$k) "study" else "block")[1], clusters, z)
  spans <- split(seq_along(owners), owners)
  ties <- lapply(unname(spans[widths > 1]), function(span) list(columns = span, form = "independent", equal = TRUE))
  if (length(ties) > 0) {
    factor[c("ties", "copies")] <- list(ties, match(owners, owners))
  }
  term <- function(group, span) {
    list(group = group, effects = "(Intercept)", factor = 1, columns = span[1], at = span[1], span = span)
  }
  list(factors = list(factor), terms = unname(Map(term, names(groups), spans)), owners = owners)
}

#' A number for each row, which it shares with all that are linked to it through the clusters of some `indices`
#' @noRd
linked_rows <- function(indices) {
  least <- seq_along(indices[[1]])
  repeat {
    spread <- Reduce(function(least, index) stats::ave(least, index, FUN = min), indices, least)
    if (identical(spread, least)) {
      return(match(least, unique(least)))
    }
    least <- spread
  }
}

#' The block of each of `k` rows in a `covariance` matrix, which may be `NULL`
#' @noRd
sampling_blocks <- function(covariance, k) {
  blocks <- seq_len(k)
  for (row in seq_len(NROW(covariance))) {
    blocks[blocks %in% blocks[covariance[, row] != 0]] <- blocks[row]
  }
  match(blocks, unique(blocks))
}

#' The `structure` of errors whose variances are the inverses of their weights
#' @noRd
known_structure <- function(covariance, k) {
  series <- sampling_blocks(covariance, k)
  of_block <- function(rows) stats::cov2cor(covariance[rows, rows, drop = FALSE])[lower.tri(diag(length(rows)))]
  correlation <- if (!is.null(covariance)) {
    values <- unname(lapply(split(seq_len(k), series), of_block))
    list(form = "known", series = series, times = as.double(seq_len(k)), values = values)
  }
  list(rows = k, correlation = correlation, spreads = list(), held = numeric(), holds_sigma = TRUE, tilted = FALSE)
}

#' The clusters of each term in a replicate's `spec`, as factors. A further copy of one has a suffix.
#'
#' @param groups A list from `meta_groups()`.
#' @noRd
drawn_groups <- function(groups, spec) {
  of_term <- function(own, term) {
    if (is.null(spec$drawn)) {
      return(own)
    }
    labels <- as.character(own)[spec$drawn]
    index <- vctrs::vec_group_id(data.frame(labels, spec$factors[[term$factor]]$index))
    labels <- labels[!duplicated(index)]
    factor(with_suffixes(labels, copy_numbers(labels), levels(own))[index])
  }
  Map(of_term, groups, spec$terms)
}

#' The same for a `covariance` matrix of the original rows
#' @noRd
drawn_covariance <- function(covariance, spec) {
  index <- spec$factors[[length(spec$factors)]]$index
  if (is.null(spec$drawn)) covariance else covariance[spec$drawn, spec$drawn] * outer(index, index, `==`)
}
