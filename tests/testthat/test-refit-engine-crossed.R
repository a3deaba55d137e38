test_that("refits of crossed slopes are no worse than fresh fits, singular or sparse", {
  for (name in c("slopes", "singular", "three", "many", "sparse")) {
    gaps <- against_fresh(crossed_lmer_zoo[[name]], type_options[["parametric"]], 3, seed = 1)
    expect_true(all(gaps$converged))
    expect_lt(max(gaps$criterion), 1e-4)
    expect_lt(max(0, gaps$beta[abs(gaps$criterion) < 1e-4]), 0.01)
  }
})

test_that("crossed case replicates are no worse than fresh fits to their data", {
  for (entry in list(crossed_lmer_zoo$slopes, crossed_lmer_zoo$sparse, crossed_glmer_zoo$thin)) {
    gaps <- against_fresh(entry, type_options[["case"]], 2, seed = 1)
    expect_true(all(gaps$converged))
    expect_lt(max(gaps$criterion), 1e-4)
    expect_lt(max(0, gaps$beta[abs(gaps$criterion) < 1e-4]), 0.01)
  }
})

test_that("over 5,000 effects outside the largest factor run in Rust, with the effects that lme4 predicts", {
  data <- movers(6000, 5100)
  fit <- lmer(y ~ x + (1 | pupil) + (1 | school), data, control = tight)
  run <- function(threads) bootstrap(fit, mixed_parameters, B = 4, seed = 1, control = bootstrap_control(threads))
  expect_identical(run(1)$engine, "rust")
  expect_identical(run(1)$replicates, run(2)$replicates)
  ours <- replicate_models(fit, "parametric", 1)[[1]]
  fresh <- lmer(y ~ x + (1 | pupil) + (1 | school), transform(data, y = getME(ours, "y")), control = tight)
  expect_near(mixed_parameters(ours), mixed_parameters(fresh), 1e-5)
  expect_near(ranef(ours, condVar = FALSE), ranef(fresh, condVar = FALSE), 1e-4)
})
