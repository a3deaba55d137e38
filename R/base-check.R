# Checks of arguments. Each names the argument, says what it must be, and returns the value to use.

#' Stop with a message in cli's markup, without the name of an internal function
#'
#' @param ... Strings: the cause, and then bullets.
#' @param .envir The environment for interpolation.
#' @noRd
refuse <- function(..., .envir = parent.frame()) {
  cli::cli_abort(c(...), call = NULL, .envir = .envir)
}

#' @param x Any value.
#' @noRd
describe <- function(x) {
  if (is.null(x) || (is.atomic(x) && !is.object(x) && length(x) <= 4)) {
    return(deparse1(as.vector(x), control = NULL))
  }
  paste0("a ", class(x)[1], if (is.atomic(x) || is.list(x)) paste(" of length", length(x)))
}

#' @param ok `TRUE` if `x` is acceptable.
#' @param x The value.
#' @param wanted A string in cli's markup that completes "must be".
#' @param name A string, the argument's name.
#' @noRd
check_that <- function(ok, x, wanted, name = deparse(substitute(x))) {
  if (!isTRUE(ok)) {
    refuse(paste0("{.arg {name}} must be ", wanted, ", not {describe(x)}."))
  }
  invisible(x)
}

is_number <- function(x) {
  is.numeric(x) && length(x) == 1 && is.finite(x)
}

is_numbers <- function(x) {
  is.numeric(x) && length(x) > 0 && all(is.finite(x))
}

check_flag <- function(x, name = deparse(substitute(x))) {
  check_that(rlang::is_bool(x), x, "{.code TRUE} or {.code FALSE}", name)
}

check_string <- function(x, name = deparse(substitute(x))) {
  check_that(rlang::is_string(x) && !is.na(x) && nzchar(x), x, "a string", name)
}

check_count <- function(x, least = 1, name = deparse(substitute(x))) {
  ok <- is_number(x) && x == round(x) && x >= least && x <= .Machine$integer.max
  as.integer(check_that(ok, x, paste("a whole number from", least, "to", .Machine$integer.max), name))
}

check_number <- function(x, least = -Inf, most = Inf, name = deparse(substitute(x))) {
  range <- if (is.finite(most)) {
    paste(" from", least, "to", most)
  } else if (least > -Inf) {
    paste(" of at least", least)
  }
  check_that(is_number(x) && x >= least && x <= most, x, paste0("a number", range), name)
}

check_level <- function(x, several = FALSE, name = deparse(substitute(x))) {
  ok <- is_numbers(x) && (several || length(x) == 1) && all(x > 0 & x < 1)
  check_that(ok, x, paste(if (several) "numbers" else "a number", "between 0 and 1"), name)
}

#' One of `choices`; the first if `x` is `NULL` or all of them
#' @noRd
check_choice <- function(x, choices, several = FALSE, name = deparse(substitute(x))) {
  if (is.null(x) || identical(x, choices)) {
    return(choices[1])
  }
  ok <- is.character(x) && length(x) > 0 && (several || length(x) == 1) && all(x %in% choices)
  check_that(ok, x, paste("one of", paste0('"', choices, '"', collapse = ", ")), name)
}

#' Refuse whatever is in `...`, and suggest the nearest argument of the caller
#' @noRd
check_no_dots <- function(...) {
  if (...length() == 0) {
    return(invisible())
  }
  given <- c(...names(), "")[1]
  if (is.na(given) || !nzchar(given)) {
    refuse("There is an unnamed argument too many.", i = "Name each optional argument.")
  }
  known <- c(setdiff(names(formals(sys.function(sys.parent()))), "..."), "seed")
  distance <- utils::adist(given, known, ignore.case = TRUE)
  refuse(
    "There is no argument {.arg {given}}.",
    i = if (min(distance) <= 2) "Did you mean {.arg {known[which.min(distance)]}}?"
  )
}

#' Refuse a result that would take more memory than the option `mixstrap.max_bytes` allows
#'
#' @param bytes A number, the expected size.
#' @param cure A string in cli's markup: how to ask for less.
#' @noRd
check_size <- function(bytes, cure = "Lower {.arg B}") {
  limit <- getOption("mixstrap.max_bytes", 4e9)
  check_that(is.numeric(limit) && length(limit) == 1 && limit > 0, limit, "a positive number", "mixstrap.max_bytes")
  if (bytes > limit) {
    refuse(
      "The result would take about {signif(bytes / 1e9, 2)} GB, and the limit is {signif(limit / 1e9, 2)} GB.",
      i = paste0(cure, ", or raise the limit with {.code options(mixstrap.max_bytes = )}.")
    )
  }
}

#' The value of `expression`, or `NULL` if it fails
#' @noRd
quietly <- function(expression) {
  tryCatch(suppressWarnings(expression), error = function(e) NULL)
}

#' The places in `terms` that `parm` picks by name or number
#' @noRd
pick_terms <- function(parm, terms, name = deparse(substitute(parm))) {
  at <- if (is.character(parm)) {
    match(parm, terms)
  } else if (is.numeric(parm)) {
    match(parm, seq_along(terms))
  }
  if (length(at) == 0 || anyNA(at)) {
    refuse(
      "{.arg {name}} must pick terms by name or number,
       and {describe(if (anyNA(at)) parm[is.na(at)] else parm)} does not.",
      i = "The terms are {.val {terms}}."
    )
  }
  at
}

#' `check_choice()` of a string that may be abbreviated
#' @noRd
partial_choice <- function(x, choices, name = deparse(substitute(x))) {
  at <- if (rlang::is_string(x)) pmatch(x, choices) else NA
  check_choice(if (is.na(at)) x else choices[at], choices, name = name)
}
