# Which rows a study has with other numbers of clusters, or of rows in them.
#
# A *layout* has the `rows` of the data that it repeats, and a `step` for each factor that was resized: that factor's
# `index` in the data, and for each new row which `copy` of its cluster it lies in.

whole_layout <- function(spec) list(rows = seq_along(spec$y), steps = list())

#' The layout of a `spec` with `sizes`, named by factor, and with any number of `rows` in each innermost cluster. Outer
#' factors are resized first.
#' @noRd
resized_rows <- function(spec, sizes, rows = NULL, is_checked = TRUE) {
  layout <- whole_layout(spec)
  names <- factor_names(spec)
  traits <- row_traits(spec)
  for (k in which(names %in% names(sizes))) {
    indices <- lapply(spec$factors, function(factor) resized_index(factor$index, layout))
    own <- indices[[k]]
    size <- sum(sizes[[names[k]]])
    outer <- vapply(indices, is_constant, NA, own) & seq_along(indices) < k
    for (j in which(outer & vapply(indices, max, 1) > size)) {
      refuse(
        "{size} clusters of {.field {names[k]}} cannot fill {max(indices[[j]])} of {.field {names[j]}}.",
        i = "A number in {.arg clusters} is a total. Raise it, or give {.field {names[j]}} a smaller one."
      )
    }
    check_size(40 * (ncol(traits) + 4) * length(own) * size / max(own), "Lower {.arg clusters}")
    crossed <- indices[!outer & !vapply(indices, is_constant, NA, values = own)]
    groupings <- cluster_groupings(own, traits[layout$rows, , drop = FALSE], indices[outer], crossed)
    arm <- attr(sizes[[names[k]]], "arm")[layout$rows[match(seq_len(max(own)), own)]] %||% rep(1L, max(own))
    times <- unsplit(Map(cluster_times, split(seq_along(arm), arm), c(sizes[[names[k]]]), list(groupings)), arm)
    kept <- rep(seq_along(own), times[own])
    layout$steps <- c(
      lapply(layout$steps, function(step) replace(step, "copy", list(step$copy[kept]))),
      list(list(index = spec$factors[[k]]$index, copy = sequence(times[own])))
    )
    layout$rows <- layout$rows[kept]
  }
  if (!is.null(rows)) {
    layout <- with_cluster_rows(layout, spec, rows)
  }
  if (is_checked) check_layout(layout, spec, vapply(sizes, sum, 1), rows) else layout
}

#' The innermost cluster of each row of a `layout`. Where factors are crossed, that is a combination of them all.
#' @noRd
layout_cells <- function(spec, layout) {
  row_classes(do.call(cbind, lapply(spec$factors, function(factor) resized_index(factor$index, layout))))
}

#' `layout` with `count` rows in each innermost cluster
#'
#' Each row is repeated equally often, and the rest are spread evenly over the kinds of row. Where that choice begins
#' differs between clusters, so that no kind is favoured.
#' @noRd
with_cluster_rows <- function(layout, spec, count) {
  cells <- layout_cells(spec, layout)
  traits <- row_traits(spec)
  check_size(40 * (ncol(traits) + 4) * as.double(count) * max(cells), "Lower {.arg rows}")
  coarse <- order(apply(traits, 2, function(column) length(unique(column))))
  sorted <- do.call(order, c(list(cells), asplit(traits[layout$rows, coarse, drop = FALSE], 2)))
  sizes <- tabulate(cells)
  phase <- ((cells[sorted] * (sqrt(5) - 1) / 2) %% 1 * sizes[cells[sorted]]) %/% 1
  reached <- function(place) (as.double(count) * place + phase) %/% sizes[cells[sorted]]
  times <- (reached(sequence(sizes)) - reached(sequence(sizes) - 1))[order(sorted)]
  kept <- rep(seq_along(cells), times)
  layout$steps <- lapply(layout$steps, function(step) replace(step, "copy", list(step$copy[kept])))
  layout$rows <- layout$rows[kept]
  layout
}

#' How many copies each of some `clusters` gets, for a total of `size`
#' @noRd
cluster_times <- function(clusters, size, groupings) {
  groupings <- lapply(groupings, function(one) replace(one, "group", list(one$group[clusters])))
  size %/% length(clusters) + seq_along(clusters) %in% even_choice(groupings, length(clusters), size)
}

#' A matrix of all that a `spec` knows of each row, but its clusters and response
#' @noRd
row_traits <- function(spec) {
  do.call(
    cbind,
    c(
      list(1, spec$x, spec$offset, spec$weights),
      lapply(spec$factors, `[[`, "z"),
      lapply(row_submodels(spec), `[[`, "x"),
      spec$family$zeros$z,
      lapply(spec$structure$spreads, `[[`, "strata")
    )
  )
}

