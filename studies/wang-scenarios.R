# The four scenarios of Wang (2019, chapter IV, Table 1), each a function of its one setting.
fixed_effects <- list(c(21, 2, -5, 0.5), c(21, 2, -5, 0.5), c(21.4, 1.92, -3.97, 0.35), c(24, 1.92, 0.97, -0.35))
alike <- function(variance) matrix(c(variance, 0.9, 0.9, variance), 2)
shape <- matrix(c(10.4, 0.279, -0.341, 0.279, 13.06, -2.466, -0.341, -2.466, 0.581), 3)

mixture <- function(weights, means, covariance) {
  law <- ranef_mixture(weights, means, covariance)
  list(law = law, covariance = attr(law, "law")$covariance)
}
scenarios <- list(
  function(distance) mixture(c(1, 1), list(c(0, -distance / 2), c(0, distance / 2)), alike(1)),
  function(variance) mixture(c(3, 1), list(c(0, -1), c(0, 3)), alike(variance)),
  # The program gives the t law the normal one's covariance as its scale, so it varies more than the text says.
  function(df) list(law = ranef_t(df), covariance = df / (df - 2) * shape, inflation = df / (df - 2)),
  function(distance) mixture(c(1, 1), lapply(c(-1, 1), `*`, round(distance / sqrt(2)) * c(0, 0.5, -0.5)), shape)
)

trial <- function(N, law, covariance, age_effect = 0) {
  data <- expand.grid(time = c(0, 0:4), id = seq_len(N))
  data$x <- rbinom(N, 1, 0.6)[data$id]
  data$age <- rnorm(N)[data$id]
  powers <- outer(data$time, 0:2, `^`)
  data$y <- as.vector(cbind(1, data$x, powers[, -1]) %*% fixed_effects[[1]]) +
    age_effect * data$age +
    rowSums(powers[, seq_len(nrow(covariance))] * law(N, covariance)[data$id, ]) +
    rnorm(nrow(data), sd = sqrt(10))
  data
}

fit_trial <- function(data, q = 2, more = NULL) {
  formula <- reformulate(
    c("x", more, "time", "I(time^2)", if (q == 2) "(time | id)" else "(time + I(time^2) | id)"),
    "y"
  )
  quiet(lmer(formula, data, REML = FALSE, control = lmerControl(calc.derivs = FALSE)))
}
