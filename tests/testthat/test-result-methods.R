fit <- sleep_fit()
result <- bootstrap(fit, fixef, "parametric", 200, seed = 1)

test_that("the summaries are those of the replicates", {
  values <- as.matrix(as.data.frame(result))
  expect_equal(vcov(result), cov(values))
  expect_equal(tidy(result)$std.error, unname(apply(values, 2, sd)))
  expect_equal(tidy(result)$bias, unname(colMeans(values) - fixef(fit)))
  expect_equal(tidy(result, conf.int = TRUE)$conf.low, confint(result, type = "perc")$lower)
  expect_identical(glance(result)$singular, sum(result$singular))
  expect_output(summary(result), "Bootstrap type: parametric.*Number of resamples: 200")
  expect_output(print(result, ci = TRUE), "basic")
})

test_that("a plot has a panel for each term, with its intervals", {
  built <- ggplot2::ggplot_build(plot(result, .width = c(0.5, 0.9)))
  expect_identical(nrow(built$layout$layout), 2L)
  expect_equal(built$data[[3]]$xmin[3:4], unname(quantile(result$replicates$Days, c(0.25, 0.05))))
  expect_identical(nrow(ggplot2::ggplot_build(autoplot(result, "Days"))$layout$layout), 1L)
  expect_s3_class(ggplot2::ggplot_build(plot(bootstrap(fit, sigma, "wild", 20)))$plot, "ggplot")
  expect_error(plot(result, "days"), "`var`")
})

test_that("a result survives saveRDS(), and one from a newer version is refused", {
  path <- withr::local_tempfile()
  saveRDS(result, path)
  expect_identical(confint(readRDS(path), type = "bca"), confint(result, type = "bca"))
  expect_identical(result$format_version, 1L)
  expect_error(confint(replace(result, "format_version", 99L)), "newer version")
})

test_that("runs are combined, unless they differ", {
  other <- bootstrap(fit, fixef, "parametric", 100, seed = 2)
  both <- combine_lmeresamp(result, other)
  expect_identical(both$B, 300L)
  expect_identical(both$replicates$Days, c(result$replicates$Days, other$replicates$Days))
  expect_equal(both$stats$se[2], sd(both$replicates$Days))
  expect_length(both$error, 300)
  expect_identical(nrow(confint(both, type = "stud")), 2L)
  frames <- lapply(1:2, function(seed) bootstrap(fit, function(m) data.frame(a = fixef(m)), "wild", 2, seed = seed))
  expect_identical(do.call(combine_lmeresamp, frames)$replicates$.n, rep(1:4, each = 2))
  expect_warning(combine_lmeresamp(both, other), "share a seed")
  expect_error(combine_lmeresamp(result, bootstrap(fit, fixef, "wild", 2)), "different types")
  expect_error(
    combine_lmeresamp(result, bootstrap(sleep_fit(REML = FALSE), fixef, "parametric", 2)),
    "different models"
  )
  expect_error(combine_lmeresamp(result, bootstrap(fit, sigma, "parametric", 2)), "different statistics")
})

test_that("foreach combines runs from forked and from socket workers", {
  skip_without_processes()
  skip_if_not_installed("doParallel")
  `%dopar%` <- foreach::`%dopar%`
  cluster <- parallel::makePSOCKcluster(2)
  withr::defer({
    parallel::stopCluster(cluster)
    foreach::registerDoSEQ()
  })
  model <- fit
  for (backend in list(list(cores = 2), list(cl = cluster))) {
    do.call(doParallel::registerDoParallel, backend)
    halves <- foreach::foreach(B = c(500, 500), .combine = combine_lmeresamp, .packages = c("mixstrap", "lme4"))
    both <- halves %dopar% bootstrap(model, .f = fixef, type = "parametric", B = B)
    expect_length(unique(both$replicates$Days), 1000)
    expect_near(both$stats$se[2], 1.55, 0.2)
  }
})

test_that("a data frame whose column changes its type keeps its replicates", {
  .f <- function(x) data.frame(est = if (sigma(x) > 26.5) "failed" else sigma(x), days = fixef(x)[[2]])
  expect_warning(result <- bootstrap(sleep_fit(), .f, B = 60, seed = 1), "another type")
  plain <- bootstrap(sleep_fit(), mixed_parameters, B = 60, seed = 1)$replicates
  expect_equal(result$replicates$est, replace(plain$sigma, plain$sigma > 26.5, NA))
  expect_equal(result$replicates$days, plain$Days)
  expect_match(unlist(result$warning[plain$sigma > 26.5]), '"failed"')
})
