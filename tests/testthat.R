library(testthat)
library(mixstrap)

test_check("mixstrap")
