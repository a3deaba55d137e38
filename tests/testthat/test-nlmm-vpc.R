data <- trial_table(limit = 0.5)
fit <- trial_fit(data, control = saem_control(c(100, 200), 4, draws = 100))
rows <- augment(fit)

test_that("a predictive check shows the percentiles of the data and of simulate()", {
  shown <- plot(fit, type = "vpc", nsim = 50, seed = 1)$data
  expect_equal(shown$observed, unlist(tapply(rows$DV, rows$TIME, quantile, c(0.05, 0.5, 0.95)), use.names = FALSE))
  medians <- apply(as.matrix(simulate(fit, 50, 1))[rows$TIME == 9, ], 2, median)
  expect_near(
    subset(shown, x == 9 & statistic == "Median")[c("lower", "upper")],
    quantile(medians, c(0.025, 0.975)),
    1e-12
  )
  corrected <- plot(fit, type = "vpc", pred_corr = TRUE, bins = c(0, 10, 50), nsim = 50, seed = 1)$data
  values <- rows$DV * ave(rows$.fixed, rows$TIME > 10, FUN = median) / rows$.fixed
  expect_equal(subset(corrected, statistic == "Median")$observed, as.vector(tapply(values, rows$TIME > 10, median)))
  shares <- plot(fit, type = "censored", nsim = 50, seed = 1)$data
  expect_equal(shares$observed, as.vector(tapply(rows$CENS, rows$TIME, mean)))
})

test_that("the right model stays in its bands, and a wrong one does not", {
  outside <- function(model) with(plot(model, type = "vpc", seed = 1)$data, sum(observed < lower | observed > upper))
  expect_lte(outside(fit), 2)
  wrong <- quiet(fit_nlmm(DV ~ pk_events(V, CL, ka = 0.5), data, "ID", c(V = 20, CL = 2), events = TRUE, seed = 1))
  expect_gt(outside(wrong), 4)
})

test_that("each plot can be drawn, and bad options are refused", {
  plots <- list(
    plot(fit, type = "fit"),
    plot(fit, type = "censored", nsim = 20),
    plot(fit, type = "vpc", by = "INH", bins = 1, nsim = 20),
    plot(quiet(theoph_fit(control = brief)), type = "vpc", nsim = 20)
  )
  for (one in plots) {
    expect_no_warning(ggplot2::ggplot_build(one))
  }
  expect_identical(nrow(plots[[3]]$data), 6L)
  expect_error(plot(fit, type = "vpc", against = "AGE"), "`against`")
  expect_error(plot(fit, type = "vpc", bins = 0), "`bins`")
  expect_error(plot(quiet(trial_fit()), type = "censored", nsim = 2), "no censored")
})
