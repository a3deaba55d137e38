nests <- withr::with_seed(1, {
  data <- data.frame(site = rep(1:20, each = 10), days = sample(1:8, 200, TRUE))
  transform(data, survived = rbinom(200, 1, plogis(1.5 + rnorm(20, sd = 0.7)[site])^days))
})

# The logistic-exposure link of Shaffer (2004): a nest survives each of its days with probability plogis(eta).
exposure <- function(days, name) {
  link <- list(
    linkfun = function(mu) qlogis(mu^(1 / days)),
    linkinv = function(eta) plogis(eta)^days,
    mu.eta = function(eta) days * plogis(eta)^(days - 1) * dlogis(eta),
    valideta = function(eta) TRUE,
    name = name
  )
  binomial(structure(link, class = "link-glm"))
}

test_that("a link with an exposure for each row draws through itself, and draws no rows", {
  fit <- glmer(survived ~ 1 + (1 | site), nests, exposure(nests$days, "exposure"))
  expect_error(bootstrap(fit, fixef, "case", 2), "value for each row.*parametric")
  expect_error(bootstrap(fit, fixef, boot_scheme("case", "parametric"), 2), "value for each row")
  expect_error(bootstrap_pvals(fit, "case", 2), "value for each row")
  expect_near(rowMeans(responses(fit, boot_scheme("none", "parametric"), 4000)), fitted(fit), 0.035)
  expect_message(result <- bootstrap(fit, fixef, "parametric", 2, seed = 1), "family")
  data <- transform(nests, survived = responses(fit, "parametric", 5)[, 2])
  expect_near(result$replicates[2], fixef(quiet(glmer(survived ~ 1 + (1 | site), data, family(fit)))), 1e-4)
  expect_error(confint(result, type = "bca"), "value for each row")
  expect_error(eb_ranef(fit), "family")
})

test_that("a link under a stock name is drawn through whichever link was fitted", {
  family <- exposure(nests$days, "logit")
  mixed <- glmer(survived ~ 1 + (1 | site), nests, family)
  expect_near(rowMeans(responses(mixed, boot_scheme("none", "parametric"), 4000)), fitted(mixed), 0.035)
  plain <- glm(survived ~ 1, family, nests)
  expect_error(bootstrap_lrt(mixed, plain), "different families or links")
})

test_that("a link of the user's own that treats rows alike takes every type", {
  data <- awkward_skewed()
  fit <- quiet(glmer(count ~ x + (1 | g), data, poisson(power(1 / 3))))
  expect_near(rowMeans(responses(fit, boot_scheme("none", "parametric"), 4000)) / fitted(fit), 1, 0.05)
  expect_null(unlist(quiet(bootstrap(fit, fixef, "case", 1, seed = 1))$error))
})

test_that("the fallback names weights or successes that are not whole numbers", {
  weighted <- quiet(glmer(survived ~ 1 + (1 | site), nests, binomial, weights = days / 3))
  expect_message(bootstrap(weighted, fixef, "case", 1), "weights are not numbers of trials")
  shares <- quiet(glmer(incidence / size ~ period + (1 | herd), cbpp, binomial))
  expect_message(bootstrap(shares, fixef, "case", 1), "whole numbers of successes")
})

test_that("rows are not drawn under a correlation structure of another package", {
  fit <- nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject, nlme::corAR1())
  class(fit$modelStruct$corStruct) <- c("corTree", class(fit$modelStruct$corStruct))
  expect_error(bootstrap(fit, fixef, "case", 1), "corTree")
})
