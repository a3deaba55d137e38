library(testthat)
library(mixstrap)

# R CMD check runs a quick part. `make test` runs everything.
everything <- identical(Sys.getenv("NOT_CRAN"), "true")
test_check("mixstrap", filter = if (!everything) "^(benefit|lrt|nlmm-compile|adapter-nlme-place|result-confint)")
