fit <- depression_fit()

by_hand <- function(model, trim = 0) {
  patients <- transform(depression[!duplicated(depression$id), ], time = 4)
  z <- (7 - predict(model, patients)) / sigma(model)
  mu <- (7 - predict(model, patients, re.form = NA)) / sigma(model)
  u <- pnorm(z, mu, sqrt(sum(VarCorr(model)$id * tcrossprod(c(1, 4)))) / sigma(model))
  kept <- pnorm(-abs(z)) >= trim
  own <- vapply(
    split(u[kept], patients$endogenous[kept]),
    function(u) {
      1 / (12 * length(u)) + sum((sort(u) - ppoints(length(u), 0.5))^2)
    },
    1
  )
  sum(own) / sum(kept)
}

test_that("the statistics of the imipramine trial are the reference ones", {
  result <- bqq(riesby_fit(), 7, "time", B = 0)
  expect_near(c(result$groups$statistic, result$statistic), c(0.0016120, 0.0020341, 0.0018486), 2e-7)
  expect_identical(result$groups$n, c(29L, 37L))
  expect_true(is.na(result$p.value) && all(is.na(result$points$lower)))
  expect_near(qnorm(result$points$theoretical[1:29]), -1.30941 + 2.08401 * qnorm(ppoints(29, 0.5)), 2e-4)
})

test_that("the statistic, its trimming and its replicates follow the definition", {
  result <- bqq(fit, 7, "time", B = 39, seed = 1)
  expect_near(result$statistic, by_hand(fit), 1e-10)
  expect_near(bqq(fit, 7, "time", B = 0, trim = 1e-4)$statistic, by_hand(fit, 1e-4), 1e-10)
  expect_near(result$replicates, bootstrap(fit, by_hand, "parametric", 39, seed = 1)$replicates, 1e-8)
  expect_equal(result$p.value, (sum(result$replicates >= result$statistic) + 1) / 40)
  expect_identical(tidy(result)$group, c("endogenous = 0", "endogenous = 1", "overall"))
  expect_output(print(result), "von Mises")
  slow <- quiet(bqq(fit, 7, "time", B = 3, seed = 1, control = on_engine("r")))
  expect_near(slow$replicates, result$replicates[1:3], 1e-5)
})

test_that("the envelope holds normal data, and a mixture is rejected", {
  result <- bqq(fit, 7, "time", B = 299, seed = 1)
  expect_gt(with(result$points, mean(lower <= empirical & empirical <= upper)), 0.85)
  expect_length(ggplot2::ggplot_build(plot(result))$data, 3)
  split <- transform(depression, hamd = hamd + time * c(-4, 4)[as.integer(id) %% 2 + 1])
  expect_lt(bqq(refit_by_update(fit, split), 7, "time", B = 199, seed = 1)$p.value, 0.02)
})
