# Crossed designs on one thread: milliseconds and evaluations for each refit, beside bootMer() in the same run.
#
# Where MIXSTRAP_BASELINE names a library with version 0.1.0, that is timed too. An argument picks rows by a pattern.
source("bench/tools.R")
source("tests/testthat/helper-crossed.R")

workload <- function(fit, B, peer_b, target = NA) list(fit = fit, B = B, peer_b = peer_b, target = target)

workloads <- list(
  `56 by 32, maximal` = workload(function() lmer(y ~ a * b + (a + b | s) + (a + b | i), experiment(56, 32)), 100, 2, 8),
  `30 by 20, slopes` = workload(function() lmer(y ~ a + (a | s) + (a | i), experiment(30, 20)), 1000, 10, 6),
  ScotsSec = workload(
    function() lmer(attain ~ verbal * sex + (1 | primary) + (1 | second), mlmRev::ScotsSec),
    3000,
    15,
    3
  ),
  InstEval = workload(function() lmer(y ~ service + (1 | s) + (1 | d), InstEval), 30, 1, 2.5),
  `20,000 by 8,000, sparse` = workload(function() lmer(y ~ x + (1 | pupil) + (1 | school), movers(20000, 8000)), 40, 2),
  VerbAgg = workload(
    function() glmer(r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item), VerbAgg, binomial),
    150,
    1,
    8
  ),
  grouseticks = workload(
    function() glmer(TICKS ~ YEAR + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION), grouseticks, poisson),
    2000,
    2,
    4
  )
)

baseline <- baseline_worker("0.1.0")

measure <- function(name) {
  message("Timing ", name)
  w <- workloads[[name]]
  fit <- quiet(w$fit())
  run <- bquote({
    mixstrap::bootstrap(fit, lme4::fixef, "parametric", .(w$B), seed = 1, control = mixstrap::bootstrap_control(1))$B
  })
  runs <- list(peer = function() bootMer(fit, fixef, w$peer_b), ours = function() eval(run))
  if (!is.null(baseline) && !is.na(w$target)) {
    parallel::clusterExport(baseline, "fit", environment())
    runs$old <- function() parallel::clusterCall(baseline, eval, run, globalenv())
  }
  times <- interleaved(runs)
  inside <- asNamespace("mixstrap")
  opened <- quiet(inside$with_engine(inside$open_model(fit), on_threads(1)))
  refits <- inside$start_refits(opened, inside$resolve_scheme("parametric", opened), list(opened), 1, 1)
  gain <- unname(times["old"] / times[["ours"]])
  data.frame(
    workload = name,
    peer_ms = 1000 * times[["peer"]] / w$peer_b,
    ours_ms = 1000 * times[["ours"]] / w$B,
    evaluations = mean(refits(1, ceiling(w$B / 4))[[1]]$evaluations),
    over_bootmer = times[["peer"]] / w$peer_b / (times[["ours"]] / w$B),
    over_0.1.0 = gain,
    target = w$target,
    met = gain >= w$target
  )
}

chosen <- grep(c(commandArgs(TRUE), "")[1], names(workloads), value = TRUE)
show(lapply(chosen, measure))
if ("20,000 by 8,000, sparse" %in% chosen) {
  prepare <- quote({
    source("tests/testthat/helper-crossed.R")
    fit <- lmer(y ~ x + (1 | pupil) + (1 | school), movers(20000, 8000))
  })
  cat("The sparse design adds", round(added_mb(prepare, quote(bootstrap(fit, fixef, B = 20)))), "MB to its fit.\n")
}
