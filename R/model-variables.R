# The variables of a formula.

#' The variables of a terms object as a list of expressions, named as in a model frame
#' @noRd
variables_of <- function(terms, which = "variables") {
  labels <- vapply(as.list(attr(terms, "variables"))[-1], frame_label, "")
  stats::setNames(as.list(attr(terms, which) %||% attr(terms, "variables"))[-1], labels)
}

#' `all.vars()`, without the names that follow a `$`
#' @noRd
free_variables <- function(expression) {
  if (!is.call(expression)) {
    return(all.vars(expression))
  }
  parts <- if (rlang::is_call(expression, c("$", "@"))) list(expression[[2]]) else as.list(expression)[-1]
  as.character(unique(unlist(lapply(parts, free_variables))))
}

frame_label <- function(expression) {
  deparse1(expression, backtick = !is.symbol(expression))
}

frame_offset <- function(frame) {
  as.vector(stats::model.offset(frame) %||% numeric(nrow(frame)))
}

#' The places in a call that hold calls. Unlike `lapply()`, a loop over them is safe with an empty argument.
#' @noRd
call_places <- function(code) {
  which(vapply(seq_along(code), function(j) is.call(code[[j]]), NA))
}

#' The calls of `|` and `||` in an expression, as a list
#' @noRd
bars_of <- function(expression) {
  if (rlang::is_call(expression, c("|", "||"))) {
    list(expression)
  } else if (is.call(expression)) {
    unlist(lapply(as.list(expression)[-1], bars_of))
  }
}

left_of_bars <- function(expression) {
  lapply(bars_of(expression), `[[`, 2)
}
