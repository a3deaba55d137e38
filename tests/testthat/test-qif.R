set.seed(1)
small <- data.frame(id = rep(1:30, each = 5), week = c(0, 1, 2, 4, 5), arm = rep(0:1, each = 75), noise = rnorm(150))
small$t <- small$week / 3
small$y <- with(small, 1 - t + arm + rnorm(30)[id] + rnorm(30)[id] * t / 2 + rnorm(150))
small$high <- as.numeric(small$y > 0.6)
small <- small[sample(setdiff(1:150, c(2:5, 8, 33, 34, 77, 140))), ]

test_that("the imipramine trial gives the reference values", {
  fit <- fit_qif(riesby_formula, riesby_data(), "week", lambda1 = 1)
  expect_near(fixef(fit), c(21.400636, 2.037295, -4.042666, 0.445192), 1e-6)
  expect_near(ranef(fit)$id["101", ], c(1.084515, -2.733612, -0.071239), 1e-6)
  expect_near(c(sigma(fit), fit$lambda2), c(2.497455, log(66)), 1e-6)
  expect_near(diag(cor(ranef(fit)$id, eb_ranef(riesby_fit()))), c(0.9900, 0.8951, 0.6258), 1e-4)
  percentiles <- 100 * benefit_quantiles(fit, 7, "time")$empirical
  expect_near(percentiles, c(0, 0.09, 6.32, 58.89, 98.80, 0, 0, 3.67, 52.31, 98.29), 0.006)
  expect_equal(nrow(benefits(fit, 7, "time")), 66)
})

for (corstr in c("independence", "exchangeable", "ar1")) {
  test_that(paste("both families agree with a dense solution:", corstr), {
    skip_if_not_installed("MASS")
    x <- model.matrix(~ t + arm + noise, small)
    for (response in c("y", "high")) {
      logistic <- response == "high"
      formula <- reformulate(c("t", "arm", "noise", "(t | id)"), response)
      fit <- fit_qif(formula, small, "week", if (logistic) binomial else gaussian, corstr, lambda1 = 1.5)
      dense <- function(corstr) {
        dense_qif(small[[response]], x, x[, 1:2], small$id, small$week, logistic, corstr, 1.5, log(30))
      }
      start <- dense_root(dense("independence")$equations, numeric(64))
      expect_near(c(fixef(fit), t(ranef(fit)$id)), dense_root(dense(corstr)$equations, start), 1e-6)
    }
  })
}

test_that("lambda1 minimises the error of predicting each visit from the others", {
  formula <- y ~ t + arm + (t | id)
  grid <- c(0.3, 2, 30)
  by_hand <- vapply(
    grid,
    function(lambda1) {
      mean(vapply(
        unique(small$week),
        function(week) {
          rest <- fit_qif(
            formula,
            small[small$week != week, ],
            "week",
            corstr = "ar1",
            lambda1 = lambda1,
            lambda2 = log(30)
          )
          sum((small$y - predict(rest, small))[small$week == week]^2)
        },
        1
      ))
    },
    1
  )
  fit <- fit_qif(formula, small, "week", corstr = "ar1", lambda1 = grid)
  expect_near(fit$tuning$criterion / by_hand, 1, 1e-6)
  expect_identical(fit$lambda1, grid[which.min(by_hand)])
  expect_warning(fit_qif(formula, small, "week", lambda1 = c(50, 100, 200)), "edge of the grid")
  expect_identical(nrow(ggplot2::ggplot_build(plot(expect_silent(fit_qif(formula, small, "week"))))$data[[2]]), 25L)
})

test_that("for a binary response lambda1 minimises the BIC", {
  skip_if_not_installed("MASS")
  fit <- quiet(fit_qif(high ~ t + arm + (t | id), small, "week", "binomial"))
  x <- model.matrix(~ t + arm, small)
  projected <- dense_qif(small$high, x, x[, 1:2], small$id, small$week, TRUE, "independence", 1, 1)$projection %*%
    c(t(ranef(fit)$id))
  expect_near(min(fit$tuning$criterion), log(30) * sum(projected^2) / var(projected), 1e-5)
  expect_near(fitted(fit), plogis(predict(fit, small)), 1e-12)
})

test_that("the sandwich covariance is close to the jackknife's", {
  fit <- function(data) fit_qif(hamd ~ endogenous + time + (time | id), data, "week", lambda1 = 2, lambda2 = 4)
  left_out <- t(vapply(levels(depression$id), function(id) fixef(fit(depression[depression$id != id, ])), numeric(3)))
  expect_near(sqrt(diag(vcov(fit(depression))) / diag(cov(left_out) * 119^2 / 120)), 1, 0.03)
})

test_that("the methods agree with each other", {
  fit <- fit_qif(y ~ t + offset(noise) + (t | id), small, "week", lambda1 = 1)
  expect_near(fitted(fit) + residuals(fit), small$y, 1e-12)
  expect_near(sigma(fit), sqrt(mean(residuals(fit)^2)), 1e-12)
  new <- data.frame(id = c(3, 99), t = 2, noise = 1)
  expect_near(predict(fit, new), 1 + sum(fixef(fit) * 1:2) + c(sum(ranef(fit)$id["3", ] * 1:2), 0), 1e-12)
  expect_near(predict(fit, new[-1], re.form = NA), predict(fit, new)[2], 1e-12)
  expect_output(print(summary(fit)), "Std. Error")
})

test_that("bad input gets a clear error", {
  expect_error(fit_qif(hamd ~ time + (1 | id), depression, "time"), "duplicate visits.*P001")
  expect_error(fit_qif(y ~ t + (1 | id) + (1 | week), small, "week"), "several grouping factors")
  expect_error(fit_qif(y ~ t, small, "week"), "no random effects")
  expect_error(fit_qif(y ~ t + (1 | id), small, "day"), "`time`")
  expect_error(fit_qif(y ~ t + (1 | id), small, "week", poisson), "`family`")
  expect_error(fit_qif(y ~ t + (1 | id), small, "week", binomial), "0 or 1")
  expect_error(fit_qif(y ~ t + (1 | id), small, "week", lambda1 = 0), "`lambda1`")
  expect_error(fit_qif(y ~ factor(week) + (1 | id), small, "week"), "cannot be tuned")
})

test_that("the plot against empirical Bayes pairs each subject with itself", {
  formula <- Reaction ~ Days + (Days | Subject)
  qif <- fit_qif(formula, sleepstudy, "Days", lambda1 = 2)
  model <- lmer(formula, transform(sleepstudy, Subject = factor(Subject, rev(levels(Subject)))))
  data <- plot(qif, model)$data
  expect_equal(data$bayes, unlist(ranef(model)$Subject[levels(sleepstudy$Subject), ], use.names = FALSE))
  expect_equal(data$qif, unlist(ranef(qif)$Subject, use.names = FALSE))
  expect_error(plot(qif, update(model, data = sleepstudy[-(1:10), ])), "other subjects")
})
