# Do the tests of contrasts, the tables and the checks of a model keep their level?
# Arguments: part (tests, agreement, checks or packages), K, B, threads.
source("studies/tools.R")
options(mixstrap.threads = 1)
part <- argument("part", "tests")
K <- argument("K", if (part == "agreement") 500 else 1000)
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

# Each p-value is of a true null hypothesis. The peer is Kenward and Roger's test, or Wald's for the binomial model.
tests <- function(family) {
  one_data_set <- function(seed) {
    data <- design()
    fit <- fitted_to(data, 0, family)
    # Here the arms differ by 0.5 and interact with the dose, whose marginal means are still equal.
    crossing <- fitted_to(data, (as.integer(data$arm) - 1.5) * c(0.9, 0.5, 0.1)[data$dose], family)
    means <- function(fit, of) emmeans::emmeans(fit, of, lmer.df = "kenward-roger")
    arms <- emmeans::contrast(means(crossing, "arm"), "revpairwise")
    cells <- pairs(means(fit, c("arm", "dose")))
    ours <- function(...) min(tidy(bootstrap_pvals(..., B = B, seed = seed))$p.value)
    term <- function(fit, term, type) tidy(bootstrap_anova(fit, term, B = B, anova_type = type, seed = seed))$p.value
    wald <- function(fit, term, type) {
      if (family == "linear") {
        anova(lmerTest::as_lmerModLmerTest(fit), type = type, ddf = "Kenward-Roger")[term, "Pr(>F)"]
      } else if (type == 2) {
        car::Anova(fit)[term, "Pr(>Chisq)"]
      } else {
        emmeans::test(pairs(means(fit, term)), joint = TRUE)$p.value
      }
    }
    missed <- function(limits) as.double(all(limits[[1]] < 0 & limits[[2]] > 0))
    simultaneous <- bootstrap_confint(fit, B = B, contrasts = cells, adjust = "max", seed = seed)
    c(
      ours(crossing, contrasts = arms, null = 0.5),
      summary(arms, null = 0.5)$p.value,
      ours(crossing, contrasts = arms, null = 0.5, alternative = "g"),
      summary(arms, null = 0.5, side = ">")$p.value,
      ours(fit, contrasts = cells, adjust = "max"),
      min(summary(cells)$p.value),
      missed(simultaneous[c("lower", "upper")]),
      missed(confint(cells)[5:6]),
      term(fit, "arm", 2),
      wald(fit, "arm", 2),
      term(fit, "arm", 3),
      wald(fit, "arm", 3),
      term(crossing, "dose", 3),
      wald(crossing, "dose", 3),
      bootstrap_summary(fit, B = B, parm = "arm2", seed = seed)$p.value,
      summary(pairs(means(fit, c("arm", "dose")))[1], adjust = "none")$p.value
    ) <=
      0.05
  }
  rejected <- over(seq_len(K), one_data_set)
  names <- c(
    "contrast of arms",
    "the same, one-sided",
    "15 pairs, adjusted",
    "15 simultaneous intervals",
    "Type II, arm",
    "Type III, arm",
    "Type III, dose beside an interaction",
    "summary, arm"
  )
  data.frame(family, test = names, rates(rejected[, c(TRUE, FALSE)]), peer = colMeans(rejected[, c(FALSE, TRUE)]))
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

# The effect of the arm, by the packages that make tables, from a bootstrap and from the fit itself.
packages <- function(family) {
  one_data_set <- function(seed) {
    data <- design()
    fit <- fitted_to(data, 0, family, y ~ arm + dose + (1 | id))
    effect <- function(model) marginaleffects::avg_comparisons(model, variables = "arm", newdata = data, re.form = NA)
    p_values <- function(model) c(parameters::model_parameters(model, effects = "fixed")$p[2], effect(model)$p.value)
    c(p_values(bootstrap(fit, fixef, B = 999, seed = seed)), p_values(fit)) <= 0.05
  }
  rejected <- colMeans(over(seq_len(K), one_data_set))
  data.frame(family, package = c("parameters", "marginaleffects"), K, rejected = rejected[1:2], of_fit = rejected[3:4])
}

settings <- if (part == "checks") names(laws) else c("linear", "binomial")
print(keep(do.call(rbind, lapply(settings, get(part))), paste0("report-", part)), row.names = FALSE)
