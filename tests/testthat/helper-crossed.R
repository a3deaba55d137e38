# Every subject `s` meets every item `i` once, in one of four conditions that rotate. `sds` are those of the random
# intercept and of the slopes of `a` and `b`, for subjects; the items' are 0.7 times as large.
experiment <- function(subjects, items, sds = c(0.8, 0.4, 0.25), seed = 1) {
  withr::with_seed(seed, {
    data <- expand.grid(s = seq_len(subjects), i = seq_len(items))
    data$a <- (data$s + data$i) %% 2 - 0.5
    data$b <- (data$s + data$i) %/% 2 %% 2 - 0.5
    effects <- function(index) {
      rowSums(cbind(1, data$a, data$b) * t(sds * matrix(stats::rnorm(3 * max(index)), 3))[index, ])
    }
    data$eta <- 0.3 * data$a + 0.2 * data$b + effects(data$s) + 0.7 * effects(data$i)
    data$y <- data$eta + stats::rnorm(nrow(data))
    data
  })
}

# Pupils with three scores each, from schools near their home. The schools lie on a square grid.
movers <- function(pupils, schools, seed = 1) {
  withr::with_seed(seed, {
    side <- ceiling(sqrt(schools))
    pupil <- rep(seq_len(pupils), each = 3)
    step <- sample(c(0, 1, -1, side, -side), 3 * pupils, TRUE, c(6, 1, 1, 1, 1)) * duplicated(pupil)
    data <- data.frame(pupil, school = (pupil + step) %% schools + 1, x = stats::rnorm(3 * pupils))
    effects <- stats::rnorm(pupils)[pupil] + 0.5 * stats::rnorm(schools)[data$school]
    data$y <- 0.2 * data$x + effects + stats::rnorm(3 * pupils)
    data
  })
}

# The experiment with each row kept with probability `share`, or its cube for every third subject.
thinned <- function(share, ...) {
  data <- experiment(...)
  withr::with_seed(2, data[stats::runif(nrow(data)) < share^(1 + 2 * (data$s %% 3 == 0)), ])
}

with_successes <- function(data) {
  withr::with_seed(3, replace(data, "y", list(stats::rbinom(nrow(data), 1, stats::plogis(2 * data$eta)))))
}

crossed_entry <- function(fit, data) list(fit = fit, data = function() data)

crossed_lmer_zoo <- list(
  slopes = crossed_entry(function(d) lmer(y ~ a + (a | s) + (a | i), d), experiment(30, 20)),
  singular = crossed_entry(
    function(d) lmer(y ~ a * b + (a + b | s) + (a + b | i), d),
    experiment(12, 8, c(0.8, 0.3, 0))
  ),
  maximal = crossed_entry(function(d) lmer(y ~ a * b + (a * b | s) + (a * b | i), d), thinned(0.8, 16, 12)),
  small = crossed_entry(function(d) lmer(y ~ a + (a | s) + (a | i), d, REML = FALSE), thinned(0.7, 10, 8)),
  three = crossed_entry(
    function(d) lmer(y ~ a + (a + b || s) + (b | i) + (1 | room), d),
    transform(thinned(0.6, 15, 10), room = (3 * s + i) %% 5)
  ),
  many = crossed_entry(function(d) lmer(y ~ x + (1 | pupil) + (1 | school), d), movers(2000, 60)),
  sparse = crossed_entry(function(d) lmer(y ~ x + (1 | pupil) + (x | school), d), movers(600, 400))
)

crossed_glmer_zoo <- list(
  slopes = crossed_entry(function(d) glmer(y ~ a + (a | s) + (a | i), d, binomial), with_successes(experiment(30, 20))),
  singular = crossed_entry(
    function(d) glmer(y ~ a + b + (a + b | s) + (a + b | i), d, binomial),
    with_successes(experiment(20, 16, c(0.8, 0.3, 0)))
  ),
  thin = crossed_entry(
    function(d) glmer(y ~ a + (a | s) + (1 | i), d, binomial("probit")),
    with_successes(thinned(0.5, 40, 16))
  )
)
