# What a run is given.

#' A task for `run_task()`
#'
#' @param start A function of the number of threads. It returns a function of `first` and `count` that gives a chunk: a
#'   list of vectors, lists, matrices and data frames with an element or row for each of those units. Its third argument
#'   says how many units after those it may begin in the background.
#' @param finish A function that makes the result from a chunk of all finished units, and `seed`, a whole number.
#' @param identity A function that gives a list of what tells this task from any other, beginning with its kind. It is
#'   passed a function that gives the same for a fit.
#' @param fits A list of the fits, from `with_engine()`, that it refits.
#' @param unit A string, and numbers: the units in the `longest` chunk, and how many `seconds` a chunk should take.
#' @param repeatable A flag: whether a unit is quick and steady enough to be run again as a check of a checkpoint.
#' @param ... For a user's statistic: its `.f`, if models are rebuilt for it; `reach`, a function like `identity` for
#'   what that uses; its `route`, a string; and `check`, a function that stops a worker which gets other values. For
#'   long units: `forecast`, a function of the number of threads that gives the seconds of the run, and its `cure`.
#' @noRd
new_task <- function(
  start,
  finish,
  seed,
  identity = NULL,
  fits = list(),
  unit = "replicate",
  longest = 2^16,
  seconds = 0.1,
  repeatable = TRUE,
  ...
) {
  c(mget(setdiff(names(formals()), "...")), list(...))
}

#' A task whose units are Rust's numbered procedures. Threads wait for each other at the end of a chunk, so those are
#' long.
#'
#' @param open A function that gives a list of handles on procedures.
#' @param as_chunk A function of a list with a matrix for each, whose rows are the answers.
#' @param reply A function of the number of a function and of some points. It gives the values that Rust asks for.
#' @noRd
procedure_task <- function(open, as_chunk, ..., repeatable = FALSE, reply = NULL) {
  force(list(open, as_chunk, reply))
  start <- function(threads) {
    handles <- open()
    function(first, count, ahead) as_chunk(lapply(handles, advance, first, count, threads, reply))
  }
  new_task(start, ..., seconds = 2, repeatable = repeatable)
}

#' The answers to some of Rust's numbered `procedures`, as rows. Ctrl-C is heard while they are worked out.
#' @noRd
advance <- function(procedures, first, count, threads, reply) {
  values <- numeric()
  while (is.null((said <- rust_advance(procedures, first, count, threads, values))$answers)) {
    values <- if (is.null(said$asked)) numeric() else as.double(reply(said$asked, said$points))
    allow_interrupt()
  }
  do.call(rbind, lapply(said$answers, `length<-`, max(lengths(said$answers))))
}
