# The three statistics by plain differences of `loglik`, which gives a value for each subject.
by_differences <- function(loglik, at, steps = 1e-3 * pmax(abs(at), 0.05)) {
  p <- length(at)
  scores <- function(x) sapply(seq_len(p), function(j) difference(loglik, x, j))
  difference <- function(f, x, j) (f(x + steps * (seq_len(p) == j)) - f(x - steps * (seq_len(p) == j))) / (2 * steps[j])
  A <- -sapply(seq_len(p), function(j) difference(function(x) colMeans(scores(x)), at, j))
  n <- length(loglik(at))
  B <- crossprod(scores(at)) / n
  D <- det(B) / det(A)
  g <- eigen((A + t(A)) / 2)$values
  n / 2 * c(log(D)^2 / p, (D - 1)^2 / p, (sum(diag(B)) / sum(g) - D)^2 / sum((g / sum(g) - 1)^2))
}

# For subjects with equal rows, which are the columns of `residuals`.
normal_loglik <- function(residuals, V) {
  -(determinant(V)$modulus[1] + colSums(residuals * solve(V, residuals))) / 2
}

# For a random intercept. `density` is that of each row at a linear predictor; `weight`, if given, its expected
# curvature.
laplace_loglik <- function(density, eta, group, variance, weight = NULL) {
  total <- function(b) rowsum(density(eta + b[group]), group)[, 1] - b^2 / (2 * variance)
  curvature <- function(b) {
    -(16 * (total(b + 0.02) + total(b - 0.02)) - 30 * total(b) - total(b + 0.04) - total(b - 0.04))
  }
  b <- numeric(nlevels(group))
  for (i in 1:12) {
    b <- b + pmax(-1, pmin(1, (total(b + 1e-4) - total(b - 1e-4)) / 2e-4 / (curvature(b) / 0.0048)))
  }
  h <- if (is.null(weight)) curvature(b) / 0.0048 else rowsum(weight(eta + b[group]), group)[, 1] + 1 / variance
  total(b) - log(variance * h) / 2
}

statistics <- function(model) tidy(misspecification_test(model, B = 0))$statistic
expect_statistics <- function(model, expected) expect_near(statistics(model) / expected, rep(1, 3), 3e-3)
orthodont <- as.data.frame(nlme::Orthodont)

test_that("the depression trial gives Wang's values", {
  tests <- tidy(misspecification_test(riesby_fit(), B = 0))
  expect_identical(tests$test, c("determinant1", "determinant2", "determinant-trace"))
  expect_near(tests$statistic, c(2.960, 1.189, 1.280), 1e-3)
  expect_near(tests$p.chisq, c(0.085, 0.276, 0.258), 1e-3)
  expect_identical(tests$p.value, rep(NA_real_, 3))
})

test_that("a linear fit has the statistics of the dense likelihood, by any fitter and from REML", {
  fit <- sleep_fit(REML = FALSE, control = tight)
  Z <- cbind(1, 0:9)
  loglik <- function(x) {
    V <- Z %*% matrix(x[c(3, 4, 4, 5)], 2) %*% t(Z) + diag(x[6]^2, 10)
    normal_loglik(matrix(sleepstudy$Reaction, 10) - c(Z %*% x[1:2]), V)
  }
  expected <- by_differences(loglik, c(fixef(fit), VarCorr(fit)$Subject[-3], sigma(fit)))
  expect_statistics(sleep_fit(), expected)
  expect_statistics(nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject), expected)
  skip_without("glmmTMB")
  expect_statistics(glmmTMB::glmmTMB(formula(fit), sleepstudy, REML = TRUE), expected)
})

test_that("structured errors and effects have the statistics of the dense likelihood", {
  ages <- c(8, 10, 12, 14)
  residuals <- function(x) matrix(orthodont$distance, 4) - (x[1] + x[2] * ages)
  fit <- nlme::lme(distance ~ age, orthodont, ~ 1 | Subject, nlme::corAR1(), nlme::varPower(form = ~age), method = "ML")
  loglik <- function(x) normal_loglik(residuals(x), x[3] + x[4]^2 * toeplitz(x[5]^(0:3)) * tcrossprod(ages^x[6]))
  at <- unlist(mixed_parameters(fit))
  expect_statistics(fit, by_differences(loglik, replace(at, 3, at[3]^2), c(1e-2, 1e-3, 3e-3, 3e-4, 1e-3, 1e-4)))

  data <- transform(orthodont, half = factor(age > 11))
  fit <- nlme::lme(distance ~ age, data, list(Subject = nlme::pdCompSymm(~ 0 + half)), method = "ML")
  loglik <- function(x) normal_loglik(residuals(x), x[3] * toeplitz(c(1, x[4])) %x% matrix(1, 2, 2) + diag(x[5]^2, 4))
  G <- nlme::getVarCov(fit)
  expect_statistics(fit, by_differences(loglik, c(fixef(fit), G[1], G[2] / G[1], sigma(fit))))
})

