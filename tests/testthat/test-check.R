by_check <- function(check, column) stats::setNames(tidy(check)[[column]], tidy(check)$check)

shape <- function(x) {
  z <- (x - mean(x)) / sqrt(mean((x - mean(x))^2))
  c(mean(z^3), mean(z^4) - 3)
}

test_that("the checks are those of the fitter's own residuals and effects, in the data and in fresh fits", {
  fit <- sleep_fit(control = tight)
  checks <- function(m) {
    r <- residuals(m) / sigma(m)
    high <- fitted(m) > mean(fitted(m))
    c(mean(r[high]^2) / mean(r[!high]^2), max(abs(r)), shape(r), sapply(ranef(m)$Subject, shape))
  }
  check <- bootstrap_check(fit, 19, seed = 1)
  expect_near(tidy(check)$observed, checks(fit), 1e-3)
  drawn <- responses(fit, "parametric", 19)
  fresh <- sapply(1:19, function(b) checks(refit_by_update(fit, transform(sleepstudy, Reaction = drawn[, b]))))
  expect_near(tidy(check)$expected, rowMeans(fresh), 1e-3)
  expect_identical(by_check(check, "p.value")[["outliers"]], (1 + sum(fresh[2, ] >= checks(fit)[2])) / 20)
})

test_that("the ticks are overdispersed for a Poisson model, and not with an effect for each chick", {
  fit <- glmer(TICKS ~ YEAR + scale(HEIGHT) + (1 | BROOD), grouseticks, poisson)
  check <- bootstrap_check(fit, 199, seed = 1)
  expect_near(by_check(check, "observed")[["dispersion"]], mean(residuals(fit, "pearson")^2), 1e-3)
  expect_equal(by_check(check, "observed")[["zeros"]], sum(grouseticks$TICKS == 0))
  expect_lte(by_check(check, "p.value")[["dispersion"]], 0.01)
  richer <- quiet(update(fit, . ~ . + (1 | INDEX)))
  expect_gt(by_check(bootstrap_check(richer, 199, seed = 1), "p.value")[["dispersion"]], 0.02)
})

test_that("correlated errors are whitened, and each kind of model is checked and plotted", {
  skip_without("glmmTMB")
  series <- nlme::gls(follicles ~ sin(2 * pi * Time), nlme::Ovary, nlme::corAR1(form = ~ 1 | Mare))
  phi <- coef(series$modelStruct$corStruct, FALSE)
  whitened <- function(r) c(r[1], (r[-1] - phi * r[-length(r)]) / sqrt(1 - phi^2))
  white <- unlist(tapply(residuals(series) / sigma(series), nlme::Ovary$Mare, whitened))
  expect_near(tidy(bootstrap_check(series, 9, seed = 1))$observed[2:4], c(max(abs(white)), shape(white)), 1e-3)
  fits <- list(
    series,
    quiet(lmer(Yield ~ 1 + (1 | Batch), Dyestuff2)),
    lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin),
    glmer(y ~ trt + (1 | ID), MASS::bacteria, binomial),
    quiet(glmmTMB::glmmTMB(count ~ mined + (1 | site), salamanders(), glmmTMB::nbinom2, ziformula = ~1)),
    theoph_fit()
  )
  for (fit in fits) {
    check <- quiet(bootstrap_check(fit, 19, seed = 1))
    expect_true(all(by_check(check, "p.value")["outliers"] >= 0.05, check$residuals$residual < 1))
    expect_identical(nrow(check$residuals), as.integer(nobs(fit)))
    expect_no_warning(ggplot2::ggplot_build(plot(check)))
    expect_no_warning(ggplot2::ggplot_build(plot(check, "residuals")))
  }
})

test_that("a check does not depend on threads, resumes, and leaves R's generator alone", {
  run <- function(B, ...) bootstrap_check(cbpp_fit(), B, seed = 1, control = bootstrap_control(...))
  withr::local_seed(1)
  before <- .Random.seed
  path <- withr::local_tempfile()
  run(10, checkpoint = path)
  expect_identical(run(39, checkpoint = path, threads = 2), run(39, threads = 1))
  expect_identical(.Random.seed, before)
})
