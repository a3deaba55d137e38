# Do the tests of contrasts, the tables and the checks of a model keep their level?
# Arguments: part (tests, agreement, checks or packages), K, B, threads.
source("studies/tools.R")
options(mixstrap.threads = 1)
part <- argument("part", "tests")
K <- argument("K", if (part %in% c("agreement", "packages")) 500 else 1000)
B <- argument("B", 199)

# Eight clusters of unequal size. `arm` is between them, and the three unequally common levels of `dose` within them.
design <- function() {
  id <- rep(1:8, c(9, 12, 15, 18, 24, 30, 36, 48))
  dose <- unlist(lapply(table(id), function(size) sample(c(1:3, sample(3, size - 3, TRUE, c(3, 2, 1))))))
  data.frame(id = factor(id), arm = factor(c(1, 2, 2, 1, 2, 1, 1, 1)[id]), dose = factor(dose))
}

# The fit of a `formula` to new responses with the linear predictor `eta`. A binomial row has five trials.
fitted_to <- function(data, eta, family, formula = y ~ arm * dose + (1 | id)) {
  eta <- eta + rnorm(8, sd = 0.6)[data$id]
  if (family == "linear") {
    data$y <- eta + rnorm(nrow(data))
    return(do.call(lmer, list(formula, data, control = lmerControl(calc.derivs = FALSE))))
  }
  successes <- rbinom(nrow(data), 5, plogis(eta))
  data$y <- cbind(successes, 5 - successes)
  do.call(glmer, list(formula, data, binomial, control = glmerControl("bobyqa", calc.derivs = FALSE)))
}

rates <- function(rejected) {
  data.frame(K = colSums(!is.na(rejected)), B, rejected = colMeans(rejected, na.rm = TRUE), row.names = NULL)
}

# Kenward and Roger's F test of the rows of `weights`, or Wald's test for the binomial model.
peer_test <- function(fit, weights) {
  if (isLMM(fit)) {
    return(pbkrtest::KRmodcomp(fit, weights)$stats$p.value)
  }
  estimates <- weights %*% fixef(fit)
  variance <- weights %*% as.matrix(vcov(fit)) %*% t(weights)
  pchisq(sum(estimates * solve(variance, estimates)), nrow(weights), lower.tail = FALSE)
}

# Their `t` statistic for each row, about a `null` value, and its `df`.
peer_ratios <- function(fit, weights, null = 0) {
  adjusted <- if (isLMM(fit)) pbkrtest::vcovAdj(fit) else vcov(fit)
  df <- if (isLMM(fit)) apply(weights, 1, pbkrtest::Lb_ddf, as.matrix(vcov(fit)), adjusted) else Inf
  list(t = c(weights %*% fixef(fit) - null) / sqrt(rowSums(weights %*% as.matrix(adjusted) * weights)), df = df)
}

# Each null hypothesis is true.
tests <- function(family) {
  cells <- model.matrix(~ arm * dose, expand.grid(arm = gl(2, 1), dose = gl(3, 1)))
  pairs <- unname(cells[combn(6, 2)[2, ], ] - cells[combn(6, 2)[1, ], ])
  arms <- rep(c(-1, 1), 3) %*% cells / 3
  doses <- rbind(c(-1, -1, 1, 1, 0, 0), c(-1, -1, 0, 0, 1, 1)) %*% cells / 2
  one_data_set <- function(seed) {
    data <- design()
    fit <- fitted_to(data, 0, family)
    # Here the arms differ by 0.5 and interact with the dose, whose marginal means are still equal.
    crossing <- fitted_to(data, (as.integer(data$arm) - 1.5) * c(0.9, 0.5, 0.1)[data$dose], family)
    ours <- function(...) min(tidy(bootstrap_pvals(..., B = B, seed = seed))$p.value) <= 0.05
    term <- function(fit, term, type) {
      tidy(bootstrap_anova(fit, term, B = B, anova_type = type, seed = seed))$p.value <= 0.05
    }
    limits <- bootstrap_confint(fit, B = B, contrasts = pairs[c(1, 10, 15), ], adjust = "max", seed = seed)
    shifted <- peer_ratios(crossing, arms, 0.5)
    tukey <- with(peer_ratios(fit, pairs), min(ptukey(sqrt(2) * abs(t), 6, df, lower.tail = FALSE))) <= 0.05
    bonferroni <- with(peer_ratios(fit, pairs[c(1, 10, 15), ]), 6 * min(pt(-abs(t), df))) <= 0.05
    # Type II weighs the three differences of the arms by their precision.
    precision <- solve(pairs[c(1, 10, 15), ] %*% as.matrix(vcov(fit)) %*% t(pairs[c(1, 10, 15), ]))
    single <- with(
      peer_ratios(fit, rbind(colSums(precision) %*% pairs[c(1, 10, 15), ], arms, pairs[1, ])),
      2 * pt(-abs(t), df) <= 0.05
    )
    rbind(
      c(ours(crossing, contrasts = arms, null = 0.5), 2 * pt(-abs(shifted$t), shifted$df) <= 0.05),
      c(ours(crossing, contrasts = arms, null = 0.5, alternative = "greater"), pt(-shifted$t, shifted$df) <= 0.05),
      c(ours(fit, contrasts = pairs, adjust = "max"), tukey),
      c(any(limits$lower > 0 | limits$upper < 0), bonferroni),
      c(term(fit, "arm", 2), single[1]),
      c(term(fit, "arm", 3), single[2]),
      c(term(crossing, "dose", 3), peer_test(crossing, doses) <= 0.05),
      c(bootstrap_summary(fit, B = B, parm = "arm2", seed = seed)$p.value <= 0.05, single[3])
    ) |>
      c()
  }
  rejected <- over(seq_len(K), one_data_set)
  names <- c(
    "contrast of arms",
    "the same, one-sided",
    "15 pairs, adjusted",
    "3 simultaneous intervals of arms",
    "Type II, arm",
    "Type III, arm",
    "Type III, dose beside an interaction",
    "summary, arm"
  )
  data.frame(family, test = names, rates(rejected[, 1:8]), peer = colMeans(rejected[, 9:16]))
}

