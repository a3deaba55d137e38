# Runs generated cases against the installed package, on all cores. Arguments: how many, and the seed of the first.
# A case depends only on its seed, so `make soak CASES=1 SEED=...` runs one again.
given <- as.integer(commandArgs(trailingOnly = TRUE))
first <- if (length(given) > 1) given[2] else sample.int(1e9, 1)
library(mixstrap)
options(mixstrap.threads = 1)
helpers <- new.env()
invisible(testthat::source_test_helpers("tests/testthat", helpers))
invisible(suppressWarnings(requireNamespace("glmmTMB", quietly = TRUE)))

seeds <- first + seq_len(given[1]) - 1
one_case <- function(seed) {
  outcome <- helpers$generated_case(seed)
  if (outcome$verdict != "right") {
    cat(sprintf("%s, seed %d: %s\n  %s\n", outcome$verdict, seed, outcome$label, outcome$detail))
  }
  data.frame(outcome[c("kind", "verdict")])
}
cores <- if (.Platform$OS.type == "unix") parallel::detectCores() else 1
outcomes <- do.call(rbind, parallel::mclapply(seeds, one_case, mc.cores = cores))
cat("Seeds", first, "to", max(seeds), "\n")
print(table(outcomes))
quit(status = nrow(outcomes) != length(seeds) || !all(outcomes$verdict %in% c("right", "unfitted")))
