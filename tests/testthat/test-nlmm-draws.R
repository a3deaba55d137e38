spaced <- function(text) gsub(" ", "\\\\s+", text)
fit <- quiet(trial_fit())
regimen <- data.frame(TIME = c(0, 2, 30), AMT = c(200, 0, 0), II = 12, ADDL = 2, WT = 70, INH = 0)

# The responses to that regimen by its own formula, at some `values` of the parameters.
by_formula <- function(values, n = 2e5) {
  volume <- values[["V"]] * exp(values[["sd_V"]] * rnorm(n))
  k <- values[["CL"]] * exp(values[["sd_CL"]] * rnorm(n)) / volume
  f <- 200 / volume * cbind(exp(-2 * k), exp(-30 * k) + exp(-18 * k) + exp(-6 * k))
  f * exp(values[["sigma_add"]] * rnorm(2 * n))
}

test_that("a new regimen is simulated in new subjects", {
  drawn <- simulate(fit, 20000, seed = 1, newdata = regimen)
  expect_identical(dimnames(drawn[1:2]), list(c("2", "3"), c("sim_1", "sim_2")))
  expected <- log(withr::with_seed(1, by_formula(mixed_parameters(fit))))
  expect_near(rowMeans(log(drawn)), colMeans(expected), 0.02)
  expect_near(cor(t(log(as.matrix(drawn))))[2], cor(expected)[2], 0.02)
  expect_near(apply(log(drawn), 1, sd) / apply(expected, 2, sd), 1, 0.02)
  withr::local_seed(5)
  state <- .Random.seed
  expect_identical(simulate(fit, 2, seed = 1, newdata = regimen), simulate(fit, 2, seed = 1, newdata = regimen))
  augment(fit)
  expect_identical(.Random.seed, state)
  expect_error(simulate(fit, newdata = regimen[-5]), "WT")
})

test_that("the bands of percentiles are those of each replicate's own population", {
  b <- quiet(bootstrap(fit, B = 39, seed = 1))
  band <- predict(b, regimen, interval = "prediction", level = 0.8, percentiles = c(10, 50))
  expect_identical(nrow(band), 2L)
  populations <- withr::with_seed(1, lapply(1:39, function(i) by_formula(b$t[i, ], 3e4)))
  tenths <- vapply(populations, function(own) apply(own, 2, quantile, 0.1), numeric(2))
  expect_near(t(band[c("p10.lower", "p10.upper")]) / apply(tenths, 1, quantile, c(0.1, 0.9)), 1, 0.03)
  expect_near(band$p50 / apply(withr::with_seed(1, by_formula(mixed_parameters(fit))), 2, median), 1, 0.02)
  expect_near(t(band[c("lower", "upper")]) / apply(do.call(rbind, populations), 2, quantile, c(0.1, 0.9)), 1, 0.03)
  replayed <- predict(quiet(bootstrap(fit, nobs, B = 39, seed = 1)), regimen, interval = "prediction", level = 0.8)
  expect_equal(replayed$p50.upper, band$p50.upper)
  expect_identical(nrow(ggplot2::layer_data(plot(band), 1)), 4L)
  expect_error(predict(b, regimen, interval = "prediction", percentiles = 100), "percentiles")
})

test_that("the errors of a linear model are its marginal residuals, freed of their correlation", {
  rows <- withr::with_seed(1, joint_rows(30))
  linear <- visits_fit(rows, control = brief)
  sds <- mixed_parameters(linear)[3:6]
  same <- outer(rows$id, rows$id, `==`)
  covariance <- same * (sds[1]^2 + sds[2]^2 * outer(rows$OCC, rows$OCC, `==`)) + diag(sds[3 + rows$t %% 2]^2)
  expected <- forwardsolve(t(chol(covariance)), rows$y - predict(linear, re.form = NA))
  expect_lt(sd(augment(linear)$.npde - expected), 0.12)
})

test_that("they are standard normal under censoring and for counts, and not under a wrong model", {
  censored <- residuals(quiet(trial_fit(trial_table(1))), "npde")
  rows <- withr::with_seed(1, joint_rows(60))
  counts <- residuals(quiet(joint_fit(n ~ exp(a + b * t), rows, error = "poisson", control = brief)), "npde")
  for (scores in list(censored, counts)) {
    expect_near(c(mean(scores), sd(scores)), 0:1, 0.15)
  }
  flat <- quiet(joint_fit(y ~ c(u = a, v = a + b), rows, control = brief))
  expect_gt(cor(residuals(flat, "npde"), rows$t), 0.3)
})
