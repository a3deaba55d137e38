# The rows that a model was fitted to, with its variables as they were before any transformation.

#' @param model A fitted model.
#' @param given A data frame to try first, or `NULL`.
#' @return A plain data frame with the model's rows, in its order. It lacks any variable that could be neither
#'   found nor worked out from the model frame.
#' @noRd
model_data <- function(model, given = NULL) {
  UseMethod("model_data")
}

#' The user's whole data, and where the model's rows are in them
#'
#' @inheritParams model_data
#' @return A list: the `data`; the `rows` that were fitted; and those `chosen` by any subset, which also has the rows
#'   that were omitted for a missing value.
#' @noRd
model_source <- function(model, given = NULL) {
  UseMethod("model_source")
}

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

#' @export
model_data.merMod <- function(model, given = NULL) {
  source <- model_source(model, given)
  named_rows(source$data, source$rows)
}

#' @export
model_source.merMod <- function(model, given = NULL) {
  frame <- model@frame
  env <- environment(stats::formula(model))
  columns <- frame_expressions(model)
  needed <- unique(unlist(lapply(c(columns, model@call$subset), free_variables)))
  for (candidate in list(given, quietly(eval(model@call$data, env)), list())) {
    whole <- quietly(with_variables(candidate, needed, env))
    source <- new_source(whole, attr(frame, "row.names"), attr(frame, "na.action"))
    same <- function(label) {
      column <- quietly(take_rows(list(eval(columns[[label]], whole, env)), source$rows)[[1]])
      is_close(as_plain(column), as_plain(frame[[label]]))
    }
    if (!is.null(source) && all(vapply(names(columns), same, NA))) {
      return(source)
    }
  }
  data <- structure(list(), names = character(), row.names = attr(frame, "row.names"), class = "data.frame")
  for (label in names(columns)[order(lengths(lapply(columns, all.names)))]) {
    data <- solve_into(data, columns[[label]], frame[[label]], env)
  }
  new_source(data, attr(frame, "row.names"), attr(frame, "na.action"))
}

#' @export
model_data.lme <- function(model, given = NULL) {
  source <- model_source(model, given)
  data <- named_rows(source$data, source$rows)
  used <- intersect(lme_variables(model), names(data))
  data[used] <- lapply(data[used], drop_unused)
  data
}

#' @export
model_source.lme <- function(model, given = NULL) {
  env <- environment(model$terms)
  candidate <- model[["data"]] %||% given %||% quietly(eval(model$call$data, env))
  whole <- quietly(with_variables(candidate, lme_variables(model), env))
  new_source(whole, rownames(model$fitted), model[["na.action"]]) %||%
    refuse("The data of {.arg model} cannot be found.", i = "Fit it again with {.code keep.data = TRUE}.")
}

lme_variables <- function(model) {
  formulas <- list(model$terms, lapply(model$modelStruct, stats::formula), nlme::getGroupsFormula(model))
  unique(unlist(rapply(formulas, all.vars, how = "list")))
}

drop_unused <- function(column) {
  if (is.factor(column) && !all(levels(column) %in% column)) droplevels(column) else column
}

as_plain <- function(column) {
  if (is.factor(column)) as.character(column) else column
}

#' The expression behind each column of an lme4 model frame, with the bases of the fit
#' @noRd
frame_expressions <- function(model) {
  extra <- list(`(weights)` = model@call$weights, `(offset)` = model@call$offset)
  c(variables_of(attr(model@frame, "terms"), "predvars"), Filter(is.language, extra))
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
