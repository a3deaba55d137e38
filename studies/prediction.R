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
  b <- bootstrap(lmer(y ~ t + (t | id), data), fixef, B = B, seed = seed, control = one_thread)
  cover <- function(target, truth, ...) {
    within <- function(simultaneous) {
      band <- predict(b, ..., simultaneous = simultaneous, control = one_thread)
      band$lower <= truth & truth <= band$upper
    }
    data.frame(target, band = c("pointwise", "simultaneous"), covered = c(mean(within(FALSE)), all(within(TRUE))))
  }
  rbind(
    cover("the mean line", 10 + grid$t, grid),
    cover("the means of ten known clusters", mean_of(known), known, NULL),
    cover("new rows of ten known clusters", observe(known), known, NULL, interval = "prediction"),
    cover("the rows of a new cluster", observe(cbind(grid, id = 51)), grid, interval = "prediction")
  )
})

rows <- lapply(split(covered, ~ band + target), function(own) {
  data.frame(own[1, 1:2], K, B, coverage = mean(own$covered), mc_se = sd(own$covered) / sqrt(K))
})
print(keep(do.call(rbind, rows), "prediction"), row.names = FALSE)
