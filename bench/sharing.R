# Wide, large and maximal models on one thread, by CPU time and with the set-up included.
#
# The peer is the crate `glmm`, through the program that MIXSTRAP_GLMM names. It is given our draws, and neither its
# drawing nor its set-up is counted. Where MIXSTRAP_BASELINE names a library with version 0.2.0, that is timed too. The
# floor is the time to draw a replicate, and to pass once over the model's matrices. The last rows give the cost of ten
# times the data. An argument picks rows by a pattern.
source("bench/tools.R")
source("tests/testthat/helper-crossed.R")
source("tests/testthat/helper-wide.R")

# `old_b` and `peer_b` are smaller numbers of replicates, from which a slow time is scaled.
workload <- function(fit, target, old_b = B, peer_b = 0, B = 1999, call = quote(bootstrap(fit, fixef, B = B))) {
  list(fit = substitute(fit), target = target, old_b = old_b, peer_b = peer_b, B = B, call = call)
}

wide <- function(formula, fixed, ...) lmer(formula, wide_data(500, 10, fixed - 1), ...)
# `glmer()` would take many minutes to finish its search. It is given the optimum, which the engine finds from nAGQ = 0.
wide_logistic <- function(fixed) {
  data <- wide_data(500, 10, fixed - 1)
  rough <- glmer(z ~ x + (1 | id), data, binomial, nAGQ = 0)
  at <- function(theta, beta) {
    stay <- function(par, fn, lower, upper, control) list(par = par, fval = fn(par), conv = 0)
    control <- glmerControl(stay, calc.derivs = FALSE, nAGQ0initStep = FALSE, restart_edge = FALSE, boundary.tol = 0)
    glmer(z ~ x + (1 | id), data, binomial, control, start = list(theta = c(theta), fixef = c(beta)))
  }
  inside <- asNamespace("mixstrap")
  best <- inside$with_engine(inside$open_model(at(rough@theta, rough@beta)), on_threads(1))$observed
  at(best$theta, best$beta)
}
lexical <- function() {
  trials <- afex::fhch2010
  trials <- trials[trials$task == "lexdec" & trials$correct, ]
  trials <- trials[trials$item %in% withr::with_seed(1, sample(unique(trials$item), 120)), ]
  trials[c("stimulus", "frequency")] <- lapply(trials[c("stimulus", "frequency")], function(x) as.integer(x) - 1.5)
  lmer(log_rt ~ stimulus * frequency + (stimulus * frequency | id) + (1 | item), trials)
}
intervals <- quote(bootstrap_confint(fit, B = B))

workloads <- list(
  `wide, 30` = workload(wide(y ~ x + (1 | id), 30), 5, 1999, 300),
  `wide, 100` = workload(wide(y ~ x + (1 | id), 100), 25, 200, 50),
  `wide, 300` = workload(wide(y ~ x + (1 | id), 300), 100, 40, 10),
  `wide with a slope, 100` = workload(wide(y ~ t + x + (t | id), 99), 4, 60, 10),
  `wide logistic, 100` = workload(wide_logistic(100), 2.5, 200, 1),
  `wide logistic, 300` = workload(wide_logistic(300), 8, 40),
  InstEval = workload(lmer(y ~ service + (1 | s) + (1 | d), InstEval), 25, 30, 5),
  `20,000 pupils` = workload(lmer(y ~ x + (1 | pupil) + (1 | school), movers(20000, 8000)), 3, 100),
  sleepstudy = workload(sleep_fit, 1.5, peer_b = 10000, B = 100000),
  `sleepstudy, predict()` = workload(
    sleep_fit,
    1.5,
    B = 10000,
    call = quote(bootstrap(fit, function(x) predict(x, newdata = sleepstudy), B = B))
  ),
  `intervals, linear` = workload(lmer(y ~ t + x + (t | id), wide_data(50, 20, 18)), 5, call = intervals),
  `intervals, binary` = workload(
    glmer(z ~ t + x + (1 | id), wide_data(50, 20, 13), binomial),
    3,
    B = 199,
    call = intervals
  ),
  `intervals, maximal` = workload(lexical(), 10, B = 199, call = quote(bootstrap_confint(fit, "sd_stimulus|id", B = B)))
)

baseline <- baseline_worker("0.2.0")

# The CPU seconds of a workload's call. It also runs in the baseline's process.
cpu_seconds <- function(call, fit, B) {
  lapply(c("lme4", "mixstrap"), library, character.only = TRUE)
  call[c("seed", "control")] <- list(1, quote(bootstrap_control(1, progress = FALSE)))
  sum(system.time(suppressWarnings(suppressMessages(eval(call, list(fit = fit, B = B), globalenv()))))[1:2])
}

