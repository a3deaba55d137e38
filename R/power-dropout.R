# Who drops out of a planned study.

#' The `subjects` and the `chances` that Rust's `Dropout` takes, from the user's formula; `NULL` stays so
#' @noRd
dropout_plan <- function(dropout, fit) {
  if (is.null(dropout)) {
    return(NULL)
  }
  check_that(
    rlang::is_formula(dropout, lhs = FALSE),
    dropout,
    "a one-sided formula such as {.code ~ 0.05 * (week > 0)}"
  )
  spec <- fit$spec
  data <- data_of_fit(fit)
  if (any(all.vars(dropout) %in% all.vars(model_formula(fit$model)[[2]])[1])) {
    refuse("{.arg dropout} can depend only on the design, and not on the response.")
  }
  value_of <- function(code) value_in_data(code, fit, environment(dropout), "dropout")
  is_grouped <- rlang::is_call(dropout[[2]], "|")
  if (!is_grouped && !is_nested(spec)) {
    refuse(
      "With crossed factors, {.arg dropout} must say who drops out.",
      i = "Name that factor after a bar, as in {.code ~ 0.01 | subject}."
    )
  }
  chances <- value_of(if (is_grouped) dropout[[2]][[2]] else dropout[[2]])
  ok <- is_numbers(chances) && length(chances) %in% c(1, nrow(data)) && all(chances >= 0 & chances <= 1)
  check_that(ok, chances, "a formula that gives each row a probability", "dropout")
  subjects <- if (is_grouped) {
    row_classes(as.data.frame(lapply(lapply(all.vars(dropout[[2]][[3]]), as.name), value_of)))
  } else {
    spec$factors[[length(spec$factors)]]$index
  }
  check_that(length(subjects) == nrow(data), dropout, "a formula with a column of the data after its bar")
  warn_of_disorder(
    data[intersect(c(spec$covariates, all.vars(dropout)), names(data))],
    subjects,
    all.vars(model_formula(fit$model)[[2]])
  )
  list(subjects = subjects, chances = rep_len(as.double(chances), nrow(data)))
}

#' Warn if some column of `data` looks like a time, and the rows of the `subjects` are in the order of none
#' @noRd
warn_of_disorder <- function(data, subjects, response) {
  is_time <- function(column) {
    is.null(dim(column)) &&
      (is.numeric(column) || is.factor(column)) &&
      length(unique(column)) <= 2 * max(tabulate(subjects)) &&
      anyDuplicated(data.frame(column, subjects)) == 0
  }
  times <- Filter(is_time, data[setdiff(names(data), response)])
  is_sorted <- function(column) !any(tapply(as.double(column), subjects, is.unsorted))
  if (length(times) > 0 && !any(vapply(times, is_sorted, NA))) {
    cli::cli_warn(c(
      "A subject who drops out misses all their later rows, and those are not in the order of
       {.field {names(times)[1]}}.",
      i = "If that is the time, sort the data by it."
    ))
  }
}
