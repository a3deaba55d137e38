# 25 groups of 6, with a shape of 16 and an SD of 0.6 between groups. The groups that were drawn have an SD of 0.46.
data <- withr::with_seed(4, {
  g <- factor(rep(1:25, each = 6))
  data.frame(g, y = rgamma(150, 16, 16 / exp(1 + rnorm(25, 0, 0.6)[g])))
})

between <- function(y) sd(tapply(log(y), data$g, mean))

within <- function(y) sigma(lm(log(y) ~ data$g))

test_that("the parameters of a model with a dispersion are those of VarCorr()", {
  for (family in list(Gamma("log"), inverse.gaussian("log"), gaussian("log"))) {
    fit <- quiet(glmer(y ~ 1 + (1 | g), data, family))
    sd <- attr(VarCorr(fit)$g, "stddev")
    expect_near(mixed_parameters(fit), c(fixef(fit), sd, sigma(fit)), 1e-10)
    expect_near(extract_parameters(fit), c(fixef(fit), sd^2, sigma(fit)^2), 1e-10)
    by_model <- quiet(bootstrap(fit, function(m) attr(VarCorr(m)$g, "stddev"), "case", 2, seed = 1))
    expect_near(quiet(bootstrap(fit, mixed_parameters, "case", 2, seed = 1))$t[, 2], by_model$replicates, 1e-10)
  }
})

test_that("draws from a Gamma model vary between and within groups as the data do", {
  fits <- list(glmer(y ~ 1 + (1 | g), data, Gamma("log")))
  if (has_lme4_2) {
    expect_near(mixed_parameters(fits[[1]])[[2]], 0.445, 0.001)
    fits[[2]] <- glmer(y ~ 1 + diag(1 | g), data, Gamma("log"))
    fits[[3]] <- glmer(y ~ 1 + (1 | g), data, Gamma("log"), glmerControl(disp_method = "old/buggy"))
  }
  for (fit in fits) {
    for (type in c("parametric", "residual")) {
      drawn <- suppressMessages(responses(fit, type, 400))
      expect_near(mean(apply(drawn, 2, between)), between(data$y), 0.02)
      expect_near(mean(apply(drawn, 2, within)), within(data$y), 0.015)
    }
  }
})

distorted <- function(formula, data, family) {
  control <- do.call(glmerControl, if (has_lme4_2) list(disp_method = "old/buggy") else list())
  quiet(glmer(formula, data, family, control))
}

test_that("the user is told once where the draws differ from VarCorr()", {
  fit <- distorted(y ~ 1 + (1 | g), data, Gamma("log"))
  said <- grep("dispersion were 1", capture_messages(bootstrap_pvals(fit, "parametric", 1)), value = TRUE)
  expect_length(said, 1)
  expect_match(said, paste("SD 0.44.*has", signif(attr(VarCorr(fit)$g, "stddev"), 3)))
  expect_no_message(bootstrap(fit, type = "case", B = 1, .refit = FALSE))
})

test_that("the variances that are drawn from are glmmTMB's, for each family and for slopes", {
  skip_without("glmmTMB")
  formula <- Reaction ~ Days + (Days | Subject)
  for (family in list(Gamma("log"), gaussian("log"))) {
    design <- with_likely_variances(read_spec(distorted(formula, sleepstudy, family)))
    held <- list(beta = factor(c(NA, NA)))
    peer <- quiet(glmmTMB::glmmTMB(formula, sleepstudy, family, start = list(beta = c(design$beta)), map = held))
    sds <- attr(glmmTMB::VarCorr(peer)$cond$Subject, "stddev")
    expect_near(parameter_table(design)[c(3, 5, 6)] / c(sds, sigma(peer)), 1, 0.02)
  }
})

test_that("the standard errors of a Gamma replicate are those of its summary", {
  fit <- glmer(y ~ x + (1 | g), awkward_skewed(), Gamma("log"))
  errors <- quiet(bootstrap(fit, fixef, "case", 1, seed = 1))$std_errors
  expected <- if (has_lme4_2) vcov(fit) else quiet(vcov(fit, use.hessian = FALSE))
  expect_near(errors$observed / sqrt(diag(as.matrix(expected))), 1, 0.05)
})

test_that("a drawn mean outside the family's range loses the replicate, not the row", {
  fit <- quiet(glmer(y ~ 1 + (1 | g), data, Gamma("identity")))
  invalid <- colSums(is.na(quiet(responses(fit, "parametric", 8)))) > 0
  expect_true(any(invalid))
  result <- quiet(bootstrap(fit, nobs, "parametric", 8, seed = 1))
  expect_match(unlist(result$error[invalid]), "outside the range")
  expect_true(all(result$replicates %in% c(150, NA)))
})
