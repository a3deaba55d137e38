# A few dozen cases of helper-cases.R. `make soak` runs many more.
test_that("generated cases give no wrong number and no refusal", {
  skip_on_cran()
  skip_without("glmmTMB", "data.table", "foreach", "ordinal", "deSolve", "metafor")
  outcomes <- lapply(1:48, generated_case)
  for (outcome in Filter(function(outcome) outcome$verdict != "unfitted", outcomes)) {
    expect_identical(outcome$verdict, "right", info = paste(outcome$label, outcome$detail))
  }
  expect_gt(mean(vapply(outcomes, `[[`, "", "verdict") == "right"), 0.85)
})
