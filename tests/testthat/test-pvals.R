oats <- transform(as.data.frame(nlme::Oats), plot = Variety)
fit <- lmer(yield ~ nitro + Variety + (1 | Block / plot), oats)

test_that("each null model lacks one column of X", {
  columns <- transform(oats, victory = as.numeric(Variety == "Victory"))
  null <- lmer(yield ~ nitro + victory + (1 | Block / plot), columns)
  t_value <- function(m) coef(summary(m))["VarietyMarvellous", "t value"]
  drawn <- bootstrap(null, type = "wild", B = 30, .refit = FALSE, seed = 1)
  by_hand <- vapply(drawn, function(y) t_value(quiet(update(fit, data = transform(oats, yield = y)))), 1)
  result <- bootstrap_pvals(fit, "wild", 30, seed = 1)
  expect_equal(result$coefficients$p.value[3], (sum(abs(by_hand) >= abs(t_value(fit))) + 1) / 31)
  expect_s3_class(result, c("mixstrap_pvals", "coef_tbl"), exact = TRUE)
  expect_named(result$coefficients, c("term", "Estimate", "Std. Error", "t value", "p.value"))
  expect_output(print(result), "VarietyVictory")
})

test_that("in a balanced design every type is near the exact p-value", {
  set.seed(1)
  data <- data.frame(id = rep(1:90, each = 4), x = 1:4, arm = gl(3, 120))
  data$y <- rnorm(90)[data$id] + rnorm(360)
  lme <- nlme::lme(y ~ x + arm, data, ~ 1 | id)
  exact <- summary(lme)$tTable[, "p-value"]
  for (model in list(lmer(y ~ x + arm + (1 | id), data), lme)) {
    expect_near(bootstrap_pvals(model, "parametric", 4000, seed = 1)$coefficients$p.value, exact, 0.03)
    for (options in c(type_options[-1], list(list(type = "conditional")))) {
      expect_near(
        do.call(bootstrap_pvals, c(list(model, B = 1000, seed = 1), options))$coefficients$p.value,
        exact,
        0.1
      )
    }
  }
})

test_that("the cases bootstrap centres at the estimate", {
  result <- bootstrap(fit, fixef, "case", 200, seed = 1)
  ratios <- abs(t(as.matrix(result$replicates)) - fixef(fit)) / t(result$std_errors$replicates)
  expected <- (rowSums(ratios >= abs(coef(summary(fit))[, 3])) + 1) / 201
  expect_near(bootstrap_pvals(fit, "case", 200, seed = 1)$coefficients$p.value, expected, 1e-12)
})

test_that("the fallback gives the same p-values, for each class of model", {
  models <- list(
    lmer(log(yield) ~ Variety + offset(nitro / 2) + (nitro || Block), oats),
    cbpp_fit(),
    nlme::lme(log(yield) ~ nitro + Variety, oats, ~ 1 | Block)
  )
  for (model in models) {
    run <- function(engine) bootstrap_pvals(model, "residual", 8, parm = 3, seed = 1, control = on_engine(engine))
    expect_identical(run("r")[c("extreme", "usable")], run("rust")[c("extreme", "usable")])
  }
  serial <- nlme::lme(yield ~ nitro, oats, ~ 1 | Block, correlation = nlme::corAR1())
  expect_equal(quiet(bootstrap_pvals(serial, "parametric", 4, seed = 1))$coefficients$p.value, c(0.2, 0.2))
})

test_that("runs are combined by their counts", {
  runs <- lapply(1:2, function(seed) bootstrap_pvals(fit, "wild", 100 * seed, seed = seed))
  both <- do.call(combine_pvals, runs)
  expect_identical(both$B, 300L)
  expect_equal(
    both$coefficients$p.value,
    (101 * runs[[1]]$coefficients$p.value + 201 * runs[[2]]$coefficients$p.value - 1) / 301
  )
  expect_error(combine_pvals(both, bootstrap_pvals(sleep_fit(), "wild", 2)), "different models")
})

test_that("all tests agree on which schemes impose a null", {
  smaller <- lmer(yield ~ nitro + (1 | Block / plot), oats)
  keeping <- list(
    boot_scheme("none", "global"),
    boot_scheme("case", "parametric"),
    boot_scheme("residual", "individual"),
    boot_scheme("conditional", "conditional", pool = "subject")
  )
  for (scheme in keeping) {
    expect_error(bootstrap_pvals(fit, scheme, 9), "cannot impose")
    expect_error(bootstrap_lrt(fit, smaller, scheme), "cannot impose")
    expect_error(bootstrap_anova(fit, type = scheme), "cannot impose")
    expect_error(power_study(fit, "nitro", type = scheme), "cannot impose")
    expect_error(bootstrap_confint(fit, "nitro", type = scheme), "cannot draw under a null")
  }
})

test_that("a replicate that fails keeps its reason", {
  rare <- lmer(yield ~ I(Block == "I") + (1 | Block), oats)
  result <- bootstrap_pvals(rare, "case", 20, seed = 1)
  expect_identical(result$error, bootstrap(rare, fixef, "case", 20, seed = 1)$error)
  expect_output(print(result), "commonest reason: .*estimable")
  expect_length(combine_pvals(result, quiet(bootstrap_pvals(rare, "case", 5, seed = 2)))$error, 25)
})

test_that("a test that loses most of its replicates says so, also where it is not printed", {
  counts <- lme4::glmer(incidence ~ period + (1 | herd), lme4::cbpp, poisson)
  far <- function() bootstrap_pvals(counts, B = 19, contrasts = c(1, 1, 1, 1), null = 200, seed = 1)
  expect_warning(far(), "of 19 replicates of a test could be refitted", class = "mixstrap_losses")
})
