dyes <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff, control = tight)
limits_of <- function(...) as.matrix(bootstrap_confint(..., seed = 1)[c("lower", "upper")])

test_that("the intervals of Dyestuff are the exact ones", {
  squares <- anova(lm(Yield ~ Batch, Dyestuff))$`Mean Sq`
  ratio <- squares[1] / squares[2] / qf(c(0.975, 0.025), 5, 24)
  exact <- rbind(
    1527.5 + qt(c(0.025, 0.975), 5) * sqrt(squares[1] / 30),
    sqrt(24 * squares[2] / qchisq(c(0.975, 0.025), 24)),
    (ratio - 1) / (ratio + 4)
  )
  expect_near(exact, c(1477.7, 38.66, 0.084, 1577.3, 68.88, 0.848), c(0.05, 0.005, 0.0005))
  result <- bootstrap_confint(dyes, c("(Intercept)", "sigma", "icc|Batch"), B = 39999, seed = 1)
  expect_named(result, c("term", "estimate", "lower", "upper", "type", "level", "note"))
  expect_identical(c(unique(result$type), unique(result$note)), c("inverted", NA))
  expect_near(result$estimate, c(1527.5, sqrt(squares[2]), 0.418487), 1e-4)
  expect_near(c(result$lower, result$upper), exact, c(1.2, 0.5, 0.008))
})

test_that("split-plot contrasts have the t intervals of their own strata", {
  oats <- as.data.frame(nlme::Oats)
  fit <- lmer(yield ~ nitro + Variety + (1 | Block / Variety), oats)
  contrasts <- rbind(gap = c(VarietyMarvellous = 1, VarietyVictory = -1, nitro = 0), dose = c(0, 0, 0.2))
  weights <- cbind(0, contrasts[, c(3, 1, 2)])
  se <- sqrt(diag(weights %*% as.matrix(vcov(fit)) %*% t(weights)))
  exact <- c(weights %*% fixef(fit)) + se * qt(0.975, c(10, 53)) %o% c(-1, 1)
  result <- bootstrap_confint(fit, contrasts = contrasts, B = 19999, seed = 1)
  expect_identical(result$term, c("gap", "dose"))
  expect_near(c(result$lower, result$upper), exact, 0.08 * se)
})

test_that("with many clusters the intervals are the profile ones, for each kind of parameter", {
  withr::local_seed(1)
  data <- expand.grid(x = 0:4 / 2, g = 1:150)
  effects <- matrix(rnorm(300), 150) %*% rbind(c(1, 0.4), c(0, 0.6))
  data$eta <- effects[data$g, 1] + effects[data$g, 2] * data$x
  data <- transform(data, y = x + eta + rnorm(750), count = rpois(750, exp(1 + effects[g, 1] / 2)))
  expect_profile <- function(fit, parm, B, by) {
    profile <- quiet(confint(fit, parm, oldNames = FALSE, quiet = TRUE))[parm, , drop = FALSE]
    expect_near(limits_of(fit, parm, B = B), profile, by * (profile[, 2] - profile[, 1]))
  }
  linear <- lmer(y ~ x + (x | g), data, REML = FALSE)
  expect_profile(linear, names(mixed_parameters(linear)), 1999, 0.07)
  expect_profile(glmer(count ~ 1 + (1 | g), data[1:400, ], poisson), c("(Intercept)", "sd_(Intercept)|g"), 399, 0.12)
})

test_that("a limit is where the test changes its verdict", {
  fit <- sleep_fit()
  result <- bootstrap_confint(fit, c("Days", "cor_Days.(Intercept)|Subject", "sd_Days|Subject"), B = 999, seed = 1)
  for (i in 1:3) {
    curve <- plot(result, i, points = 13)$data
    # The grid has both limits, a sixth of its length from each end.
    expect_near(curve$value[c(3, 11)], c(result$lower[i], result$upper[i]), 1e-8)
    expect_near(curve$p.value[c(3, 11)], 0.05, 0.008)
    expect_true(all(curve$p.value[c(1, 2, 12, 13)] < 0.05) && all(curve$p.value[4:10] > 0.05))
  }
})

