test_that("workers see what the model's call and formula see, and draw the same random numbers", {
  skip_without_processes()
  skip_without("blme", "future")
  withr::defer(future::plan(future::sequential))
  future::plan(future::multisession, workers = 2)
  withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  # The models are made as at the prompt.
  before <- ls(globalenv())
  withr::defer(rm(list = setdiff(ls(globalenv()), before), envir = globalenv()))
  cases <- evalq(
    {
      rho <- 0.9
      deg <- 2
      shape <- 4
      bend <- function(x) x^(1 / deg)
      naps <- transform(lme4::sleepstudy, late = factor(Days > 4), extra = sin(1:180))
      at <- data.frame(Days = c(1, 5), late = factor(c(FALSE, TRUE)))
      list(
        list(
          nlme::lme(Reaction ~ Days, naps, ~ 1 | Subject, correlation = nlme::corAR1(rho, fixed = TRUE)),
          function(m) c(coef(m$modelStruct$corStruct, unconstrained = FALSE), nlme::fixef(m))
        ),
        list(lme4::lmer(Reaction ~ poly(Days, deg) + (1 | Subject), naps), function(m) predict(m, at, re.form = NA)),
        list(
          lme4::lmer(Reaction ~ bend(Days) + (late | Subject), naps),
          function(m) c(predict(m, at, re.form = NA), sum(lme4::getData(m)$extra), sigma(update(m)), rnorm(1))
        ),
        list(blme::blmer(Reaction ~ Days + (1 | Subject), naps, cov.prior = gamma(shape = shape)), mixed_parameters)
      )
    },
    globalenv()
  )
  results <- lapply(cases, function(case) {
    run <- function(...) quiet(bootstrap(case[[1]], case[[2]], "case", 4, seed = 1, control = bootstrap_control(...)))
    result <- run(distribute = TRUE)
    expect_null(unlist(result$error))
    expect_identical(result$replicates, run()$replicates)
    result
  })
  expect_near(results[[1]]$t[, 1], 0.9, 1e-10)
})

test_that("a value that a structure holds fixed comes from the fit, if its name is gone or changed", {
  rho <- 0.9
  fit <- nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject, correlation = nlme::corAR1(rho, fixed = TRUE))
  run <- function(model) quiet(bootstrap(model, mixed_parameters, "parametric", 2, seed = 1))$t
  expected <- run(fit)
  rho <- 0.899
  expect_equal(run(fit), expected)
  power <- 0.2
  data <- transform(sleepstudy, day = Days + 1)
  weighted <- nlme::lme(Reaction ~ day, data, ~ 1 | Subject, weights = nlme::varPower(form = ~day, fixed = power))
  expected_weighted <- run(weighted)
  rm(rho, power)
  expect_equal(run(fit), expected)
  expect_equal(run(weighted), expected_weighted)
})
