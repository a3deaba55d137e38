# Fitters differ in their last digits between versions, and tibbles in their layout. So decimals and spaces are masked.
masked <- function(lines) {
  lines <- sub("^# i (.* more rows)", "# ... with \\1", lines)
  trimws(gsub(
    " +",
    " ",
    gsub("-?[0-9]*\\.[0-9]+(e[-+][0-9]+)?|-?[0-9]+\\.(?= |$)(?<!seed = 7.)", "#", lines, perl = TRUE)
  ))
}

results <- local({
  fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy, control = tight)
  trial <- lmer(hamd ~ endogenous + time + I(time^2) + (time | id), depression, REML = FALSE, control = tight)
  drawn <- bootstrap(fit, fixef, "wild", B = 199, seed = 7)
  list(
    bootstrap = drawn,
    pvals = bootstrap_pvals(fit, B = 199, seed = 7),
    lrt = bootstrap_lrt(fit, lm(Reaction ~ Days, sleepstudy), B = 199, seed = 7),
    anova = bootstrap_anova(fit, type = "residual", B = 199, seed = 7),
    confint = bootstrap_confint(fit, c("Days", "sigma"), B = 199, seed = 7),
    prediction = predict(drawn, data.frame(Days = c(0, 9))),
    study = coverage_study(fit, K = 20, B = 199, seed = 7),
    power = power_study(fit, "Days", c(Days = 1), K = 20, B = 199, seed = 7),
    misspecification = misspecification_test(trial, B = 199, seed = 7),
    bqq = bqq(trial, 7, "time", B = 199, seed = 7),
    quantiles = benefit_quantiles(trial, 7, "time", probs = 0.5),
    qif = fit_qif(Reaction ~ Days + (Days | Subject), sleepstudy, "Days", lambda1 = 2),
    nlmm = theoph_fit(),
    table = bootstrap_summary(fit, B = 199, seed = 7),
    check = bootstrap_check(fit, 199, seed = 7),
    influence = cluster_influence(fit)
  )
})

test_that("each result prints as it did", {
  for (name in setdiff(names(results), "study")) {
    expect_snapshot(results[[name]], transform = masked)
  }
  expect_snapshot(results$study[c("method", "term", "truth")], transform = masked)
  expect_snapshot(boot_scheme("wild", aux.dist = "webb"))
  expect_snapshot(boot_scheme("none", "global"))
})

test_that("each result of a bootstrap says its scheme, B and seed", {
  schemes <- c(bootstrap = "wild", anova = "residual", prediction = "wild")
  for (name in setdiff(names(results), c("quantiles", "qif", "nlmm", "table", "influence"))) {
    printed <- paste(capture.output(results[[name]]), collapse = " ")
    scheme <- if (name %in% names(schemes)) schemes[[name]] else "parametric"
    expect_match(printed, paste0("Bootstrap type: ", scheme, ".*199.*[Ss]eed(:| =) 7"), label = name)
  }
})

test_that("each result has a tidy(), which gives any limits under broom's names too", {
  for (result in results) {
    table <- tidy(result)
    expect_identical(class(table), c("tbl_df", "tbl", "data.frame"))
    if (!inherits(result, "mixstrap_table")) {
      expect_identical(table[["conf.low"]], table[["lower"]])
      expect_identical(table[["conf.high"]], table[["upper"]])
    }
  }
  expect_identical(tidy(results$confint)$conf.low, results$confint$lower)
  expect_identical(tidy(results$prediction)$conf.high, results$prediction$upper)
  expect_identical(tidy(results$qif)$std.error, unname(sqrt(diag(vcov(results$qif)))))
})

test_that("a part of a table prints and tidies, with or without its attributes", {
  for (table in Filter(is.data.frame, results)) {
    expect_output(print(table[1, 1:2]), names(table)[2])
    expect_output(print(structure(tibble::tibble(kept = 1), class = class(table))), "kept")
    expect_named(tidy(table[1:2]), names(table)[1:2])
  }
})
