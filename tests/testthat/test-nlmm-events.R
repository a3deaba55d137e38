fit <- trial_fit(control = saem_control(c(100, 200), 4, draws = 500))

expect_nonmem <- function(fit, fixed, se, variances, error, scale = log) {
  expect_near(scale(fixef(fit)), fixed, se / 2)
  expect_near(diag(VarCorr(fit)[[1]]), variances, 0.35 * variances)
  expect_near(sigma(fit), error, 0.1 * error)
  expect_near(sqrt(diag(vcov(fit))) / if (identical(scale, log)) fixef(fit) else 1, se, 0.2 * se)
}

test_that("NONMEM's fits are matched from a distant start", {
  pheno <- fit_nlmm(
    DV ~ pk_events(V * WGT * (1 + a * (APGR < 5)), CL * WGT),
    reference_data("pheno"),
    "ID",
    c(CL = 0.02, V = 3, a = 0),
    random = c("CL", "V"),
    transform = c(a = "identity"),
    error = "proportional",
    events = TRUE,
    seed = 1
  )
  expect_nonmem(pheno, c(0.004696, 0.984, 0.159), c(0.00021, 0.027, 0.084), c(0.029, 0.028), 0.115, identity)
  two <- function(name, start, ...) {
    control <- saem_control(c(200, 400), 2, draws = 100)
    fit_nlmm(
      DV ~ pk_events(V1, CL, V2, Q),
      reference_data(name),
      "ID",
      start,
      ...,
      events = TRUE,
      control = control,
      seed = 1
    )
  }
  start <- c(CL = 10, V1 = 10, Q = 5, V2 = 30)
  censored <- two("censored", start, correlated = names(start), error = "exponential")
  expect_nonmem(
    censored,
    c(1.675, 1.608, 0.738, 2.372),
    c(0.044, 0.054, 0.072, 0.071),
    c(0.167, 0.138, 0.112, 0.148),
    0.274
  )
  # NONMEM's fixed effects are those of an approximation. These maximise the likelihood itself: see studies/nonmem.R.
  bolus <- two("bolus2", c(CL = 10, V1 = 200, Q = 10, V2 = 200), error = "proportional")
  expect_nonmem(
    bolus,
    c(1.351, 4.188, 1.384, 3.905),
    c(0.030, 0.030, 0.055, 0.035),
    c(0.101, 0.099, 0.101, 0.073),
    0.196
  )
})

test_that("a covariate that changes with time is what the formula would make of it, in closed form or not", {
  expect_near(fixef(fit), c(20, 3, -0.5, 1), 2.5 * sqrt(diag(vcov(fit))))
  by_hand <- DV ~ {
    volume <- V * (WT / 70)^b
    d(x) <- -CL * exp(a * INH) / volume * x
    x / volume
  }
  other <- fit_nlmm(
    by_hand,
    trial_table(),
    "ID",
    c(V = 20, CL = 2, a = 0, b = 0),
    random = c("V", "CL"),
    transform = c(a = "identity", b = "identity"),
    error = "exponential",
    events = TRUE,
    control = fit$control,
    seed = 2
  )
  expect_near(mixed_parameters(other), mixed_parameters(fit), 0.15 * tidy(fit)$std.error)
  expect_near(logLik(other), logLik(fit), 0.3)
})

test_that("predictions are those of the table's observations", {
  data <- trial_table()
  own <- cbind(coef(fit)$ID, a = fixef(fit)[["CL.INH"]])
  expected <- simulated(~ pk_events(V, CL * exp(a * INH)), data, own)
  expect_equal(fitted(fit), setNames(expected, which(data$AMT == 0)))
  expect_equal(predict(fit, data[data$ID == 2, names(data) != "DV"]), fitted(fit)[7:12])
  new <- data.frame(time = c(0, 0, 10), amt = c(100, 0, 0), WT = 70, INH = 0)
  expected <- 100 / fixef(fit)[["V"]] * exp(-fixef(fit)[["CL"]] / fixef(fit)[["V"]] * c(`2` = 0, `3` = 10))
  expect_equal(predict(fit, new, re.form = NA), expected)
  expect_error(predict(fit, transform(new, WT = c(70, 70, 60)), re.form = NA), "changes within a subject")
  band <- predict(bootstrap(fit, B = 40, seed = 1), new)
  expect_equal(c(band$time, band$estimate), unname(c(0, 10, expected)))
  expect_true(all(band$lower < expected & expected < band$upper))
  rows <- augment(fit)
  expect_equal(rows$DV - rows$.fitted, rows$.resid)
  expect_equal(rows$.fixed, unname(predict(fit, re.form = NA)))
  expect_equal(augment(fit, data[9:16, ])$.fitted, rows$.fitted[7:12])
})

test_that("a replicate is a whole table, and its model is a fit to that", {
  settings <- list(
    list("case"),
    list("case", resample = c(TRUE, TRUE)),
    list("parametric"),
    list(boot_scheme("case", "global"))
  )
  for (arguments in settings) {
    model <- do.call(replicate_models, c(list(fit), arguments))[[2]]
    data <- model$data
    expect_identical(as.vector(table(data$ID[data$AMT > 0])), rep(2L, 30))
    expect_equal(sort(data$DV[data$AMT == 0]), sort(augment(model)$DV))
    expect_equal(augment(model)$DV, model$design$y)
    fresh <- quiet(trial_fit(data, control = fit$control))
    expect_near(mixed_parameters(model), mixed_parameters(fresh), 0.5 * tidy(fresh)$std.error)
    expect_near(logLik(model), logLik(fresh), 0.7)
    if (!identical(arguments[[1]], "parametric")) {
      drawn <- do.call(bootstrap, c(list(fit, fixef), arguments, B = 2, .refit = FALSE, seed = 1))
      expect_identical(drawn[[2]], data)
    }
  }
})

test_that("threads, strata, checkpoints and studies take a table of events", {
  run <- function(...) bootstrap(fit, type = "case", B = 6, strata = rep(1:2, each = 90), seed = 1, ...)$replicates
  path <- withr::local_tempfile()
  expect_identical(run(control = bootstrap_control(1, checkpoint = path)), run(control = bootstrap_control(2)))
  other <- fit
  other$design$nonlinear$kinetics$events$amt[1] <- 99
  expect_error(
    bootstrap(
      other,
      type = "case",
      B = 6,
      strata = rep(1:2, each = 90),
      seed = 1,
      control = bootstrap_control(checkpoint = path)
    ),
    "another job"
  )
  expect_true(all(is.finite(coverage_study(fit, "conditional", K = 2, B = 19, level = 0.8, seed = 1)$coverage)))
})

test_that("a bootstrap warns when many refits did not converge", {
  hasty <- trial_fit(control = saem_control(c(100, 200), 4, c(0, 2), 1, 100))
  expect_warning(bootstrap(hasty, B = 20, seed = 1), "did not converge", class = "mixstrap_unconverged")
  expect_no_warning(bootstrap(fit, B = 20, seed = 1))
})
