# Runs the R tests against the installed package. An argument picks test files by a pattern.
# Where CI is set, a skipped test is a failure.
Sys.setenv(NOT_CRAN = "true")
options(testthat.summary.max_reports = 100)
filter <- commandArgs(trailingOnly = TRUE)
results <- as.data.frame(testthat::test_dir(
  "tests/testthat",
  filter = if (length(filter) > 0) filter,
  package = "mixstrap",
  load_package = "installed",
  reporter = "summary",
  stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error | results$warning > 0
skipped <- results$skipped & !failed
seconds <- sort(tapply(results$real, results$file, sum), decreasing = TRUE)
cat("Slowest files:", sprintf("%s %.0f s;", names(seconds), seconds)[seq_len(min(5, length(seconds)))], "\n")
cat(sprintf("%d passed, %d failed, %d skipped\n", sum(!failed & !skipped), sum(failed), sum(skipped)))
quit(status = any(failed) || (any(skipped) && nzchar(Sys.getenv("CI"))))
