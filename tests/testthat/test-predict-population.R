integrated <- function(eta, sd, inverse) {
  mapply(
    function(eta, sd) integrate(function(u) inverse(eta + sd * u) * dnorm(u), -12, 12, rel.tol = 1e-11)$value,
    eta,
    sd
  )
}
periods <- data.frame(period = c("1", "4"))

test_that("the mean over clusters is the integral, for each link and for slopes", {
  for (link in c("logit", "probit", "cloglog", "cauchit")) {
    fit <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial(link))
    eta <- fixef(fit)[[1]] + c(0, fixef(fit)[[4]])
    expect_near(population_mean(fit, periods), integrated(eta, fit@theta, binomial(link)$linkinv), 1e-6)
  }
  fit <- glmer(y ~ lbase + offset(log(age)) + (period | subject), MASS::epil, poisson)
  new <- data.frame(lbase = c(1, NA, 0), age = 20, period = c(1, 2, 9))
  sd <- sqrt(rowSums(cbind(1, new$period) %*% VarCorr(fit)$subject * cbind(1, new$period)))
  expected <- exp(log(20) + c(cbind(1, new$lbase) %*% fixef(fit)) + sd^2 / 2)
  expect_equal(population_mean(fit, new), setNames(expected, 1:3))
  expect_length(population_mean(fit), nobs(fit))
  expect_error(population_mean(fit, new[1:2]), "period")
  expect_equal(population_mean(sleep_fit(), data.frame(Days = 2)), c(`1` = sum(fixef(sleep_fit()) * 1:2)))
  expect_near(normal_mean(-3, 400, "logit", plogis), integrated(-3, 20, plogis), 1e-7)
})

test_that("it allows for added zeros, whose predictors may be others", {
  skip_without("glmmTMB")
  data <- glmmTMB::Salamanders
  fit <- glmmTMB::glmmTMB(count ~ mined + (1 | site), data, poisson, ziformula = ~ spp + scale(DOY) + offset(cover / 9))
  new <- data.frame(mined = c("no", "yes"), spp = c("DM", "GP"), DOY = c(1, -1), cover = 1:2)
  zi <- fixef(fit)$zi
  odds <- zi[[1]] + c(zi[["sppDM"]], 0) + zi[[8]] * (new$DOY - mean(data$DOY)) / sd(data$DOY) + new$cover / 9
  expected <- plogis(-odds) * exp(cumsum(fixef(fit)$cond)[2:1] + VarCorr(fit)$cond$site[1] / 2)
  expect_near(population_mean(fit, new), expected, 1e-8)
  drawn <- responses(fit, "parametric", 400)
  expect_near(mean(population_mean(fit)), mean(drawn), 4 * sd(colMeans(drawn)) / 20)
  result <- quiet(bootstrap(fit, function(m) population_mean(m, new), B = 60, seed = 1))
  band <- quiet(predict(result, new, population = TRUE))
  expect_near(band$estimate, expected, 1e-8)
  expect_near(cbind(band$lower, band$upper), t(apply(result$t, 2, quantile, c(0.025, 0.975))), 0.02 * band$se)
})

test_that("for a nonlinear model it is the mean over subjects", {
  data <- withr::with_seed(
    1,
    transform(expand.grid(t = 1:5, id = 1:20), y = exp(rnorm(20)[id] / 2 - t / 3 + rnorm(100) / 5))
  )
  fit <- quiet(fit_nlmm(
    y ~ a * exp(-k * t),
    data,
    "id",
    c(a = 1, k = 0.3),
    error = "exponential",
    control = brief,
    seed = 1
  ))
  own <- mixed_parameters(fit)
  decay <- integrated(log(own[["k"]]), own[["sd_k"]], function(k) exp(-2 * exp(k)))
  expected <- own[["a"]] * exp(own[["sd_a"]]^2 / 2 + own[[5]]^2 / 2) * decay
  expect_near(population_mean(fit, data.frame(t = 2)), expected, 1e-3 * expected)
  band <- quiet(predict(bootstrap(fit, fixef, B = 20, seed = 1), data.frame(t = 2), population = TRUE))
  expect_true(band$lower < expected && expected < band$upper)
})

test_that("a band says whom it is for", {
  result <- bootstrap(cbpp_fit(), fixef, B = 199, seed = 1)
  typical <- predict(result, periods, type = "response")
  whole <- predict(result, periods, population = TRUE, simultaneous = TRUE)
  expect_match(plot(typical)$labels$caption, "typical cluster")
  expect_match(plot(whole)$labels$caption, "population")
  expect_equal(whole$estimate, unname(population_mean(cbpp_fit(), periods)))
  expect_true(all(whole$estimate > typical$estimate & whole$lower > 0))
  expect_error(predict(result, periods, population = TRUE, interval = "prediction"), "leave out")
  inverse <- quiet(glmer(Reaction / 300 ~ Days + (1 | Subject), sleepstudy, Gamma))
  expect_error(population_mean(inverse), "through zero")
})
