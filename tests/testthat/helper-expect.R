# Absolute closeness, element by element. `by` may be a vector.
expect_near <- function(object, expected, by) {
  object <- as.vector(unlist(object))
  expected <- as.vector(unlist(expected))
  ok <- length(object) > 0 && length(expected) %in% c(1, length(object)) && isTRUE(all(abs(object - expected) <= by))
  show <- function(x) toString(signif(utils::head(x, 12), 6))
  testthat::expect(ok, paste0(show(object), "\nis not within ", show(by), " of\n", show(expected)))
}

# update() would look for a name such as `data` beside the formula first.
refit_by_update <- function(model, data, ...) quiet(do.call(update, list(model, data = data, ...)))

on_engine <- function(engine) bootstrap_control(engine = engine)

responses <- function(model, type, B, ...) {
  unname(as.matrix(bootstrap(model, type = type, B = B, .refit = FALSE, seed = 1, ...)))
}

# The fitted models that `.f` receives.
replicate_models <- function(model, type, B = 2, ...) {
  models <- list()
  keep <- function(m) {
    models[[length(models) + 1]] <<- m
    1
  }
  result <- suppressMessages(bootstrap(model, keep, type, B, seed = 1, ...))
  testthat::expect_null(unlist(result$error))
  utils::tail(models, B)
}

# Starts Rscript on some lines, and returns its process id. Its output goes to `log`.
start_script <- function(lines, log) {
  script <- tempfile(fileext = ".R")
  pid <- tempfile()
  writeLines(
    c(
      paste0(".libPaths(", deparse1(.libPaths()), ")"),
      "suppressMessages({library(lme4); library(mixstrap)})",
      sprintf("writeLines(format(Sys.getpid()), '%s.new'); invisible(file.rename('%s.new', '%s'))", pid, pid, pid),
      lines
    ),
    script
  )
  # A shell starts a background job with Ctrl-C ignored, and R 4.6 keeps to that. Perl undoes it.
  heeding <- c("-e", shQuote("$SIG{INT} = 'DEFAULT'; exec @ARGV"), shQuote(file.path(R.home("bin"), "Rscript")))
  system2("perl", c(heeding, script), stdout = log, stderr = log, wait = FALSE, env = "R_TESTS=")
  wait_for(pid)
  as.integer(readLines(pid))
}

wait_for <- function(path) {
  deadline <- Sys.time() + 120
  while (!file.exists(path) && Sys.time() < deadline) {
    Sys.sleep(0.02)
  }
  testthat::expect_true(file.exists(path))
}

skip_without_processes <- function() {
  testthat::skip_on_cran()
  testthat::skip_on_os("windows")
}

# Loading a package may warn of how it was built, which is no fault of ours.
skip_without <- function(...) {
  for (package in c(...)) {
    quiet(testthat::skip_if_not_installed(package))
  }
}

# mmrm is not in Debian, so the files that need it run under `make test-conda`.
skip_without_mmrm <- function() {
  testthat::skip_if_not(quiet(requireNamespace("mmrm", quietly = TRUE)), "mmrm is not installed; see make test-conda")
}

# The value of `code` for replicate 1, which comes after others have prepared its shortcut; and whether it was built.
site_answer <- function(model, code, type = "parametric", scope = list()) {
  answer <- NULL
  keep <- function(value) {
    answer <<- value
    0
  }
  .f <- as.function(c(formals(identity), bquote(keep(.(code)))), list2env(c(scope, keep = keep)))
  fit <- quiet(with_engine(open_model(model), bootstrap_control(1)))
  scheme <- quiet(resolve_scheme(type, fit))
  statistic <- quiet(new_statistic(.f, fit, scheme, 1))
  built <- FALSE
  visit <- function(model, view, row) statistic$visit(list(built <<- TRUE, model)[[2]], view, row)
  refit <- quiet(start_refits(fit, scheme, list(fit), 1, 1))
  for (first in c(2, 1, 1)) {
    built <- FALSE
    table <- refit(first, 1, visit = structure(visit, lazy = is_lazy(statistic$visit)))[[1]]
  }
  list(value = answer, built = built, error = table$error, singular = table$singular)
}

# The draws of a model have the mean, the variance and the share of zeros that its own simulate() gives: in all, and for
# the rows whose fitted values are above their median.
expect_draws_as_simulated <- function(model, B = 400) {
  numbers <- function(y) if (NCOL(y) == 2) y[, 1] / rowSums(y) else as.vector(y)
  high <- fitted(model) > median(fitted(model))
  moments <- function(y) c(mean(y), var(y), mean(y == 0), mean(y[high]), var(y[high]), mean(y[high] == 0))
  drawn <- list(quiet(bootstrap(model, type = "parametric", B = B, .refit = FALSE, seed = 1)), simulate(model, B, 1))
  tables <- lapply(drawn, function(all) sapply(lapply(all, numbers), moments))
  errors <- sqrt((apply(tables[[1]], 1, var) + apply(tables[[2]], 1, var)) / B)
  expect_near(rowMeans(tables[[1]]), rowMeans(tables[[2]]), 4 * errors)
}

# Control with a copy of a stored checkpoint, as resuming writes to the file.
resuming <- function(name, release = "format-1", frame = parent.frame()) {
  path <- withr::local_tempfile(.local_envir = frame)
  file.copy(testthat::test_path("fixtures", paste0(release, "-", name, ".checkpoint")), path, copy.mode = FALSE)
  bootstrap_control(checkpoint = path)
}
