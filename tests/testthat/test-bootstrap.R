fit <- sleep_fit()

test_that("the residual bootstrap reflates once, and so has the right spread", {
  stats <- bootstrap(fit, mixed_parameters, "residual", 6000, seed = 1)$stats
  expect_near(stats$se[1:2], c(6.8, 1.52), c(0.2, 0.05))
  expect_near(stats$rep.mean[6], 25.5, 0.2)
})

test_that("a variance of zero, two clusters and a logged response are ordinary", {
  models <- list(
    quiet(lmer(Yield ~ 1 + (1 | Batch), Dyestuff2)),
    lmer(log(Reaction) ~ Days + (1 | Subject), sleepstudy),
    quiet(lmer(Reaction ~ Days + (Days | Subject), sleepstudy[1:20, ]))
  )
  for (model in models) {
    for (options in c(type_options, list(list(type = "reb", reb_type = 2)))) {
      result <- quiet(do.call(bootstrap, c(list(model, B = 40, seed = 1), options)))
      expect_true(all(is.finite(as.matrix(result$replicates))))
      expect_gt(result$stats$se[1], 0)
    }
  }
})

test_that("the result has lmeresampler's fields and shapes", {
  result <- bootstrap(fit, type = "reb", reb_type = 1, B = 4, seed = 1)
  expect_s3_class(result, c("mixstrap", "lmeresamp"), exact = TRUE)
  expect_identical(
    names(result)[1:16],
    c(
      "observed",
      "model",
      ".f",
      "replicates",
      "stats",
      "B",
      "data",
      "seed",
      "type",
      "call",
      "message",
      "warning",
      "error",
      "engine",
      "singular",
      "converged"
    )
  )
  expect_named(result$replicates, c("beta1", "beta2", "vc1", "vc2", "vc3"))
  expect_named(result$stats, c("term", "observed", "rep.mean", "se", "bias"))
  expect_identical(result$type, "reb1")
  expect_identical(unname(lengths(result[c("message", "warning", "error", "singular")])), rep(4L, 4))

  scalar <- bootstrap(fit, "sigma", "wild", 4)
  expect_type(scalar$replicates, "double")
  expect_named(scalar$stats, c("observed", "rep.mean", "se", "bias"))

  frames <- bootstrap(fit, function(m) as.data.frame(VarCorr(m)), "case", 3)
  expect_identical(frames$replicates$.n, rep(1:3, each = 4))
  expect_error(confint(frames), "data frame")
})

test_that("parameters have their documented names and values", {
  v <- as.data.frame(VarCorr(fit), order = "lower.tri")
  expect_equal(extract_parameters(fit), c(beta = unname(fixef(fit)), vc = v$vcov[-2]))
  labels <- c("sd_(Intercept)|Subject", "cor_Days.(Intercept)|Subject", "sd_Days|Subject", "sigma")
  expect_equal(mixed_parameters(fit), c(fixef(fit), setNames(v$sdcor, labels)))
  lme <- nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject)
  expect_equal(extract_parameters(lme), c(beta = fixef(lme), vc = c(diag(nlme::getVarCov(lme)), sigma(lme)^2)))
  expect_named(mixed_parameters(cbpp_fit()), c(names(fixef(cbpp_fit())), "sd_(Intercept)|herd"))
})

test_that("the fast route and a rebuilt model give the same numbers", {
  for (model in list(fit, cbpp_fit(), lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin))) {
    for (f in list(fixef, sigma, extract_parameters, mixed_parameters)) {
      run <- function(.f) bootstrap(model, .f, "residual", 3, seed = 1)$replicates
      expect_equal(run(f), run(function(m) f(m)))
    }
  }
})

test_that("the five named functions call bootstrap()", {
  same <- function(result, ...) {
    expect_identical(result$replicates, bootstrap(fit, fixef, B = 3, seed = 1, ...)$replicates)
  }
  own <- function(m) fixef(m)
  same(parametric_bootstrap(fit, "own", 3, seed = 1), type = "parametric")
  same(
    resid_bootstrap(fit, fixef, 3, rbootnoise = 0.1, seed = 1, type = "residual"),
    type = "residual",
    rbootnoise = 0.1
  )
  same(case_bootstrap(fit, fixef, 3, c(TRUE, TRUE), sleepstudy, seed = 1), type = "case", resample = c(TRUE, TRUE))
  same(reb_bootstrap(fit, fixef, 3, 1, seed = 1), type = "reb", reb_type = 1)
  same(wild_bootstrap(fit, fixef, 3, "hc3", "webb", seed = 1), type = "wild", hccme = "hc3", aux.dist = "webb")
  expect_named(lapply(list(fit), wild_bootstrap, B = 2, .refit = FALSE)[[1]], c("sim_1", "sim_2"))
  expect_error(case_bootstrap(fit, fixef, 3, sed = 1), "sed")
})

