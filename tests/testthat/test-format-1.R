# Results and checkpoints that release 0.1.0 wrote, on R 4.2 and lme4 1.1. data-raw/format-1.R made them.
stored <- readRDS(test_path("fixtures", "format-1.rds"))
results <- stored$results
fit <- results$vector$model

# A study now has four more columns.
expect_same_study <- function(new, old) {
  expect_equal(
    new[setdiff(names(new), c("interval", "width", "rel_bias_truth", "se_rel_bias_truth"))],
    old,
    ignore_attr = "format_version"
  )
}

test_that("stored results print, plot and give the answers that they gave", {
  for (result in results) {
    expect_output(print(result))
  }
  for (name in c("vector", "scalar", "lme", "lrt", "study", "bqq")) {
    expect_no_error(ggplot2::ggplot_build(plot(results[[name]])))
  }
  limits <- quiet(confint(results$vector, type = c("norm", "basic", "perc", "bca")))
  expect_equal(limits, stored$answers$confint, tolerance = 1e-6, ignore_attr = "influence")
  # An influence value is 17 times the difference between an estimate and their mean.
  left_out <- function(limits) results$vector$observed - t(attr(limits, "influence")) / 17
  expect_equal(left_out(limits), left_out(stored$answers$confint), tolerance = 1e-6)
  expect_equal(quiet(confint(results$scalar, type = "bca")), stored$answers$bca, tolerance = 1e-6)
  expect_identical(capture.output(print(results$lrt)), append(stored$answers$printed$lrt, c("Seed: 6", ""), 9))
  made_by <- "Bootstrap type: parametric; B = 39; seed = 8."
  expect_identical(capture.output(print(results$bqq)), c(stored$answers$printed$bqq, made_by))
  orange <- results$nlmm$model
  expect_equal(list(tidy = tidy(orange), predict = predict(orange), coef = coef(orange)), stored$answers$nlmm)
  expect_equal(predict(results$qif), stored$answers$qif)
})

test_that("a stored result combines with a new one, and its seed draws what it drew", {
  again <- bootstrap(fit, mixed_parameters, "residual", 40, seed = 1)
  expect_equal(again$replicates, results$vector$replicates, tolerance = 1e-6)
  expect_identical(combine_lmeresamp(results$vector, bootstrap(fit, mixed_parameters, "residual", 5, seed = 2))$B, 45L)
  expect_identical(combine_pvals(results$pvals, bootstrap_pvals(fit, "parametric", 5, seed = 1))$B, 44L)
})

test_that("stored checkpoints resume", {
  # A fingerprint has estimates to their last bit, and some are computed again. Other hardware may round otherwise.
  skip_on_cran()
  extends <- function(name, type, B = 45) {
    old <- results[[name]]
    new <- bootstrap(old$model, old$.f, type, B, control = resuming(name))
    expect_identical(new$t[seq_len(old$B), ], old$t[seq_len(old$B), ])
    expect_equal(new$t, bootstrap(old$model, old$.f, type, B, seed = old$seed)$t, tolerance = 1e-6)
  }
  results$vector$.f <- mixed_parameters
  results$lme$.f <- results$nlmm$.f <- fixef
  extends("vector", "residual")
  extends("scalar", "case")
  extends("lme", "wild")
  extends("nlmm", "parametric", 6)
  same <- function(new, name) expect_equal(tidy(new), tidy(results[[name]]), ignore_attr = TRUE)
  same(bootstrap_pvals(fit, "parametric", 39, control = resuming("pvals")), "pvals")
  same(bootstrap_lrt(fit, lm(Reaction ~ Days, stored$data), B = 39, control = resuming("lrt")), "lrt")
  same(bqq(fit, 400, "Days", direction = "above", B = 39, control = resuming("bqq")), "bqq")
  expect_same_study(coverage_study(fit, "wild", 5, 39, control = resuming("study")), results$study)
})

