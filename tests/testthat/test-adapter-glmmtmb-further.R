# Hurdles, Tweedie, ordered beta and lognormal responses, effects in the zeros, and structured terms.
skip_without("glmmTMB")

zoo <- c(hurdle_zoo, further_zoo, tied_zoo)

for (name in names(zoo)) {
  test_that(paste("a replicate answers as a fresh fit does:", name), {
    skip_on_cran()
    model <- fit_zoo(zoo[[name]])
    type <- if (name %in% c("effects", "tweedie", "cs", "glmer_cs")) "case" else "parametric"
    placed <- replicate_models(model, type, 1, control = on_engine("rust"))[[1]]
    drawn <- bootstrap(model, type = type, B = 1, .refit = FALSE, seed = 1)
    fresh <- quiet(zoo[[name]]$fit(if (type == "case") drawn[[1]] else with_drawn_y(zoo[[name]]$data(), drawn, 1)))
    expect_near(criterion_and_beta(placed), criterion_and_beta(fresh), c(1e-3, 0.01 * fresh_errors(fresh)))
    expect_near(fresh_errors(placed), fresh_errors(fresh), 0.02 * fresh_errors(fresh))
    table <- bootstrap(model, mixed_parameters, type, 1, seed = 1)$t
    expect_identical(colnames(table), names(mixed_parameters(fresh)))
    expect_near(table, mixed_parameters(fresh), 0.005 + 0.005 * abs(table))
  })
}

test_that("draws have the moments of glmmTMB's own, where those are right", {
  for (name in c("nbinom2", "effects", "inflated", "tweedie", "ar1")) {
    expect_draws_as_simulated(fit_zoo(zoo[[name]]), 200)
  }
})

test_that("further parameters are on the scale on which glmmTMB prints them", {
  for (model in lapply(further_zoo[c("tweedie", "ordbeta")], fit_zoo)) {
    own <- glmmTMB::family_params(model)
    expect_equal(mixed_parameters(model)[names(own)], own)
  }
})

test_that("inverted intervals are near Wald's for a power, a cut point, the zeros' SD and a correlation", {
  skip_on_cran()
  near_wald <- function(name, part, at, term, scale) {
    model <- fit_zoo(zoo[[name]])
    place <- which(names(model$fit$par) == part)[at]
    se <- sqrt(diag(model$sdr$cov.fixed))[place]
    ours <- quiet(bootstrap_confint(model, term, level = 0.8, B = 199, seed = 1))
    expect_near(scale(c(ours$lower, ours$upper)), model$fit$par[place] + qnorm(c(0.1, 0.9)) * se, 0.9 * se)
  }
  near_wald("tweedie", "psi", 1, 5, function(power) qlogis(power - 1))
  near_wald("ordbeta", "psi", 2, 6, qlogis)
  near_wald("effects", "thetazi", 1, "zi.sd_(Intercept)|site", log)
  near_wald("ar1", "theta", 2, "cor_week2.week1|plot", function(rho) rho / sqrt(1 - rho^2))
})

test_that("tests compare a hurdle with its limit, and a tie with the free matrix", {
  compare <- function(full, reduced) {
    test <- quiet(bootstrap_lrt(full, reduced, B = 9, seed = 1))
    expect_identical(test$engine, "rust")
    expect_near(test$statistic, 2 * (reduced$fit$objective - full$fit$objective), 2e-3)
  }
  plain <- fit_zoo(by_hurdle("truncated_poisson", ~mined))
  compare(fit_zoo(zoo$nbinom2), plain)
  compare(fit_zoo(zoo$effects), plain)
  compare(fit_zoo(zoo$ar1), fit_zoo(by_tmb(weekly_counts(), y ~ x + (1 | plot), poisson)))
})

test_that("a band is refused where the inverse link is not the mean", {
  result <- bootstrap(fit_zoo(zoo$alone), fixef, B = 39, seed = 1)
  new <- data.frame(lbase = 0)
  expect_near(predict(result, new, type = "link")$estimate, result$observed[1], 1e-10)
  expect_error(predict(result, new, type = "response"), "does not give the mean")
})
