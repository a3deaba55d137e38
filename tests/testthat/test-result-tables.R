# marginaleffects keeps the name `group` for itself.
arms <- transform(split_data(), arm = group, group = NULL)
split_fit <- lmer(y ~ arm + time + (1 | id), arms)
exact <- summary(aov(y ~ arm + time + Error(id), arms))[[1]][[1]]

test_that("parameters gives the exact t test of an effect between twelve clusters, whatever was bootstrapped", {
  skip_without("parameters")
  table <- parameters::model_parameters(bootstrap(split_fit, sigma, B = 9999, seed = 1))
  expect_equal(table$Coefficient, unname(fixef(split_fit)))
  expect_near(table$df_error[2], 10, 1)
  expect_near(table$p[2], exact$`Pr(>F)`[1], 0.02)
  expect_output(print(table), "armb")
})

test_that("parameters keeps a summary's numbers, and can show odds ratios", {
  skip_without("parameters")
  own <- bootstrap_summary(cbpp_fit(), B = 39, seed = 1)
  table <- parameters::model_parameters(own, exponentiate = TRUE)
  expect_equal(table$CI_low, c(exp(own$conf.low[1:4]), own$conf.low[5]))
  expect_identical(table$p, own$p.value)
  expect_output(print(table), "period2")
  expect_error(parameters::model_parameters(own, ci = 0.9), "95% intervals")
})

test_that("marginaleffects gives the fit's estimates, and the exact 95% interval with twelve clusters", {
  if (!has_lme4_2) {
    return(succeed("Debian has marginaleffects only for the current stack"))
  }
  skip_without("marginaleffects")
  drawn <- bootstrap(split_fit, fixef, B = 9999, seed = 1)
  expect_message(effect <- marginaleffects::avg_comparisons(drawn, variables = "arm"), class = "mixstrap_widened")
  se <- sqrt(exact$`Mean Sq`[2] / 9)
  expect_equal(effect$estimate, fixef(split_fit)[[2]])
  expect_equal(effect$conf.high - effect$estimate, qt(0.975, 10) * se, tolerance = 0.04)

  fit <- cbpp_fit()
  drawn <- bootstrap(fit, fixef, B = 999, seed = 1)
  calls <- list(
    function(m, ...) marginaleffects::avg_predictions(m, by = "period", ...),
    function(m, ...) marginaleffects::avg_predictions(m, by = "period", re.form = NA, type = "link", ...),
    function(m, ...) marginaleffects::avg_comparisons(m, variables = "period", ...)
  )
  for (call in calls) {
    expect_equal(quiet(call(drawn))$estimate, quiet(call(fit))$estimate, tolerance = 1e-5)
    expect_equal(
      quiet(call(drawn, vcov = as.matrix(vcov(fit))))$std.error,
      quiet(call(fit))$std.error,
      tolerance = 1e-3
    )
  }
  slopes <- quiet(marginaleffects::avg_slopes(bootstrap(sleep_fit(), fixef, seed = 1), re.form = NA))
  expect_equal(slopes$estimate, fixef(sleep_fit())[[2]], tolerance = 1e-6)
})
