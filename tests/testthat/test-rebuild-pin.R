data <- transform(sleepstudy, z = sin(1:180), u = cos(as.integer(Subject)))

test_that("drop1() tests the replicate, whatever the call computes its response from", {
  statistic <- function(m) drop1(m, "z", test = "Chisq")$LRT[2]
  plain <- lmer(Reaction ~ Days + z + (1 | Subject), data, REML = FALSE)
  # lme4 finds a grouping factor that is not a column only in the global environment.
  assign("mixstrap_test_data", data, globalenv())
  withr::defer(rm("mixstrap_test_data", envir = globalenv()))
  fits <- list(
    lmer(scale(Reaction) ~ Days + z + (1 | Subject), data, REML = FALSE),
    lmer(data$Reaction ~ Days + z + (1 | Subject), data, REML = FALSE),
    lmer(data[["Reaction"]] ~ data$Days + z + (1 | mixstrap_test_data$Subject), data["z"], REML = FALSE),
    with(data, lmer(I(Reaction - mean(Reaction)) ~ Days + z + (1 | Subject), REML = FALSE))
  )
  for (type in c("parametric", "case")) {
    expected <- bootstrap(plain, statistic, type, 4, seed = 1)$replicates
    for (fit in fits) {
      for (engine in c("rust", "r")) {
        result <- bootstrap(fit, statistic, type, 4, seed = 1, control = on_engine(engine))
        expect_near(result$replicates, expected, 1e-3)
      }
    }
  }
})

test_that("lmerTest's degrees of freedom are the replicate's", {
  skip_if_not_installed("lmerTest")
  fit <- lmerTest::lmer(Reaction ~ Days + scale(u) + (1 | Subject), data)
  expect_near(bootstrap(fit, function(m) coef(summary(m))[3, "df"], "case", 5, seed = 1)$replicates, 16, 0.01)
})

test_that("other data than the replicate's go through the formula as usual", {
  fit <- lmer(log(Reaction) ~ sqrt(Days) + (1 | Subject), data)
  replicate <- replicate_models(fit, "case", 1)[[1]]
  expect_near(fixef(update(replicate, data = data)), fixef(fit), 1e-8)
  other <- data.frame(Days = rev(data$Days))
  expect_near(predict(replicate, other, re.form = NA), cbind(1, sqrt(other$Days)) %*% fixef(replicate), 1e-10)
})

test_that("the data of a replicate have its response on the user's scale", {
  fit <- lmer(scale(Reaction) ~ Days + (1 | Subject), data)
  expected <- mean(data$Reaction) + sd(data$Reaction) * responses(fit, "wild", 1)
  expect_near(getData(replicate_models(fit, "wild", 1)[[1]])$Reaction, expected, 1e-8)
})

test_that("data frames that update() would not use get a warning", {
  fit <- lmer(data$Reaction ~ Days + (1 | Subject), data)
  expect_warning(bootstrap(fit, type = "case", B = 1, .refit = FALSE), "data\\$Reaction")
})

test_that("an lme replicate under na.exclude predicts its own data", {
  data$Reaction[c(3, 50)] <- NA
  fit <- nlme::lme(Reaction ~ Days, data, ~ 1 | Subject, na.action = na.exclude)
  result <- bootstrap(fit, function(m) c(predict(m, nlme::getData(m))), "parametric", 1, seed = 1)
  data$Reaction <- responses(fit, "parametric", 1)[, 1]
  expect_near(result$t, predict(nlme::lme(Reaction ~ Days, data, ~ 1 | Subject, na.action = na.exclude), data), 1e-3)
})
