# The columns of a model frame at new rows. Each means what it meant in the fit, whatever other rows are new.

#' `expression` with all that it takes from the whole of `data` written into it
#'
#' A part that sums up a column, such as `median(Wt)`, becomes its value, and a basis such as `scale(x)` gets its centre
#' and scale. It then means the same for new or drawn rows, and needs no function from `env`, its formula's environment.
#' @noRd
frozen <- function(expression, data, env) {
  if (!is.call(expression) || rlang::is_call(expression, c("function", "~", "$", "@", "::"))) {
    return(expression)
  }
  value <- if (nrow(data) > 1) quietly(eval(expression, data, env))
  if (is.atomic(value) && length(value) > 0 && NROW(value) != nrow(data)) {
    return(if (length(value) == 1 && !is.object(value)) as.vector(value) else value)
  }
  expression <- quietly(stats::makepredictcall(value, expression)) %||% expression
  for (j in setdiff(call_places(expression), 1)) {
    expression[[j]] <- frozen(expression[[j]], data, env)
  }
  name <- if (is.symbol(expression[[1]])) as.character(expression[[1]])
  head <- if (!is.null(name)) get0(name, env, mode = "function")
  if (!is.null(head) && !identical(head, get0(name, baseenv()))) {
    expression[[1]] <- head
  }
  expression
}

#' Columns of a model frame for the rows of `newdata`
#'
#' @param expressions A named list: the expression of each column. `frame` is a list of their values in the fit.
#' @param data A data frame: the model's own rows. It may lack a variable that is gone.
#' @param env The environment of the formula.
#' @return A list like `frame`. A category that the model has not seen is `NA`, and is in the attribute `unseen`.
#' @noRd
columns_at <- function(expressions, frame, data, newdata, env) {
  labels <- stats::setNames(nm = names(expressions))
  values <- lapply(labels, function(label) values_at(expressions[[label]], frame[[label]], data, newdata, env, label))
  columns <- Map(
    function(value, own) if (is_category(own)) take_rows(list(own), match_values(value, own))[[1]] else value,
    values,
    frame[labels]
  )
  unseen <- Map(function(value, column) unique(as_plain(value)[is.na(column) & !is.na(value)]), values, columns)
  structure(columns, unseen = Filter(length, unseen))
}

is_category <- function(column) {
  is.factor(column) || is.character(column)
}

#' `match()` of labels, which may be numbers on one side and text on the other
#' @noRd
match_values <- function(values, own) {
  as_key <- if (is.numeric(values) || is.numeric(own)) as_number else as.character
  match(as_key(values), as_key(own), incomparables = NA)
}

#' The numbers in a column that may hold them as text; `NA` where it has something else
#' @noRd
as_number <- function(column) {
  suppressWarnings(as.double(as_plain(column)))
}

#' The value of one `expression` in `newdata`, given its `own` values in `data`
#'
#' The model's rows are sent along, some of them twice, and must come out as they were. A term that fails that test,
#' such as `rank(x)`, is known only at values of its variables that the model has seen.
#' @noRd
values_at <- function(expression, own, data, newdata, env, label) {
  named <- free_variables(expression)
  variables <- intersect(named, names(data))
  check_has(newdata, variables)
  new <- Map(as_type_of, newdata[variables], data[variables], variables)
  if (is.symbol(expression) && length(variables) == 1) {
    return(new[[1]])
  }
  settled <- frozen(expression, data, env)
  again <- c(seq_len(nrow(data)), spread_rows(nrow(data)))
  among_own <- function(rows) {
    stacked <- Map(joined_columns, take_rows(data[variables], again), take_rows(new, rows))
    value <- quietly(eval(settled, stacked, env))
    take <- function(at) take_rows(list(value), at)[[1]]
    is_faithful <- NROW(value) == length(again) + length(rows) &&
      is_close(as_plain(take(seq_along(again))), as_plain(take_rows(list(own), again)[[1]]))
    if (is_faithful) take(-seq_along(again))
  }
  value <- among_own(seq_len(nrow(newdata)))
  if (!is.null(value) && (nrow(newdata) < 2 || is_last_row(among_own(nrow(newdata)), value))) {
    return(value)
  }
  gone <- setdiff(intersect(named, names(newdata)), variables)
  value <- if (length(gone) > 0) {
    values_alone(expression, newdata[c(variables, gone)], env)
  } else if (length(variables) > 0) {
    values_seen(own, data[variables], new)
  }
  if (is.null(value)) {
    check_has(newdata, Filter(function(name) length(variables) == 0 || !exists(name, env), named))
    refuse_term(label)
  }
  value
}

