# Balanced designs, in which the t and F tests are exact.

# Three treatments in each of six blocks. The blocks differ widely, so their variance is never estimated as zero.
block_data <- function() {
  withr::with_seed(4, {
    data <- expand.grid(arm = factor(c("a", "b", "c")), block = factor(1:6))
    transform(data, y = 10 * rnorm(6)[data$block] + c(0, 0.7, 1.3)[data$arm] + rnorm(18))
  })
}

# A factor between twelve subjects, and one within them.
split_data <- function() {
  withr::with_seed(2, {
    data <- expand.grid(time = factor(1:3), id = factor(1:12))
    data$group <- factor(c("a", "b"))[1 + (as.integer(data$id) > 6)]
    transform(data, y = 5 * rnorm(12)[data$id] + (4 + 0.6 * (data$time == 3)) * (data$group == "b") + rnorm(36))
  })
}

all_pairs <- rbind(`b - a` = c(0, 1, 0), `c - a` = c(0, 0, 1), `c - b` = c(0, -1, 1))

# Bootstrap p-values are within 3.5 Monte Carlo errors of exact ones.
expect_p_values <- function(ours, exact, B) {
  expect_near((ours - exact) / sqrt((exact * (1 - exact) + 1 / B) / B), 0 * exact, 3.5)
}
