shares_of <- function(fit, parm) quiet(bootstrap_confint(fit, parm, B = 39, seed = 1))$estimate
all_shares <- function(fit, factor) shares_of(fit, c("r2_marginal", "r2_conditional", paste0("icc|", factor)))

by_hand <- function(fit, residual) {
  fixed <- var(c(getME(fit, "X") %*% fixef(fit)))
  random <- sum((getME(fit, "Lambdat") %*% getME(fit, "Zt"))^2) * (if (isLMM(fit)) sigma(fit)^2 else 1) / nobs(fit)
  residual <- residual(fixed + random)
  c(c(fixed, fixed + random) / (fixed + random + residual), random / (random + residual))
}

test_that("the R-squareds and the ICC are those of the dense formulas", {
  for (fit in list(sleep_fit(), lmer(Reaction ~ Days + (Days || Subject), sleepstudy))) {
    expect_near(all_shares(fit, "Subject"), by_hand(fit, function(total) sigma(fit)^2), 1e-8)
  }
  expect_near(all_shares(cbpp_fit(), "herd"), by_hand(cbpp_fit(), function(total) pi^2 / 3), 1e-8)
  counts <- glmer(incidence ~ period + offset(log(size)) + (1 | herd), cbpp, poisson)
  lognormal <- function(total) log1p(1 / exp(mean(predict(counts, re.form = NA)) + total / 2))
  expect_near(all_shares(counts, "herd"), by_hand(counts, lognormal), 1e-8)
  expect_near(
    all_shares(nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject), "Subject"),
    all_shares(sleep_fit(), "Subject"),
    1e-4
  )
})

# Debian 12 lacks the package.
if (nzchar(system.file(package = "performance"))) {
  test_that("for linear and logistic models they are those of the package performance", {
    rows <- transform(VerbAgg[VerbAgg$item %in% levels(VerbAgg$item)[1:6] & as.integer(VerbAgg$id) < 60, ])
    fits <- list(Subject = sleep_fit(), id = glmer(r2 ~ Anger + Gender + (1 | id), rows, binomial))
    for (factor in names(fits)) {
      theirs <- c(
        performance::r2_nakagawa(fits[[factor]])[c("R2_marginal", "R2_conditional")],
        performance::icc(fits[[factor]])[1]
      )
      expect_near(all_shares(fits[[factor]], factor), theirs, 1e-6)
    }
  })
}

test_that("an R-squared that the data allow to be zero has a lower limit of zero, however many covariates it has", {
  withr::local_seed(2)
  data <- data.frame(id = rep(1:10, each = 8), matrix(rnorm(480), 80))
  data$y <- rnorm(10)[data$id] + rnorm(80)
  fit <- lmer(y ~ X1 + X2 + X3 + X4 + X5 + X6 + (1 | id), data)
  truth <- replace(mixed_parameters(fit), 2:7, 0)
  study <- coverage_study(
    fit,
    K = 200,
    B = 39,
    truth = truth,
    parm = "r2_marginal",
    intervals = "inverted",
    searched = 0,
    seed = 1
  )
  # The tangent plane alone would cover about a third.
  expect_gt(study$coverage[2], 0.92)
  expect_identical(study$failed[2], 0L)
  wald <- sum(fixef(fit)[-1] * solve(as.matrix(vcov(fit))[-1, -1], fixef(fit)[-1]))
  expect_true(wald > qnorm(0.975)^2 && wald < qchisq(0.9, 6))
  expect_identical(bootstrap_confint(fit, "r2_marginal", seed = 1)$lower, 0)
})

test_that("a model without one residual variance has none", {
  skip_without("glmmTMB")
  inflated <- glmmTMB::glmmTMB(count ~ mined + (1 | site), glmmTMB::Salamanders, poisson, ziformula = ~1)
  expect_error(bootstrap_confint(inflated, "r2_marginal"), "added zeros")
  expect_error(bootstrap_confint(theoph_fit(control = brief), "icc|Subject"), "nonlinear")
})
