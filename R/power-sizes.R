# Which rows a study has with other numbers of clusters.
#
# A *layout* has the `rows` of the data that it repeats, and a `step` for each factor that was resized: that factor's
# `index` in the data, and for each new row which `copy` of its cluster it lies in.

#' A tibble with a column for each factor in the user's `clusters`, and a row for each combination
#'
#' @param data A data frame: the rows of the `spec`.
#' @noRd
check_clusters <- function(clusters, spec, data) {
  if (length(clusters) == 0 && !is.function(clusters)) {
    return(tibble::new_tibble(list(), nrow = 1))
  }
  known <- factor_names(spec)
  example <- sprintf("a named list such as {.code list(%s = c(10, 20))}", deparse(as.name(known[1]), backtick = TRUE))
  is_named <- (is.list(clusters) || is.numeric(clusters)) && rlang::is_named(clusters)
  check_that(is_named && !anyDuplicated(names(clusters)), clusters, example)
  unknown <- setdiff(names(clusters), known)
  if (length(unknown) > 0) {
    refuse("{.arg clusters} names {.val {unknown}}, which the model does not group by.", i = "Use {.val {known}}.")
  }
  for (sizes in clusters) {
    ok <- is_numbers(sizes) && all(sizes == round(sizes) & sizes >= 2 & sizes < 2^31)
    check_that(ok, sizes, "whole numbers of at least 2", "clusters")
    check_unnamed_sizes(sizes, data)
  }
  tibble::as_tibble(expand.grid(lapply(clusters, function(sizes) unique(as.integer(sizes))), KEEP.OUT.ATTRS = FALSE))
}

#' Stop if some `sizes` are named for groups in `data`, and warn if they have other names
#' @noRd
check_unnamed_sizes <- function(sizes, data) {
  if (any(nzchar(names(sizes)))) {
    is_grouped <- any(vapply(data, function(column) all(names(sizes) %in% as_plain(column)), NA))
    text <- c(
      "{.arg clusters} has the names {.val {names(sizes)}}, but each of its numbers is the total of one study.",
      i = "Groups keep the shares that they have in the model's data. Give totals without names, such as {sum(sizes)}."
    )
    if (is_grouped) refuse(text) else cli::cli_warn(text)
  }
}

#' Stop if the studies of all `sizes`, a table from `check_clusters()`, would not fit in memory together
#' @noRd
check_power_size <- function(sizes, spec) {
  counts <- stats::setNames(vapply(spec$modes, ncol, 1), factor_names(spec))
  growth <- Map(`/`, sizes, counts[names(sizes)])[intersect(names(counts), names(sizes))]
  # The number for an inner factor is a total, and the numbers for crossed ones multiply.
  rows <- length(spec$y) * Reduce(`*`, if (is_nested(spec)) utils::tail(growth, 1) else growth, 1)
  # The peaks that were measured are 430 to 1,730 bytes a row, for 3 to 23 columns.
  check_size(sum(rows) * (500 + 60 * ncol(row_traits(spec))), "Lower {.arg clusters}, or study fewer sizes at a time")
}

#' The layout of a `spec` with `sizes`, a named vector of numbers of clusters. Outer factors are resized first.
#' @noRd
resized_rows <- function(spec, sizes) {
  layout <- list(rows = seq_along(spec$y), steps = list())
  names <- factor_names(spec)
  traits <- row_traits(spec)
  for (k in which(names %in% names(sizes))) {
    indices <- lapply(spec$factors, function(factor) resized_index(factor$index, layout))
    own <- indices[[k]]
    size <- sizes[[names[k]]]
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
    times <- size %/% max(own) + seq_len(max(own)) %in% even_choice(groupings, max(own), size)
    kept <- rep(seq_along(own), times[own])
    layout$steps <- c(
      lapply(layout$steps, function(step) replace(step, "copy", list(step$copy[kept]))),
      list(list(index = spec$factors[[k]]$index, copy = sequence(times[own])))
    )
    layout$rows <- layout$rows[kept]
  }
  check_layout(layout, spec, sizes)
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
check_layout <- function(layout, spec, sizes) {
  rows <- unique(layout$rows)
  matrices <- c(list(with_constant(spec)$x), lapply(row_submodels(spec), `[[`, "x"))
  is_whole <- function(x) qr(x[rows, , drop = FALSE])$rank >= qr(x)$rank
  has_strata <- function(spread) all(spread$strata %in% spread$strata[rows])
  if (!all(vapply(matrices, is_whole, NA), vapply(spec$structure$spreads, has_strata, NA))) {
    refuse(
      "With {paste(sizes, 'clusters of', names(sizes))}, some group or covariate of the model is missing.",
      i = "Take that size out of {.arg clusters}."
    )
  }
  for (factor in Filter(function(factor) factor$name %in% names(sizes), spec$factors)) {
    count <- max(resized_index(factor$index, layout))
    if (count != sizes[[factor$name]]) {
      cli::cli_warn(
        "With {paste(sizes, 'clusters of', names(sizes))}, only {count} of {.field {factor$name}} have any rows."
      )
    }
  }
  layout
}