test_that("results do not depend on threads, the fitter, other terms or units", {
  fit <- sleep_fit(control = tight)
  run <- function(model, ...) limits_of(model, ..., B = 199)
  all <- run(fit, control = bootstrap_control(1))
  expect_identical(run(fit, control = bootstrap_control(2)), all)
  expect_identical(run(fit, "sd_Days|Subject", control = bootstrap_control(4)), all[5, , drop = FALSE])
  expect_near(run(fit, contrasts = rbind(slope = c(0, -2))), -2 * rev(all[2, ]), 0.02)
  expect_near(run(nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject)), all, 0.01 * (all[, 2] - all[, 1]))
  units <- c(1e3, 1e4, 1e3, 1, 1e4, 1e3)
  other <- quiet(lmer(1e3 * Reaction ~ I(Days / 10) + (I(Days / 10) | Subject), sleepstudy, control = tight))
  expect_near(run(other) / units, all, 0.01 * (all[, 2] - all[, 1]))
})

test_that("limits at the ends of a range say so, and a zero variance has a useful upper limit", {
  zero <- quiet(lmer(Yield ~ 1 + (1 | Batch), Dyestuff2))
  result <- bootstrap_confint(zero, c("sd_(Intercept)|Batch", "icc|Batch"), B = 9999, seed = 1)
  expect_identical(c(result$lower, result$estimate), numeric(4))
  expect_identical(result$note, rep("lower limit at the boundary", 2))
  ratio <- anova(lm(Yield ~ Batch, Dyestuff2))$`F value`[1] / qf(0.025, 5, 24)
  expect_near(result$upper[2], (ratio - 1) / (ratio + 4), 0.02)
  expect_output(print(result), "icc|Batch: lower limit at the boundary", fixed = TRUE)
  # With equal means the exact interval is empty.
  level <- transform(Dyestuff2, Yield = Yield - ave(Yield, Batch))
  expect_gt(limits_of(quiet(lmer(Yield ~ 1 + (1 | Batch), level)), 2, B = 199)[2], 0.1 * sd(level$Yield))

  few <- quiet(lmer(Reaction ~ Days + (Days | Subject), droplevels(sleepstudy[1:30, ])))
  expect_identical(c(limits_of(few, 4, B = 199)), c(-1, 1))
  blind <- bootstrap_confint(quiet(lmer(Yield ~ Batch + (1 | Batch), Dyestuff)), 7, B = 199, seed = 1)
  expect_identical(c(blind$lower, blind$upper), c(0, Inf))
  expect_match(blind$note, "no finite upper limit")
})

test_that("a separated coefficient has one infinite limit, and the other is near the exact one", {
  none <- transform(cbpp, incidence = incidence * (period != 4))
  fit <- quiet(glmer(cbind(incidence, size - incidence) ~ 0 + period + (1 | herd), none, binomial))
  limits <- quiet(limits_of(fit, "period4", B = 399))
  expect_identical(limits[[1]], -Inf)
  # No event has probability 0.025 where 3.69 are expected. The effects of the herds widen that a little.
  expect_near(limits[[2]], qlogis(3.69 / sum(none$size[none$period == 4])), 0.3)
})

test_that("each scheme draws with the variances of the null", {
  # With normal data all schemes agree. Draws that kept the free fit's variances would give far other limits.
  withr::local_seed(2)
  data <- expand.grid(x = 1:4, g = 1:80)
  # The errors are centred, so that the clusters' means have a normal law's tails, and not a sample's.
  errors <- sample(qnorm(ppoints(320)))
  data$y <- qnorm(ppoints(80))[data$g] + errors - ave(errors, data$g)
  fit <- lmer(y ~ x + (1 | g), data)
  run <- function(...) limits_of(fit, ..., B = 4999)
  parametric <- run()
  width <- parametric[, 2] - parametric[, 1]
  expect_near(run(type = "residual"), parametric, 0.1 * width)
  expect_near(run(type = "conditional"), parametric, 0.1 * width)
  expect_near(run(type = "wild"), parametric[1:2, ], 0.1 * width[1:2])
  expect_near(run(type = "residual", strata = data$g %% 2), parametric, 0.1 * width)
})

