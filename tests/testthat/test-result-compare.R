fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
wild <- bootstrap(fit, fixef, "wild", 199, seed = 1)
cases <- bootstrap(fit, mixed_parameters, "case", 199, seed = 1)

test_that("each result's own intervals are drawn under its name", {
  inverted <- bootstrap_confint(fit, c("sigma", "Days"), B = 39, seed = 1)
  plot <- plot_intervals(wild, mine = cases, inverted, parm = "Days")
  expected <- rbind(
    confint(wild, "Days", type = "perc")[3:4],
    confint(cases, "Days", type = "perc")[3:4],
    inverted[2, 3:4]
  )
  drawn <- ggplot2::ggplot_build(plot)$data[[1]]
  expect_equal(drawn[c("xmin", "xmax")], expected, ignore_attr = TRUE)
  expect_identical(as.character(plot$data$label), c("wild", "mine", "inverted"))
})

test_that("results that would share a label are kept apart", {
  labels <- function(...) rev(levels(plot_intervals(...)$data$label))
  expect_identical(labels(list(wild, wild)), c("wild", "wild 1"))
  expect_identical(labels(wild, type = c("perc", "basic")), c("wild, perc", "wild, basic"))
  expect_identical(labels(wild, confint(wild, level = 0.8, type = "norm")), c("wild, 95%", "norm, 80%"))
  expect_identical(labels(wild, cases, parm = "sigma"), "case")
  expect_identical(levels(plot_intervals(bootstrap(fit, sigma, B = 99, seed = 1))$data$term), "statistic")
})

test_that("anything else gets an error", {
  expect_error(plot_intervals(), "nothing to plot")
  expect_error(plot_intervals(wild, fit), "must be results")
  expect_error(plot_intervals(wild, parm = "days"), "days")
})
