test_that("shared refits are no worse than fresh fits", {
  for (name in names(shared_zoo)) {
    gaps <- against_fresh(shared_zoo[[name]], type_options[[if (name == "outlier") "residual" else "parametric"]], 3)
    expect_true(all(gaps$converged))
    expect_lt(max(abs(gaps$criterion)), 1e-4)
    expect_lt(max(gaps$beta), 0.01)
  }
})

test_that("a shared replicate is the same for any B, threads, statistic or resumption", {
  for (entry in shared_zoo[c("outlier", "crossed")]) {
    fit <- entry$fit(entry$data())
    run <- function(B, .f = mixed_parameters, ...) {
      unname(bootstrap(fit, .f, "residual", B, seed = 1, control = bootstrap_control(...))$t)
    }
    all <- run(70, threads = 1)
    expect_identical(run(21, threads = 2), all[1:21, ])
    expect_identical(run(19, function(m) c(fixef(m), ranef(m)[[1]][1, 1]))[, 1:2], all[1:19, 1:2])
    path <- withr::local_tempfile()
    run(9, checkpoint = path)
    expect_identical(run(70, checkpoint = path), all)
  }
})

test_that("a shared replicate has the standard errors and the effects of a fresh fit", {
  entry <- shared_zoo$slopes
  fit <- entry$fit(entry$data())
  fresh <- entry$fit(with_drawn_y(entry$data(), bootstrap(fit, B = 20, .refit = FALSE, seed = 1), 20))
  of_model <- function(m) c(coef(summary(m))[, 2], ranef(m)$id[1:5, 2], vcov(m)[1, 2])
  expect_near(bootstrap(fit, of_model, B = 20, seed = 1)$t[20, ], of_model(fresh), 1e-3)
})

test_that("a wide generalised model finds its standard errors when they are asked for", {
  skip_if_not_installed("glmmTMB")
  fit <- wide_binary$fit(wide_binary$data())
  run <- function(B, seed) bootstrap(fit, fixef, B = B, seed = seed)
  result <- run(40, 1)
  expect_true(all(is.na(result[["std_errors"]]$replicates)))
  fresh <- wide_binary$fit(with_drawn_y(wide_binary$data(), bootstrap(fit, B = 2, .refit = FALSE, seed = 1), 2))
  errors <- result$std_errors
  # The engine's hold the variances fixed, and glmmTMB's do not.
  expect_near(errors$replicates[2, ] / fresh_errors(fresh), rep(1, 32), 0.1)
  expect_near(result$t[2, ], fixef(fresh)$cond, 1e-3)
  pivots <- (result$t[, 2] - result$t0[[2]]) / errors$replicates[, 2]
  limits <- confint(result, 2, 0.8, "stud")
  expect_equal(
    c(limits$lower, limits$upper),
    result$t0[[2]] - errors$observed[[2]] * unname(quantile(pivots, c(0.9, 0.1)))
  )
  other <- run(3, 2)
  expect_identical(
    combine_lmeresamp(result, other)$std_errors$replicates,
    rbind(errors$replicates, other$std_errors$replicates)
  )
})
