# Saying at the start that a run will be long.

long_seconds <- 30

# The search for both limits of an interval costs about as much as this many whole tests.
tests_per_interval <- 2.5

#' About the seconds of CPU time that `count` refits of a `fit` from `open_model()` take
#'
#' It times only as many as it takes to tell whether that is long.
#' @noRd
refit_seconds <- function(fit, count) {
  fit$engine <- "rust"
  scheme <- with_options(as_scheme("parametric", fit$spec), fit$spec)
  refit <- suppressMessages(suppressWarnings(start_refits(fit, scheme, list(fit), 1, 1)))
  # The first also pays for setting up. Some engines refit 16 replicates at a time.
  refit(1, 1, least = "parameters")
  for (size in c(1, 16, 64, 512)) {
    started <- Sys.time()
    refit(16 * size + 1, size, least = "parameters")
    seconds <- as.double(Sys.time() - started, units = "secs")
    if (seconds > (if (size == 1) 0.1 else 0.03) || seconds * count / size < long_seconds / 2) {
      break
    }
  }
  seconds * count / size
}

#' A function of the number of units that are newly `done`. It says once how long the `left` of the `total` will take,
#' if that is long.
#'
#' A task without a forecast is judged by the pace of its first second.
#' @noRd
long_run_teller <- function(task, left, total, control) {
  is_told <- control$distribute || left == 0
  tell <- function(seconds) {
    is_told <<- TRUE
    if (seconds > long_seconds) {
      cure <- task$cure %||% if (task$unit == "replicate") "lower {.arg B}." else "use fewer {task$unit}s."
      cli::cli_inform(
        c("This will take about {spoken_time(seconds)}.", i = paste("To ask for less:", cure)),
        class = "mixstrap_long"
      )
    }
  }
  if (!is_told && !is.null(task$forecast)) {
    tell(task$forecast(control$threads) * left / total)
  }
  started <- NULL
  counted <- 0
  function(done) {
    # The first chunk also pays for setting up.
    counted <<- counted + done * !is.null(started)
    started <<- started %||% Sys.time()
    seconds <- as.double(Sys.time() - started, units = "secs")
    if (!is_told && seconds > 1 && counted > 0) tell(seconds * left / counted)
  }
}

spoken_time <- function(seconds) {
  units <- c(seconds = 1, minutes = 60, hours = 3600, days = 86400)
  unit <- max(which(seconds >= 1.5 * units))
  paste(signif(round(seconds / units[[unit]]), 1 + (unit == 2)), names(units)[unit])
}
