full <- sleep_fit()
reduced <- lmer(Reaction ~ Days + (Days || Subject), sleepstudy)

test_that("both models are refitted by ML, on either engine", {
  test <- bootstrap_lrt(full, reduced, B = 5, seed = 1)
  expect_near(test$statistic, quiet(anova(full, reduced))$Chisq[2], 1e-4)
  expect_near(test$replicates, bootstrap_lrt(full, reduced, B = 5, seed = 1, control = on_engine("r"))$replicates, 0.01)
  expect_identical(test$engine, "rust")
  expect_output(print(test), "p-value")
  expect_s3_class(ggplot2::ggplot_build(plot(test))$plot, "ggplot")
})

test_that("a test of a fixed term in a large sample follows the chi-squared law", {
  data <- transform(sleepstudy, noise = factor(seq_len(180) %% 3))
  for (make in list(function(f) lmer(update(f, ~ . + (1 | Subject)), data), function(f) {
    nlme::lme(f, data, ~ 1 | Subject)
  })) {
    test <- bootstrap_lrt(make(Reaction ~ Days + noise), make(Reaction ~ Days), "wild", 2000, seed = 1)
    expect_near(test$p.value, pchisq(test$statistic, 2, lower.tail = FALSE), 0.15)
    test <- bootstrap_lrt(make(Reaction ~ Days + noise), make(Reaction ~ Days), B = 4000, seed = 1)
    expect_near(mean(test$replicates), 2, 0.15)
  }
})

test_that("the reduced model may have no random effects", {
  plain <- glm(cbind(incidence, size - incidence) ~ period, binomial, cbpp)
  test <- bootstrap_lrt(cbpp_fit(), plain, B = 200, seed = 1)
  expect_near(test$statistic, 2 * (logLik(cbpp_fit()) - logLik(plain)), 0.005)
  expect_gt(mean(test$replicates < 1e-6), 0.5)
  flat <- bootstrap_lrt(quiet(lmer(Yield ~ 1 + (1 | Batch), Dyestuff2)), lm(Yield ~ 1, Dyestuff2), B = 50)
  expect_identical(flat$p.value, 1)
})

test_that("models that cannot be compared are refused", {
  expect_error(bootstrap_lrt(full, update(reduced, data = sleepstudy[-1, ])), "different rows")
  expect_error(bootstrap_lrt(full, update(reduced, log(.) ~ .)), "different responses")
  expect_error(bootstrap_lrt(reduced, full), "more parameters")
  expect_error(bootstrap_lrt(full, lmer(Reaction ~ I(Days^2) + (1 | Subject), sleepstudy)), "not nested")
  expect_error(bootstrap_lrt(full, reduced, "case"), "cannot impose")
  expect_error(bootstrap_lrt(full, reduced, "wild"), "cannot impose")
})

test_that("a model with a dispersion is tested against its glm, with the glm's own dispersion", {
  skip_on_cran()
  data <- awkward_skewed()
  for (family in list(Gamma("log"), inverse.gaussian("log"))) {
    mixed <- quiet(glmer(y ~ x + (1 | g), data, family))
    plain <- glm(y ~ x, family, data)
    expect_no_message(test <- bootstrap_lrt(mixed, plain, B = 3, seed = 1))
    # Before version 2.1, lme4's log-likelihood is one short: it has the AIC's penalty for the dispersion.
    shortfall <- if (has_lme4_2) 0 else 2
    expect_near(test$statistic, 2 * (logLik(mixed) - logLik(plain)) + shortfall, 0.01)
    null <- open_model(plain, spec = read_reduced(plain, read_spec(mixed)))
    drawn <- as.matrix(drawn_data(null, resolve_scheme("parametric", null), 2000, 1))
    expect_near(mean((drawn - fitted(plain))^2 / family$variance(fitted(plain))) / summary(plain)$dispersion, 1, 0.05)
    by_hand <- apply(drawn[, 1:3], 2, function(y) {
      data$y <- y
      2 * quiet(logLik(glmer(y ~ x + (1 | g), data, family)) - logLik(glm(y ~ x, family, data)))
    })
    expect_near(test$replicates, pmax(by_hand + shortfall, 0), 0.01)
  }
  counts <- quiet(glmer.nb(count ~ x + (1 | g), data))
  plain <- MASS::glm.nb(count ~ x, data)
  test <- quiet(bootstrap_lrt(counts, plain, B = 1, seed = 1))
  expect_near(test$statistic, 2 * (logLik(counts) - logLik(plain)), 0.01)
  expect_lt(test$replicates, 8)
})

test_that("wild draws cannot test a difference in the errors' structure", {
  plain <- nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject)
  serial <- nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject, nlme::corAR1())
  expect_error(bootstrap_lrt(serial, plain, "wild"), "cannot impose")
})

test_that("a reduced model that fits better than the full one gets a warning", {
  full <- quiet(lmer(Reaction ~ Days + I(Days^2) + (1 | Days), sleepstudy))
  reduced <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
  expect_warning(test <- bootstrap_lrt(full, reduced, B = 3, seed = 1), "higher likelihood")
  expect_identical(test$statistic, 0)
})
