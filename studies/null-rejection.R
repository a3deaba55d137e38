# How often do the tests reject a true null hypothesis at the 5% level?
# Arguments: K, B, threads.
source("studies/tools.R")
K <- argument("K", 1000)
B <- argument("B", 199)

design <- data.frame(id = rep(1:45, each = 4), x = 0:3 / 3, arm = gl(3, 60))

one_data_set <- function(seed) {
  effects <- rnorm(45)[design$id]
  data <- data.frame(
    design,
    y = 1 + design$x + effects + rnorm(180),
    successes = rbinom(180, 6, plogis(design$x - 0.5 + 0.7 * effects))
  )
  fit <- function(formula) lmer(formula, data, control = lmerControl(calc.derivs = FALSE))
  full <- fit(y ~ x + arm + (1 | id))
  reduced <- fit(y ~ x + (1 | id))
  counts <- glmer(cbind(successes, 6 - successes) ~ x + arm + (1 | id), data, binomial, nAGQ = 0)
  term <- function(model, ...) {
    bootstrap_pvals(model, B = B, parm = "arm2", control = one_thread, ...)$coefficients$p.value
  }
  ratio <- function(...) bootstrap_lrt(..., B = B, control = one_thread)$p.value
  c(
    `pvals, parametric` = term(full, "parametric"),
    `pvals, residual` = term(full, "residual"),
    `pvals, wild` = term(full, "wild"),
    `pvals, REB/1` = term(full, "reb", reb_type = 1),
    `pvals, case` = term(full, "case"),
    `pvals, lme` = term(nlme::lme(y ~ x + arm, data, ~ 1 | id), "parametric"),
    `pvals, glmer` = term(counts, "parametric"),
    `lrt, three-level factor` = ratio(full, reduced),
    `lrt, three-level factor, residual` = ratio(full, reduced, "residual"),
    `lrt, random slope` = ratio(fit(y ~ x + (x | id)), reduced)
  )
}

rejected <- colMeans(over(seq_len(K), one_data_set) <= 0.05)
print(
  keep(data.frame(test = names(rejected), K, B, rejected, mc_se = sqrt(0.05 * 0.95 / K)), "null-rejection"),
  row.names = FALSE
)
