# With this many subjects the parameters are nearly known, so each interval is nearly the normal one.
visits <- withr::with_seed(1, {
  data <- expand.grid(t = 1:5, id = 1:300)
  errors <- c(t(chol(0.7^abs(outer(1:5, 1:5, `-`)))) %*% matrix(rnorm(1500), 5))
  data$arm <- c("b", "a")[1 + data$id %% 2]
  transform(data, y = 10 + t + rnorm(300)[id] + errors * sqrt(t) * (1 + (arm == "b")))
})
half_widths <- function(fit, new, ..., type = "parametric", B = 3999) {
  band <- quiet(predict(bootstrap(fit, fixef, type, B, seed = 1), new, interval = "prediction", ...))
  (band$upper - band$lower) / 2 / qnorm(0.975)
}

test_that("a new observation has the variance that each variance function gives its row", {
  new <- data.frame(t = c(1, 5, 3), arm = c("a", "b", "b"))
  like <- c(1, 10, 8)
  weights <- alist(
    nlme::varIdent(form = ~ 1 | arm),
    nlme::varPower(form = ~ t | arm),
    nlme::varConstPower(form = ~t, fixed = list(const = 1)),
    nlme::varFixed(~t),
    nlme::varComb(nlme::varExp(form = ~t), nlme::varIdent(form = ~ 1 | arm))
  )
  for (one in weights) {
    fit <- eval(bquote(nlme::lme(y ~ t, visits, ~ 1 | id, weights = .(one))))
    expected <- sqrt(nlme::getVarCov(fit)[1] + attr(fit$residuals, "std")[like]^2)
    expect_near(half_widths(fit, new) / expected, 1, 0.05)
  }
  expect_near(half_widths(fit, new, type = "residual") / expected, 1, 0.07)
  expect_error(half_widths(fit, new["t"], B = 9), "arm")
  expect_error(half_widths(fit, data.frame(t = 1, arm = "c"), B = 9), "new level")
  expect_error(half_widths(fit, new, weights = 2, B = 9), "left out")
})

test_that("the SD of each new row is nlme's own, also where it follows the fitted values", {
  data <- visits[1:200, ]
  weights <- alist(nlme::varPower(), nlme::varConstProp(form = ~t), nlme::varConstPower(form = ~ t | arm))
  for (one in weights) {
    fit <- eval(bquote(nlme::gls(y ~ t, data, weights = .(one), control = nlme::glsControl(sigma = 1))))
    sd <- new_error_law(fit, open_model(fit), data)$sd(c(read_estimates(fit)$errors), fitted(fit))
    expect_near(sd / attr(fit$residuals, "std"), 1, 1e-4)
  }
})

test_that("the next visit of a known subject allows for its correlation with the visits seen", {
  fit <- nlme::lme(y ~ t, visits, ~ 1 | id, nlme::corAR1(form = ~ t | id), nlme::varPower(form = ~t))
  own <- mixed_parameters(fit)
  times <- 1:6
  covariance <- own[[3]]^2 +
    own[["corStruct.Phi"]]^abs(outer(times, times, `-`)) * tcrossprod(own[["sigma"]] * times^own[[6]])
  weights <- c(-own[[3]]^2 * rowSums(solve(covariance[1:5, 1:5])), 1)
  exact <- sqrt(sum(weights * covariance %*% weights))
  apart <- sqrt(exact^2 - 2 * sum(weights[1:5] * (covariance[1:5, 6] - own[[3]]^2)))
  expect_gt(apart / exact, 1.015)
  found <- half_widths(fit, data.frame(t = 6, id = c(1:20, 999)), re.form = NULL, B = 1999)
  expect_near(c(mean(found[1:20]) / exact, found[21] / sqrt(covariance[6, 6])), 1, c(0.012, 0.06))
})

test_that("a simultaneous band follows the correlation of a new series", {
  correlations <- alist(
    nlme::corAR1(form = ~ t | id),
    nlme::corSymm(form = ~ t | id),
    nlme::corCompSymm(form = ~ 1 | id),
    nlme::corExp(form = ~ t | id)
  )
  for (one in correlations) {
    fit <- eval(bquote(nlme::gls(y ~ t, visits[1:750, ], .(one))))
    root <- chol(nlme::corMatrix(fit$modelStruct$corStruct)[[1]][2:4, 2:4])
    largest <- withr::with_seed(1, quantile(apply(abs(matrix(rnorm(6e4), ncol = 3) %*% root), 1, max), 0.95))
    found <- half_widths(fit, data.frame(t = 2:4), simultaneous = TRUE) * qnorm(0.975) / sigma(fit)
    expect_near(mean(found), largest, 0.07)
  }
})

test_that("a dispersion that differs by row gives each new row its own", {
  skip_without("glmmTMB")
  fit <- glmmTMB::glmmTMB(y ~ t + (1 | id), visits[1:750, ], dispformula = ~arm)
  expected <- sqrt(VarCorr(fit)$cond$id[1] + tapply(residuals(fit)^2, visits$arm[1:750], mean))
  result <- bootstrap(fit, fixef, B = 999, seed = 1)
  band <- predict(result, data.frame(t = 3, arm = c("a", "b")), type = "response", interval = "prediction")
  expect_near(band$se / expected, 1, 0.12)
})