test_that("a replicate on which .f fails is a row of NA with its reason", {
  fussy <- function(m) {
    if (fixef(m)[2] > 11) {
      stop("too steep")
    }
    if (fixef(m)[2] < 9) {
      warning("rather flat")
    }
    fixef(m)
  }
  slopes <- bootstrap(fit, fixef, "parametric", 100, seed = 1)$replicates$Days
  result <- expect_silent(bootstrap(fit, fussy, "parametric", 100, seed = 1))
  expect_identical(is.na(result$replicates$Days), slopes > 11)
  expect_identical(unlist(result$error), rep("too steep", sum(slopes > 11)))
  expect_identical(lengths(result$warning) > 0, slopes < 9)
  expect_output(print(result), paste(sum(slopes > 11), "of 100 replicates failed"))
  expect_warning(confint(result), paste(sum(slopes > 11), "of 100"))
  shifty <- bootstrap(fit, function(m) if (fixef(m)[2] > 11) 1 else 1:2, "parametric", 100, seed = 1)
  expect_identical(lengths(shifty$error) > 0, slopes > 11)
})

test_that("a replicate that lacks a level is a row of NA with its reason, on both engines", {
  model <- lmer(Reaction ~ Days + rare + (1 | Subject), transform(sleepstudy, rare = factor(Subject == "308")))
  absent <- vapply(
    bootstrap(model, type = "case", B = 12, .refit = FALSE, seed = 1),
    function(d) !"TRUE" %in% d$rare,
    NA
  )
  expect_true(any(absent))
  for (engine in c("rust", "r")) {
    result <- bootstrap(model, fixef, "case", 12, seed = 1, control = on_engine(engine))
    expect_identical(lengths(result$error) > 0, absent)
    expect_identical(is.na(result$replicates$Days), absent)
  }
})

test_that("a bad argument gets an error that names it", {
  expect_error(bootstrap(fit, fixef, "jackknife", 2), "`type`")
  expect_error(bootstrap(fit, fixef, NULL, B = 2), "`type`")
  for (B in list(0, 2.5, NA, "9", 1:2, 1e12)) {
    expect_error(bootstrap(fit, fixef, "case", B), "`B`")
  }
  expect_error(bootstrap(fit, fixef, "case", 2, resample = TRUE), "`resample`.*Subject, rows")
  expect_error(bootstrap(fit, fixef, "case", 2, resample = c(FALSE, FALSE)), "`resample`")
  expect_error(bootstrap(fit, fixef, "reb", 2, reb_type = 3), "`reb_type`")
  expect_error(bootstrap(fit, fixef, "wild", 2, hccme = "hc1"), "`hccme`")
  expect_error(bootstrap(fit, fixef, "wild", 2, aux.dist = "t"), "`aux.dist`")
  expect_error(bootstrap(fit, fixef, "residual", 2, rbootnoise = 2), "`rbootnoise`")
  expect_error(bootstrap(lm(Reaction ~ Days, sleepstudy), coef, "case", 2), "`model`.*lm")
  expect_error(bootstrap(fit, fixef, "case", 2, stratum = "x"), "`stratum`.*`strata`")
  expect_error(bootstrap(fit, "no_such_function", "case", 2), "`.f`")
  expect_error(bootstrap(fit, VarCorr, "case", 2), "`.f` must return")
  expect_error(bootstrap(fit, fixef, "case", 2, seed = 0.5), "`seed`")
  expect_error(bootstrap(fit, fixef, "case", 2, control = list()), "`control`")
  expect_error(bootstrap_control(threads = 0), "`threads`")
  expect_warning(bootstrap(fit, fixef, "case", 2, hccme = "hc3"), "`hccme` has no effect")
})

test_that("an output that cannot fit is refused, against a limit that can be raised", {
  expect_error(bootstrap(fit, fixef, "case", 2e9), "mixstrap.max_bytes")
  expect_error(bootstrap(fit, type = "wild", B = 1e7, .refit = FALSE), "mixstrap.max_bytes")
  withr::local_options(mixstrap.max_bytes = 1000)
  expect_error(bootstrap(fit, fixef, "case", 100), "mixstrap.max_bytes")
})

# The examples of Loy and Korobova.

