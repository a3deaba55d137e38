fit <- sleep_fit()
spread <- bootstrap_control(distribute = TRUE)

# A statistic that kills the first worker to call it.
deadly <- function(marker, parent = Sys.getpid()) {
  force(list(marker, parent))
  function(m) {
    if (Sys.getpid() != parent && dir.create(marker, showWarnings = FALSE)) {
      tools::pskill(Sys.getpid(), tools::SIGKILL)
    }
    lme4::fixef(m)
  }
}

test_that("a socket cluster gives the same replicates, also when a worker is lost", {
  skip_without_processes()
  skip_if_not_installed("future")
  cluster <- parallel::makePSOCKcluster(2)
  withr::defer({
    future::plan(future::sequential)
    for (i in 1:2) {
      try(parallel::stopCluster(cluster[i]), silent = TRUE)
    }
  })
  future::plan(future::cluster, workers = cluster)
  expected <- bootstrap(fit, fixef, "case", 80, seed = 1)$replicates
  expect_identical(bootstrap(fit, fixef, "case", 80, seed = 1, control = spread)$replicates, expected)
  expect_identical(
    coverage_study(fit, "wild", 5, 39, seed = 1, control = spread),
    coverage_study(fit, "wild", 5, 39, seed = 1)
  )
  expect_identical(
    bootstrap_pvals(fit, "wild", 50, seed = 1, control = spread),
    bootstrap_pvals(fit, "wild", 50, seed = 1)
  )
  said <- capture_messages(
    result <- bootstrap(fit, deadly(withr::local_tempfile()), "case", 80, seed = 1, control = spread)
  )
  expect_match(said, "worker was lost")
  expect_identical(result$replicates, expected)
})

test_that("multisession workers get the globals of .f, and a lost one is replaced", {
  skip_without_processes()
  skip_if_not_installed("future")
  withr::defer(future::plan(future::sequential))
  future::plan(future::multisession, workers = 2)
  assign("mixstrap_test_scale", 10, globalenv())
  withr::defer(rm("mixstrap_test_scale", envir = globalenv()))
  scaled <- eval(quote(function(m) mixstrap_test_scale * getME(m, "theta")), globalenv())
  expect_identical(
    bootstrap(fit, scaled, "wild", 9, seed = 1, control = spread)$replicates,
    bootstrap(fit, scaled, "wild", 9, seed = 1)$replicates
  )
  result <- suppressMessages(bootstrap(fit, deadly(withr::local_tempfile()), "wild", 40, seed = 1, control = spread))
  expect_identical(result$replicates, bootstrap(fit, fixef, "wild", 40, seed = 1)$replicates)
  expect_equal(future::nbrOfWorkers(), 2)
})

test_that("the help promises no more of other processors than rounding", {
  page <- paste(as.character(tools::Rd_db("mixstrap")[["bootstrap_control.Rd"]]), collapse = "")
  expect_match(page, "another kind of processor.*agree\\s+to\\s+rounding")
})
