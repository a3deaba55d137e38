# Running a task a chunk at a time. Between chunks come interrupts, progress and checkpoints.
#
# A task is a list:
# * `start`: a function of the number of threads. It returns a function of `first` and `count` that gives a chunk:
#   a list of vectors, lists, matrices and data frames with an element or row for each of those units. Its third
#   argument says how many units after those it may begin in the background.
# * `seed`, and `identity`: a function of a checkpoint's format. It gives the numbers and strings that tell this task
#   from any other. `migrate`: a function of a chunk and its older format. It gives the chunk of today, or `NULL`
#   if that is the same.
# * `finish`: a function that makes the result from a chunk of all finished units.
# * `unit`: what a unit is called. `longest`: the most units in a chunk. `seconds`: how long a chunk should take,
#   if not a tenth. `.f`: the user's function, if models are rebuilt for it.
#   `reach`: a function like `identity` for what that uses. `route`: a string, whether it is `"fast"`.
# * `fits`: the lists from `with_engine()` that it refits. `check`: a function that stops a worker which would not get
#   this session's results, if that takes more than `check_worker()` of each fit.
# * `repeatable`: `FALSE` if a unit is too slow or too random to be run again as a check of a checkpoint.

session <- new.env(parent = emptyenv())

#' @param task A list, as above.
#' @param total A whole number: how many units to run.
#' @param control A list from `bootstrap_control()`.
#' @noRd
run_task <- function(task, total, control) {
  work <- task$start(control$threads)
  checkpoint <- open_checkpoint(control$checkpoint, task)
  found <- checkpoint$found
  store <- new_store(max(total, found$index))
  if (!is.null(found)) {
    check_resumable(checkpoint, work, task, control$checkpoint)
    store$add(found)
  }
  ranges <- open_ranges(found$index, total)
  if (control$progress) {
    bar <- cli::cli_progress_bar(paste0(task$unit, "s"), total = total)
    cli::cli_progress_update(id = bar, inc = total - sum(ranges$count))
  }
  collect <- function(chunk) {
    store$add(chunk)
    checkpoint$save(store)
    if (control$progress) cli::cli_progress_update(id = bar, inc = length(chunk$index))
  }
  result <- function() task$finish(store$finished(total))
  keep <- function(condition) {
    if (store$count() > 0) {
      session$interrupted <- result
      checkpoint$save(store, now = TRUE)
      cli::cli_inform("Stopped. {.fn recover_bootstrap} returns the finished {task$unit}s.")
    }
  }
  session$interrupted <- NULL
  withCallingHandlers(
    if (control$distribute) {
      run_distributed(task, ranges, control, collect)
    } else {
      run_here(work, ranges, task, control, collect)
    },
    interrupt = keep,
    error = keep
  )
  checkpoint$save(store, now = TRUE)
  result()
}

#' Recover an interrupted run
#'
#' After Ctrl-C or an error in [bootstrap()], [bootstrap_pvals()], [bootstrap_lrt()], [bootstrap_anova()], [bqq()],
#' [misspecification_test()], [coverage_study()] or [power_study()], this gives the result for the replicates that had
#' finished. It is kept until the next run starts.
#'
#' @return What the interrupted function would have returned for a smaller `B` (or `K`).
#' @examples
#' # Nothing has been interrupted here:
#' try(recover_bootstrap())
#' @export
recover_bootstrap <- function() {
  if (is.null(session$interrupted)) {
    refuse("There is no interrupted run to recover.", i = "A run is kept from Ctrl-C until the next one starts.")
  }
  session$interrupted()
}

#' The stretches of `1:total` that are not in `done`
#' @noRd
open_ranges <- function(done, total) {
  edges <- c(0, sort(done[done <= total]), total + 1)
  gaps <- which(diff(edges) > 1)
  list(first = edges[gaps] + 1, count = diff(edges)[gaps] - 1)
}

#' Run `ranges` in this process, in chunks of about a tenth of a second
#' @noRd
run_here <- function(work, ranges, task, control, collect) {
  size <- control$threads
  recent <- c(units = 0, seconds = 0)
  for (r in seq_along(ranges$first)) {
    first <- ranges$first[r]
    end <- first + ranges$count[r]
    while (first < end) {
      count <- min(size, end - first, max(1, task$longest))
      started <- Sys.time()
      chunk <- work(first, count, min(max(count, 2 * control$threads), end - first - count))
      chunk$index <- as.integer(first) + seq_len(count) - 1L
      collect(chunk)
      first <- first + count
      # One chunk may have been done in the background, so the pace is that of several.
      recent <- 0.7 * recent + c(count, max(as.double(Sys.time()) - as.double(started), 1e-6))
      wanted <- min(30 * count, (task$seconds %||% 0.1) * recent[["units"]] / recent[["seconds"]])
      size <- control$threads * max(1, floor(wanted / control$threads))
      allow_interrupt()
    }
  }
}

#' R looks for Ctrl-C only now and then, but always when it sleeps
#' @noRd
allow_interrupt <- function() {
  Sys.sleep(0)
}

#' What a checkpoint of the given `format` knows a fit by: all that Rust is told of it
#' @noRd
fit_identity <- function(fit, format) {
  if (format == 1) format_1_identity(fit) else list(fit$engine, engine_model(fit$design), engine_method(fit$design))
}

#' The answers to some of Rust's numbered `inquiries`, as a list. Ctrl-C is heard while they are worked out.
#' @noRd
inquire <- function(inquiries, first, count, threads) {
  while (is.null(answers <- unwrap(.Call(wrap__rs_advance, inquiries, first, count, threads)))) {
    allow_interrupt()
  }
  answers
}
