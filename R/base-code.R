# Taking R code apart.

#' Every call in `code`, as a list
#' @noRd
all_calls <- function(code) {
  if (is.call(code) || is.pairlist(code)) c(if (is.call(code)) list(code), unlist(lapply(as.list(code), all_calls)))
}

#' The names and constants of some code, nested as its calls are. Unlike deparsed text, they last across versions of R.
#' @noRd
code_leaves <- function(code) {
  if (inherits(code, "srcref")) {
    NULL
  } else if (is.call(code) || is.list(code)) {
    list(names(code), lapply(as.list(code), code_leaves))
  } else if (is.symbol(code)) {
    as.character(code)
  } else if (is.atomic(code)) {
    code
  }
}
