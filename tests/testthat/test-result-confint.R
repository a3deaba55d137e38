fit <- sleep_fit()
result <- bootstrap(fit, mixed_parameters, "case", 3999, seed = 1)

test_that("every interval agrees with boot.ci() on the same replicates and influence values", {
  skip_if_not_installed("boot")
  ours <- confint(result, 1:2, type = c("all", "bca", "stud"), quantile_type = 6)
  influence <- attr(ours, "influence")
  theirs <- function(j, type, ...) {
    shell <- structure(
      list(t0 = c(0, 1), t = matrix(1, 3999, 2), R = 3999, sim = "ordinary", call = quote(boot())),
      class = "boot"
    )
    limits <- boot::boot.ci(
      shell,
      type = type,
      t0 = result$observed[[j]],
      t = result$replicates[[j]],
      L = influence[, j],
      ...
    )
    utils::tail(as.vector(limits[[4]]), 2)
  }
  for (row in seq_len(nrow(ours))) {
    j <- match(ours$term[row], names(result$observed))
    errors <- if (ours$type[row] == "stud") list(var.t0 = vcov(fit)[j, j], var.t = result$std_errors$replicates[, j]^2)
    expect_near(ours[row, c("lower", "upper")], do.call(theirs, c(list(j, ours$type[row]), errors)), 1e-3)
  }
  expect_near(confint(result, 6, type = "bca", quantile_type = 6)[c("lower", "upper")], theirs(6, "bca"), 0.01)
})

test_that("influence values and standard errors are those of fresh fits", {
  left_out <- vapply(
    levels(sleepstudy$Subject),
    function(id) sigma(quiet(update(fit, data = sleepstudy[sleepstudy$Subject != id, ]))),
    1
  )
  expect_near(attr(confint(result, "sigma", type = "bca"), "influence")[, 6], 17 * (mean(left_out) - left_out), 0.01)
  drawn <- bootstrap(fit, type = "case", B = 1, .refit = FALSE, seed = 1)[[1]]
  expect_near(result$std_errors$replicates[1, ], sqrt(diag(as.matrix(vcov(update(fit, data = drawn))))), 1e-3)
})

test_that("crossed factors each have a jackknife, unless they were not drawn", {
  data <- thinned(0.9, 9, 6)
  crossed <- lmer(y ~ a + (1 | s) + (1 | i), data)
  influence <- function(...) attr(confint(bootstrap(crossed, fixef, B = 200, seed = 1, ...), type = "bca"), "influence")
  expected <- unlist(lapply(c("i", "s"), function(name) {
    levels <- sort(unique(data[[name]]))
    left_out <- vapply(levels, function(id) fixef(quiet(update(crossed, data = data[data[[name]] != id, ])))[[2]], 1)
    stats::setNames(15 * (1 - 1 / length(levels)) * (mean(left_out) - left_out), paste0(name, ":", levels))
  }))
  expect_equal(influence("parametric")[, "a"], expected, tolerance = 1e-4)
  expect_equal(influence("case")[, "a"], expected, tolerance = 1e-4)
  expect_equal(influence("case", resample = c(s = TRUE))[, "a"], expected[-(1:6)] * 9 / 15, tolerance = 1e-4)
})

test_that("percentile limits use quantile type 7, and parm picks terms", {
  limits <- confint(result, "Days", level = 0.9, type = "perc")
  expect_named(limits, c("term", "estimate", "lower", "upper", "type", "level"))
  expect_near(limits[c("lower", "upper")], quantile(result$replicates$Days, c(0.05, 0.95)), 1e-12)
  expect_identical(confint(result, c(6, 1))$type, rep(c("norm", "basic", "perc"), each = 2))
})

test_that("what cannot be computed gets an error, and too few replicates a warning", {
  expect_error(confint(result, type = "stud"), "standard errors.*sigma")
  expect_error(confint(bootstrap(fit, function(m) 1, "case", 50), type = "stud"), "standard errors")
  expect_error(confint(result, level = 95), "`level`")
  expect_error(confint(result, "days"), "`parm`")
  expect_error(confint(result, type = "best"), "`type`")
  expect_warning(confint(bootstrap(fit, fixef, "case", 30)), "too small")
  expect_silent(confint(bootstrap(fit, fixef, "case", 39)))
})

test_that("quantiles are those of stats::quantile(), for every type", {
  withr::local_seed(1)
  for (n in c(1:5, 8, 39, 40, 200)) {
    values <- c(round(rnorm(n), 1), NA, if (n == 8) c(Inf, -Inf))
    probs <- c(0, 1, 0.025, 0.25, 0.5, 0.975, runif(20))
    for (type in 1:9) {
      expect_equal(sample_quantiles(values, probs, type), quantile(values, probs, TRUE, FALSE, type), tolerance = 1e-13)
    }
  }
  expect_identical(sample_quantiles(NA, 0.5), NA_real_)
})
