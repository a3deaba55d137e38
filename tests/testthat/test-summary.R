test_that("the table has broom.mixed's labels, the intervals of bootstrap_confint(), and the exact p-values", {
  fit <- sleep_fit()
  table <- bootstrap_summary(fit, B = 199, seed = 1)
  expect_named(tidy(table), c("effect", "group", "term", "estimate", "std.error", "conf.low", "conf.high", "p.value"))
  expect_identical(table$effect, rep(c("fixed", "ran_pars"), c(2, 4)))
  expect_identical(table$group, c(NA, NA, rep("Subject", 3), "Residual"))
  expect_setequal(table$term[3:6], c("sd__(Intercept)", "sd__Days", "cor__(Intercept).Days", "sd__Observation"))
  expect_equal(table$estimate[table$term == "sd__Days"], sqrt(VarCorr(fit)$Subject[2, 2]))
  expect_equal(table$std.error, c(unname(coef(summary(fit))[, 2]), rep(NA, 4)))
  intervals <- bootstrap_confint(fit, B = 199, seed = 1)
  expect_identical(c(table$conf.low, table$conf.high), c(intervals$lower, intervals$upper))
  expect_identical(glance(table)$B, 199L)

  blocks <- block_data()
  table <- bootstrap_summary(lmer(y ~ arm + (1 | block), blocks), B = 9999, contrasts = all_pairs, seed = 1)
  exact <- lm(y ~ arm + block, blocks)
  t <- c(all_pairs %*% coef(exact)[1:3]) / (sigma(exact) * sqrt(2 / 6))
  expect_p_values(table$p.value / 2, pt(-abs(t), 10), 9999)
  expect_identical(table$effect, rep("contrast", 3))
})

test_that("an interval excludes zero exactly when its p-value is small, however near its limit is", {
  blocks <- block_data()
  limit <- bootstrap_confint(lmer(y ~ arm + (1 | block), blocks), "armc", B = 199, seed = 1)$lower
  verdicts <- vapply(seq(-0.03, 0.03, length.out = 41), FUN.VALUE = c(NA, NA), function(gap) {
    blocks$y <- blocks$y - (limit + gap) * (blocks$arm == "c")
    row <- bootstrap_summary(lmer(y ~ arm + (1 | block), blocks), B = 199, parm = "armc", seed = 1)
    c(row$conf.low > 0, row$p.value <= 0.05)
  })
  expect_identical(verdicts[1, ], verdicts[2, ])
  expect_setequal(verdicts[1, ], c(TRUE, FALSE))
})

test_that("the sentence says how the table was made", {
  fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
  printed <- paste(capture.output(bootstrap_summary(fit, 0.9, "wild", 199, seed = 3)), collapse = " ")
  version <- packageVersion("mixstrap")
  expect_match(printed, paste0("90% .* wild .* Webb.* 199 replicates .*seed 3; none failed.* mixstrap ", version))
})

test_that("the other kinds of model get a table", {
  skip_without("glmmTMB")
  counts <- quiet(glmmTMB::glmmTMB(count ~ mined + (1 | site), salamanders(), poisson, ziformula = ~mined))
  table <- bootstrap_summary(counts, B = 39, seed = 1)
  expect_identical(table$effect, c("fixed", "fixed", "ran_pars", "fixed", "fixed"))
  errors <- lapply(coef(summary(counts))[c("cond", "zi")], function(part) unname(part[, 2]))
  expect_equal(table$std.error[-3], unname(unlist(errors)), tolerance = 0.02)
  series <- nlme::gls(y ~ arm, block_data(), nlme::corAR1(form = ~ 1 | block))
  expect_identical(is.na(bootstrap_summary(series, B = 39, seed = 1)$p.value), rep(c(FALSE, TRUE), 3:2))
  curve <- quiet(bootstrap_summary(theoph_fit(), 0.8, B = 19, parm = "CL", seed = 1))
  expect_true(curve$conf.low < curve$estimate && curve$estimate < curve$conf.high && is.na(curve$p.value))
})
