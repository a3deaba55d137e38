line_fit <- function(data, ...) {
  fit_nlmm(y ~ a + b * t, data, "id", c(a = 5, b = 1), "a", transform = "identity", ..., seed = 1)
}
lines <- withr::with_seed(1, {
  data <- expand.grid(t = -2:2, id = 1:8)
  transform(data, y = 5 + 0.12 * t + 2 * rnorm(8)[id] + rnorm(40))
})

test_that("a nonlinear fit of a balanced linear model gets the exact intervals", {
  squares <- anova(lm(y ~ factor(id) + t, lines))$`Mean Sq`
  tails <- c(0.025, 0.975)
  exact <- rbind(
    mean(lines$y) + qt(tails, 7) * sqrt(squares[1] / 40),
    sqrt(31 * squares[3] / qchisq(rev(tails), 31)),
    sqrt(7 * squares[1] / 5 / qchisq(rev(tails), 7))
  )
  of_mean <- function(m) sqrt(sum(mixed_parameters(m)[3:4]^2 / c(1, 5)))
  result <- bootstrap_confint(line_fit(lines), c("a", "sigma_add"), .f = of_mean, B = 999, seed = 1)
  expect_near(cbind(result$lower, result$upper), exact, 0.1 * (exact[, 2] - exact[, 1]))
})

test_that("its default is every estimated parameter, with 199 replicates", {
  fit <- line_fit(lines, fixed = "b", control = brief)
  result <- bootstrap_confint(fit, seed = 1)
  expect_identical(result$term, c("a", "sd_a", "sigma_add"))
  expect_output(print(result), "B = 199;")
  expect_true(all(result$lower < result$estimate & result$estimate < result$upper))
  expect_error(bootstrap_confint(fit, "b"), 'holds "b" fixed')
  expect_error(bootstrap_confint(fit, contrasts = c(1, 0)), "`.f`")
  expect_error(bootstrap_confint(fit, .f = function(m) fitted(m)[[1]]), "depends on the responses")
})

test_that("limits keep to the range of each parameter, and a function of one follows it", {
  fit <- theoph_fit(control = brief, correlated = list(c("V", "CL")))
  result <- quiet(bootstrap_confint(
    fit,
    c("CL", "sd_V", "cor_V.CL"),
    .f = function(m) 1 / fixef(m)[["CL"]],
    B = 39,
    seed = 1
  ))
  expect_near(1 / c(result$upper[4], result$lower[4]), c(result$lower[1], result$upper[1]), 0.05)
  expect_true(result$lower[2] >= 0 && result$lower[3] >= -1 && result$upper[3] <= 1)
  expect_true(all(result$lower < result$estimate & result$estimate <= result$upper + 1e-9))
})

test_that("the test of two nonlinear fits is the exact one of a linear model", {
  full <- line_fit(lines)
  reduced <- fit_nlmm(y ~ a + b * t, lines, "id", c(a = 5, b = 0), "a", transform = "identity", fixed = "b", seed = 1)
  test <- bootstrap_lrt(full, reduced, B = 399, seed = 1)
  exact <- anova(lm(y ~ factor(id) + t, lines))["t", ]
  expect_near(test$statistic, 32 * log1p(exact$`F value` / 31), 0.1)
  expect_near(test$p.value, exact$`Pr(>F)`, 3 * sqrt(exact$`Pr(>F)` / 399))
  expect_equal(test$df, 1)
  expect_false(test$formulas[1] == test$formulas[2])
  expect_error(bootstrap_lrt(reduced, full), "more parameters")
  expect_error(bootstrap_lrt(full, lm(y ~ 1, lines)), "Fit both")
  expect_error(bootstrap_lrt(full, reduced, "case"), "cannot impose")
})
