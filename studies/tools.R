# What the studies share. Run each from the top of the repository, with the package installed.
suppressPackageStartupMessages({
  library(lme4)
  library(mixstrap)
})
options(width = 160)

quiet <- function(expression) suppressWarnings(suppressMessages(expression))

# The value of `name=value` on the command line.
argument <- function(name, default) {
  given <- grep(paste0("^", name, "="), commandArgs(TRUE), value = TRUE)
  if (length(given) == 0) default else methods::as(sub("^[^=]*=", "", given[1]), class(default))
}

threads <- argument("threads", bootstrap_control()$threads)
one_thread <- bootstrap_control(threads = 1)

# Each element gets its own seed, so the results do not depend on the number of processes.
over <- function(seeds, run) {
  do.call(
    rbind,
    parallel::mclapply(
      seeds,
      function(seed) {
        set.seed(seed)
        quiet(run(seed))
      },
      mc.cores = threads,
      mc.preschedule = length(seeds) > 200
    )
  )
}

published <- function(name) read.csv(file.path("studies/published", paste0(name, ".csv")))

reference_data <- function(name) read.csv(file.path(Sys.getenv("MIXSTRAP_REFERENCE_DATA"), paste0(name, ".csv")))

keep <- function(table, name) {
  table[] <- lapply(table, function(column) if (is.double(column)) signif(column, 4) else column)
  write.csv(table, file.path("studies/results", paste0(name, ".csv")), row.names = FALSE, quote = TRUE)
  invisible(table)
}

# Our rows, each with the published values of the same keys.
beside <- function(ours, theirs, keys) {
  label <- function(table) do.call(paste, table[keys])
  values <- theirs[match(label(ours), label(theirs)), setdiff(names(theirs), keys), drop = FALSE]
  cbind(ours, setNames(values, paste0("published_", names(values))), row.names = NULL)
}

# What is kept of a study of intervals.
interval_columns <- c(
  "method",
  "interval",
  "term",
  "truth",
  "coverage",
  "mc_se",
  "miss_low",
  "miss_high",
  "failed",
  "width"
)
