trial <- withr::with_seed(1, {
  data <- expand.grid(visit = factor(1:3), id = factor(1:12))
  transform(data, arm = factor(as.integer(id) > 6), y = 2 * rnorm(12)[id] + rnorm(36))
})
trial_fit <- lmer(y ~ arm + visit + (1 | id), trial)
trial_truth <- c(armTRUE = 2.5, visit2 = 0.5, visit3 = -0.5, `sd_(Intercept)|id` = 2, sigma = 1)
f_power <- function(df1, df2, ncp) pf(qf(0.95, df1, df2), df1, df2, ncp, lower.tail = FALSE)
expect_power <- function(study, exact) {
  expect_near(study$power, exact, 3.5 * sqrt(exact * (1 - exact) / attr(study, "K")))
}

test_that("in balanced designs the power is that of the noncentral t and F, and alpha under the null", {
  n <- c(8, 20)
  study <- function(test, truth = trial_truth) power_study(trial_fit, test, truth, list(id = n), K = 500, seed = 1)
  expect_power(study("armTRUE"), f_power(1, n - 2, 2.5^2 / (4 * (4 + 1 / 3) / n)))
  expect_power(study("visit"), f_power(2, 2 * (n - 1), 0.5 * n))
  expect_power(study("arm", replace(trial_truth, 1, 0)), c(0.05, 0.05))
})

test_that("with B = 0 the power is that of the chi-squared test", {
  n <- c(8, 30)
  study <- power_study(trial_fit, "visit", trial_truth, list(id = n), K = 5000, B = 0, seed = 1)
  # The statistic is 2n log(1 + F / (n - 1)).
  critical <- (n - 1) * expm1(qchisq(0.95, 2) / (2 * n))
  expect_power(study, pf(critical, 2, 2 * (n - 1), 0.5 * n, lower.tail = FALSE))
})

test_that("a test of the only variance has the power of its F test", {
  truth <- replace(trial_truth, 4, 0.7)
  study <- power_study(trial_fit, lm(y ~ arm + visit, trial), truth, list(id = 16), K = 400, B = 99, seed = 1)
  expect_power(study, pf(qf(0.95, 14, 30) / (1 + 3 * 0.7^2), 14, 30, lower.tail = FALSE))
})

test_that("each data set's test is that of fresh fits, for every fitter", {
  skip_without("glmmTMB")
  herds <- transform(cbpp, z = sin(seq_along(size)), y = incidence)
  ovary <- transform(as.data.frame(nlme::Ovary), z = sin(2 * pi * Time), y = follicles)
  cases <- list(
    list(
      function(f, d) lmer(update(f, ~ . + (1 | plate) + (1 | sample)), d, REML = FALSE),
      transform(Penicillin, y = diameter, z = sin(1:144))
    ),
    list(function(f, d) glmer(update(f, ~ . + (1 | herd)), d, poisson), herds),
    list(function(f, d) glmmTMB::glmmTMB(update(f, ~ . + (1 | herd)), d, glmmTMB::nbinom2), herds),
    list(function(f, d) do.call(nlme::gls, list(f, d, nlme::corAR1(form = ~ 1 | Mare), method = "ML")), ovary)
  )
  for (case in cases) {
    model <- case[[1]](y ~ z, case[[2]])
    data <- bootstrap(model, type = "parametric", B = 2, .refit = FALSE, seed = 3)
    fresh <- lapply(list(y ~ z, y ~ 1), function(f) quiet(case[[1]](f, replace(case[[2]], "y", list(data[[2]])))))
    p <- attr(power_study(model, "z", K = 2, B = 0, seed = 3), "p.values")
    expect_near(qchisq(p[2], 1, lower.tail = FALSE), 2 * c(logLik(fresh[[1]]) - logLik(fresh[[2]])), 0.01)
  }
})

test_that("threads, checkpoints and the other sizes do not change a result", {
  run <- function(K, sizes = c(6, 14), ...) {
    power_study(
      trial_fit,
      "arm",
      NULL,
      list(id = sizes),
      K,
      19,
      type = "wild",
      seed = 1,
      control = bootstrap_control(...)
    )
  }
  study <- run(30, threads = 1)
  file <- withr::local_tempfile()
  run(10, checkpoint = file)
  expect_identical(quiet(run(30, threads = 2, checkpoint = file)), study)
  expect_identical(attr(run(30, 14), "p.values")[, 1], attr(study, "p.values")[, 2])
  expect_error(run(30, 14, checkpoint = file), "checkpoint")
})

test_that("data sets that fail are counted, shown and left out", {
  data <- withr::with_seed(1, transform(trial, y = rpois(36, 20 + 4 * rnorm(12)[id])))
  fit <- glmer(y ~ arm + (1 | id), data, poisson("identity"))
  study <- power_study(fit, "arm", c(`(Intercept)` = 10, `sd_(Intercept)|id` = 5), K = 60, B = 0, seed = 1)
  p <- attr(study, "p.values")
  expect_gt(study$failed, 5)
  expect_identical(study$failed, sum(is.na(p)))
  expect_equal(study$power, mean(p <= 0.05, na.rm = TRUE))
  expect_output(print(study), "data sets failed.*outside\\s+the\\s+range")
  expect_match(plot(study)$labels$caption, "failed")
})

test_that("the result tidies and plots, with a curve for each size of a second factor", {
  fit <- lmer(diameter ~ x + (1 | plate) + (1 | sample), transform(Penicillin, x = sin(1:144)))
  study <- power_study(fit, "x", clusters = list(sample = c(4, 30), plate = c(5, 10, 20)), K = 5, B = 0, seed = 1)
  expect_named(tidy(study), c("sample", "plate", "power", "mc_se", "failed"))
  points <- ggplot2::ggplot_build(plot(study))$data[[3]]
  expect_equal(points[c("x", "y")], data.frame(x = study$plate, y = study$power))
  expect_length(unique(points$colour), 2)
  expect_output(print(study[1:2, c("plate", "power")]), "power")
})

test_that("bad arguments get an error that says what to give", {
  expect_error(power_study(trial_fit, "Arm"), "not among the fixed terms or coefficients")
  expect_error(power_study(trial_fit), "`test` must be")
  expect_error(power_study(trial_fit, y ~ arm), "`test` must be")
  expect_error(power_study(update(trial_fit, ~ . - arm), trial_fit), "`model` must have more parameters than `test`")
  expect_error(power_study(trial_fit, "arm", B = 10), "at least 19")
  expect_error(power_study(trial_fit, "arm", alpha = 5), "`alpha`")
  expect_error(power_study(trial_fit, "arm", type = "case"), "cannot impose")
  expect_error(power_study(trial_fit, "arm", clusters = 10), "named list")
  expect_error(power_study(trial_fit, "arm", clusters = list(ID = 10)), "does not group by")
  expect_error(power_study(trial_fit, "arm", clusters = list(id = 1.5)), "whole numbers")
  expect_error(power_study(trial_fit, "arm", clusters = list(id = 2e9)), "Lower `clusters`")
})
