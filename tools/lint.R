# Lints all R code, tests and scripts included.
library(lintr)
library(testthat)
library(lme4)
library(mixstrap)
folders <- intersect(c("R", "tests", "tools", "bench", "studies", "data-raw", "vignettes"), dir())
files <- dir(folders, "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
# lintr does not follow source(), nor read testthat's helpers, so tell it what those files define.
for (file in grep("/(helper-.*|tools|wang-scenarios|joint-models)\\.R$", files, value = TRUE)) {
  for (assignment in Filter(function(e) rlang::is_call(e, "<-"), as.list(parse(file)))) {
    assign(as.character(assignment[[2]]), function(...) NULL)
  }
}
options(lintr.linter_file = normalizePath(".lintr"))
found <- parallel::mclapply(files, lint, mc.cores = if (.Platform$OS.type == "unix") 2 else 1)
for (lints in Filter(length, found)) {
  print(lints)
}
cat(sum(lengths(found)), "lints in", length(files), "files\n")
quit(status = sum(lengths(found)) > 0)
