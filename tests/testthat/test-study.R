fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)

test_that("the coverage of a balanced design is what theory gives", {
  model <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff)
  study <- coverage_study(model, "parametric", K = 1500, B = 199, truth = c(`sd_(Intercept)|Batch` = 500), seed = 1)
  expect_named(
    study[1:10],
    c(
      "method",
      "term",
      "truth",
      "rel_bias",
      "se_rel_bias",
      "coverage",
      "mc_se",
      "miss_low",
      "miss_high",
      "failed"
    )
  )
  expect_equal(study$truth[1:3], unname(replace(mixed_parameters(model), 2, 500)))
  # Both methods put a normal quantile where a t quantile of 5 degrees of freedom belongs.
  expect_near(study$coverage[c(1, 4)], 2 * pt(1.96, 5) - 1, 0.025)
  # The estimates of the two standard deviations are scaled chi variables.
  mean_of_chi <- function(df) sqrt(2 / df) * gamma((df + 1) / 2) / gamma(df / 2)
  expect_near(study$rel_bias[c(2, 3, 5, 6)], 100 * (mean_of_chi(c(5, 24, 5, 24)) - 1), c(2, 1, 0.5, 0.2))
  expect_near(study$coverage[3], diff(pchisq(24 / (1 + c(1.96, -1.96) / sqrt(48))^2, 24)), 0.02)
  expect_near(study$coverage + study$miss_low + study$miss_high, 1, 1e-12)
  expect_gt(study$miss_low[2], study$miss_high[2])
})

test_that("a study depends only on its seed", {
  run <- function(types, threads) {
    coverage_study(fit, types, K = 7, B = 39, seed = 1, control = bootstrap_control(threads))
  }
  both <- run(c("case", "residual"), 2)
  expect_identical(both, run(c("case", "residual"), 1))
  expect_identical(both$se_rel_bias[both$method == "residual"], run("residual", 1)$se_rel_bias[5:8])
  expect_identical(nrow(ggplot2::ggplot_build(plot(both))$layout$layout), 4L)
})

test_that("lme and glmer fits, lists of schemes and options work", {
  types <- list(own = boot_scheme("none", "global"), "reb1", heavy = list(type = "wild", hccme = "hc3"), "case")
  lme <- nlme::lme(distance ~ age, nlme::Orthodont, ~ 1 | Subject)
  study <- coverage_study(lme, types, K = 60, B = 99, strata = "Sex", seed = 1)
  expect_identical(unique(study$method), c("asymptotic", "own", "reb1", "heavy", "case"))
  expect_lt(study$se_rel_bias[study$method == "own"][3], -30)
  herds <- coverage_study(cbpp_fit(), "residual", K = 100, B = 59, seed = 1)
  expect_near(herds$coverage[c(1:4, 6:9)], 0.92, 0.08)
})

test_that("heavy-tailed effects break the parametric interval for their standard deviation", {
  wide <- quiet(lmer(y ~ 1 + (1 | g), data.frame(g = rep(1:150, each = 3), y = sin(1:450) + rep(1:150, each = 3) / 20)))
  study <- coverage_study(wide, c("parametric", "case"), K = 150, B = 99, ranef = ranef_exponential(), seed = 1)
  expect_lt(study$coverage[5], 0.8)
  expect_gt(study$coverage[8], study$coverage[5] + 0.05)
})

test_that("a mixture sets the true covariance", {
  law <- ranef_mixture(c(1, 1), c(-30, 30), 100)
  expect_equal(coverage_study(fit, "wild", 2, 39, ranef = law)$truth[3], sqrt(1000))
  expect_error(coverage_study(sleep_fit(), "wild", 2, 39, ranef = law), "dimensions")
})

test_that("bad arguments get an error that names them", {
  expect_error(coverage_study(fit, character()), "`types`")
  expect_error(coverage_study(fit, "best"), "`type`")
  expect_error(coverage_study(fit, "wild", K = 1), "`K`")
  expect_error(coverage_study(fit, "wild", truth = c(slope = 1)), "`truth`")
  expect_error(coverage_study(fit, "wild", truth = c(sigma = 0)), "positive")
  expect_error(coverage_study(sleep_fit(), "wild", truth = c(`cor_Days.(Intercept)|Subject` = 2)), "covariance")
  expect_error(coverage_study(fit, "wild", ranef = rnorm), "`ranef`")
  expect_error(coverage_study(fit, "wild", hcme = "hc3"), "hcme")
  expect_error(
    coverage_study(nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject, nlme::corRatio()), "wild"),
    "correlation"
  )
})

test_that("each law of random effects has its moments and shape", {
  covariance <- matrix(c(4, 1, 1, 1), 2)
  draws <- lapply(list(ranef_normal(), ranef_t(8), ranef_exponential(), ranef_chisq(8)), function(law) {
    law(2e5, covariance, 1)
  })
  for (effects in draws) {
    expect_near(c(colMeans(effects), cov(effects)), c(0, 0, covariance), 0.06)
  }
  expect_near(lapply(draws, function(b) mean((b[, 1] / 2)^3)), c(0, 0, 2, 1), 0.1)
  expect_near(mean(abs(draws[[2]][, 2]) > 2), 2 * pt(-2 / sqrt(6 / 8), 8), 0.003)
  mixed <- ranef_mixture(c(0.75, 0.25), list(c(0, 0), c(0, 4)), covariance)(2e5, seed = 1)
  expect_near(c(colMeans(mixed), cov(mixed)), c(0, 0, covariance + diag(c(0, 3))), 0.06)
  expect_error(ranef_t(2), "`df`")
  expect_error(ranef_mixture(c(1, 1), list(0, 1), list(1, -1)), "`covariances`")
})

