test_that("a generalised fit whose likelihood is below the engine's is doubted", {
  spec <- open_model(lme4::glmer(incidence ~ period + (1 | herd), lme4::cbpp, poisson))$spec
  moved <- function(by) criterion_obstacle(replace(spec, "criterion", spec$criterion + by))
  expect_null(moved(0))
  expect_match(moved(100), "another start")
  expect_match(moved(-100), "and the model has -[0-9.]+$")
})