test_that("a checkpoint whose replicates have been corrected is not mixed with right ones", {
  skip_on_cran()
  old <- results$faulty
  expect_error(bootstrap(old$model, old$.f, "case", 5, control = resuming("faulty")), "corrects them")
})

test_that("studies of models without a sigma resume, and a stored law draws what it drew", {
  skip_on_cran()
  old <- readRDS(test_path("fixtures", "format-1-studies.rds"))
  expect_identical(old$law(4, seed = 1), old$draws)
  models <- list(glmm = old$glmm, nlmm = results$nlmm$model)
  for (name in names(models)) {
    study <- function(K, ...) {
      coverage_study(models[[name]], "parametric", K, 9, 0.8, ranef = if (name == "glmm") old$law, ...)
    }
    control <- resuming(paste0("study-", name))
    expect_same_study(study(3, control = control), old$studies[[name]])
    longer <- study(4, control = control)
    expect_equal(longer, study(4, seed = 1), tolerance = 1e-6)
    expect_identical(readRDS(control$checkpoint)$format_version, 3L)
    expect_identical(study(4, control = control), longer)
  }
})

test_that("stored fits of the package's own go through every function that reads them", {
  orange <- results$nlmm$model
  replicate <- replicate_models(orange, "case", 1)[[1]]
  expect_identical(c(orange$format_version, replicate$format_version), c(1L, 4L))
  expect_true(all(is.finite(c(logLik(replicate), tidy(replicate)$std.error, residuals(orange, "pearson")))))
  expect_identical(attr(logLik(orange), "df"), 5L)
  expect_identical(sigma(orange), stored$answers$nlmm$tidy$estimate[5])
  expect_no_error(ggplot2::ggplot_build(plot(orange)))
  fresh <- fit_qif(Reaction ~ Days + (1 | Subject), stored$data, "Days", lambda1 = 1)
  benefit <- function(model) benefits(model, 400, "Days", direction = "above")
  expect_equal(benefit(results$qif), benefit(fresh))
})

test_that("runs that nlme refitted resume in Rust, from the same draws", {
  skip_on_cran()
  old <- readRDS(test_path("fixtures", "format-1-structures.rds"))
  types <- c("parametric", "residual", "wild", "reb", "conditional")
  draws <- sapply(types, function(type) quiet(bootstrap(old$full, fixef, type, 1, .refit = FALSE, seed = 1)))
  expect_equal(draws, old$draws, tolerance = 1e-10)
  new <- bootstrap(old$full, mixed_parameters, "residual", 20, control = resuming("structured"))
  expect_identical(new$t[1:12, 1:5], old$result$t)
  expect_equal(new$t, bootstrap(old$full, mixed_parameters, "residual", 20, seed = 1)$t, tolerance = 1e-3)
  expect_equal(dim(quiet(confint(old$result, type = "bca"))), c(5, 6))
  ratios <- bootstrap_lrt(old$full, old$reduced, B = 9, control = resuming("structured-lrt"))$replicates
  expect_identical(ratios[1:5], old$lrt$replicates)
})

test_that("runs of a family that lme4 refitted resume in Rust, from the same draws", {
  skip_on_cran()
  old <- readRDS(test_path("fixtures", "format-1-families.rds"))
  draw <- function(type) bootstrap(old$counts, fixef, type, 1, .refit = FALSE, seed = 1)
  expect_equal(sapply(c("parametric", "residual"), draw), old$draws)
  runs <- list(
    counts = function(...) bootstrap(old$counts, mixed_parameters, "parametric", 5, ...),
    skewed = function(...) bootstrap(old$skewed, fixef, "case", 5, ...)
  )
  for (name in names(runs)) {
    before <- old$results[[name]]$t
    new <- quiet(runs[[name]](control = resuming(name)))
    expect_identical(new$t[1:3, seq_len(ncol(before))], before)
    expect_equal(new$t, quiet(runs[[name]](seed = 1))$t, tolerance = 2e-3)
  }
})