#' The ways to sort clusters into groups, whose shares are worth keeping
#'
#' @param own An integer vector: each row's cluster.
#' @param traits A matrix from `row_traits()`.
#' @param outer,crossed Lists of the rows' clusters in the factors around `own`, and in those that cross it.
#' @return A list. Each has a `group` for each cluster and a `weight`, and says if every group is `needed`.
#' @noRd
cluster_groupings <- function(own, traits, outer, crossed) {
  first <- match(seq_len(max(own)), own)
  grouping <- function(values, weight, needed = FALSE) {
    list(group = row_classes(values), weight = weight, needed = needed)
  }
  # Rounding makes one value of those that differ by the order of a sum, or by how poly() computed them.
  rounded <- function(x) round(x / max(abs(x), 1e-300), 8)
  binned <- function(x) if (length(unique(x)) <= 8) x else ceiling(4 * rank(x) / length(x))
  traits[] <- apply(traits, 2, rounded)
  between <- apply(traits, 2, is_constant, own)
  levels <- traits[first, between, drop = FALSE]
  discrete <- apply(levels, 2, function(x) length(unique(x)) <= 8)
  means <- rowsum(traits[, !between, drop = FALSE], own) / tabulate(own)
  # Clusters of one pattern have the same rows, as the subjects who got one list of items do.
  kinds <- row_classes(cbind(traits[, !between, drop = FALSE], 0, do.call(cbind, crossed)))
  patterns <- vapply(split(kinds, own), function(kinds) paste(sort(kinds), collapse = " "), "")
  others <- cbind(levels[, !discrete, drop = FALSE], means, tabulate(own))
  all <- c(
    list(grouping(levels[, discrete, drop = FALSE], 16), grouping(patterns, 2)),
    lapply(which(discrete), function(j) grouping(levels[, j], 16)),
    lapply(outer, function(index) grouping(index[first], 4, needed = TRUE)),
    lapply(seq_len(ncol(others)), function(j) grouping(binned(rounded(others[, j])), 1))
  )
  unique(Filter(function(one) max(one$group) > 1, unname(all)))
}

#' Which of `count` clusters get one copy more than the others, for a total of `size`
#'
#' One at a time, it takes the cluster whose `groupings` are furthest behind their shares.
#' @noRd
even_choice <- function(groupings, count, size) {
  shares <- lapply(groupings, function(one) tabulate(one$group) / count)
  taken <- lapply(shares, `*`, 0)
  # Ties go by an order that spreads over the data. A long list is searched only at its head.
  left <- order((seq_len(count) * (sqrt(5) - 1) / 2) %% 1)
  chosen <- integer(size %% count)
  for (i in seq_along(chosen)) {
    near <- utils::head(left, 2000)
    need <- numeric(length(near))
    for (g in seq_along(groupings)) {
      group <- groupings[[g]]$group[near]
      is_missing <- groupings[[g]]$needed & size < count & taken[[g]][group] == 0
      need <- need + groupings[[g]]$weight * (i * shares[[g]][group] - taken[[g]][group]) + 1e6 * is_missing
    }
    best <- which.max(round(need, 7))
    chosen[i] <- left[best]
    left <- left[-best]
    for (g in seq_along(groupings)) {
      group <- groupings[[g]]$group[chosen[i]]
      taken[[g]][group] <- taken[[g]][group] + 1
    }
  }
  chosen
}

#' `layout`, if its rows can estimate every coefficient of the `spec`, and with a warning unless it has the `sizes`
#' @noRd
check_layout <- function(layout, spec, sizes, count) {
  rows <- unique(layout$rows)
  matrices <- c(list(with_constant(spec)$x), lapply(row_submodels(spec), `[[`, "x"))
  is_whole <- function(x) qr(x[rows, , drop = FALSE])$rank >= qr(x)$rank
  has_strata <- function(spread) all(spread$strata %in% spread$strata[rows])
  if (!all(vapply(matrices, is_whole, NA), vapply(spec$structure$spreads, has_strata, NA))) {
    refuse(
      "With {size_words(sizes, count)}, some group or covariate of the model is missing.",
      i = "Take that size out of {.arg clusters} or {.arg rows}."
    )
  }
  # A fit has passed its own fitter's check, but a planned model may wait for its `rows`.
  is_thin <- function(factor) max(resized_index(factor$index, layout)) * ncol(factor$z) >= length(layout$rows)
  thin <- Filter(is_thin, spec$factors[has_scaled_errors(spec) && is.null(spec$structure)])
  if (length(thin) > 0 && (!is.null(count) || max(thin[[1]]$index) == length(spec$y))) {
    refuse(
      "A cluster of {.field {thin[[1]]$name}} has too few rows to tell its effects from the errors.",
      i = "Raise {.arg rows}."
    )
  }
  for (factor in Filter(function(factor) factor$name %in% names(sizes), spec$factors)) {
    filled <- max(resized_index(factor$index, layout))
    if (filled != sizes[[factor$name]]) {
      cli::cli_warn("With {size_words(sizes, count)}, only {filled} of {.field {factor$name}} have any rows.")
    }
  }
  layout
}

size_words <- function(sizes, rows) {
  toString(c(sprintf("%d clusters of %s", sizes, names(sizes)), sprintf("%d rows in each", rows)))
}
