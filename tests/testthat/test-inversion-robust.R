test_that("a robust interval holds the plain one, and differs only for variances", {
  pixel <- nlme::lme(pixel ~ day + I(day^2), nlme::Pixel, list(Dog = ~day, Side = ~1))
  for (fit in list(sleep_fit(), pixel, cbpp_fit())) {
    run <- function(robust) quiet(bootstrap_confint(fit, B = 99, robust = robust, seed = 1))
    plain <- run(FALSE)
    robust <- run(TRUE)
    fixed <- seq_along(fixef(fit))
    expect_identical(tidy(robust)[fixed, ], tidy(plain)[fixed, ])
    expect_true(all(robust$lower <= plain$lower & robust$upper >= plain$upper))
  }
  expect_output(print(robust), "Robust")
})

test_that("with many clusters its width follows the kurtosis of the effects", {
  withr::local_seed(1)
  data <- data.frame(id = rep(1:400, each = 4))
  effects <- qexp(ppoints(400))
  data$y <- effects[data$id] + rnorm(1600, 0, 0.1)
  fit <- lmer(y ~ 1 + (1 | id), data)
  width <- function(...) with(bootstrap_confint(fit, 2, B = 399, seed = 1, ...), log(upper / lower))
  kurtosis <- mean((effects - mean(effects))^4) / var(effects)^2
  expect_near(width(robust = TRUE) / width() / sqrt((kurtosis - 1) / 2), 1.1, 0.2)
})

test_that("it covers the SD of skewed effects far more often", {
  fit <- quiet(lmer(y ~ 1 + (1 | id), data.frame(id = rep(1:40, each = 5), y = rep(1:40, each = 5) + sin(1:200))))
  truth <- c(`sd_(Intercept)|id` = 2, sigma = 1)
  covered <- function(robust) {
    settings <- list(parm = 2, robust = robust, intervals = "inverted", searched = 0, ranef = ranef_exponential())
    do.call(coverage_study, c(list(fit, K = 200, B = 39, truth = truth, seed = 1), settings))$coverage[2]
  }
  expect_lt(covered(FALSE), 0.82)
  expect_gt(covered(TRUE), 0.86)
})

test_that("it is refused where no clusters are independent", {
  crossed <- lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin)
  expect_error(bootstrap_confint(crossed, robust = TRUE), "crossed factors")
  expect_error(bootstrap_confint(theoph_fit(control = brief), robust = TRUE), "nonlinear")
  expect_error(bootstrap_confint(crossed, robust = NA), "`robust`")
  expect_error(coverage_study(sleep_fit(), robust = TRUE), "inverted")
})
