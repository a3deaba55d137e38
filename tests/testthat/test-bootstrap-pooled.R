skip_without("mice")

imputed_fits <- function() {
  filled <- function(seed) {
    data <- sleepstudy
    data$Reaction[seq(3, 180, by = 4)] <- data$Reaction[seq(3, 180, by = 4)] +
      withr::with_seed(seed, stats::rnorm(45, sd = 40))
    lmer(Reaction ~ Days + (Days | Subject), data)
  }
  mice::as.mira(lapply(1:4, filled))
}

test_that("imputations are pooled by Rubin's rules, with the degrees of freedom of the clusters", {
  result <- bootstrap(imputed_fits(), function(x) c(slope = fixef(x)[[2]]), "case", 200, seed = 1)
  stats <- do.call(rbind, lapply(result$runs, `[[`, "stats"))
  theirs <- mice::pool.scalar(stats$observed, stats$se^2, n = 18, k = 1)
  own <- tidy(result, conf.int = TRUE)
  expect_equal(
    unlist(own[c("estimate", "std.error", "df", "fmi")], use.names = FALSE),
    with(theirs, c(qbar, sqrt(t), df, fmi))
  )
  expect_equal(own$conf.high, theirs$qbar + stats::qt(0.975, theirs$df) * sqrt(theirs$t))
  expect_equal(anyDuplicated(vapply(result$runs, `[[`, 1, "seed")), 0)
  expect_output(print(result), "4 imputations")
  expect_equal(confint(bootstrap(imputed_fits(), fixef, seed = 1), "Days")$upper, own$conf.high, tolerance = 0.03)
})

test_that("a seed and a checkpoint repeat the run, and what cannot be pooled is refused", {
  fits <- imputed_fits()
  control <- bootstrap_control(checkpoint = file.path(withr::local_tempdir(), "run"))
  expect_equal(bootstrap(fits, B = 50, control = control)$pooled, bootstrap(fits, B = 50, control = control)$pooled)
  expect_error(bootstrap_confint(fits), "imputations")
  expect_error(bootstrap(fits, function(x) data.frame(a = 1), B = 2), "data frame")
  expect_error(bootstrap(mice::as.mira(fits$analyses[1])), "two or more")
})
