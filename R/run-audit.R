# The audit of the fast route: on a few replicates, `.f` as it was rewritten must give what it gives as it is written.

#' Stop, with the class `mixstrap_audit`, unless the `chunk` of a whole run passes the audit
#'
#' It takes the first, the middle and the last replicate, and the first that has each reason for failing.
#'
#' @param fit,scheme,statistic As in `bootstrap_task()`.
#' @noRd
check_audit <- function(chunk, fit, scheme, statistic) {
  if (!is_lazy(statistic$visit) || fit$engine != "rust") {
    return(invisible())
  }
  failed <- which(lengths(chunk$error) > 0)
  places <- c(spread_rows(length(chunk$index), 3), utils::head(failed[!duplicated(chunk$error[failed])], 5))
  restore <- state_restorer(statistic$.f)
  on.exit(restore())
  task <- bootstrap_task(fit, scheme, as_written(statistic))
  work <- suppressWarnings(task$start(1), classes = "mixstrap_draws")
  is_frame <- statistic$shape == "frame"
  value_at <- function(values, at) if (is_frame) values[[at]] else vapply(values, `[`, 1, at, USE.NAMES = FALSE)
  spread <- if (!is_frame) vapply(chunk$values, function(values) stats::sd(utils::head(values, 200), na.rm = TRUE), 1)
  for (at in unique(places)) {
    utils::capture.output(again <- work(chunk$index[at], 1, 0))
    own <- value_at(again$values, 1)
    fast <- value_at(chunk$values, at)
    # On a boundary a fitter may withhold a value that is well defined, as glmmTMB does its log-likelihood.
    if (isTRUE(chunk$singular[at]) && anyNA(own)) {
      next
    }
    # A fitter's own answer may be rough, but by far less than the replicates differ.
    is_apart <- !is_frame && any(differences(fast, own, 1e-7) & abs(fast - own) > 0.05 * spread, na.rm = TRUE)
    if (is_apart || !agrees(fast, own, route_tolerance(fit))) {
      cli::cli_abort(
        "On the fast route, {.arg .f} {difference(fast, own)} in replicate {chunk$index[at]}.",
        class = "mixstrap_audit",
        call = NULL
      )
    }
  }
}

#' The result of `run(statistic)`; or if that fails the audit, of the same without the fast route
#'
#' @param checkpoint A string or `NULL`: the run's. It says which route its replicates took.
#' @noRd
with_audit <- function(run, statistic, checkpoint) {
  if (!is_lazy(statistic$visit) || identical(read_checkpoint(checkpoint)$route, "as written")) {
    return(run(as_written(statistic)))
  }
  restore <- state_restorer(statistic$.f)
  tryCatch(run(statistic), mixstrap_audit = function(condition) {
    cli::cli_inform(
      c("{conditionMessage(condition)}", i = "So all replicates are computed again, on whole models, which is slower."),
      class = "mixstrap_slow_route"
    )
    restore()
    unlink(checkpoint)
    run(as_written(statistic))
  })
}
