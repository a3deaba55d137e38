# The coverage of predict() of a bootstrap, with 50 clusters of 3 to 7 rows and a random slope.
# Arguments: K, B, threads.
source("studies/tools.R")

K <- argument("K", 1000)
B <- argument("B", 499)
sizes <- rep(3:7, 10)
design <- data.frame(id = rep(seq_along(sizes), sizes), t = sequence(sizes) - 1)
root <- chol(matrix(c(4, 0.3, 0.3, 0.36), 2))
grid <- data.frame(t = 0:6)
known <- data.frame(id = 1:10, t = 4)

covered <- over(seq_len(K), function(seed) {
  effects <- matrix(rnorm(2 * 51), 51) %*% root
  mean_of <- function(rows) 10 + rows$t + effects[rows$id, 1] + effects[rows$id, 2] * rows$t
  observe <- function(rows) mean_of(rows) + rnorm(nrow(rows))
  data <- cbind(design, y = observe(design))
  # nlme predicts several times as fast as lme4, which here sets the pace.
  fit <- nlme::lme(y ~ t, data, ~ t | id, control = list(returnObject = TRUE))
  b <- bootstrap(fit, fixef, B = B, seed = seed, control = one_thread)
  within <- function(truth, ...) {
    band <- predict(b, ..., control = one_thread)
    band$lower <= truth & truth <= band$upper
  }
  rows <- rbind(known, cbind(id = 51, grid))
  y <- observe(rows)
  each <- within(y, rows, NULL, interval = "prediction")
  c(
    `prediction interval, known cluster` = mean(each[rows$id <= 50]),
    `prediction interval, new cluster` = mean(each[rows$id > 50]),
    `simultaneous, all 17 new rows` = all(within(y, rows, NULL, interval = "prediction", simultaneous = TRUE)),
    `simultaneous, the mean line` = all(within(10 + grid$t, grid, simultaneous = TRUE)),
    `simultaneous, the means of ten clusters` = all(within(mean_of(known), known, NULL, simultaneous = TRUE))
  )
})

mc_se <- apply(covered, 2, sd) / sqrt(K)
table <- data.frame(band = colnames(covered), K, B, coverage = colMeans(covered), mc_se)
print(keep(table, "prediction"), row.names = FALSE)
