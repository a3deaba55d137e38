# Runs the R tests against the installed package, with the files shared among the cores. An argument picks test files by
# a pattern. Where CI is set, a skipped test is a failure.
Sys.setenv(NOT_CRAN = "true")
files <- dir("tests/testthat", "^test-.*\\.R$", full.names = TRUE)
files <- files[grepl(c(commandArgs(trailingOnly = TRUE), "")[1], sub("^test-(.*)\\.R$", "\\1", basename(files)))]
if (!nzchar(system.file(package = "mmrm"))) {
  message("mmrm is not in Debian, so its tests are left to `make test-conda`.")
  files <- files[!grepl("mmrm", files)]
}

run_file <- function(file) {
  options(testthat.summary.max_reports = 100)
  report <- utils::capture.output(
    results <- testthat::test_file(file, package = "mixstrap", load_package = "installed", reporter = "summary")
  )
  results <- as.data.frame(results)
  failed <- results$failed > 0 | results$error | results$warning > 0
  if (any(failed | results$skipped)) {
    writeLines(report)
  }
  data.frame(results[c("file", "real")], failed, skipped = results$skipped & !failed)
}

# Fits are not shared among tests: lme4's can be changed in place, and those of helper-models.R take milliseconds.
# glmmTMB times each of its fits, and the collection of garbage that comes first takes longer than most of them.
without_collections <- function() {
  unlockBinding("system.time", baseenv())
  assign("system.time", `formals<-`(system.time, value = replace(formals(system.time), "gcFirst", FALSE)), baseenv())
}

workers <- parallel::makePSOCKcluster(min(length(files), parallel::detectCores(), 8), outfile = "")
invisible(parallel::clusterCall(workers, without_collections))
# Large files are slow ones as a rule, and go first so that no core is left waiting at the end.
results <- do.call(rbind, parallel::clusterApplyLB(workers, files[order(-file.size(files))], run_file))
parallel::stopCluster(workers)
seconds <- sort(tapply(results$real, results$file, sum), decreasing = TRUE)
cat("Slowest files:", sprintf("%s %.0f s;", names(seconds), seconds)[seq_len(min(5, length(seconds)))], "\n")
with(results, cat(sprintf("%d passed, %d failed, %d skipped\n", sum(!failed & !skipped), sum(failed), sum(skipped))))
quit(status = any(results$failed) || (any(results$skipped) && nzchar(Sys.getenv("CI"))))
