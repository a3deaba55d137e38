test_that("in a balanced design both types are the exact F tests, whatever the fit's contrasts", {
  skip_without("lmerTest")
  data <- split_data()
  B <- 4999
  for (coding in c("contr.treatment", "contr.sum")) {
    fit <- lmerTest::lmer(y ~ group * time + (1 | id), data, contrasts = list(group = coding, time = coding))
    for (type in 2:3) {
      ours <- tidy(bootstrap_anova(fit, B = B, anova_type = type, seed = 1))
      theirs <- anova(fit, type = type)
      expect_identical(ours$term, rownames(theirs))
      expect_equal(ours$df, theirs$NumDF)
      expect_p_values(ours$p.value, theirs$`Pr(>F)`, B)
    }
  }
})

# The likelihood ratio of a hypothesis about the fixed effects, by a fresh fit in its null space.
fresh_ratio <- function(fit, hypothesis) {
  free <- qr.Q(qr(t(hypothesis)), complete = TRUE)[, -seq_len(nrow(hypothesis)), drop = FALSE]
  data <- list(y = getME(fit, "y"), x = getME(fit, "X") %*% free, id = getME(fit, "flist")$id)
  2 * c(logLik(fit) - logLik(quiet(lmer(y ~ 0 + x + (1 | id), data, REML = FALSE))))
}

test_that("in unbalanced designs the Type III hypotheses are lmerTest's, and Type II drops what contains a term", {
  skip_without("lmerTest")
  data <- withr::with_seed(1, {
    data <- data.frame(
      id = gl(12, 10),
      a = sample(letters[1:3], 120, TRUE, 1:3),
      b = runif(120) < 0.4,
      x = rnorm(120, 2)
    )
    transform(data, y = rnorm(12)[id] + x * b / 3 + (a == "b") + rnorm(120))
  })
  for (fixed in c("a * b", "a * x + b", "a * b * x", "a / b", "a * poly(x, 2)")) {
    formula <- reformulate(c(fixed, "(1 | id)"), "y")
    fit <- quiet(do.call(lmerTest::lmer, list(formula, data, REML = FALSE)))
    recoded <- quiet(do.call(lmer, list(formula, data, REML = FALSE, contrasts = list(a = "contr.helmert"))))
    ratios <- function(fit, type) tidy(bootstrap_anova(fit, B = 1, anova_type = type, seed = 1))$statistic
    hypotheses <- lmerTest::show_tests(anova(fit, type = 3))
    if (fixed == "a / b") {
      # lmerTest compares `a` at the first level of `b` here. These are its marginal means.
      hypotheses$a[, 4:6] <- rbind(c(-1, 1, 0), c(-1, 0, 1)) / 2
    }
    expect_near(ratios(fit, 3), vapply(hypotheses, fresh_ratio, 1, fit = fit), 1e-4)
    for (type in 2:3) {
      expect_near(ratios(recoded, type), ratios(fit, type), 1e-4)
    }
  }
  # Type II is the Wald hypothesis of the least-squares fit, which is exact where the variance is zero.
  data$y <- data$y - ave(data$y, data$id)
  fit <- quiet(lmer(y ~ a * b + (1 | id), data, REML = FALSE))
  added <- anova(lm(y ~ b + a * b, data))
  expect_near(ratios(fit, 2)[1], 120 * log(1 + added["a", "Sum Sq"] / added["Residuals", "Sum Sq"]), 1e-4)
})

test_that("a table says its type, and any other type is refused", {
  fit <- lmer(y ~ group * time + (1 | id), split_data())
  expect_output(print(bootstrap_anova(fit, B = 19, anova_type = 3, seed = 1)), "Type III")
  expect_identical(tidy(bootstrap_anova(fit, B = 19, seed = 1))$term, "group:time")
  expect_error(bootstrap_anova(fit, anova_type = 1), "2, 3 or")
  holed <- quiet(lmer(y ~ group * time + (1 | id), subset(split_data(), group == "a" | time != 3)))
  expect_message(bootstrap_anova(holed, B = 1, anova_type = 3, seed = 1), "no rows")
})
