# Results and checkpoints that release 0.2.0 wrote, on R 4.2 and lme4 1.1. data-raw/release-0.2.R made them.
stored <- readRDS(test_path("fixtures", "release-0.2.rds"))
results <- stored$results

run_again <- function(name, control = bootstrap_control(), ..., limit = 28) {
  run <- stored$runs[[name]]
  changes <- list(seed = match(name, names(stored$runs)), control = control, ...)
  run[names(changes)] <- changes
  quiet(eval(run, c(stored$models, limit = limit)))
}

test_that("there is a stored object of every class", {
  classes <- vapply(c(results, stored$models), function(object) class(object)[1], "")
  later <- paste0("mixstrap_", c("table", "check", "influence", "planned", "pooled"))
  expect_setequal(setdiff(names(format_versions), classes), c("checkpoint", later))
})

test_that("stored results print, plot and give the answers that they gave", {
  for (name in names(results)) {
    expect_output(print(results[[name]]))
    if (name != "pvals") {
      expect_no_error(ggplot2::ggplot_build(quiet(plot(results[[name]]))))
    }
  }
  released <- function(table) table[!names(table) %in% c("conf.low", "conf.high")]
  expect_equal(lapply(lapply(results[names(stored$answers$tidy)], tidy), released), stored$answers$tidy)
  expect_equal(predict(stored$models$qif, stored$days), stored$answers$qif)
  expect_equal(predict(stored$models$nlmm, stored$models$nlmm$data[5:8, ]), stored$answers$nlmm)
  band <- predict(results$vector, stored$days, NULL, interval = "prediction", level = 0.8)
  expect_equal(
    band,
    results$prediction,
    tolerance = 1e-6,
    ignore_attr = c("type", "B", "seed", "whom", "format_version")
  )
  both <- combine_pvals(results$pvals, bootstrap_pvals(stored$models$fit, "parametric", 5, seed = 1))
  expect_identical(c(both$B, length(both$error), both$format_version), c(44L, 44L, 3L))
})

test_that("stored checkpoints resume, and a seed draws what it drew", {
  # A fingerprint has estimates to their last bit, and some are computed again. Other hardware may round otherwise.
  skip_on_cran()
  numbers <- function(result) {
    if (is.data.frame(result)) plain_table(result) else unclass(result)[c("replicates", "p.value", "extreme")]
  }
  for (name in names(stored$runs)) {
    expect_equal(numbers(run_again(name, resuming(name, "release-0.2"))), numbers(results[[name]]), label = name)
    expect_equal(numbers(run_again(name)), numbers(results[[name]]), tolerance = 1e-5, label = name)
  }
  control <- resuming("pvals", "release-0.2")
  longer <- function(...) bootstrap_pvals(stored$models$fit, "parametric", 50, seed = 4, ...)
  expect_identical(longer(control = control), longer())
  expect_identical(readRDS(control$checkpoint)$format_version, 3L)
})

test_that("a stored checkpoint does not know the values of .f, so its replicates show a change", {
  skip_on_cran()
  expect_error(run_again("threshold", resuming("threshold", "release-0.2"), limit = 28.5), "other replicates")
})

# Another version of glmmTMB draws other data.
if (utils::packageVersion("lme4") < "2") {
  test_that("a run that glmmTMB began is finished with its draws, which an option also gives", {
    skip_on_cran()
    skip_without("glmmTMB")
    old <- readRDS(test_path("fixtures", "release-0.2-hurdle.rds"))
    fit <- quiet(eval(old$fitting))
    run <- function(B, ...) quiet(bootstrap(fit, mixed_parameters, "parametric", B, seed = 1, ...))
    control <- resuming("hurdle", "release-0.2")
    expect_identical(run(4, control = control)$t[1:3, ], old$t)
    longer <- run(5, control = control)
    expect_equal(longer$t, withr::with_options(list(mixstrap.former_draws = TRUE), run(5))$t)
    expect_identical(c(longer$engine, run(1)$engine), c("r", "rust"))
    expect_error(
      quiet(bootstrap(update(fit, . ~ . + (1 | mined)), mixed_parameters, B = 4, control = control)),
      "another job"
    )
    tested <- quiet(bootstrap_pvals(fit, "case", 3, control = resuming("hurdle-pvals", "release-0.2")))
    expect_equal(tested$coefficients, old$coefficients)
  })
}
