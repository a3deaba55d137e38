# Wang (2019): one block each of Tables 2, 5, 6 and 7 of chapter II (six visits) and of Tables 1 and 3 of chapter III
# (normal effects, N = 100, seven visits), and the correlations between QIF and EB on the two trials.
# Arguments: K, threads.
source("studies/tools.R")
K <- argument("K", 30)
theirs <- published("wang2019-qif")

# Maximum likelihood and posterior means of a logistic model with two random effects, by Gauss-Hermite quadrature.
# glmer() has only the Laplace approximation for it, which fails on these data.
logistic_eb <- function(data, start) {
  rule <- GHrule(25)
  u <- as.matrix(expand.grid(rule[, "z"], rule[, "z"]))
  cell <- interaction(data$drug, data$t, drop = TRUE)
  cells <- data[match(levels(cell), cell), ]
  counts <- cbind(xtabs(data$y ~ data$id + cell), xtabs(1 - data$y ~ data$id + cell))
  posterior <- function(values) {
    b <- u %*% matrix(c(values[5], 0, values[6:7]), 2)
    eta <- as.vector(model.matrix(~ drug * t, cells) %*% values[1:4]) + cbind(1, cells$t) %*% t(b)
    list(
      b = b,
      weights = t(
        t(exp(counts %*% plogis(rbind(eta, -eta), log.p = TRUE))) * as.vector(outer(rule[, "w"], rule[, "w"]))
      )
    )
  }
  best <- posterior(nlminb(start, function(values) -sum(log(rowSums(posterior(values)$weights))))$par)
  best$weights %*% best$b / rowSums(best$weights)
}

# Each gives the true effects and both predictions of one data set.
linear <- function(table, setting, N) {
  correlated <- matrix(c(0.15, 0.02, 0.02, 0.04), 2)
  b <- switch(table,
    II.6 = ranef_mixture(c(1, 1), list(-c(0.35, 0.1), c(0.35, 0.1)), matrix(c(0.028, -0.015, -0.015, 0.03), 2))(N),
    II.7 = ranef_t(3)(N, correlated),
    ranef_normal()(N, diag(c(0.15, 0.04)))
  )
  serial <- table == "II.5"
  errors <- crossprod(chol(if (serial) toeplitz(setting^(0:5)) else diag(setting, 6)), matrix(rnorm(6 * N), 6))
  data <- expand.grid(t = seq(0, 10, 2), id = seq_len(N))
  data$y <- 2.35 + b[data$id, 1] + (0.28 + b[data$id, 2]) * data$t + as.vector(errors)
  eb <- if (serial) {
    nlme::lme(y ~ t, data, ~ t | id, nlme::corAR1(), method = "ML", control = list(returnObject = TRUE, apVar = FALSE))
  } else {
    lmer(y ~ t + (t | id), data, REML = FALSE, control = lmerControl(calc.derivs = FALSE))
  }
  list(b, eb_ranef(eb), ranef(fit_qif(y ~ t + (t | id), data, "t", corstr = if (serial) "ar1" else "independence"))$id)
}

logistic <- function(table, setting, N) {
  slopes <- table == "III.3"
  covariance <- if (slopes) matrix(c(2.7, rep(-setting * sqrt(2.7 * 1.6), 2), 1.6), 2) else setting
  beta <- if (slopes) c(6, 0.3, -1.5, -1.6) else c(5.5, -0.025, -1.5, -1)
  b <- ranef_normal()(N, covariance)
  data <- expand.grid(t = sqrt(0:6), id = seq_len(N))
  data$drug <- rbinom(N, 1, if (slopes) 0.75 else 0.5)[data$id]
  data$y <- rbinom(
    7 * N,
    1,
    plogis(model.matrix(~ drug * t, data) %*% beta + b[data$id, 1] + slopes * b[data$id, ncol(b)] * data$t)
  )
  formula <- if (slopes) y ~ drug * t + (t | id) else y ~ drug * t + (1 | id)
  eb <- if (slopes) {
    logistic_eb(data, c(beta, t(chol(covariance))[-3]))
  } else {
    eb_ranef(glmer(formula, data, binomial, nAGQ = 11, control = glmerControl("bobyqa", calc.derivs = FALSE)))
  }
  qif <- function(lambda1) ranef(fit_qif(formula, data, "t", binomial, lambda1 = lambda1))$id
  list(b, eb, qif(NULL), qif(log(7)))
}

cells <- unique(theirs[c("table", "setting", "N")])
ours <- do.call(
  rbind,
  Map(
    function(table, setting, N) {
      errors <- over(1000 * N + seq_len(K), function(seed) {
        drawn <- (if (startsWith(table, "III")) logistic else linear)(table, setting, N)
        squared <- function(predicted) colMeans((as.matrix(predicted) - drawn[[1]])^2)
        data.frame(
          effect = c("intercept", "slope")[seq_len(ncol(drawn[[1]]))],
          eb = squared(drawn[[2]]),
          qif = squared(drawn[[3]]),
          qif_at_log_7 = if (length(drawn) > 3) squared(drawn[[4]]) else NA
        )
      })
      do.call(
        rbind,
        lapply(split(errors, errors$effect), function(own) {
          ratio <- mean(own$qif) / mean(own$eb)
          data.frame(
            table,
            setting,
            N,
            effect = own$effect[1],
            K,
            eb = mean(own$eb),
            qif = mean(own$qif),
            qif_at_log_7 = mean(own$qif_at_log_7),
            ratio,
            mc_se = sd(own$qif - ratio * own$eb) / sqrt(K) / mean(own$eb)
          )
        })
      )
    },
    cells$table,
    cells$setting,
    cells$N
  )
)
print(
  keep(subset(beside(ours, theirs, names(theirs)[1:4]), !is.na(published_ratio)), "wang2019-qif"),
  row.names = FALSE
)

riesby <- transform(reference_data("riesby"), time = pmax(week - 1, 0))
formula <- hamd ~ endog + time + I(time^2) + (time + I(time^2) | id)
eb <- eb_ranef(lmer(formula, riesby, REML = FALSE))
serial <- eb_ranef(nlme::lme(
  hamd ~ endog + time + I(time^2),
  na.omit(riesby),
  ~ time + I(time^2) | id,
  nlme::corAR1(form = ~ week | id),
  method = "ML",
  control = list(returnObject = TRUE, msMaxIter = 200)
))
agreement <- function(corstr, lambda1, against = eb) {
  diag(cor(ranef(fit_qif(formula, riesby, "week", corstr = corstr, lambda1 = lambda1))$id, against))
}
schizophrenia <- with(reference_data("schizophrenia"), data.frame(id, y = imps79b, drug = TxDrug, t = sqrt(Week)))
binary <- ranef(quiet(fit_qif(y ~ drug * t + (t | id), schizophrenia, "t", binomial)))$id
print(keep(
  data.frame(
    data = rep(c("riesby", "schizophrenia"), c(9, 2)),
    corstr = rep(c("independence", "exchangeable", "ar1", "independence"), c(3, 3, 3, 2)),
    effect = c(rep(names(eb), 3), names(binary)),
    correlation = c(
      agreement("independence", 1),
      agreement("exchangeable", 1),
      agreement("ar1", 0.9, serial),
      diag(cor(binary, logistic_eb(schizophrenia, c(6, 0.3, -1.4, -1.6, 2.6, -0.8, 1.5))))
    ),
    published = c(0.9900, 0.8951, 0.6258, 0.9902, 0.8951, 0.6259, 0.9969, 0.8914, 0.6587, 0.71, 0.78)
  ),
  "wang2019-correlations"
))
