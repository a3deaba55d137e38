orthodont <- as.data.frame(nlme::Orthodont)

test_that("lme and lmer give the same bootstrap distribution", {
  pairs <- list(
    list(nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject), sleep_fit()),
    list(
      nlme::lme(strength ~ 1, Pastes, list(batch = ~1, cask = ~1), method = "ML"),
      lmer(strength ~ 1 + (1 | batch) + (1 | sample), Pastes, REML = FALSE)
    )
  )
  for (pair in pairs) {
    for (options in type_options) {
      stats <- lapply(pair, function(m) do.call(bootstrap, c(list(m, fixef, B = 3000, seed = 1), options))$stats)
      expect_near(stats[[1]]$se / stats[[2]]$se, 1, 0.01)
      expect_near(stats[[1]]$rep.mean, stats[[2]]$rep.mean, 0.01 * stats[[2]]$se)
    }
  }
})

test_that("random may be a formula, a list, or implied by groupedData", {
  fits <- list(
    nlme::lme(distance ~ age, orthodont, ~ age | Subject),
    nlme::lme(distance ~ age, orthodont, list(Subject = ~age)),
    nlme::lme(distance ~ age, nlme::Orthodont, ~age),
    nlme::lme(distance ~ age, nlme::Orthodont)
  )
  run <- function(fit, engine) bootstrap(fit, fixef, "case", 3, seed = 1, control = on_engine(engine))$replicates
  for (fit in fits) {
    expect_near(run(fit, "rust"), run(fits[[1]], "r"), 1e-4)
    expect_near(run(fit, "r"), run(fits[[1]], "rust"), 1e-4)
  }
})

test_that("missing values, a subset, contrasts and a computed response work", {
  data <- orthodont
  data$distance[c(2, 30)] <- NA
  for (action in list(na.omit, na.exclude)) {
    fit <- nlme::lme(
      log(distance) ~ poly(age, 2) + Sex,
      data,
      ~ 1 | Subject,
      na.action = action,
      subset = Subject != "M03",
      contrasts = list(Sex = "contr.sum")
    )
    for (type in c("wild", "case")) {
      run <- function(engine) {
        bootstrap(fit, criterion_and_beta, type, 2, seed = 1, control = on_engine(engine))$replicates
      }
      expect_near(run("rust"), run("r"), 1e-4)
    }
    expect_length(residuals(replicate_models(fit, "wild")[[1]]), length(residuals(fit)))
  }
})

test_that("errors are drawn under the fitted correlation and variance", {
  set.seed(1)
  data <- orthodont[sample(108), ]
  fit <- nlme::lme(
    distance ~ age,
    data,
    ~ 1 | Subject,
    correlation = nlme::corCAR1(0.8, ~ age | Subject),
    weights = nlme::varIdent(form = ~ 1 | Sex)
  )
  for (subject in c("M01", "F01")) {
    expected <- nlme::getVarCov(fit, subject, "marginal")[[1]]
    expect_near(cov(t(responses(fit, "parametric", 20000)[data$Subject == subject, ])), expected, 0.05 * max(expected))
    expect_near(cov(t(responses(fit, "residual", 20000)[data$Subject == subject, ])), expected, 0.08 * max(expected))
  }
  expect_error(bootstrap(fit, type = "case", B = 1, resample = c(TRUE, TRUE)), "correlation structure")
})

test_that("a correlation within finer groups than the random effects' is read", {
  oats <- as.data.frame(nlme::Oats)
  fit <- nlme::lme(yield ~ nitro, oats, ~ 1 | Block, correlation = nlme::corCompSymm(form = ~ 1 | Block / Variety))
  rho <- coef(fit$modelStruct$corStruct, unconstrained = FALSE)
  varieties <- oats$Variety[oats$Block == levels(fit$groups$Block)[1]]
  design <- read_spec(fit)
  expect_equal(
    design$structure$correlation$series,
    vctrs::vec_group_id(oats[c("Block", "Variety")]),
    ignore_attr = TRUE
  )
  fitted <- fitted_correlations(fit$modelStruct$corStruct, model_data(fit), design)
  expect_near(fitted[[1]], rho * outer(varieties, varieties, "==") + (1 - rho) * diag(12), 1e-10)
})

test_that("nonlinear and PQL fits are not taken for linear ones", {
  fit <- nlme::nlme(
    height ~ SSasymp(age, Asym, R0, lrc),
    Loblolly,
    Asym + R0 + lrc ~ 1,
    Asym ~ 1,
    start = c(103, -8.5, -3.3)
  )
  expect_error(bootstrap(fit, type = "case", B = 1), "fit_nlmm")
  expect_error(mixed_parameters(fit), "fit_nlmm")
  skip_if_not_installed("MASS")
  pql <- MASS::glmmPQL(y ~ trt, ~ 1 | ID, binomial, MASS::bacteria, verbose = FALSE)
  expect_error(bootstrap(pql, type = "case", B = 1), "glmer")
})