# The effects are such that many limits are near zero. `moved` counts the limits that are not bootstrap_confint()'s.
agreement <- function(family) {
  one_data_set <- function(seed) {
    data <- design()
    fit <- fitted_to(data, (data$arm == 2) + 0.35 * (data$dose != 1), family, y ~ arm + dose + (1 | id))
    table <- bootstrap_summary(fit, B = B, parm = 1:4, seed = seed)
    plain <- bootstrap_confint(fit, 1:4, B = B, seed = seed)
    excluded <- table$conf.low > 0 | table$conf.high < 0
    moved <- sum(table$conf.low != plain$lower, table$conf.high != plain$upper)
    c(rows = 4, excluded = sum(excluded), disagreed = sum(excluded != (table$p.value <= 0.05)), moved = moved)
  }
  data.frame(family, K, B, t(colSums(over(seq_len(K), one_data_set))))
}

# Thirty clusters of eight rows. Each law draws responses from a predictor and thirty effects.
counts <- function(eta) rpois(240, exp(eta))
laws <- list(
  `linear, right` = list(gaussian, function(eta) rnorm(240, eta)),
  `Poisson, right` = list(poisson, counts),
  `binary, right` = list(binomial, function(eta) rbinom(240, 1, plogis(eta - 1))),
  `Poisson, overdispersed` = list(poisson, function(eta) rnbinom(240, size = 5, mu = exp(eta))),
  `Poisson, 10% added zeros` = list(poisson, function(eta) counts(eta) * (runif(240) > 0.1)),
  `linear, skewed effects` = list(gaussian, function(eta) rnorm(240, eta), function(m) rexp(m) - 1)
)

checks <- function(name) {
  law <- c(laws[[name]], rnorm)
  one_data_set <- function(seed) {
    data <- data.frame(id = gl(30, 8), x = rnorm(240))
    is_linear <- identical(law[[1]], gaussian)
    data$y <- law[[2]](1 + 0.4 * data$x + (if (is_linear) 1.5 else 0.7) * law[[3]](30)[data$id])
    fit <- if (is_linear) lmer(y ~ x + (1 | id), data) else glmer(y ~ x + (1 | id), data, law[[1]])
    table <- tidy(bootstrap_check(fit, B, seed = seed))
    setNames(table$p.value <= 0.05, table$check)
  }
  rejected <- over(seq_len(if (endsWith(name, "right")) K else K / 5), one_data_set)
  data.frame(data = name, check = colnames(rejected), rates(rejected))
}

# The effect of the arm, by the packages that make tables, from a bootstrap with 499 replicates.
packages <- function(family) {
  one_data_set <- function(seed) {
    data <- design()
    fit <- fitted_to(data, 0, family, y ~ arm + dose + (1 | id))
    drawn <- bootstrap(fit, fixef, B = 499, seed = seed)
    effect <- marginaleffects::avg_comparisons(drawn, variables = "arm", newdata = data, re.form = NA)
    c(parameters::model_parameters(drawn)$p[2], effect$p.value, 2 * pnorm(-abs(coef(summary(fit))[2, 3]))) <= 0.05
  }
  rejected <- colMeans(over(seq_len(K), one_data_set))
  data.frame(family, package = c("parameters", "marginaleffects"), K, rejected = rejected[1:2], by_wald = rejected[3])
}

settings <- if (part == "checks") names(laws) else c("linear", "binomial")
print(keep(do.call(rbind, lapply(settings, get(part))), paste0("report-", part)), row.names = FALSE)
