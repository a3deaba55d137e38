# Coverage for a meta-analysis, an indirect effect, and multiply imputed data.
# Arguments: K, threads, and part=meta, new-study, mediation or imputation.
source("studies/tools.R")
part <- argument("part", "meta")
K <- argument("K", switch(part, imputation = 500, `new-study` = 1000, 2000))

# A row for each of the `methods`, from a matrix with their lower limits and then their upper ones, less the truth.
coverage <- function(limits, methods, ...) {
  lower <- limits[, seq_along(methods), drop = FALSE]
  upper <- limits[, -seq_along(methods), drop = FALSE]
  covered <- colMeans(lower <= 0 & upper >= 0, na.rm = TRUE)
  width <- apply(upper - lower, 2, median, na.rm = TRUE)
  data.frame(
    ...,
    method = methods,
    K,
    coverage = covered,
    failed = colSums(is.na(lower + upper)),
    width,
    row.names = NULL
  )
}

six_studies <- function(tau, ...) {
  variances <- c(0.01, 0.02, 0.05, 0.1, 0.2, 0.4)
  metafor::rma.uni(
    rnorm(6, sd = sqrt(tau^2 + variances)),
    variances,
    control = list(stepadj = 0.5, maxiter = 1000),
    ...
  )
}

meta <- function(tau) {
  limits <- over(seq_len(K), function(seed) {
    wald <- six_studies(tau)
    adjusted <- metafor::rma.uni(wald$yi, wald$vi, test = "knha", control = wald$control)
    own <- bootstrap_confint(wald, "intrcpt", B = 399, seed = seed, control = one_thread)
    c(own$lower, wald$ci.lb, adjusted$ci.lb, own$upper, wald$ci.ub, adjusted$ci.ub)
  })
  coverage(limits, c("inverted", "Wald", "Knapp-Hartung"), tau = tau)
}

new_study <- function(tau) {
  limits <- over(seq_len(K), function(seed) {
    model <- six_studies(tau, test = "knha")
    own <- predict(bootstrap(model, B = 399, seed = seed, control = one_thread), interval = "prediction")
    theirs <- predict(model)
    c(own$lower, theirs$pi.lb, own$upper, theirs$pi.ub) - rnorm(1, sd = tau)
  })
  coverage(limits, c("mixstrap", "metafor"), tau = tau)
}

# A treatment of whole clusters acts through a mediator of each row.
mediation <- function(a, b) {
  indirect <- function(fits) fixef(fits$m)[["x"]] * fixef(fits$y)[["m"]]
  quick <- lmerControl(calc.derivs = FALSE)
  limits <- over(seq_len(K), function(seed) {
    data <- data.frame(id = gl(12, 8), x = rep(0:1, each = 48))
    data$m <- a * data$x + rnorm(12, sd = 0.5)[data$id] + rnorm(96)
    data$y <- b * data$m + 0.2 * data$x + rnorm(12, sd = 0.5)[data$id] + rnorm(96)
    fits <- lapply(list(m = m ~ x + (1 | id), y = y ~ m + x + (1 | id)), lmer, data, control = quick)
    own <- bootstrap_confint(fits, .f = indirect, B = 199, seed = seed, control = one_thread)
    paths <- rbind(coef(summary(fits$m))["x", 1:2], coef(summary(fits$y))["m", 1:2])
    reach <- qnorm(0.975) * sqrt(sum((paths[, 1] * paths[2:1, 2])^2))
    c(own$lower, own$estimate - reach, own$upper, own$estimate + reach) - a * b
  })
  coverage(limits, c("inverted", "Sobel"), a = a, b = b)
}

# A quarter of the responses are missing, more often at high values of a covariate.
imputation <- function() {
  limits <- over(seq_len(K), function(seed) {
    data <- data.frame(id = rep(1:30, each = 8), arm = rep(0:1, each = 120), x = rnorm(240))
    data$y <- 0.5 * data$arm + 0.5 * data$x + rnorm(30, sd = 0.5)[data$id] + rnorm(240)
    data$y[runif(240) < plogis(data$x - 1.3)] <- NA
    predictors <- mice::make.predictorMatrix(data)
    predictors["y", "id"] <- -2
    imputed <- mice::mice(data, 5, "2l.lmer", predictors, maxit = 1, printFlag = FALSE)
    own <- confint(bootstrap(
      with(imputed, lmer(y ~ arm + x + (1 | id))),
      fixef,
      B = 399,
      seed = seed,
      control = one_thread
    ))
    c(own$lower, own$upper) - c(0, 0.5, 0.5)
  })
  coverage(limits, "pooled"[rep(1, 3)], term = c("(Intercept)", "arm", "x"))
}

table <- switch(part,
  meta = do.call(rbind, lapply(c(0.15, 0.4), meta)),
  `new-study` = do.call(rbind, lapply(c(0.15, 0.4), new_study)),
  mediation = do.call(rbind, Map(mediation, c(0.8, 0), c(0.4, 0.4))),
  imputation = imputation()
)
print(keep(table, paste0("several-", part)), row.names = FALSE)
