fit <- depression_fit()
patients <- depression[!duplicated(depression$id), ]

test_that("the benefits of the imipramine trial are the published ones", {
  model <- riesby_fit()
  expect_near(
    c(fixef(model), sigma(model)^2, logLik(model)),
    c(21.44658, 1.92043, -3.97164, 0.34961, 10.0630, -1100.3309),
    2e-4
  )
  table <- expect_silent(benefit_quantiles(model, 7, "time"))
  expect_named(table, c("group", "time", "prob", "theoretical", "empirical"))
  expect_near(100 * table$empirical, c(0, 2.03, 10.15, 47.70, 88.19, 0, 0.05, 5.77, 38.59, 63.49), 0.006)
  expect_near(qnorm(table$theoretical), outer(2.08401 * qnorm(table$prob[1:5]), c(-1.30941, -1.91479), "+"), 1e-4)
})

test_that("benefits follow from predictions, for any function of time", {
  models <- list(
    fit,
    quiet(lmer(hamd ~ age + factor(endogenous) * poly(time, 2) + (poly(time, 2) | id), depression)),
    lmer(hamd ~ splines::ns(time, 2) + offset(age / 50) + (log(time + 1) || id), depression)
  )
  for (model in models) {
    severity <- function(when) 1 - pnorm((7 - predict(model, transform(patients, time = when))) / sigma(model))
    result <- benefits(model, 7, "time", at = c(2.5, 4), severe = FALSE)
    expect_named(result, c("subject", "time", "severity_baseline", "severity", "benefit"))
    expect_near(result$benefit, severity(0) - c(severity(2.5), severity(4)), 1e-8)
    expect_near(benefits(model, 7, "time")$benefit, 1 - severity(4), 1e-8)
  }
})

test_that("lme gives the same, and a target above mirrors one below", {
  lme <- nlme::lme(-hamd ~ endogenous + time + I(time^2), depression, ~ time | id, method = "ML")
  expect_near(benefits(lme, -7, "time", direction = "above")$benefit, benefits(fit, 7, "time")$benefit, 1e-3)
  expect_near(
    benefit_quantiles(lme, -7, "time", direction = "above")[4:5],
    benefit_quantiles(fit, 7, "time")[4:5],
    1e-3
  )
})

test_that("with a continuous covariate the law is the mixture of the patients' laws", {
  model <- lmer(hamd + age / 5 ~ age + time + (time | id), depression)
  table <- benefit_quantiles(model, 16, "time", at = 3:4)
  expect_identical(unique(table$group), "all")
  mu <- (16 - predict(model, transform(patients, time = 4), re.form = NA)) / sigma(model)
  gamma <- sqrt(sum(VarCorr(model)$id * tcrossprod(c(1, 4)))) / sigma(model)
  expect_near(lapply(table$theoretical[6:10], function(b) mean(pnorm(qnorm(b), mu, gamma))), table$prob[6:10], 1e-8)
  expect_identical(nrow(ggplot2::ggplot_build(plot(table))$data[[1]]), 10L)
})

test_that("patients who are not severely ill get a warning, and no variance a message", {
  expect_warning(benefits(fit, 22, "time"), "severely ill")
  expect_warning(benefit_quantiles(fit, 22, "time"), "severely ill")
  expect_silent(benefits(fit, 22, "time", severe = FALSE))
  flat <- quiet(lmer(
    y ~ t + (1 | id),
    data.frame(id = rep(1:12, each = 4), t = 0:3, y = 20 - 3 * 0:3 + c(1, -1, -1, 1) * rep(1:12 / 6, each = 4))
  ))
  expect_message(table <- benefit_quantiles(flat, 10, "t"), "zero variance")
  expect_near(table$theoretical, table$empirical, 1e-8)
  expect_message(check <- bqq(flat, 10, "t", B = 39), "zero variance")
  expect_true(all(is.finite(c(check$statistic, check$p.value, check$replicates, unlist(check$points[3:6])))))
})

test_that("models and arguments that do not fit the theory get a clear error", {
  data <- transform(depression, site = as.integer(id) %% 5, dose = sin(seq_along(id)), square = time^2)
  expect_error(benefits(fit, 7, "week"), "not a predictor")
  expect_error(benefits(quiet(lmer(hamd ~ time + (1 | id) + (1 | site), data)), 7, "time"), "several grouping factors")
  expect_error(benefits(lmer(hamd ~ time + dose + (1 | id), data), 7, "time"), "dose varies within a patient")
  expect_error(benefits(lmer(hamd ~ rank(time) + (1 | id), data), 7, "time", at = 2.5), "depends on all rows")
  expect_error(bqq(quiet(glmer(hamd > 12 ~ time + (1 | id), data, binomial)), 7, "time"), "binary")
  expect_error(benefits(fit, "7", "time"), "`target`")
  expect_error(benefit_quantiles(fit, 7, "time", by = "week"), "`by`")
  by_column <- lmer(hamd ~ endogenous + time + square + (time | id), data, REML = FALSE)
  expect_near(benefits(by_column, 7, "time")$benefit, benefits(fit, 7, "time")$benefit, 1e-6)
  expect_error(benefits(by_column, 7, "time", at = 2.5), "square varies")
})
