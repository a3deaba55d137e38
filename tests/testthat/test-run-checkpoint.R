fit <- sleep_fit()

saved <- function(path, B, ..., model = fit, .f = fixef, type = "residual", seed = 1) {
  bootstrap(model, .f, type, B, ..., seed = seed, control = bootstrap_control(checkpoint = path))
}

test_that("a checkpoint resumes, extends and shortens without refitting", {
  path <- withr::local_tempfile()
  calls <- 0
  counted <- function(m) {
    calls <<- calls + 1
    fixef(m)
  }
  expected <- bootstrap(fit, fixef, "residual", 50, seed = 1)$replicates
  saved(path, 20, .f = counted)
  expect_identical(saved(path, 50, .f = counted, seed = NULL)$replicates, expected)
  expect_identical(saved(path, 10, .f = counted)$replicates, expected[1:10, ])
  # Beside the replicates: each run's observed value and its two checks, and one stored replicate on each resumption.
  expect_identical(calls, 50 + 3 * 3 + 2)
  expect_identical(dir(dirname(path), basename(path)), basename(path))
})

test_that("a checkpoint of another job, a damaged one or a foreign file is refused and left alone", {
  path <- withr::local_tempfile()
  saved(path, 30)
  bytes <- function() readBin(path, "raw", file.size(path))
  refused <- function(run, reason) {
    before <- bytes()
    expect_error(run, reason)
    expect_identical(bytes(), before)
  }
  refused(saved(path, 30, seed = 2), "another job")
  refused(saved(path, 30, type = "wild"), "another job")
  refused(saved(path, 30, rbootnoise = 0.1), "another job")
  refused(saved(path, 30, .f = sigma), "another job")
  refused(saved(path, 30, model = sleep_fit(REML = FALSE)), "another job")
  whole <- bytes()
  stored <- readRDS(path)
  middle <- length(whole) %/% 2
  writeBin(replace(whole, middle, !whole[middle]), path)
  refused(saved(path, 30), "damaged")
  writeBin(whole[seq_len(middle)], path)
  refused(saved(path, 30), "damaged")
  saveRDS(replace(stored, "format_version", 4L), path)
  refused(saved(path, 30), "newer")
  saveRDS(sleepstudy, path)
  refused(saved(path, 30), "not a mixstrap checkpoint")
  writeLines("my notes", path)
  refused(saved(path, 30), "not a mixstrap checkpoint")
  expect_error(saved(file.path(path, "below"), 2), "cannot be written")
})

test_that("statistics that differ only in a constant are different jobs, and comments do not count", {
  path <- withr::local_tempfile()
  first <- saved(path, 5, .f = function(m) fixef(m)[[2]] > 5)
  expect_error(saved(path, 5, .f = function(m) fixef(m)[[2]] > 9), "another job")
  commented <- eval(parse(text = "function(m) fixef(m)[[2]] > # the same\n 5", keep.source = TRUE))
  expect_identical(saved(path, 5, .f = commented)$replicates, first$replicates)
})

test_that("a run that is killed resumes to the same replicates", {
  skip_without_processes()
  path <- withr::local_tempfile()
  pid <- start_script(
    c(
      "fit <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)",
      sprintf(
        "bootstrap(fit, fixef, 'residual', 1e7, seed = 1, control = bootstrap_control(1, checkpoint = '%s'))",
        path
      )
    ),
    withr::local_tempfile()
  )
  wait_for(path)
  Sys.sleep(0.8)
  tools::pskill(pid, tools::SIGKILL)
  Sys.sleep(0.1)
  B <- length(unserialize(readRDS(path)$payload)$index) + 1000
  expect_identical(saved(path, B)$replicates, bootstrap(fit, fixef, "residual", B, seed = 1)$replicates)
})

test_that("a coverage study resumes too", {
  control <- bootstrap_control(checkpoint = withr::local_tempfile())
  coverage_study(fit, "wild", K = 3, B = 39, seed = 1, control = control)
  expect_identical(
    coverage_study(fit, "wild", 6, 39, seed = 1, control = control),
    coverage_study(fit, "wild", 6, 39, seed = 1)
  )
})

test_that("a checkpoint is refused once a variable of .f has changed its replicates", {
  path <- withr::local_tempfile()
  power <- 1
  relative <- function(m) (fixef(m) / fixef(fit))^power
  saved(path, 10, .f = relative)
  power <- 9
  expect_error(saved(path, 20, .f = relative), "other replicates")
})

test_that("a checkpoint knows the values and helpers that .f reaches, though its first replicates do not show them", {
  limit <- 28
  settings <- new.env()
  settings$factor <- 1
  is_large <- function(value) settings$factor * value > limit
  .f <- function(x) is_large(sigma(x))
  path <- withr::local_tempfile()
  first <- saved(path, 500, .f = .f, type = "parametric")
  refused <- function() expect_error(saved(path, 500, .f = .f, type = "parametric"), "uses has changed")
  limit <- 26.5
  refused()
  limit <- 28
  settings$factor <- 1.0001
  refused()
  settings$factor <- 1
  # Neither a variable that .f only defines, nor one that it does not name, is part of it.
  value <- x <- "other"
  expect_identical(saved(path, 500, .f = .f, type = "parametric")$replicates, first$replicates)
  is_large <- function(value) settings$factor * value >= limit
  refused()
})

test_that("replicates that are run again catch a change that no name shows", {
  file <- withr::local_tempfile(lines = "1")
  .f <- function(x) if (sigma(x) %in% known) 0 else sigma(x) * scan(file, quiet = TRUE)
  known <- c(sigma(fit), bootstrap(fit, sigma, "residual", 1, seed = 1)$replicates)
  path <- withr::local_tempfile()
  saved(path, 30, .f = .f)
  writeLines("2", file)
  expect_error(saved(path, 30, .f = .f), "other replicates")
})
