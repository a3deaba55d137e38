if (has_lme4_2) {
  data <- transform(sleepstudy, Minutes = Days * 1440, z = sin(as.integer(Subject)), fast = Reaction < 290)
  scaling <- lmerControl(autoscale = TRUE)

  test_that("autoscale changes no interval, test, study or benefit", {
    scaled <- lmer(Reaction ~ Minutes + z + (1 | Subject), data, control = scaling)
    plain <- quiet(lmer(Reaction ~ Minutes + z + (1 | Subject), data))
    result <- bootstrap(scaled, fixef, "parametric", 4000, seed = 1)
    expect_identical(result$engine, "rust")
    expect_near(confint(result, "Minutes", type = "perc")[c("lower", "upper")], c(0.0062, 0.0084), 3e-4)
    tasks <- list(
      function(m) confint(bootstrap(m, mixed_parameters, "case", 300, seed = 1), 1:3, 0.8, c("stud", "bca"))[2:4],
      function(m) bootstrap(m, fixef, "residual", 3, seed = 1, control = on_engine("r"))$std_errors,
      function(m) bootstrap_pvals(m, "wild", 99, seed = 1)$coefficients[-1],
      function(m) bootstrap_pvals(m, "wild", 9, parm = 3, seed = 1, control = on_engine("r"))$coefficients[-1],
      function(m) bootstrap_lrt(m, lm(Reaction ~ Minutes, data), B = 5, seed = 1)[c("statistic", "replicates")],
      function(m) as.data.frame(coverage_study(m, "wild", 5, 39, seed = 1)),
      function(m) benefits(m, 300, "Minutes", direction = "above", severe = FALSE)$benefit,
      eb_ranef,
      extract_parameters
    )
    for (task in tasks) {
      expect_equal(quiet(task(scaled)), quiet(task(plain)), tolerance = 1e-4)
    }
  })

  test_that("autoscale changes no interval of a generalised model", {
    scaled <- glmer(fast ~ Minutes + z + (1 | Subject), data, binomial, glmerControl(autoscale = TRUE))
    plain <- glmer(fast ~ Days + z + (1 | Subject), data, binomial)
    run <- function(m) t(bootstrap(m, fixef, "case", 5, seed = 1)$t)
    expect_equal(run(scaled) * c(1, 1440, 1), run(plain), tolerance = 1e-3, ignore_attr = TRUE)
  })

  test_that("replicates are on the scale of fixef(), also where lme4 leaves that scaled", {
    for (formula in c(Reaction ~ Minutes + (1 | Subject), Reaction ~ 0 + Minutes + z + (1 | Subject))) {
      fit <- lmer(formula, data, control = scaling)
      fresh <- lmer(formula, transform(data, Reaction = responses(fit, "parametric", 1)[, 1]), control = scaling)
      for (.f in list(fixef, function(m) fixef(m))) {
        expect_near(bootstrap(fit, .f, "parametric", 1, seed = 1)$t / fixef(fresh), 1, 1e-3)
      }
    }
  })
}
