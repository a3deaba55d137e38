# The rows that a model was fitted to, with its variables as they were before any transformation.

#' @param model A fitted model.
#' @param given A data frame to try first, or `NULL`.
#' @return A plain data frame with the model's rows, in its order. It lacks any variable that could be neither
#'   found nor worked out from the model frame.
#' @noRd
model_data <- function(model, given = NULL) {
  UseMethod("model_data")
}

#' @export
model_data.merMod <- function(model, given = NULL) {
  frame <- model@frame
  env <- environment(stats::formula(model))
  columns <- frame_expressions(model)
  needed <- unique(unlist(lapply(c(columns, model@call$subset), all.vars)))
  for (source in list(given, quietly(eval(model@call$data, env)), list())) {
    whole <- quietly(with_variables(source, needed, env))
    rows <- match(attr(frame, "row.names"), attr(whole, "row.names"))
    same <- function(label) {
      column <- quietly(take_rows(list(eval(columns[[label]], whole, env)), rows)[[1]])
      is_close(as_plain(column), as_plain(frame[[label]]))
    }
    if (!anyNA(rows) && all(vapply(names(columns), same, NA))) {
      return(rows_named(whole, attr(frame, "row.names")))
    }
  }
  data <- structure(list(), names = character(), row.names = attr(frame, "row.names"), class = "data.frame")
  for (label in names(columns)[order(lengths(lapply(columns, all.names)))]) {
    data <- solve_into(data, columns[[label]], frame[[label]], env)
  }
  data
}

#' @export
model_data.lme <- function(model, given = NULL) {
  env <- environment(model$terms)
  struct <- model$modelStruct
  formulas <- list(model$terms, lapply(struct, stats::formula), nlme::getGroupsFormula(model))
  needed <- unique(unlist(rapply(formulas, all.vars, how = "list")))
  source <- model[["data"]] %||% given %||% quietly(eval(model$call$data, env))
  data <- quietly(rows_named(with_variables(source, needed, env), rownames(model$fitted)))
  if (is.null(data)) {
    refuse("The data of {.arg model} cannot be found.", i = "Fit it again with {.code keep.data = TRUE}.")
  }
  data[needed[needed %in% names(data)]] <- lapply(data[needed[needed %in% names(data)]], drop_unused)
  data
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
  own <- attr(data, "row.names")
  if (identical(own, names)) {
    return(data)
  }
  rows <- match(names, own)
  if (!anyNA(rows)) structure(take_rows(data, rows), row.names = own[rows])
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
