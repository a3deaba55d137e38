# Running a task a chunk at a time. Between chunks come interrupts, progress and checkpoints.

session <- new.env(parent = emptyenv())

#' @param task A list from `new_task()`.
#' @param total A whole number: how many units to run.
#' @param control A list from `bootstrap_control()`.
#' @noRd
run_task <- function(task, total, control) {
  work <- task$start(control$threads)
  checkpoint <- open_checkpoint(control$checkpoint, task, work)
  found <- checkpoint$found
  store <- new_store(max(total, found$index))
  if (!is.null(found)) {
    check_resumable(checkpoint, work, task, control$checkpoint)
    store$add(found)
  }
  ranges <- open_ranges(found$index, total)
  tell <- long_run_teller(task, sum(ranges$count), total, control)
  if (control$progress) {
    bar <- cli::cli_progress_bar(paste0(task$unit, "s"), total = total)
    cli::cli_progress_update(id = bar, inc = total - sum(ranges$count))
  }
  collect <- function(chunk) {
    store$add(chunk)
    checkpoint$save(store)
    tell(length(chunk$index))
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
