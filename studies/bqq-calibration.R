# The level and the power of bqq()'s test, in scenario 1 of Wang (2019, chapter IV) with N = 100.
# Arguments: K, B, threads.
source("studies/tools.R")
source("studies/wang-scenarios.R")
K <- argument("K", 1000)
B <- argument("B", 199)

rejected <- function(count, law, distance, continuous = FALSE) {
  mean(
    over(seq_len(count), function(seed) {
      data <- trial(100, law, scenarios[[1]](distance)$covariance, age_effect = 2 * continuous)
      bqq(fit_trial(data, more = if (continuous) "age"), 7, "time", B = B, control = one_thread)$p.value
    }) <=
      0.05
  )
}

print(keep(
  data.frame(
    effects = c("normal", "normal, with a continuous covariate", "mixture"),
    distance = c(6, 6, 10),
    K = K * c(1, 1, 0.2),
    B,
    rejected = c(
      rejected(K, ranef_normal(), 6),
      rejected(K, ranef_normal(), 6, TRUE),
      rejected(K / 5, scenarios[[1]](10)$law, 10)
    )
  ),
  "bqq-calibration"
))
