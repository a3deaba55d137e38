# Working back from a transformed column, such as `log(y)`, to the variable in it.

#' Set the variables of `expression` that `data` lacks so that it gives `value`, as far as that can be done
#'
#' @param data A data frame.
#' @param expression A symbol or a call.
#' @param value A vector or a matrix.
#' @param env The environment of the formula.
#' @noRd
solve_into <- function(data, expression, value, env) {
  is_known <- function(name) name %in% names(data) || is_number(get0(name, env))
  is_open <- function(e) !all(vapply(all.vars(e), is_known, NA))
  if (is.symbol(expression)) {
    data[[as.character(expression)]] <- data[[as.character(expression)]] %||% value
    return(data)
  }
  if (!is_open(expression) || rlang::is_call(expression, c("$", "[["))) {
    return(data)
  }
  arguments <- as.list(expression)[-1]
  head <- sub("^.*::", "", deparse1(expression[[1]]))
  if (head == "cbind" && length(arguments) == NCOL(value)) {
    for (j in order(lengths(lapply(arguments, all.vars)))) {
      data <- solve_into(data, arguments[[j]], as.vector(value[, j]), env)
    }
    return(data)
  }
  open <- which(vapply(arguments, is_open, NA))
  if (length(open) != 1) {
    return(data)
  }
  others <- lapply(arguments[-open], eval, data, env)
  inner <- quietly(invert(head, value, others, first = open == 1))
  if (is.null(inner)) data else solve_into(data, arguments[[open]], inner, env)
}

#' The argument at which the function named `head` gives `value`; `NULL` if that is not known
#'
#' @param others A list: the values of its other arguments.
#' @param first Whether the unknown argument is the first.
#' @noRd
invert <- function(head, value, others, first) {
  other <- if (length(others) > 0) others[[1]]
  plain <- if (is.factor(value)) value else as.vector(value)
  switch(head,
    `(` = , I = , offset = , factor = , as.factor = , ordered = , relevel = , as.numeric = plain,
    log = if (is.null(other)) exp(plain) else other^plain,
    log2 = 2^plain,
    log10 = 10^plain,
    log1p = expm1(plain),
    exp = log(plain),
    sqrt = replace(plain^2, plain < 0, NA),
    qlogis = stats::plogis(plain),
    `+` = plain - (other %||% 0),
    `-` = if (is.null(other)) -plain else if (first) plain + other else other - plain,
    `*` = plain / other,
    `/` = if (first) round_near(plain * other) else other / plain,
    `^` = if (first && other %% 2 != 0) plain^(1 / other),
    scale = invert_scale(value),
    poly = invert_poly(value)
  )
}

invert_scale <- function(column) {
  divisor <- attr(column, "scaled:scale")
  centre <- attr(column, "scaled:center")
  if (!is.null(c(divisor, centre))) as.vector(column) * (divisor %||% 1) + (centre %||% 0)
}

invert_poly <- function(basis) {
  coefs <- attr(basis, "coefs")
  if (is.null(coefs)) as.vector(basis[, 1]) else as.vector(basis[, 1]) * sqrt(coefs$norm2[3]) + coefs$alpha[1]
}

round_near <- function(x) {
  if (is_close(x, round(x))) round(x) else x
}

#' `data` with its response variables set so that `expression` gives `value`; `NA` where nothing can
#' @noRd
with_response <- function(data, expression, value, env) {
  moving <- response_variables(expression, names(data))
  expression <- as_columns_of(expression, names(data))
  solved <- solve_into(
    data[setdiff(names(data), moving)],
    expression,
    value,
    rlang::new_environment(
      stats::setNames(vector("list", length(moving)), moving),
      env
    )
  )
  for (name in moving) {
    data[[name]] <- solved[[name]] %||% NA_real_
  }
  data
}

#' Those of `columns` that change with a response. In `y / n` and `cbind(y, n - y)` only `y` does; in `cbind(y, z)`
#' both.
#' @noRd
response_variables <- function(expression, columns) {
  expression <- as_columns_of(expression, columns)
  variables <- intersect(all.vars(expression), columns)
  separate <- rlang::is_call(expression, "cbind") && !rlang::is_call(expression[[3]], c("-", "(", "I"))
  if (separate) variables else utils::head(variables, 1)
}

#' `expression` with `y` for each `d$y` or `d[["y"]]`, where `y` is one of `columns`
#' @noRd
as_columns_of <- function(expression, columns) {
  if (!is.call(expression)) {
    return(expression)
  }
  named <- rlang::is_call(expression, "$") || (rlang::is_call(expression, "[[") && is.character(expression[[3]]))
  if (named && as.character(expression[[3]]) %in% columns) {
    return(as.name(expression[[3]]))
  }
  as.call(c(expression[[1]], lapply(as.list(expression)[-1], as_columns_of, columns)))
}
