# The posterior mean of one subject's effects, on a plain grid.
by_grid <- function(model, subject, points) {
  rows <- getME(model, "flist")[[1]] == subject
  covariance <- VarCorr(model)[[1]]
  u <- as.matrix(expand.grid(rep(list(seq(-7, 7, length.out = points)), nrow(covariance))))
  b <- u %*% t(sigma(model) * getME(model, "Tlist")[[1]])
  z <- getME(model, "mmList")[[1]][rows, , drop = FALSE]
  mu <- family(model)$linkinv(predict(model, re.form = NA)[rows] + z %*% t(b))
  deviance <- colSums(matrix(
    family(model)$dev.resids(rep(getME(model, "y")[rows], nrow(b)), mu, rep(weights(model)[rows], nrow(b))),
    sum(rows)
  ))
  weight <- exp(-(deviance + rowSums(u^2)) / 2)
  colSums(weight * b) / sum(weight)
}

test_that("for a linear fit the posterior means are ranef()", {
  expect_equal(eb_ranef(sleep_fit()), ranef(sleep_fit())$Subject, ignore_attr = "postVar")
  lme <- nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject)
  expect_near(eb_ranef(lme), ranef(lme), 1e-12)
})

test_that("for one, two and three effects they match a fine grid", {
  set.seed(1)
  data <- data.frame(id = rep(1:40, each = 8), t = seq(-1, 1, length.out = 8))
  eta <- with(data, 1 + 1.5 * rnorm(40)[id] + rnorm(40)[id] * t + rnorm(40)[id] * t^2)
  data$y <- rbinom(320, 1, plogis(eta))
  data$count <- rpois(320, exp(eta / 2))
  models <- quiet(list(
    glmer(y ~ t + (1 | id), data, binomial),
    cbpp_fit(),
    glmer(y ~ t + (t | id), data, binomial),
    glmer(count ~ t + (t + I(t^2) | id), data, poisson)
  ))
  for (model in models) {
    means <- eb_ranef(model)
    for (subject in c("1", "4")) {
      expect_near(means[subject, ], by_grid(model, subject, 61), 1e-5)
    }
  }
  expect_gt(max(abs(eb_ranef(models[[1]]) - ranef(models[[1]])$id)), 0.05)
  expect_error(eb_ranef(lmer(strength ~ 1 + (1 | batch / cask), Pastes)), "several grouping factors")
})