test_that("tied effects of counts have the statistics of their Laplace likelihood", {
  skip_without("glmmTMB")
  fit <- fit_zoo(tied_zoo$ar1)
  plots <- split(weekly_counts(), ~plot)
  Z <- diag(5) %x% c(1, 1)
  loglik <- function(x) {
    precision <- solve(x[3] * toeplitz(x[4]^(0:4)))
    of_plot <- function(rows) {
      b <- numeric(5)
      for (i in 1:30) {
        means <- c(exp(x[1] + x[2] * rows$x + Z %*% b))
        curvature <- precision + crossprod(Z, means * Z)
        b <- b + pmin(solve(curvature, crossprod(Z, rows$y - means) - precision %*% b), 1)
      }
      sum(dpois(rows$y, means, TRUE)) - (sum(b * precision %*% b) + log(det(curvature) / det(precision))) / 2
    }
    vapply(plots, of_plot, 1)
  }
  at <- mixed_parameters(fit)[1:4]
  expect_statistics(fit, by_differences(loglik, replace(at, 3, at[3]^2), rep(1e-3, 4)))
})

test_that("a generalised fit has the statistics of its Laplace likelihood", {
  data <- withr::with_seed(2, {
    data <- data.frame(g = gl(40, 7), x = rnorm(280), n = 6)
    eta <- 0.5 + 0.5 * data$x + rnorm(40, sd = 0.7)[data$g]
    transform(data, s = rbinom(280, 6, plogis(eta)), count = rnbinom(280, 3, mu = 3 * exp(eta)))
  })
  fit <- glmer(cbind(s, n - s) ~ x + (1 | g), data, binomial("probit"))
  loglik <- function(x) {
    density <- function(eta) dbinom(data$s, 6, pnorm(eta), TRUE)
    laplace_loglik(density, x[1] + x[2] * data$x, data$g, x[3], function(eta) {
      6 * dnorm(eta)^2 / pnorm(eta) / pnorm(-eta)
    })
  }
  expected <- by_differences(loglik, c(fixef(fit), VarCorr(fit)$g), rep(1e-3, 3))
  expect_statistics(fit, expected)
  expect_statistics(update(fit, nAGQ = 0), expected)

  skip_without("glmmTMB")
  fit <- glmmTMB::glmmTMB(count ~ x + (1 | g), data, glmmTMB::nbinom2)
  loglik <- function(x) {
    laplace_loglik(
      function(eta) dnbinom(data$count, x[4], mu = exp(eta), log = TRUE),
      x[1] + x[2] * data$x,
      data$g,
      x[3]
    )
  }
  at <- c(fixef(fit)$cond, VarCorr(fit)$cond$g, sigma(fit))
  expect_statistics(fit, by_differences(loglik, at, c(3e-3, 3e-3, 3e-3, 2e-2)))
})

test_that("the determinant tests ignore the order of rows, and the units and origins of variables", {
  moved <- withr::with_seed(
    1,
    transform(sleepstudy, Days = 2000 + Days, Reaction = 1e6 + Reaction / 100)[sample(180), ]
  )
  fit <- quiet(lmer(Reaction ~ Days + (I(Days - 2000) | Subject), moved))
  expect_equal(statistics(fit)[1:2], statistics(sleep_fit())[1:2], tolerance = 1e-3)
})

test_that("replicates are the statistics of fresh fits, for any threads or checkpoint", {
  fit <- lmer(distance ~ age + (age | Subject), orthodont, REML = FALSE, control = tight)
  run <- function(B, ...) misspecification_test(fit, B, seed = 1, control = bootstrap_control(...))
  test <- run(40, threads = 1)
  draws <- bootstrap(fit, function(m) getME(m, "y"), "parametric", 4, seed = 1)$replicates
  for (b in 1:4) {
    fresh <- quiet(update(fit, data = transform(orthodont, distance = unlist(draws[b, ]))))
    expected <- tryCatch(statistics(fresh), error = function(e) rep(NA_real_, 3))
    expect_equal(unname(test$replicates[b, ]), expected, tolerance = 5e-3)
  }
  usable <- na.omit(test$replicates[, 1])
  expect_equal(test$tests$p.value[1], (1 + sum(usable >= test$tests$statistic[1])) / (1 + length(usable)))
  file <- withr::local_tempfile()
  run(10, checkpoint = file)
  expect_identical(quiet(run(40, threads = 2, checkpoint = file)), test)
  expect_output(print(test), "determinant-trace.*left out: the fit is singular")
  expect_length(unique(ggplot2::ggplot_build(plot(test))$data[[1]]$PANEL), 3)
})

test_that("what cannot be tested gets an error that says why", {
  expect_error(statistics(quiet(lmer(Yield ~ (1 | Batch), Dyestuff2))), "singular")
  expect_error(statistics(update(sleep_fit(), data = sleepstudy[1:60, ])), "6 parameters and only 6 subjects")
  expect_error(statistics(lmer(diameter ~ (1 | plate) + (1 | sample), Penicillin)), "several grouping factors")
  expect_error(statistics(lmer(Reaction ~ Days + I(Subject == "308") + (1 | Subject), sleepstudy)), "too few subjects")
  expect_error(misspecification_test(sleep_fit(), B = -1), "`B`")
  expect_error(plot(misspecification_test(sleep_fit(), B = 0)), "no replicates")
})
