skip_without("metafor", "metadat")

trials <- function() {
  own <- metadat::dat.bcg
  data.frame(metafor::escalc("RR", ai = own$tpos, bi = own$tneg, ci = own$cpos, di = own$cneg), ablat = own$ablat)
}

test_that("replicates are fresh fits, with nested and crossed intercepts and blocks of covariances", {
  expect_gt(mean(vapply(1:30, expect_case, NA, case = meta_case)), 0.9)
})

test_that("draws have the covariance that metafor has fitted", {
  data <- withr::with_seed(1, meta_table())
  V <- (0.5 * outer(data$study, data$study, `==`) + 0.5 * diag(nrow(data))) * sqrt(tcrossprod(data$vi))
  model <- metafor::rma.mv(g, V, random = ~ 1 | study / effect, data = data)
  expect_named(mixed_parameters(model), c("intrcpt", "sd_(Intercept)|study", "sd_(Intercept)|study/effect"))
  drawn <- t(as.matrix(bootstrap(model, B = 8000, seed = 1, .refit = FALSE)))
  expect_lt(max(abs(stats::cov(drawn) - model$M) / sqrt(tcrossprod(diag(model$M)))), 0.06)
  expect_error(bootstrap(model, type = "residual"), "span")
  # The tied effects all follow a true value.
  spec <- true_spec(read_spec(model), c("sd_(Intercept)|study/effect" = 2), true_law(NULL))
  expect_equal(unique(engine_parameters(spec)$effects[-1]), 2)
  expect_equal(power_study(model, "intrcpt", c(intrcpt = 5), list(study = 30), K = 5, B = 0, seed = 1)$power, 1)
})

test_that("a replicate has all that a fresh fit has", {
  data <- trials()
  data$ablat[2] <- NA
  model <- quiet(metafor::rma.uni(yi, vi, mods = ~ablat, data = data, test = "knha"))
  .f <- function(x) c(x$I2, x$R2, x$se.tau2, x$QE, x$pval, stats::AIC(x), stats::BIC(x), predict(x, 20)$pi.lb)
  drawn <- bootstrap(model, type = "case", B = 2, seed = 1, .refit = FALSE)
  fresh <- t(vapply(
    drawn,
    function(own) .f(metafor::rma.uni(yi, vi, mods = ~ablat, data = own, test = "knha")),
    .f(model)
  ))
  result <- bootstrap(model, .f, "case", 2, seed = 1)
  expect_identical(result$engine, "rust")
  expect_equal(unname(result$t), unname(fresh), tolerance = 2e-3)
})

test_that("with equal variances, the limits are exact", {
  effects <- withr::with_seed(1, stats::rnorm(8))
  model <- metafor::rma.uni(effects, rep(0.02, 8))
  limits <- bootstrap_confint(model, c("intrcpt", "sd_(Intercept)|study", "i2"), B = 9999, seed = 1)
  total <- 7 * stats::var(effects) / stats::qchisq(c(0.975, 0.025), 7)
  exact <- unname(rbind(stats::t.test(effects)$conf.int, sqrt(total - 0.02), 1 - 0.02 / total))
  expect_equal(cbind(limits$lower, limits$upper), exact, tolerance = 0.03)
  band <- predict(bootstrap(model, B = 9999, seed = 1), interval = "prediction")
  reach <- stats::qt(0.975, 7) * sqrt(model$tau2 + stats::var(effects) / 8)
  expect_equal((band$upper - band$lower) / 2, reach, tolerance = 0.04)
  # A second level that is estimated at zero changes little.
  data <- data.frame(y = rep(effects, each = 2), study = gl(8, 2), effect = 1:16)
  model <- metafor::rma.mv(y, rep(0.04, 16), random = ~ 1 | study / effect, data = data)
  expect_message(band <- predict(bootstrap(model, B = 9999, seed = 1), interval = "prediction"), "fewer than ten")
  expect_equal((band$upper - band$lower) / 2, reach, tolerance = 0.05)
})

test_that("I-squared is metafor's, and its form for several levels", {
  model <- metafor::rma.uni(yi, vi, mods = ~ablat, data = trials())
  expect_equal(100 * bootstrap_confint(model, "i2", B = 39, seed = 1)$estimate, model$I2)
  data <- withr::with_seed(2, meta_table())
  V <- (0.3 * outer(data$study, data$study, `==`) + 0.7 * diag(nrow(data))) * sqrt(tcrossprod(data$vi))
  model <- metafor::rma.mv(g, V, mods = ~dose, random = ~ 1 | study / effect, data = data)
  W <- solve(V)
  typical <- (model$k - 2) / sum(diag(W - W %*% model$X %*% solve(t(model$X) %*% W %*% model$X, t(model$X) %*% W)))
  expect_equal(
    bootstrap_confint(model, "i2", B = 39, seed = 1)$estimate,
    sum(model$sigma2) / (sum(model$sigma2) + typical)
  )
})

test_that("other estimators fall back, and other structures are refused", {
  data <- trials()
  for (model in list(
    metafor::rma.uni(yi, vi, data = data, method = "DL"),
    metafor::rma.uni(yi, vi, weights = 1 / ablat, data = data)
  )) {
    expect_message(result <- bootstrap(model, stats::coef, B = 2, seed = 1), class = "mixstrap_fallback")
    data$yi <- bootstrap(model, B = 2, seed = 1, .refit = FALSE)[[2]]
    expect_equal(result$t[[2]], unname(stats::coef(eval(replace(model$call, 1, list(metafor::rma.uni))))))
    expect_error(bootstrap_confint(model), "because")
  }
  schools <- metadat::dat.konstantopoulos2011
  expect_error(bootstrap(metafor::rma.mv(yi, vi, random = ~ factor(school) | district, data = schools)), "intercepts")
  expect_error(bootstrap(metafor::trimfill(metafor::rma.uni(yi, vi, data = trials()))), "plain")
})
