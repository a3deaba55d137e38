test_that("a test counts ties up to the precision of a refit, and leaves out what has no value", {
  replicates <- cbind(a = c(0, 2 - 1e-7, 2 - 1e-4, 3, NA), b = c(0, 0, 1e-7, 1, 2), c = 1:5)
  expected <- list(extreme = c(a = 2, b = 5, c = 0), usable = c(a = 4, b = 5, c = 0), p.value = c(3 / 5, 1, NA))
  expect_identical(test_summary(c(2, 5e-7, NA), replicates), expected)
  expect_identical(test_summary(5e-7, replicates[, "b"], unit = 0)$extreme, 2)
})