test_that("crossed factors have ICCs that are shares of the total", {
  fit <- lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin)
  result <- bootstrap_confint(fit, c("icc|plate", "icc|sample"), B = 199, seed = 1)
  variances <- as.data.frame(VarCorr(fit))$vcov
  expect_near(result$estimate, variances[1:2] / sum(variances), 1e-8)
  expect_true(all(diff(rbind(0, result$lower, result$estimate, result$upper, 1)) > 0))
})

test_that("grids of emmeans give their own estimates", {
  skip_without("emmeans")
  oats <- transform(as.data.frame(nlme::Oats), base = 10)
  fit <- lmer(yield ~ Variety + nitro + offset(base) + (1 | Block), oats)
  means <- emmeans::emmeans(fit, "Variety", lmer.df = "asymptotic")
  for (grid in list(means, pairs(means))) {
    result <- bootstrap_confint(fit, contrasts = grid, B = 199, seed = 1)
    table <- as.data.frame(grid)
    expect_near(result$estimate, table[[2]], 1e-8)
    expect_near(result$upper - result$estimate, 2.2 * table$SE, 0.6 * table$SE)
  }
  expect_identical(result$term[1], "Golden Rain - Marvellous")
  expect_error(bootstrap_confint(dyes, contrasts = means), "not a grid")
})

test_that("a search that fails gives NA and the reason", {
  two <- quiet(lmer(Reaction ~ Days + (Days | Subject), droplevels(sleepstudy[1:20, ])))
  expect_warning(result <- bootstrap_confint(two, 1, type = "residual", B = 39, seed = 1), class = "mixstrap_no_limit")
  expect_identical(c(result$lower, result$upper), c(NA_real_, NA))
  expect_match(result$note, "no lower limit: the model could not be fitted")
})

test_that("a run resumes from its checkpoint, and a result survives saving", {
  control <- bootstrap_control(checkpoint = withr::local_tempfile())
  first <- bootstrap_confint(dyes, B = 99, seed = 3, control = control)
  expect_identical(tidy(bootstrap_confint(dyes, B = 99, control = control)), tidy(first))
  expect_error(bootstrap_confint(dyes, B = 199, control = control), "another job")
  again <- unserialize(serialize(first, NULL))
  expect_identical(plot(again, "sigma", points = 3)$data, plot(first, "sigma", points = 3)$data)
  expect_no_error(ggplot2::ggplot_build(plot(again)))
  expect_output(print(again[1, 1:3]), "estimate lower")
  expect_error(print(structure(first, format_version = 99L)), "newer version")
})

test_that("what cannot be inverted is refused, with the way on", {
  run <- function(...) bootstrap_confint(..., seed = 1)
  expect_error(run(dyes, type = "case"), "cannot draw under a null")
  expect_error(run(dyes, type = "reb"), "cannot draw under a null")
  expect_error(run(dyes, type = boot_scheme("residual", "global", reflate = "none")), "cannot draw under a null")
  expect_error(run(dyes, "sigma", type = "wild"), "cannot impose")
  expect_error(run(dyes, "icc|batch"), "icc|Batch", fixed = TRUE)
  expect_error(run(dyes, B = 19), "at least 39")
  expect_error(run(dyes, contrasts = rbind(a = 1:2)), "do not match")
  expect_error(run(dyes, contrasts = rbind(a = 0)), "only zeros")
  expect_error(run(dyes, contrasts = "a"), "emmGrid")
  expect_error(run(dyes, control = on_engine("r")), "runs in Rust")
  expect_error(run(quiet(glmer(incidence > 0 ~ period + (1 | herd), cbpp, binomial("cauchit")))), "its family")
  serial <- nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject, correlation = nlme::corRatio())
  expect_error(run(serial), "correlation structure")
})

test_that("intervals from resampled effects say that they may be too narrow", {
  printed <- function(type) capture.output(bootstrap_confint(lmer(Yield ~ (1 | Batch), Dyestuff), type = type, B = 39))
  expect_match(quiet(printed("residual")), "too narrow", all = FALSE)
  expect_no_match(printed("parametric"), "too narrow")
})
