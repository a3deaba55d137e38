# Which factors a case bootstrap draws.

#' Whether to draw each factor of `spec`, and last its rows
#'
#' @param resample The user's logical vector, or `NULL`.
#' @param spec A spec from `read_spec()`.
#' @noRd
check_resample <- function(resample, spec) {
  if (is.null(resample)) {
    return(c(are_outer(spec), FALSE))
  }
  levels <- c(factor_names(spec), "rows")
  is_named <- rlang::is_named(resample) && all(names(resample) %in% levels) && !anyDuplicated(names(resample))
  drawn <- if (is_named) {
    check_that(is.logical(resample) && !anyNA(resample), resample, "a vector of {.code TRUE} and {.code FALSE}")
    replace(c(are_outer(spec) & !any(resample), FALSE), match(names(resample), levels), resample)
  } else {
    resample_by_position(resample, levels, !is_nested(spec))
  }
  if (!any(drawn)) {
    refuse("{.arg resample} is all {.code FALSE}, so nothing would be drawn.", i = "Set a level to {.code TRUE}.")
  }
  if (drawn[length(levels)] && has_correlated_errors(spec)) {
    refuse(
      "{.arg resample} asks to draw rows, which would break the model's correlation structure.",
      i = "Set its last value to {.code FALSE}."
    )
  }
  drawn
}

#' The same from a vector that does not name the `levels`. Where factors are `crossed`, it may leave out the rows.
#' @noRd
resample_by_position <- function(resample, levels, crossed) {
  if (crossed && !is.null(names(resample))) {
    refuse(
      "The names of {.arg resample} must be different ones among {.val {levels}}, not {.val {names(resample)}}.",
      i = "Write it as {.code c({levels[1]} = TRUE)}."
    )
  }
  if (!is.logical(resample) || anyNA(resample) || !length(resample) %in% (length(levels) - c(0, crossed))) {
    refuse(
      "{.arg resample} must be {length(levels)} logical values, not {describe(resample)}.",
      i = "Name them, or give one for each level, {if (crossed) 'in this order' else 'outermost first'}:
           {toString(levels)}."
    )
  }
  drawn <- c(unname(resample), FALSE)[seq_along(levels)]
  # Crossed factors have no natural order.
  if (crossed && length(unique(drawn[-length(levels)])) > 1) {
    cli::cli_inform("{.arg resample} is read in the order {toString(levels)}, so it draws {.field {levels[drawn]}}.")
  }
  drawn
}
