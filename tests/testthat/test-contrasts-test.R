blocks <- block_data()
block_fit <- lmer(y ~ arm + (1 | block), blocks)
# The least-squares analysis, with 10 degrees of freedom.
exact <- lm(y ~ arm + block, blocks)
differences <- c(all_pairs %*% coef(exact)[1:3])
se <- sigma(exact) * sqrt(2 / 6)
B <- 9999

# The chance that either of two t statistics with a correlation of one half is larger in size than `t`.
dunnett <- function(t, df) {
  given <- function(s) {
    inside <- function(z) dnorm(z) * (pnorm(sqrt(2) * t * s + z) - pnorm(-sqrt(2) * t * s + z))^2
    integrate(inside, -8, 8)$value * dchisq(df * s^2, df) * 2 * df * s
  }
  1 - integrate(Vectorize(given), 0, 5)$value
}

test_that("tests of contrasts are the exact t tests, at any null value and on either side", {
  tested <- function(...) tidy(bootstrap_pvals(block_fit, B = B, contrasts = all_pairs, ..., seed = 1))
  plain <- tested()
  expect_named(plain, c("term", "estimate", "std.error", "null", "alternative", "statistic", "p.value"))
  expect_equal(plain$statistic, differences / se, tolerance = 1e-5)
  expect_p_values(plain$p.value, 2 * pt(-abs(differences / se), 10), B)
  nulls <- c(-0.5, 2, 0.1)
  sided <- tested(null = nulls, alternative = c("greater", "less", "two.sided"))
  t <- (differences - nulls) / se
  expect_p_values(sided$p.value, c(pt(-t[1], 10), pt(t[2], 10), 2 * pt(-abs(t[3]), 10)), B)
})

test_that("one contrast with two margins is a test of equivalence", {
  margins <- c(-2, 2)
  both <- bootstrap_pvals(block_fit, B = B, parm = "armb", null = margins, alternative = c("g", "l"), seed = 1)
  expect_p_values(tidy(both)$p.value, pt(c(-1, 1) * (differences[1] - margins) / se, 10), B)
})

test_that("adjusted tests and simultaneous intervals are Tukey's and Dunnett's, whatever the fit's contrasts", {
  skip_without("emmeans")
  tukey <- ptukey(sqrt(2) * abs(differences) / se, 3, 10, lower.tail = FALSE)
  for (coding in c("contr.treatment", "contr.sum")) {
    fit <- lmer(y ~ arm + (1 | block), blocks, contrasts = list(arm = coding))
    means <- emmeans::emmeans(fit, "arm", lmer.df = "asymptotic")
    pairs <- emmeans::contrast(means, "revpairwise")
    adjusted <- function(grid) tidy(bootstrap_pvals(fit, B = B, contrasts = grid, adjust = "max", seed = 1))
    expect_identical(adjusted(pairs)$term, rownames(all_pairs))
    expect_p_values(adjusted(pairs)$p.value, tukey, B)
    controls <- adjusted(emmeans::contrast(means, "trt.vs.ctrl"))
    expect_p_values(controls$p.value, vapply(abs(differences[1:2]) / se, dunnett, 1, 10), B)
    intervals <- bootstrap_confint(fit, B = B, contrasts = pairs, adjust = "max", seed = 1)
    multiples <- c(intervals$upper - differences, differences - intervals$lower) / se
    expect_p_values(ptukey(sqrt(2) * multiples, 3, 10, lower.tail = FALSE), rep(0.05, 6), B)
  }
})

test_that("a coefficient has one p-value, whether it is picked or written as a contrast", {
  fits <- list(block_fit, cbpp_fit(), nlme::gls(y ~ arm, blocks, nlme::corAR1(form = ~ 1 | block)))
  for (fit in fits) {
    for (type in c("parametric", "case")) {
      p_value <- function(...) tidy(quiet(bootstrap_pvals(fit, type, 199, ..., seed = 1)))$p.value
      weights <- stats::setNames(3, colnames(vcov(fit))[2])
      expect_near(p_value(contrasts = weights), p_value(parm = 2), 0.011)
    }
  }
})

test_that("a grid on the response scale gives emmeans' own ratios and differences", {
  skip_without("emmeans")
  fit <- cbpp_fit()
  means <- emmeans::emmeans(fit, "period", type = "response")
  on_link <- bootstrap_confint(fit, B = 199, contrasts = update(pairs(means)[1:2], type = "link"), seed = 1)
  ratios <- bootstrap_confint(fit, B = 199, contrasts = pairs(means)[1:2], seed = 1)
  expect_identical(ratios$term, c("period1 / period2", "period1 / period3"))
  expect_equal(as.matrix(ratios[2:4]), exp(as.matrix(on_link[2:4])), tolerance = 1e-6)
  for (grid in list(pairs(means), pairs(emmeans::regrid(means)))) {
    theirs <- summary(grid, adjust = "none")
    ours <- tidy(bootstrap_pvals(fit, B = 499, contrasts = grid, seed = 1))
    expect_equal(ours$estimate, theirs[[2]], tolerance = 1e-6)
    expect_equal(ours$std.error, theirs$SE, tolerance = 0.03)
    expect_near(ours$p.value, theirs$p.value, 0.08)
  }
  differences <- pairs(emmeans::regrid(means))[1]
  written <- function(m) plogis(fixef(m)[[1]]) - plogis(sum(fixef(m)[1:2]))
  expect_equal(
    unlist(bootstrap_confint(fit, B = 199, contrasts = differences, seed = 1)[2:4]),
    unlist(bootstrap_confint(fit, B = 199, .f = written, seed = 1)[2:4]),
    tolerance = 0.01
  )
})

test_that("adjusted tests do not depend on threads, combine, and resume", {
  run <- function(B, seed = 1, ...) {
    bootstrap_pvals(
      block_fit,
      B = B,
      contrasts = all_pairs,
      adjust = "max",
      seed = seed,
      control = bootstrap_control(...)
    )
  }
  whole <- run(199, threads = 2)
  expect_identical(tidy(run(199, threads = 1)), tidy(whole))
  path <- withr::local_tempfile()
  run(50, checkpoint = path)
  expect_identical(tidy(run(199, checkpoint = path)), tidy(whole))
  expect_identical(combine_pvals(whole, run(100, 2))$extreme, whole$extreme + run(100, 2)$extreme)
  expect_error(combine_pvals(whole, bootstrap_pvals(block_fit, B = 9, contrasts = all_pairs)), "different hypotheses")
})

test_that("bad hypotheses are refused with their cause", {
  expect_error(bootstrap_pvals(block_fit, null = 1:2), "3 terms to test, `null` has length 2")
  expect_error(bootstrap_pvals(block_fit, null = NA), "finite numbers")
  expect_error(bootstrap_pvals(block_fit, alternative = "above"), "two.sided")
  expect_error(bootstrap_pvals(block_fit, contrasts = c(0, 1)), "do not match the fixed effects")
  expect_error(bootstrap_pvals(block_fit, contrasts = c(0, 0, 0)), "only zeros")
  expect_error(bootstrap_pvals(block_fit, adjust = "holm"), "max")
  expect_error(bootstrap_confint(block_fit, "sigma", adjust = "max"), "Simultaneous intervals are for")
})
