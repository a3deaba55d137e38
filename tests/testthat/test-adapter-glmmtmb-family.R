# The families of glmmTMB: their draws, their limits, and the tasks that stand on them.
skip_without("glmmTMB")

for (name in names(glmmtmb_zoo)) {
  test_that(paste("draws and refits are glmmTMB's:", name), {
    skip_on_cran()
    model <- fit_zoo(glmmtmb_zoo[[name]])
    expect_draws_as_simulated(model)
    gaps <- against_fresh(glmmtmb_zoo[[name]], type_options$parametric, 1, model = model)
    expect_lte(gaps$criterion, 1e-3)
    expect_lte(if (gaps$criterion > -1e-3) gaps$beta else 0, 0.01)
  })
}

test_that("a dispersion or a zero-inflation at its limit is kept and flagged", {
  model <- fit_zoo(glmmtmb_zoo$nbinom2_limit)
  result <- bootstrap(model, mixed_parameters, "parametric", 200, seed = 1)
  expect_false(anyNA(result$t))
  expect_true(all(result$converged))
  said <- vapply(result$message, toString, "")
  at_limit <- list(dispersion = result$replicates$dispersion > 1e6, zero = result$replicates$`zi.(Intercept)` < -12)
  for (part in names(at_limit)) {
    expect_gt(mean(at_limit[[part]]), 0.2)
    expect_match(said[at_limit[[part]]], part)
    expect_true(all(result$singular[at_limit[[part]]]))
  }
  expect_no_match(said[result$replicates$dispersion < 1000], "dispersion")
})

test_that("a refit with rival maxima finds one as good as glmmTMB's", {
  skip_on_cran()
  model <- fit_zoo(glmmtmb_zoo$nbinom2_rich)
  fit <- quiet(with_engine(open_model(model), bootstrap_control(1)))
  ours <- start_refits(fit, resolve_scheme("case", fit), list(fit), 1, 1)(1, 41)[[1]]$criterion
  drawn <- bootstrap(model, type = "case", B = 41, seed = 1, .refit = FALSE)
  # In these, a single search from the estimates ends too high: by 11, by 0.9 and by 0.02.
  for (b in c(8, 29, 41)) {
    expect_lte(ours[b], 2 * quiet(glmmtmb_zoo$nbinom2_rich$fit(drawn[[b]]))$fit$objective + 1e-3)
  }
})

test_that("a fit at a lower maximum is told where the higher one is", {
  skip_on_cran()
  model <- fit_zoo(glmmtmb_zoo$nbinom2_rich)
  said <- conditionMessage(expect_warning(bootstrap(model, fixef, B = 1), "several maxima"))
  start <- eval(str2lang(sub(".*`start\\s+=(.*)`.*", "\\1", said)))
  higher <- refit_by_update(model, salamanders(), start = start)
  expect_gt(model$fit$objective - higher$fit$objective, 2)
})

test_that("refits do not depend on the threads or on the order of the rows", {
  data <- salamanders()
  run <- function(data, threads) {
    model <- quiet(glmmtmb_zoo$nbinom2_zeros$fit(data))
    bootstrap(model, function(m) fixef(m)$cond, "case", 20, seed = 1, control = bootstrap_control(threads))$t
  }
  expect_identical(run(data, 2), run(data, 1))
  expect_near(run(data[order(match(data$site, unique(data$site)), -data$DOY), ], 1), run(data, 1), 1e-3)
})

test_that("tests compare families at their limits, and refuse others", {
  fit <- function(family, ...) fit_zoo(by_tmb(zero_counts(), y ~ x + (1 | g), family, ...))
  full <- fit(tmb_family("nbinom2"), ziformula = ~1)
  for (reduced in list(fit(poisson, ziformula = ~1), fit(tmb_family("nbinom2")))) {
    test <- bootstrap_lrt(full, reduced, B = 199, seed = 1)
    expect_near(test$statistic, 2 * (logLik(full) - logLik(reduced)), 1e-3)
    expect_identical(test$engine, "rust")
    expect_false(test$formulas[1] == test$formulas[2])
    drawn <- bootstrap(reduced, type = "parametric", B = 2, seed = 1, .refit = FALSE)
    criterion <- function(model, y) 2 * refit_by_update(model, replace(zero_counts(), "y", y))$fit$objective
    expect_near(test$replicates[1:2], lapply(drawn, function(y) criterion(reduced, y) - criterion(full, y)), 1e-3)
  }
  expect_error(bootstrap_lrt(full, fit(tmb_family("nbinom1"))), "different families")
  expect_error(
    bootstrap_lrt(fit(tmb_family("nbinom2"), dispformula = ~ x + z), fit(poisson, ziformula = ~1)),
    "not nested"
  )
  table <- bootstrap_pvals(full, "parametric", 999, seed = 1)$coefficients
  expect_near(table$p.value, table$`Pr(>|z|)`, 0.04)
})

test_that("inverted intervals are near the profile's, and a study covers", {
  skip_on_cran()
  model <- fit_zoo(by_tmb(seizures(), y ~ lbase + (1 | subject), tmb_family("nbinom2")))
  ours <- bootstrap_confint(model, c("lbase", "dispersion"), B = 399, seed = 1)
  theirs <- quiet(confint(model, c(2, 3), method = "uniroot"))
  expect_near(ours[1, c("lower", "upper")], theirs[1, 1:2], 0.04)
  expect_near(log(ours[2, c("lower", "upper")]), theirs[2, 1:2], 0.15)
  study <- coverage_study(model, "parametric", K = 60, B = 39, level = 0.9, seed = 1)
  expect_setequal(study$term, names(mixed_parameters(model)))
  expect_near(study$coverage, 0.88, 0.13)
})
