# Simulates data/depression.rda. Run it from the top of the repository.
#
# The visits and the sizes of the effects are near those that Wang (2019, chapter IV) reports for an imipramine trial.
set.seed(2019)
patients <- 120
effects <- matrix(rnorm(2 * patients), patients) %*% chol(matrix(c(9, 0.3, 0.3, 1.8), 2))
people <- data.frame(
  id = factor(sprintf("P%03d", seq_len(patients))),
  endogenous = rbinom(patients, 1, 0.55),
  age = round(runif(patients, 22, 70))
)
depression <- data.frame(people[rep(seq_len(patients), each = 6), ], week = 0:5, row.names = NULL)
depression$time <- pmax(depression$week - 1, 0)
own <- effects[depression$id, ]
expected <- with(depression, 22 + own[, 1] + 1.9 * endogenous + (own[, 2] - 4) * time + 0.35 * time^2)
depression$hamd <- pmax(0, round(expected + rnorm(nrow(depression), sd = 3)))
attended <- depression$week == 0 | runif(nrow(depression)) > 0.06
depression <- data.frame(depression[attended, ], row.names = NULL)
save(depression, file = "data/depression.rda", compress = "xz", version = 2)
