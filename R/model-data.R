# Finding the variables of a model, and taking rows of them.

#' @param data A data frame.
#' @param names The names of the fitted rows.
#' @param omitted The fit's `na.action`, or `NULL`.
#' @return The list of `model_source()`; or `NULL` if `data` lacks a row.
#' @noRd
new_source <- function(data, names, omitted) {
  own <- attr(data, "row.names")
  rows <- chosen <- if (identical(own, names)) seq_along(own) else match(names, own)
  if (length(omitted) > 0) {
    chosen <- integer(length(rows) + length(omitted))
    chosen[-omitted] <- rows
    chosen[omitted] <- match(names(omitted), own)
  }
  if (!anyNA(rows)) list(data = data, rows = rows, chosen = chosen[!is.na(chosen)])
}

#' Some rows of a data frame, with their names
#' @noRd
named_rows <- function(data, rows) {
  if (identical(rows, seq_len(nrow(data)))) {
    return(data)
  }
  structure(take_rows(data, rows), row.names = attr(data, "row.names")[rows])
}

#' `data` as a plain data frame, with those `needed` variables added that are columns in `env`
#' @noRd
with_variables <- function(data, needed, env) {
  if (is.environment(data)) {
    return(with_variables(list(), needed, data))
  }
  outside <- Filter(is.atomic, mget(setdiff(needed, names(data)), env, ifnotfound = list(list()), inherits = TRUE))
  if (!is.data.frame(data)) {
    outside <- c(data, outside)
    data <- data.frame(row.names = seq_len(max(vapply(outside, NROW, 1))))
  }
  attributes(data) <- list(names = names(data), row.names = attr(data, "row.names"), class = "data.frame")
  for (name in names(outside)[vapply(outside, NROW, 1) == nrow(data)]) {
    data[[name]] <- outside[[name]]
  }
  data
}

rows_named <- function(data, names) {
  source <- new_source(data, names, NULL)
  if (!is.null(source)) named_rows(data, source$rows)
}

#' Rows of a data frame, numbered afresh. Columns keep their attributes, such as a polynomial's coefficients.
#' @noRd
take_rows <- function(data, rows) {
  take <- function(column) {
    taken <- if (length(dim(column)) == 2) column[rows, , drop = FALSE] else column[rows]
    lost <- setdiff(names(attributes(column)), c(names(attributes(taken)), "tsp"))
    attributes(taken)[lost] <- attributes(column)[lost]
    taken
  }
  kept <- attributes(data)
  kept$row.names <- .set_row_names(length(rows))
  kept$na.action <- NULL
  `attributes<-`(lapply(data, take), kept)
}

#' For each row of a matrix, a number that it shares with equal rows
#' @noRd
row_classes <- function(x) {
  as.vector(vctrs::vec_group_id(x))
}
