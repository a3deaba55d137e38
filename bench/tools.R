# What the benchmarks share.
suppressPackageStartupMessages({
  library(nlme)
  library(lme4)
  library(mixstrap)
})
options(width = 160)

quiet <- function(expression) suppressWarnings(suppressMessages(expression))

seconds <- function(expression) {
  gc()
  started <- as.double(Sys.time())
  quiet(expression)
  as.double(Sys.time()) - started
}

# The seconds of each function, with a row for each round. They take turns, so that a slow spell of the machine falls on
# all.
in_turns <- function(runs, rounds) {
  as.data.frame(do.call(rbind, replicate(rounds, vapply(runs, function(run) seconds(run()), 1), simplify = FALSE)))
}

interleaved <- function(runs, rounds = 3) vapply(in_turns(runs, rounds), median, 1)

on_threads <- function(threads) bootstrap_control(threads = threads, progress = FALSE)

reference_data <- function(name) {
  folder <- Sys.getenv("MIXSTRAP_REFERENCE_DATA")
  if (nzchar(folder)) read.csv(file.path(folder, paste0(name, ".csv")), stringsAsFactors = TRUE)
}

sleep_fit <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)

show <- function(rows) {
  table <- do.call(rbind, rows)
  table[] <- lapply(table, function(column) if (is.double(column)) signif(column, 3) else column)
  print(table, row.names = FALSE)
  cat("\n")
}

# An R process that has loaded a `version` from the library that MIXSTRAP_BASELINE names; or `NULL`, if it has no such.
baseline_worker <- function(version) {
  folder <- Sys.getenv("MIXSTRAP_BASELINE")
  if (nzchar(folder) && packageVersion("mixstrap", folder) == version) {
    worker <- parallel::makePSOCKcluster(1)
    parallel::clusterCall(worker, eval, bquote(.libPaths(c(.(folder), .libPaths()))))
    worker
  }
}

# How far `run` raises the peak memory of a new R process above what `prepare` left, in MB. It needs Linux.
added_mb <- function(prepare, run) {
  worker <- parallel::makePSOCKcluster(1)
  on.exit(parallel::stopCluster(worker))
  parallel::clusterCall(
    worker,
    eval,
    bquote({
      source("bench/tools.R")
      resident <- function(field) {
        as.double(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
      }
      quiet(.(prepare))
      gc()
      cat("5", file = "/proc/self/clear_refs")
      before <- resident("VmRSS")
      quiet(.(run))
      resident("VmHWM") - before
    }),
    globalenv()
  )[[1]]
}
