fit <- sleep_fit()

test_that("one seed gives identical replicates on 1 and 2 threads, and for any B", {
  crossed <- lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin)
  cases <- c(
    lapply(type_options, c, model = fit),
    list(list(model = crossed, type = "conditional")),
    lapply(type_options[1:3], c, model = cbpp_fit())
  )
  for (case in cases) {
    run <- function(threads, B) {
      do.call(bootstrap, c(case, B = B, seed = 5, control = list(bootstrap_control(threads))))$replicates
    }
    expect_identical(run(2, 300), run(1, 300))
    expect_identical(run(2, 7), run(1, 300)[1:7, ])
  }
})

test_that("set.seed() works, and a given seed leaves R's generator alone", {
  run <- function(...) bootstrap(fit, fixef, "wild", 5, ...)$replicates
  expect_identical(withr::with_seed(1, run()), withr::with_seed(1, run()))
  expect_false(identical(run(), run()))
  before <- .Random.seed
  run(seed = -3)
  expect_identical(.Random.seed, before)
})

test_that("the default number of threads respects the limits", {
  withr::with_envvar(c(OMP_THREAD_LIMIT = "1"), expect_identical(bootstrap_control()$threads, 1L))
  withr::with_envvar(c(`_R_CHECK_LIMIT_CORES_` = "TRUE"), expect_lte(bootstrap_control()$threads, 2))
  withr::with_options(list(mixstrap.threads = 7), expect_identical(bootstrap_control()$threads, 7L))
})

test_that("the progress bar counts replicates", {
  withr::local_options(cli.progress_show_after = 0, cli.dynamic = FALSE, cli.progress_clear = FALSE)
  said <- capture_messages(bootstrap(fit, fixef, "wild", 50, control = bootstrap_control(progress = TRUE)))
  expect_match(paste(said, collapse = ""), "replicates.*100%")
})

test_that("a bootstrap in a forked child finishes after one in the parent", {
  skip_without_processes()
  run <- function(seed) bootstrap(fit, fixef, "residual", 500, seed = seed, control = bootstrap_control(2))$replicates
  expected <- lapply(1:2, run)
  expect_identical(parallel::mclapply(1:2, run, mc.cores = 2), expected)
})

test_that("after Ctrl-C the finished replicates can be recovered, and R goes on", {
  skip_without_processes()
  folder <- withr::local_tempdir()
  path <- function(name) file.path(folder, name)
  # Each file appears only once its run is under way, so a busy machine cannot make Ctrl-C come too soon.
  pid <- start_script(
    c(
      "fit <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)",
      sprintf("setwd('%s')", folder),
      "saving <- bootstrap_control(checkpoint = 'first')",
      "tryCatch(bootstrap(fit, fixef, 'wild', 3e7, seed = 1, control = saving), interrupt = function(e) NULL)",
      "partial <- recover_bootstrap()",
      "study <- function() file.create('second') && coverage_study(fit, 'wild', K = 2, B = 2e7)",
      "tryCatch(study(), interrupt = function(e) NULL)",
      "endless <- saem_control(c(1e8, 2))",
      "saem <- function() fit_nlmm(Reaction ~ a + Days, sleepstudy, 'Subject', c(a = 200), control = endless)",
      "tryCatch(file.create('third') && saem(), interrupt = function(e) NULL)",
      "saveRDS(list(partial, bootstrap(fit, fixef, 'wild', 20, seed = 1)), 'draft'); file.rename('draft', 'done')"
    ),
    path("log")
  )
  withr::defer(tools::pskill(pid, tools::SIGKILL))
  for (marker in c("first", "second", "third")) {
    wait_for(path(marker))
    Sys.sleep(1.5)
    tools::pskill(pid, tools::SIGINT)
  }
  wait_for(path("done"))
  results <- readRDS(path("done"))
  expect_lt(results[[1]]$B, 3e7)
  expect_identical(results[[1]]$replicates[1:20, ], results[[2]]$replicates)
})

test_that("a run that ends in an error can be recovered too", {
  start <- function(threads) function(first, count, ahead) if (first > 1) stop("no memory") else list(values = 1:count)
  task <- list(start = start, unit = "replicate", longest = 1, finish = function(chunk) chunk$values)
  expect_message(expect_error(run_task(task, 5, bootstrap_control(1)), "no memory"), "recover_bootstrap")
  expect_identical(recover_bootstrap(), 1L)
})
