fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)

noisy <- function(m) c(rnorm(1, fixef(m)[2]), mean(simulate(m)[[1]]), sample(1e6, 1))

run <- function(B, seed = 1, ...) bootstrap(fit, noisy, "parametric", B, seed = seed, control = bootstrap_control(...))

test_that("a statistic that draws random numbers depends on the seed alone", {
  expected <- run(12, threads = 1)
  expect_identical(expected$engine, "rust")
  expect_identical(run(12, threads = 2)[c("observed", "replicates")], expected[c("observed", "replicates")])
  expect_identical(run(5)$t, expected$t[1:5, ])
  expect_identical(withr::with_seed(9, run(5)$t, .rng_kind = "L'Ecuyer-CMRG"), expected$t[1:5, ])
  expect_identical(run(3, engine = "r")$t[, 3], expected$t[1:3, 3])
  path <- withr::local_tempfile()
  run(5, checkpoint = path)
  expect_identical(run(12, checkpoint = path)$t, expected$t)
  expect_false(anyDuplicated(c(expected$t[, 3], run(12, seed = 2)$t[, 3])) > 0)
})

test_that("it leaves R's generator as it was, also if that had no state", {
  withr::local_seed(3, .rng_kind = "L'Ecuyer-CMRG")
  before <- .Random.seed
  run(2)
  expect_identical(.Random.seed, before)
  rm(".Random.seed", envir = globalenv())
  run(2)
  expect_false(exists(".Random.seed", globalenv()))
  expect_identical(RNGkind()[1], "L'Ecuyer-CMRG")
})

test_that("TMB is never left to force the generator's state, which can deadlock it", {
  skip_without("glmmTMB")
  is_lazy_state <- function(m) rlang::env_binding_are_lazy(globalenv(), ".Random.seed")
  expect_false(any(bootstrap(sleep_fit(), is_lazy_state, B = 3, seed = 1)$t > 0))
})
