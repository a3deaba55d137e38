# Models whose replicates share their work.

# Clusters `id` of one `size`, with a time `t`, a matrix `x` of standard normal `columns`, a normal response `y` with
# random intercepts and slopes of these `sds`, and a binary one `z` with random intercepts.
wide_data <- function(clusters, size, columns, sds = c(1, 0.7), seed = 1) {
  withr::with_seed(seed, {
    id <- rep(seq_len(clusters), each = size)
    data <- data.frame(id, t = seq(-1, 1, length.out = size))
    data$x <- matrix(stats::rnorm(length(id) * columns), length(id))
    eta <- 0.3 * data$t + 0.5 * data$x[, 1] + sds[1] * stats::rnorm(clusters)[id]
    data$y <- eta + sds[2] * stats::rnorm(clusters)[id] * data$t + stats::rnorm(length(id))
    data$z <- stats::rbinom(length(id), 1, stats::plogis(eta))
    data
  })
}

# The same with rows lost and shuffled, weights `w`, and `district`s of clusters. One cluster is an outlier by `far`.
ragged <- function(..., far = 0, seed = 1) {
  data <- wide_data(..., seed = seed)
  withr::with_seed(seed + 1, {
    data$w <- stats::runif(nrow(data), 0.5, 2)
    data$district <- data$id %% 9
    data$y <- data$y + far * (data$id == 1) + stats::sd(data$y) * stats::rnorm(9, sd = 0.2)[data$district + 1]
    data[sample(nrow(data), 0.8 * nrow(data), prob = 1 + data$id %% 4), ]
  })
}

shared_zoo <- list(
  weighted = crossed_entry(function(d) lmer(y ~ x + (1 | id), d, weights = w), ragged(200, 6, 20)),
  singular = crossed_entry(function(d) lmer(y ~ x + (1 | id), d, REML = FALSE), wide_data(150, 4, 24, c(0, 0))),
  # Drawn residuals repeat the outlier or lack it, and so leave the grid.
  outlier = crossed_entry(function(d) lmer(y ~ x + (1 | id), d), ragged(200, 6, 20, c(0.5, 0), far = 15)),
  slopes = crossed_entry(function(d) lmer(y ~ t + x + (t | id), d), ragged(400, 8, 12)),
  uncorrelated = crossed_entry(function(d) lmer(y ~ t + x + (t || id), d), ragged(120, 6, 16, c(1, 0.1))),
  nested = crossed_entry(function(d) lmer(y ~ x + (1 | district / id), d), ragged(200, 6, 20)),
  crossed = crossed_entry(function(d) lmer(y ~ x + (1 | pupil) + (1 | school), d, REML = FALSE), movers(400, 150)),
  three = crossed_entry(
    function(d) lmer(y ~ a + (1 | s) + (1 | i) + (1 | room), d),
    transform(thinned(0.3, 120, 40), room = (3 * s + i) %% 7)
  )
)

# glmer() would take minutes for each fit.
wide_binary <- crossed_entry(
  function(d) glmmTMB::glmmTMB(y ~ x + (1 | id), d, binomial),
  with(wide_data(100, 8, 31), data.frame(id, x = I(x), y = z))
)