test_that("inverted intervals cover where percentile ones do not, and agree with the test at the truth", {
  dyes <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff)
  study <- coverage_study(dyes, "parametric", 1500, 79, intervals = c("inverted", "perc"), searched = 100, seed = 1)
  inverted <- study[study$interval == "inverted", ]
  expect_near(inverted$coverage, 0.95, 3.5 * inverted$mc_se)
  expect_lt(study$coverage[study$interval == "perc"][2], 0.88)
  # The exact interval of the mean has the width 2 t s, for a mean square s^2 on 5 degrees of freedom.
  expect_near(inverted$width[1], 2 * qt(0.975, 5) * sqrt(vcov(dyes)[1] * qchisq(0.5, 5) / 5), 12)
  searches <- attr(study, "searches")
  expect_identical(searches$searched, rep(100, 3))
  expect_lte(sum(searches$disagreed), 3)
  plain <- coverage_study(dyes, "parametric", 1500, 79, seed = 1)
  expect_equal(as.list(study[study$interval != "inverted", ]), as.list(plain), ignore_attr = TRUE)
})

test_that("each type gets the intervals that it can give, and they behave as theory says", {
  fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
  kinds <- c("norm", "basic", "perc", "bca", "stud", "inverted")
  study <- coverage_study(fit, c("wild", "case", "parametric"), 200, 199, intervals = kinds, searched = 20, seed = 1)
  counts <- table(study$method, factor(study$interval, kinds))
  expect_identical(c(counts[c("wild", "case", "parametric"), ]), c(rep(4L, 12), rep(2L, 4), 0L, 4L))
  width <- function(interval) study$width[study$method == "parametric" & study$interval == interval]
  expect_equal(width("basic"), width("perc"))
  for (interval in c("norm", "bca", "stud", "inverted")) {
    expect_near(width(interval)[2] / width("perc")[2], 1, 0.1)
  }
  expect_gt(width("stud")[1], width("perc")[1])
  expect_length(levels(plot(study)$data$method), 18)
  expect_error(coverage_study(fit, "case", intervals = "inverted"), "no test to invert")
  expect_error(coverage_study(fit, "case", intervals = "wald"), "must be some of")
  crossed <- lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin)
  expect_error(coverage_study(crossed, "wild"), "nested")
})

test_that("true errors can be skewed, or depend on a covariate", {
  fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
  wald <- function(term, ...) {
    study <- coverage_study(fit, "wild", 2000, 39, seed = 1, ...)
    study[study$method == "asymptotic" & study$term == term, ]
  }
  # Least squares understates the slope's standard error by a known factor.
  days <- 0:9 - 4.5
  factor <- sqrt(sum(days^2) * mean((1 + days^2)^2) / sum(days^2 * (1 + days^2)^2))
  expect_near(wald("Days", error_sd = ~ 1 + (Days - 4.5)^2)$se_rel_bias, 100 * (factor - 1), 3.5)
  expect_near(wald("sigma", error_sd = 1 + sleepstudy$Days)$rel_bias, 0, 1)
  # An exponential law has an excess kurtosis of 6, of which nine tenths reaches the residuals.
  expect_near(wald("sigma", errors = ranef_exponential())$se_rel_bias, 100 * (1 / sqrt(1 + 0.9 * 6 / 2) - 1), 4)
  expect_near(wald("sigma", errors = ranef_mixture(1:2, c(-4, 4), 9))$rel_bias, 0, 1)
  expect_error(wald("Days", error_sd = ~Days), "positive number for each")
  expect_error(wald("Days", error_sd = ~absent), "cannot be computed")
  expect_error(coverage_study(cbpp_fit(), "parametric", errors = ranef_t(5)), "no errors to change")
})

test_that("the measures about the truth, and the median, are those of the papers", {
  fit <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff, REML = FALSE)
  run <- function(...) coverage_study(fit, "parametric", K = 40, B = 99, seed = 1, ...)
  study <- run()
  estimates <- bootstrap(fit, mixed_parameters, B = 40, seed = 1)$replicates
  truth <- unname(mixed_parameters(fit))
  spread <- function(centre) sqrt(colSums(t(t(estimates) - centre)^2) / 39)
  ratio <- (100 + study$se_rel_bias_truth) / (100 + study$se_rel_bias)
  expect_equal(ratio, rep(unname(spread(colMeans(estimates)) / spread(truth)), 2), tolerance = 1e-5)
  expect_equal(study$rel_bias_truth[1:3], unname(100 * (colMeans(estimates) / truth - 1)), tolerance = 1e-5)
  expect_near(study$rel_bias_truth[6], study$rel_bias[3] + study$rel_bias[6], 0.2)
  # Of two replicates the median is the mean. The SD of the batches is skewed, so of more it is not.
  pairs <- lapply(c("mean", "median"), function(centre) {
    quiet(coverage_study(fit, "case", 5, 2, centre = centre, seed = 1))
  })
  expect_equal(pairs[[1]], pairs[[2]])
  medians <- run(centre = "median")
  expect_gt(abs(medians$rel_bias[5] - study$rel_bias[5]), 1)
  expect_identical(medians$coverage, study$coverage)
})

test_that("the plots of bias have one point for each method and parameter", {
  fit <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff)
  study <- coverage_study(fit, "parametric", 5, 39, intervals = c("perc", "norm", "inverted"), searched = 0, seed = 1)
  points <- function(...) ggplot2::ggplot_build(plot(study, ...))$data[[3]]$x
  expect_identical(points("bias"), study$rel_bias[1:6])
  expect_identical(points("se", "truth"), study$se_rel_bias_truth[1:6])
  expect_error(plot(study[1:11], "bias", "truth"), "no column")
})
