# The level and the power of bqq() and misspecification_test(), in scenario 1 of Wang (2019, chapter IV).
# Arguments: K, B, threads.
source("studies/tools.R")
source("studies/wang-scenarios.R")
K <- argument("K", 1000)
B <- argument("B", 199)

# The normal law has the covariance of the mixture at that `distance` between its two means.
cells <- data.frame(
  effects = rep(c("normal", "mixture"), c(3, 5)),
  distance = c(6, 6, 6, 2, 4, 6, 10, 4),
  N = c(100, 100, 500, 100, 100, 100, 100, 500),
  covariate = seq_len(8) == 2,
  K = K * c(1, 0.5, 0.3, 0.3, 0.3, 0.3, 0.3, 0.15),
  B
)
tests <- c("determinant1", "determinant2", "trace")

rates <- function(effects, distance, N, covariate, K, B) {
  truth <- scenarios[[1]](distance)
  p <- over(seq_len(K), function(seed) {
    data <- trial(N, if (effects == "normal") ranef_normal() else truth$law, truth$covariance, 2 * covariate)
    fit <- fit_trial(data, more = if (covariate) "age")
    alonso <- tryCatch(tidy(misspecification_test(fit, B, control = one_thread)), rlang_error = function(e) NULL)
    c(
      bqq(fit, 7, "time", B = B, control = one_thread)$p.value,
      if (is.null(alonso)) rep(NA, 6) else c(alonso$p.value, alonso$p.chisq)
    )
  })
  # Singular fits have no tests of misspecification. The rates of those are among the others.
  c(
    testable = mean(!is.na(p[, 2])),
    setNames(colMeans(p <= 0.05, na.rm = TRUE), c("bqq", tests, paste0(tests, "_chisq")))
  )
}

print(keep(cbind(cells, t(do.call(mapply, c(rates, cells, USE.NAMES = FALSE)))), "normality"), digits = 3)
