test_that("a blmer fit is refitted by blmer(), with its prior", {
  skip_if_not_installed("blme")
  fit <- blme::blmer(Yield ~ 1 + (1 | Batch), Dyestuff2)
  expect_message(
    expect_no_warning(result <- bootstrap(fit, mixed_parameters, "parametric", 12, seed = 1)),
    "update.*blmerMod"
  )
  expect_gt(min(result$t[, 2]), 0.5)
  fresh <- blme::blmer(Yield ~ 1 + (1 | Batch), transform(Dyestuff2, Yield = responses(fit, "parametric", 1)[, 1]))
  expect_near(result$t[1, ], mixed_parameters(fresh), 1e-3)
  expect_error(bootstrap(fit, fixef, "case", 1, control = on_engine("rust")), "blmerMod")
  expect_error(coverage_study(fit, "case"), "blmerMod")
})

test_that("a bglmer fit keeps its priors, in a test too", {
  skip_if_not_installed("blme")
  formula <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  fit <- quiet(blme::bglmer(formula, cbpp, binomial, fixef.prior = normal(sd = 0.3)))
  drawn <- bootstrap(fit, type = "case", B = 1, .refit = FALSE, seed = 1)[[1]]
  fresh <- quiet(blme::bglmer(formula, drawn, binomial, fixef.prior = normal(sd = 0.3)))
  expect_near(quiet(bootstrap(fit, fixef, "case", 1, seed = 1))$t, fixef(fresh), 1e-3)
  expect_identical(quiet(bootstrap_pvals(fit, "case", 1))$engine, "r")
})

test_that("the working response of gamm() is not taken for data", {
  skip_if_not_installed("mgcv")
  data <- awkward_skewed()
  counts <- mgcv::gamm(count ~ x, random = list(g = ~1), family = poisson, data = data, verbosePQL = FALSE)
  for (use in list(function(m) bootstrap(m, fixef, "parametric", 1), mixed_parameters, eb_ranef)) {
    expect_error(use(counts$lme), "PQL.*glmer")
  }
  gaussian <- mgcv::gamm(y ~ x, random = list(g = ~1), data = data)$lme
  same <- nlme::lme(y ~ x, data, ~ 1 | g, method = "ML")
  run <- function(m) bootstrap(m, fixef, "case", 3, seed = 1)$t
  expect_near(run(gaussian), run(same), 1e-4)
})

test_that("a fit whose random effects are not those of its formula is refused", {
  parts <- lFormula(Reaction ~ Days + (1 | Subject), sleepstudy)
  parts$reTrms$Zt <- (parts$reTrms$Zt + parts$reTrms$Zt[c(2:18, 1), ]) / 2
  criterion <- do.call(mkLmerDevfun, parts)
  fit <- mkMerMod(environment(criterion), optimizeLmer(criterion), parts$reTrms, parts$fr)
  expect_error(bootstrap(fit, type = "parametric", B = 1, .refit = FALSE), "multiple membership")
})

test_that("a reduced model that only inherits from lm is refused", {
  expect_error(bootstrap_lrt(sleep_fit(), MASS::rlm(Reaction ~ Days, sleepstudy)), "rlm")
})

test_that("a fit of another package is told its class and the way on", {
  skip_without("ordinal")
  fits <- list(
    "clm.*clmm" = ordinal::clm(rating ~ temp, data = ordinal::wine),
    "gnls.*fit_nlmm" = nlme::gnls(weight ~ SSlogis(Time, a, b, c), nlme::Soybean)
  )
  for (i in seq_along(fits)) {
    expect_error(bootstrap(fits[[i]], fixef, "case", 2), names(fits)[i])
    expect_error(bootstrap_lrt(fits[[i]], sleep_fit()), names(fits)[i])
    expect_error(eb_ranef(fits[[i]]), names(fits)[i])
  }
})

test_that("a gam is not told that it has no random effects", {
  skip_without("mgcv")
  expect_error(bootstrap(mgcv::gam(Reaction ~ Days + s(Subject, bs = "re"), data = sleepstudy)), "1 \\| Subject")
})