lme4_seconds <- function(fit, .f, count = if (nobs(fit) < 1000) 30 else 2) {
  sum(system.time(quiet(bootMer(fit, .f, count)))[1:2]) / count
}

glmm_seconds <- function(fit, count) {
  x <- getME(fit, "X")
  factors <- lapply(getME(fit, "flist"), as.integer)
  head <- c(dim(x), length(factors), max(match(getME(fit, "cnms")[[1]], colnames(x))) - 1, isGLMM(fit))
  drawn <- bootstrap(fit, B = count, .refit = FALSE, seed = 1)
  writeBin(as.double(c(head, t(x), unlist(factors) - 1, getME(fit, "y"), unlist(drawn))), path <- tempfile())
  said <- scan(text = system2(Sys.getenv("MIXSTRAP_GLMM"), path, stdout = TRUE), quiet = TRUE)
  # A peer that fails would look fast.
  ours <- bootstrap(fit, fixef, B = count, seed = 1)
  stopifnot(abs(said[2] - ours$replicates[[ncol(x)]][count]) < 0.05 * ours$std_errors$observed[[ncol(x)]])
  said[1]
}

floor_seconds <- function(fit, B) {
  inside <- asNamespace("mixstrap")
  opened <- inside$open_model(fit)
  job <- inside$start_job(opened, inside$resolve_scheme("parametric", opened), list(), 1, 1)
  data <- c(opened$spec$x, unlist(lapply(opened$spec$factors, `[[`, "z")), opened$spec$y)
  withr::local_options(matprod = "blas")
  (seconds(inside$rust_refit(job$handle, 1, B, 0, "parameters")) +
    10 *
      seconds(
        for (b in 1:(B / 10)) {
          crossprod(data)
        }
      )) /
    B
}

measure <- function(name) {
  message("Timing ", name)
  w <- workloads[[name]]
  fit <- quiet(eval(w$fit))
  old <- function(B) if (is.null(baseline)) NA else parallel::clusterCall(baseline, cpu_seconds, w$call, fit, B)[[1]]
  is_stream <- identical(w$call[[1]], quote(bootstrap))
  round <- function() {
    setup <- if (w$old_b < w$B) old(2) else 0
    c(
      ours = cpu_seconds(w$call, fit, w$B),
      old = setup + (old(w$old_b) - setup) * w$B / (w$old_b - 2 * (w$old_b < w$B)),
      lme4 = if (is_stream && isLMM(fit)) w$B * lme4_seconds(fit, eval(w$call[[3]])) else NA,
      peer = if (w$peer_b > 0 && nzchar(Sys.getenv("MIXSTRAP_GLMM"))) w$B * quiet(glmm_seconds(fit, w$peer_b)) else NA
    )
  }
  times <- apply(replicate(3, round()), 1, median)
  data.frame(
    workload = name,
    seconds = times[["ours"]],
    ours_ms = if (is_stream) 1000 * times[["ours"]] / w$B else NA_real_,
    floor_ms = 1000 * floor_seconds(fit, w$B),
    over_glmm = times[["peer"]] / times[["ours"]],
    over_lme4 = times[["lme4"]] / times[["ours"]],
    over_0.2.0 = times[["old"]] / times[["ours"]],
    target = w$target,
    met = times[["old"]] / times[["ours"]] >= w$target
  )
}

# Each makes a fit that is so many times as large.
growing <- list(
  `growth, wide clusters` = function(times) lmer(y ~ x + (1 | id), wide_data(1000 * times, 10, 29)),
  `growth, wide rows` = function(times) lmer(y ~ t + x + (t | id), wide_data(500, 10 * times, 28)),
  `growth, crossed` = function(times) lmer(y ~ x + (1 | pupil) + (1 | school), movers(2500 * times, 1000 * times))
)

growth <- function(name) {
  call <- quote(bootstrap(fit, fixef, B = 1999))
  costs <- lapply(c(1, 10), function(times) {
    saveRDS(fit <- quiet(growing[[name]](times)), path <- tempfile(), compress = FALSE)
    one_thread <- as.call(c(as.list(call), control = quote(on_threads(1))))
    c(median(replicate(3, cpu_seconds(call, fit, 1999))), added_mb(bquote(fit <- readRDS(.(path))), one_thread))
  })
  ratios <- costs[[2]] / costs[[1]]
  data.frame(workload = name, times_time = ratios[1], times_memory = ratios[2], limit = 15, met = all(ratios <= 15))
}

picked <- function(all) grep(c(commandArgs(TRUE), "")[1], names(all), value = TRUE)
for (rows in Filter(length, list(lapply(picked(workloads), measure), lapply(picked(growing), growth)))) {
  show(rows)
}