test_that("the JSP intervals and p-values are the published ones", {
  jsp <- jsp_fit()
  limits <- confint(bootstrap(jsp, .f = fixef, type = "residual", B = 10000, seed = 1), type = "perc")
  expect_near(limits$lower[-1], c(0.590, -1.02, -0.0203), c(0.004, 0.05, 0.06))
  expect_near(limits$upper[-1], c(0.685, 0.332, 1.46), c(0.006, 0.05, 0.06))
  # The paper's intercept is too precise, as its draws were centred again. The model's standard error is 0.733.
  expect_near((limits$upper[1] - limits$lower[1]) / 3.92, 0.733, 0.03)
  tests <- bootstrap_pvals(jsp, type = "wild", B = 5000, hccme = "hc2", aux.dist = "mammen", seed = 1)
  expect_near(tests$coefficients$p.value, c(0, 0, 0.275, 0.06), c(0.001, 0.001, 0.03, 0.015))
})

test_that("repeatability works as a scalar statistic", {
  repeatability <- function(object) {
    variances <- as.data.frame(VarCorr(object))$vcov
    variances[1] / sum(variances)
  }
  model <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff)
  result <- bootstrap(model, .f = repeatability, type = "parametric", B = 1000, seed = 1)
  # In a balanced design the estimate is a function of an F statistic.
  ratio <- (1 + 5 * model@theta^2) * qf(c(0.25, 0.5, 0.9), 5, 24)
  expect_near(quantile(result$replicates, c(0.25, 0.5, 0.9)), (ratio - 1) / (ratio + 4), 0.03)
  expect_identical(confint(result, type = "basic")$term, "")
})

test_that("the Machines comparison works through refit()", {
  machines <- as.data.frame(nlme::Machines)
  reduced <- lmer(score ~ Machine + (1 | Worker), machines, REML = FALSE)
  full <- lmer(score ~ Machine + (1 | Worker / Machine), machines, REML = FALSE)
  drawn <- bootstrap(reduced, type = "residual", B = 5, .refit = FALSE, seed = 1)
  by_hand <- vapply(drawn, function(y) quiet(anova(refit(full, y), refit(reduced, y))$Chisq[2]), 1)
  test <- bootstrap_lrt(full, reduced, "residual", 1000, seed = 1)
  expect_near(test$replicates[1:5], by_hand, 1e-3)
  expect_equal(test$p.value, 1 / 1001)
  # Pinheiro and Bates (2000) put the share of zeros near 0.65.
  expect_near(mean(test$replicates < 1e-6), 0.65, 0.05)
})

test_that("the Dialyzer wild intervals are the published ones, and a lineup can be made", {
  model <- dialyzer_fit()
  limits <- confint(
    bootstrap(model, .f = fixef, type = "wild", B = 4000, hccme = "hc2", aux.dist = "webb", seed = 1),
    type = "perc"
  )
  lower <- c(-18.0, 77.4, -57.1, 2.45, -1.70, -4.55, -16.0, -18.5, -12.0, -1.98)
  upper <- c(-13.9, 99.1, -30.8, 15.5, 0.425, 2.06, 16.9, 27.6, 11.1, 1.84)
  expect_near(limits[c("lower", "upper")], c(lower, upper), 0.07 * (upper - lower))

  decoy <- function(m) data.frame(nlme::getData(m), .resid = as.vector(residuals(m)), .fitted = as.vector(fitted(m)))
  lineup <- bootstrap(model, .f = decoy, type = "parametric", B = 19, seed = 1)$replicates
  expect_identical(lineup$.n, rep(1:19, each = 140))
  expect_near(lineup$rate, lineup$.fitted + lineup$.resid, 1e-10)
  expect_near(lineup$rate, responses(model, "parametric", 19), 1e-10)
})

test_that("$t and $t0 are the replicates and the estimates, and $se is not the seed", {
  result <- bootstrap(fit, fixef, "parametric", 5, seed = 1)
  expect_identical(result$t, as.matrix(result$replicates))
  expect_identical(result$t0, fixef(fit))
  expect_identical(result$type, "parametric")
  expect_identical(result$rep, result$replicates)
  expect_identical(dim(bootstrap(fit, sigma, "parametric", 5)$t), c(5L, 1L))
  expect_error(result$se, "tidy")
  expect_error(bootstrap_pvals(fit, "wild", 5)$t, "tidy")
  expect_error(bootstrap_lrt(fit, lm(Reaction ~ Days, sleepstudy), B = 2)$t, "tidy")
})

test_that("values are matched by name, and those with other names never by position", {
  flipped <- function(m) if (identical(fixef(m), fixef(fit))) fixef(m) else rev(fixef(m))
  run <- function(.f) quiet(bootstrap(fit, .f, "wild", 3, seed = 1))
  expect_identical(run(flipped)$replicates, run(fixef)$replicates)
  renamed <- run(function(m) setNames(fixef(m), round(fixef(m), 4)))
  expect_true(all(is.na(renamed$replicates)))
  expect_match(unlist(renamed$error), "other names")
  # The name of a single number may say which of several it is.
  expect_false(anyNA(run(function(m) residuals(m)[which.max(residuals(m))])$replicates))
})
