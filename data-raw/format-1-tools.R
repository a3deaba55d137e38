# Where the scripts for the fixtures of format 1 write. They need release 0.1.0.
stopifnot(packageVersion("mixstrap") == "0.1.0")
library(mixstrap)

folder <- "tests/testthat/fixtures"
writing <- function(name) {
  path <- file.path(folder, paste0("format-1-", name, ".checkpoint"))
  unlink(path)
  bootstrap_control(checkpoint = path)
}
