# Wang (2019), Tables S1 to S4 at N = 100 and 500 with six visits: the mean Cramer-von Mises statistic of K data sets.
# Arguments: K, threads.
source("studies/tools.R")
source("studies/wang-scenarios.R")
K <- argument("K", 500)

# bqq()'s own loop of draws, refits and statistics, but drawing from the scenario's truth.
statistics <- function(model, beta, law, covariance, trim) {
  inside <- asNamespace("mixstrap")
  setting <- inside$benefit_setting(model, 7, "time", 4, "below")
  scenario <- c(setting$scenario(4), list(groups = inside$benefit_groups(setting, NULL), trim = trim))
  design <- setting$spec
  design$beta[] <- beta
  design$sigma <- sqrt(10)
  design$theta[] <- inside$covariance_theta(covariance / 10)
  truth <- inside$open_model(model, spec = design)
  job <- inside$start_job(
    truth,
    c(inside$resolve_scheme("parametric", truth), list(law = attr(law, "law"))),
    list(truth),
    1,
    threads
  )
  inside$rust_refit_statistic(job$handle, 1, K, 0, scenario)$values[, 1]
}

theirs <- published("wang2019-bqq")
set.seed(1)
models <- lapply(c(`100` = 100, `500` = 500), function(N) {
  lapply(2:3, function(q) fit_trial(trial(N, ranef_normal(), shape[1:q, 1:q]), q))
})
ours <- t(mapply(
  function(scenario, setting, N, effects) {
    truth <- scenarios[[scenario]](setting)
    model <- models[[as.character(N)]][[nrow(truth$covariance) - 1]]
    law <- if (effects == "normal") ranef_normal() else truth$law
    covariance <- truth$covariance * if (effects == "normal") 1 else c(truth$inflation, 1)[1]
    average <- function(trim) mean(statistics(model, fixed_effects[[scenario]], law, covariance, trim))
    c(trimmed = average(1e-10), untrimmed = average(0))
  },
  theirs$scenario,
  theirs$setting,
  theirs$N,
  theirs$effects
))
table <- keep(transform(data.frame(theirs, ours), ratio = trimmed / published), "wang2019-bqq")
print(aggregate(ratio ~ scenario, table, range))
print(aggregate(abs(table["ratio"] - 1) <= 0.15, table["scenario"], sum))
