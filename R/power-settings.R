# What a power study varies: the true values, the rows of a cluster, and the numbers of clusters.

#' The user's `truth`, whose terms may have several values
#'
#' @return A list: a `table` with a column for each such term and a row for each combination, and the `values` of each.
#' @noRd
truth_grid <- function(truth) {
  varying <- if (is.list(truth) && rlang::is_named(truth)) lengths(truth) > 1
  if (!any(varying)) {
    return(list(table = tibble::new_tibble(list(), nrow = 1), values = list(truth)))
  }
  check_that(all(vapply(truth, is_numbers, NA)), truth, "a named list of numbers")
  grid <- expand.grid(lapply(truth, function(values) unique(unname(values))), KEEP.OUT.ATTRS = FALSE)
  list(table = tibble::as_tibble(grid[varying]), values = lapply(asplit(as.matrix(grid), 1), c))
}

#' The user's `rows` as whole numbers; `NULL` stays so
#' @noRd
check_cluster_rows <- function(rows, spec) {
  if (is.null(rows)) {
    return(NULL)
  }
  check_that(
    is_numbers(rows) && all(rows == round(rows) & rows >= 1 & rows < 2^31),
    rows,
    "whole numbers of at least 1"
  )
  if (has_correlated_errors(spec) || has_known_errors(spec)) {
    refuse(
      "{.arg rows} cannot be changed in a model whose errors are correlated or known.",
      i = "Fit the model to data with the visits that you plan."
    )
  }
  unique(as.integer(rows))
}

#' The user's `clusters`, as a list of the sizes of each factor. A size is a total, or one from `by_arm()`.
#'
#' @param data A data frame: the rows of the `spec`.
#' @noRd
check_clusters <- function(clusters, spec, data) {
  if (length(clusters) == 0 && !is.function(clusters)) {
    return(list())
  }
  known <- factor_names(spec)
  example <- sprintf("a named list such as {.code list(%s = c(10, 20))}", deparse(as.name(known[1]), backtick = TRUE))
  is_named <- (is.list(clusters) || is.numeric(clusters)) && rlang::is_named(clusters)
  check_that(is_named && !anyDuplicated(names(clusters)), clusters, example)
  unknown <- setdiff(names(clusters), known)
  if (length(unknown) > 0) {
    refuse("{.arg clusters} names {.val {unknown}}, which the model does not group by.", i = "Use {.val {known}}.")
  }
  of_factor <- function(sizes, name) {
    if (is.list(sizes) && rlang::is_named(sizes)) {
      check_that(length(setdiff(lengths(sizes), 1)) < 2, sizes, "equally many numbers for each arm", "clusters")
      sizes <- lapply(asplit(do.call(cbind, sizes), 1), c)
    }
    own <- function(sizes) by_arm(sizes, spec$factors[[match(name, known)]], data)
    unique(do.call(c, lapply(if (is.list(sizes)) unname(sizes) else list(sizes), own)))
  }
  Map(of_factor, clusters, names(clusters))
}

#' Some `sizes` of a `factor`, as a list. If they are named for the values of a column of `data`, they are one size,
#' which has the number of each row's `arm`.
#' @noRd
by_arm <- function(sizes, factor, data) {
  is_named_for <- function(column) any(nzchar(names(sizes))) && all(names(sizes) %in% as_plain(column))
  columns <- Filter(is_named_for, data)
  least <- if (length(columns) > 0) 1 else 2
  ok <- is_numbers(sizes) && all(sizes == round(sizes) & sizes >= least & sizes < 2^31)
  check_that(ok, sizes, paste("whole numbers of at least", least), "clusters")
  if (length(columns) == 0) {
    if (any(nzchar(names(sizes)))) {
      cli::cli_warn(c(
        "{.arg clusters} has the names {.val {names(sizes)}}, which no column has as values, so each of its numbers is
         the total of one study.",
        i = "To give each arm its own number, name the numbers by the arms' values."
      ))
    }
    return(as.list(as.integer(sizes)))
  }
  arms <- lapply(columns, function(column) match(as.character(column), names(sizes)))
  arms <- Filter(function(arm) !anyNA(arm) && is_constant(arm, factor$index), arms)
  if (length(unique(arms)) != 1 || anyDuplicated(names(sizes)) > 0) {
    refuse(
      if (length(unique(arms)) > 1) {
        "The names in {.arg clusters} could be those of {.field {names(arms)}}."
      } else {
        "{.val {names(sizes)}} are not all the arms of {.field {factor$name}}."
      },
      i = "Name each value of one column that is constant within a cluster, and that shares no labels with another."
    )
  }
  list(structure(as.integer(sizes), names = names(sizes), arm = arms[[1]]))
}

#' The columns of a result for a list of `sizes` of the factor `name`: their totals, and those of any arms
#' @noRd
size_columns <- function(sizes, name) {
  arms <- unique(unlist(lapply(sizes, names)))
  of_arm <- function(arm) vapply(sizes, function(size) as.integer(size[arm]), 1L)
  columns <- c(list(vapply(sizes, function(size) as.integer(sum(size)), 1L)), lapply(arms, of_arm))
  tibble::new_tibble(stats::setNames(columns, c(name, paste0(name, ".", arms, recycle0 = TRUE))))
}

#' Every combination of some `sizes` from `check_clusters()`, `rows` and `truths` from `truth_grid()`
#'
#' @return A list: their `table`; and for `each`, its `sizes`, its `rows`, and the number of its true `world`.
#' @noRd
power_settings <- function(sizes, rows, truths) {
  grid <- expand.grid(lapply(c(unname(lengths(sizes)), max(length(rows), 1), length(truths$values)), seq_len))
  last <- ncol(grid)
  columns <- Map(function(own, name, at) size_columns(own, name)[at, ], sizes, names(sizes), grid[seq_along(sizes)])
  columns <- c(unname(columns), list(rows = rows[grid[[last - 1]]], truths$table[grid[[last]], ]))
  setting <- function(at) {
    list(sizes = Map(`[[`, sizes, at[seq_along(sizes)]), rows = rows[at[last - 1]], world = at[[last]])
  }
  list(
    table = vctrs::vec_cbind(!!!columns, .name_repair = "unique_quiet"),
    each = lapply(asplit(as.matrix(grid), 1), setting)
  )
}

#' Stop if the study of a `setting` would not fit in memory
#' @noRd
check_power_size <- function(setting, spec) {
  counts <- stats::setNames(vapply(spec$modes, ncol, 1), factor_names(spec))
  sizes <- vapply(setting$sizes, sum, 1)
  growth <- (sizes / counts[names(sizes)])[intersect(names(counts), names(sizes))]
  # The number for an inner factor is a total, and the numbers for crossed ones multiply.
  growth <- prod(if (is_nested(spec)) utils::tail(growth, 1) else growth)
  own <- if (is.null(setting$rows)) {
    length(spec$y)
  } else {
    setting$rows * as.double(max(layout_cells(spec, whole_layout(spec))))
  }
  # The peaks that were measured are 430 to 1,730 bytes a row, for 3 to 23 columns.
  check_size(own * growth * (500 + 60 * ncol(row_traits(spec))), "Lower {.arg clusters} or {.arg rows}")
}
