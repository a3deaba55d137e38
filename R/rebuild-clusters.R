# The labels and the order of a replicate's clusters, as a fresh fit to its data would have them.

#' The rows of `data` that a replicate drew. A cluster keeps its label, and each further copy of it gets a suffix.
#'
#' The suffix goes on the first variable of the grouping factor that is not also a covariate, nor labels an outer
#' or a crossed factor. Where there is none, copies cannot be told apart, and `check_relabelled()` says so.
#'
#' @param data A data frame of the model's rows: the user's variables, or a model frame.
#' @param spec A list from `drawn_spec()`.
#' @noRd
drawn_rows <- function(data, spec) {
  if (is.null(spec$drawn)) {
    return(data)
  }
  original <- data
  data <- take_rows(data, spec$drawn)
  taken <- spec$covariates
  for (k in seq_along(spec$factors)) {
    factor <- spec$factors[[k]]
    columns <- grouping_columns(factor, data)
    name <- c(setdiff(columns, c(taken, crossing_columns(spec, k, data))), NA)[1]
    taken <- c(taken, columns)
    data <- with_pieces(data, factor, columns)
    if (is.na(name)) {
      next
    }
    own <- data[[name]][first_rows(factor)]
    copy <- copy_numbers(cluster_keys(data, spec, k))
    labels <- with_suffixes(as.character(own), copy, original[[name]])
    levels <- if (any(copy > 0)) unique(labels) else levels(factor(own))
    data[[name]] <- structure(match(labels, levels)[factor$index], levels = levels, class = "factor")
    data <- with_pieces(data, factor, columns)
  }
  data
}

#' The columns of factor `k` that also label a later factor which does not lie within it
#' @noRd
crossing_columns <- function(spec, k, data) {
  own <- spec$factors[[k]]
  unlist(lapply(spec$factors[-seq_len(k)], function(later) {
    shared <- intersect(grouping_columns(later, data), grouping_columns(own, data))
    if (length(shared) > 0 && !is_constant(own$index, later$index)) shared
  }))
}

#' A model frame with each piece of a grouping factor, such as `interaction(a, b)`, computed again from its `columns`
#' @noRd
with_pieces <- function(data, factor, columns) {
  for (piece in setdiff(intersect(names(factor$variables), names(data)), columns)) {
    data[[piece]] <- eval(str2lang(piece), data)
  }
  data
}

first_rows <- function(factor) {
  match(seq_along(factor$levels), factor$index)
}

#' For each of `keys`, how many equal ones come before it
#' @noRd
copy_numbers <- function(keys) {
  first <- match(keys, keys)
  sorted <- order(first)
  replace(first, sorted, seq_along(first) - match(first[sorted], first[sorted]))
}

#' `labels`, with ".1", ".2" and so on for each `copy` after the first. No new label is one of `reserved`.
#' @noRd
with_suffixes <- function(labels, copy, reserved) {
  again <- copy > 0
  reserved <- as.character(unique(reserved))
  separator <- "."
  while (any((marked <- paste(labels[again], copy[again], sep = separator)) %in% reserved)) {
    separator <- paste0(separator, ".")
  }
  replace(labels, again, marked)
}

#' The columns of `data` that label the clusters of `factor`: the variables of each piece, or else the piece itself
#' @noRd
grouping_columns <- function(factor, data) {
  own <- function(variables, piece) if (all(variables %in% names(data))) variables else intersect(piece, names(data))
  unique(unlist(Map(own, factor$variables, names(factor$variables)), use.names = FALSE))
}

#' For each piece of a grouping factor such as `a:b`, a factor with its value in each cluster
#' @noRd
cluster_pieces <- function(data, factor) {
  first <- first_rows(factor)
  lapply(names(factor$variables), function(piece) {
    column <- if (piece %in% names(data)) data[[piece]] else quietly(eval(str2lang(piece), data, globalenv()))
    known <- piece %in% names(data) || all(factor$variables[[piece]] %in% names(data))
    as.factor(if (known && !is.null(column)) column[first] else factor$levels)
  })
}

#' The strings by which a fitter tells the clusters of factor `k` apart in `data`. nlme nests each in the one outside
#' it.
#' @noRd
cluster_keys <- function(data, spec, k) {
  factor <- spec$factors[[k]]
  labels <- do.call(paste, c(cluster_pieces(data, factor), sep = ":"))
  if (isTRUE(factor$qualified)) {
    paste0(cluster_keys(data, spec, k - 1)[spec$factors[[k - 1]]$index[first_rows(factor)]], "/", labels)
  } else {
    labels
  }
}

#' Stop unless the labels in `data` tell all the clusters of a replicate apart
#' @noRd
check_relabelled <- function(data, spec) {
  for (k in seq_along(spec$factors)[!is.null(spec$drawn)]) {
    if (anyDuplicated(cluster_keys(data, spec, k)) > 0) {
      refuse(
        "Clusters of {.field {spec$factors[[k]]$name}} that are drawn twice cannot be told apart in a data frame,
         because the variable that labels them is also a covariate, or labels another factor.",
        i = "Copy it to a column that is used only for grouping, and refit the model with that."
      )
    }
  }
  invisible(data)
}

#' `spec` with its clusters named and numbered as a fit to `data` would have them
#'
#' lme4 gives effects to the levels of new data by position, so the order matters as much as the names. Each factor
#' gains `was`, the former number of each cluster. Copies that `data` cannot tell apart all get a suffix, so that a
#' prediction for their label fails and does not take one of them for the others.
#' @noRd
with_sorted_clusters <- function(spec, data) {
  keys <- lapply(seq_along(spec$factors), cluster_keys, data = data, spec = spec)
  for (k in seq_along(spec$factors)) {
    factor <- spec$factors[[k]]
    outer <- if (isTRUE(factor$qualified)) list(spec$factors[[k - 1]]$index[first_rows(factor)])
    factor$was <- do.call(order, c(outer, cluster_pieces(data, factor)))
    labels <- keys[[k]][factor$was]
    factor$levels <- with_suffixes(labels, copy_numbers(labels) + labels %in% labels[duplicated(labels)], labels)
    factor$index <- order(factor$was)[factor$index]
    spec$factors[[k]] <- factor
  }
  spec
}

#' Effects, given for each factor cluster by cluster, in the order of the `factors` of `with_sorted_clusters()`
#' @noRd
sorted_effects <- function(effects, factors) {
  Map(function(values, factor) matrix(values, ncol = length(factor$was))[, factor$was, drop = FALSE], effects, factors)
}