refuse_term <- function(label) {
  refuse(
    "{.code {label}} cannot be evaluated at these new values: it depends on all rows, or on an object that has changed
     or is gone.",
    i = "Compute it as a column of the data, and fit the model again."
  )
}

check_has <- function(newdata, variables) {
  absent <- setdiff(variables, names(newdata))
  if (length(absent) > 0) {
    refuse(
      "The model cannot predict from {.arg newdata}, which lacks {.field {absent}}.",
      i = "Add or rename a column."
    )
  }
}

#' A few of `n` places, from the first to the last
#' @noRd
spread_rows <- function(n, count = 5) {
  unique(round(seq(1, n, length.out = count)))
}

is_last_row <- function(row, value) {
  is_close(as_plain(row), as_plain(take_rows(list(value), NROW(value))[[1]]))
}

#' The `column` of `newdata` with this `name`, in the type that it has in the model's `own` data
#' @noRd
as_type_of <- function(column, own, name) {
  if (is_category(own)) {
    at <- match_values(column, own)
    values <- ifelse(is.na(at), as.character(column), as.character(own)[at])
    return(if (is.factor(own)) factor(values, union(levels(own), values), ordered = is.ordered(own)) else values)
  }
  typed <- if (is_category(column)) {
    read <- if (inherits(own, "Date")) {
      as.Date
    } else if (is.logical(own)) {
      as.logical
    } else if (is.numeric(own)) {
      as_number
    }
    quietly(read(as.character(column)))
  } else if (is.numeric(own)) {
    if (is.numeric(column) || is.logical(column)) column + 0
  } else {
    quietly(vctrs::vec_cast(column, own))
  }
  if (is.null(typed) || NCOL(typed) != NCOL(own) || any(is.na(typed) & !is.na(column))) {
    refuse(
      "{.field {name}} in {.arg newdata} is {describe(column)}, and in the model's data it is {describe(own)}.",
      i = "Give it the same type."
    )
  }
  typed
}

#' One column from the model's `own` values and the `new` ones of `as_type_of()`
#' @noRd
joined_columns <- function(own, new) {
  if (is.factor(own)) {
    levels <- union(levels(own), levels(new))
    joined <- factor(c(as.character(own), as.character(new)), levels, ordered = is.ordered(own))
    `attr<-`(joined, "contrasts", if (length(levels) == nlevels(own)) attr(own, "contrasts"))
  } else if (NCOL(own) > 1) {
    rbind(own, new)
  } else {
    c(own, new)
  }
}

#' The `own` values of a term at the rows of `data` that equal the `new` ones; `NULL` unless that settles them all
#' @noRd
values_seen <- function(own, data, new) {
  keys <- lapply(list(data, new), function(columns) vctrs::new_data_frame(lapply(columns, as_plain)))
  at <- quietly(vctrs::vec_match(keys[[2]], keys[[1]]))
  if (length(at) > 0 && !anyNA(at) && is_constant_column(own, vctrs::vec_group_id(keys[[1]]))) {
    take_rows(list(own), at)[[1]]
  }
}

#' The value of an `expression` whose variables the model has lost; `NULL` if it changes beside other rows or levels
#' @noRd
values_alone <- function(expression, newdata, env) {
  rows <- seq_len(nrow(newdata))
  value <- quietly(eval(expression, newdata, env))
  other <- lapply(take_rows(newdata, c(1, rev(rows))), function(column) {
    if (is.factor(column) && !is.ordered(column)) {
      return(factor(column, c("", setdiff(levels(column), ""))))
    }
    if (is.numeric(column)) replace(column, 1, 1.01 * column[1] + 0.01) else column
  })
  again <- quietly(take_rows(list(eval(expression, other, env)), rev(rows) + 1)[[1]])
  if (NROW(value) == length(rows) && is_close(as_plain(again), as_plain(value))) value
}
