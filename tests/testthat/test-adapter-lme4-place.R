exact <- glmerControl(tolPwrss = 1e-12, optimizer = "bobyqa")

answers <- function(m) {
  effects <- ranef(m, condVar = TRUE)
  list(
    VarCorr = as.data.frame(VarCorr(m))$vcov,
    ranef = lapply(effects, function(b) b[order(rownames(b)), ]),
    condVar = sort(as.data.frame(effects)$condsd),
    predict = predict(m),
    marginal = predict(m, re.form = NA),
    newdata = if (!isGLMM(m)) predict(m, getData(m)[1:5, ]),
    residuals = residuals(m),
    vcov = as.matrix(vcov(m)),
    logLik = c(logLik(m), AIC(m), BIC(m), nobs(m), ngrps(m)),
    frame = as.list(model.frame(m)[1]),
    summary = coef(summary(m))[, 1:3],
    hat = quiet(hatvalues(m)),
    RZX = sort(getME(m, "RZX")),
    anova = anova(m)[["F value"]]
  )
}

expect_like_fresh <- function(fit, type, tolerance = 1e-4, ...) {
  models <- replicate_models(fit, type, ...)
  drawn <- bootstrap(fit, type = type, B = 2, .refit = FALSE, seed = 1, ...)
  for (b in 1:2) {
    data <- if (is.data.frame(drawn)) replace(getData(fit), "y", list(drawn[[b]])) else drawn[[b]]
    expect_equal(
      answers(models[[b]]),
      answers(refit_by_update(fit, data, control = if (isGLMM(fit)) exact else tight)),
      tolerance = tolerance,
      ignore_attr = TRUE
    )
  }
}

test_that("a rebuilt lmerMod answers as a fresh fit does", {
  sleep <- transform(sleepstudy, y = Reaction, w = 1 + Days / 5)
  weighted <- lmer(y ~ Days + offset(2 * Days) + (Days | Subject), sleep, weights = w, control = tight)
  pixel <- transform(as.data.frame(nlme::Pixel), y = pixel)
  nested <- lmer(y ~ day + I(day^2) + (day || Dog) + (1 | Side:Dog), pixel, REML = FALSE, control = tight)
  for (fit in list(weighted, nested)) {
    expect_like_fresh(fit, "residual")
    expect_like_fresh(fit, "case")
  }
  expect_like_fresh(weighted, "case", resample = c(TRUE, TRUE))
  expect_like_fresh(weighted, boot_scheme("case", "global"))
  penicillin <- transform(Penicillin, y = diameter, x = sin(seq_len(144)))
  expect_like_fresh(lmer(y ~ x + (1 | plate) + (1 | sample), penicillin, control = tight), "parametric")
})

test_that("a rebuilt glmerMod answers as a fresh fit does", {
  herds <- transform(cbpp, y = incidence / size)
  for (nodes in c(1, 0, 7)) {
    fit <- eval(bquote(glmer(
      y ~ period + (1 | herd),
      herds,
      binomial,
      weights = size,
      nAGQ = .(nodes),
      control = exact
    )))
    expect_like_fresh(fit, "parametric", 2e-3)
    expect_like_fresh(fit, "case", 2e-3)
  }
})

test_that("the user's model, and values that .f returned, never change", {
  for (fit in list(sleep_fit(), cbpp_fit())) {
    state <- function(m) serialize(list(fitted(m), ranef(m), vcov(m), m@theta, m@pp$Lambdat, m@pp$RZX, m@resp$y), NULL)
    before <- state(fit)
    seen <- list()
    look <- function(m) {
      seen[[length(seen) + 1]] <<- list(model = m, state = state(m))
      data.frame(mu = m@resp$mu)
    }
    result <- bootstrap(fit, look, "parametric", 3, seed = 1)
    expect_identical(state(fit), before)
    for (one in seen) {
      expect_identical(state(one$model), one$state)
    }
    expect_length(unique(split(result$replicates$mu, result$replicates$.n)), 3)
  }
})

test_that("a replicate's computed fields are right when they are read first, later, or after saving", {
  models <- replicate_models(sleep_fit(), "wild")
  saved <- unserialize(serialize(models[[1]], NULL))
  fresh <- lmer(Reaction ~ Days + (Days | Subject), model.frame(saved), control = tight)
  getME(models[[2]], "RX")
  for (field in c("RZX", "VtV", "LamtUt")) {
    read <- function(m) as.matrix(as.environment(m@pp)[[field]])
    expect_equal(read(models[[1]]), read(fresh), tolerance = 1e-4, ignore_attr = TRUE)
    expect_identical(read(saved), read(models[[1]]))
  }
})

test_that("a replicate can be updated, refitted, simulated and saved", {
  replicate <- replicate_models(sleep_fit(REML = FALSE), "wild")[[1]]
  again <- update(replicate, REML = FALSE)
  expect_near(logLik(again), logLik(replicate), 1e-4)
  expect_near(logLik(quiet(refit(replicate))), logLik(replicate), 1e-4)
  expect_equal(simulate(replicate, seed = 1), simulate(again, seed = 1), tolerance = 1e-3, ignore_attr = TRUE)
  expect_equal(vcov(unserialize(serialize(replicate, NULL))), vcov(replicate))
})

test_that("a replicate's effects are lme4's own, before and after its state is changed", {
  for (fit in list(sleep_fit(), cbpp_fit())) {
    model <- replicate_models(fit, "case")[[1]]
    placed <- model@pp$b(1)
    expect_equal(model@pp$b(0.5), placed / 2)
    expect_equal(model@pp$b(1), placed)
    model@pp$setTheta(2 * model@theta)
    expect_equal(model@pp$b(1), 2 * placed)
  }
})
