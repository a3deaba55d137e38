spaced <- function(text) gsub(" ", "\\\\s+", text)
rows <- withr::with_seed(1, joint_rows(50))
fit <- visits_fit(rows)
exact <- visits_lme(rows)

test_that("a linear model with two endpoints and occasions has its exact fit", {
  table <- tidy(fit)
  expect_identical(table$term, c("a", "b", "sd_a", "sd_a|OCC", "sigma_add.u", "sigma_add.v"))
  expect_near(table$estimate, lme_values(exact), 0.1 * table$std.error)
  expect_near(logLik(fit), logLik(exact), 0.3)
  expect_equal(attr(logLik(fit), "df"), attr(logLik(exact), "df"))
  expect_near(table$std.error[1:2] / sqrt(diag(vcov(exact))), 1, 0.02)
  expect_near(table$std.error[3:4] / (table$estimate[3:4] * sqrt(diag(exact$apVar))[2:1]), 1, 0.1)
  expect_near(ranef(fit)$id, ranef(exact)$id, 0.02)
  expect_near(ranef(fit)$OCC[sub("/", ":", row.names(ranef(exact)$OCC)), ], ranef(exact)$OCC, 0.02)
  expect_near(fitted(fit), fitted(exact), 0.02)
  expect_named(VarCorr(fit), c("id", "OCC"))
})

test_that("new rows get the effects of the occasions that were seen, in any order and number", {
  shuffled <- withr::with_seed(1, sample(nrow(rows), 60))
  expect_equal(predict(fit, rows[shuffled, ]), fitted(fit)[shuffled])
  new <- data.frame(id = rows$id[1], OCC = c("x", "y", "z", "w", "a"), t = 0, DVID = "u")
  expect_near(predict(fit, new), coef(fit)$id[1, "a"] + c(0, 0, 0, 0, ranef(fit)$OCC[1, ]), 1e-12)
  drawn <- t(as.matrix(simulate(fit, 20000, seed = 1, newdata = new[c(1:5, 5), ])))
  sds <- mixed_parameters(fit)[3:5]
  expected <- sds[1]^2 + sds[2]^2 * outer(c(1:5, 5), c(1:5, 5), `==`) + diag(sds[3]^2, 6)
  expect_near(cov(drawn), expected, 0.05)
})

test_that("each scheme draws subjects and occasions with their own variances", {
  sds <- mixed_parameters(fit)[3:4]
  pairs <- function(is_same) {
    outer(rows$id, rows$id, `==`) & outer(rows$OCC, rows$OCC, `==`) == is_same & diag(nrow(rows)) == 0
  }
  for (type in c("parametric", "residual", "conditional")) {
    drawn <- as.matrix(bootstrap(fit, type = type, B = 400, .refit = FALSE, seed = 1)) - predict(fit, re.form = NA)
    products <- tcrossprod(drawn) / 400
    between <- mean(products[pairs(FALSE)])
    expect_near(sqrt(c(between, mean(products[pairs(TRUE)]) - between)) / sds, 1, 0.05)
  }
})

test_that("replicates are the exact fits of their data", {
  for (type in c("case", "parametric")) {
    gap <- function(m) (mixed_parameters(m) - lme_values(visits_lme(m$data))) / tidy(m)$std.error
    both <- function(m) c(gap(m), max(abs(fitted(m) - fitted(visits_lme(m$data)))))
    expect_near(bootstrap(fit, both, type, 4, seed = 1)$t, 0, 0.25)
  }
})

test_that("intervals, tests, checks and studies take the fit", {
  limits <- bootstrap_confint(fit, "sd_a|OCC", B = 39, seed = 1)
  expect_near(limits[c("lower", "upper")], nlme::intervals(exact)$reStruct$OCC[c(1, 3)], 0.08)
  smaller <- joint_fit(y ~ c(u = a + b * t, v = a + b * t), rows)
  test <- quiet(bootstrap_lrt(fit, smaller, B = 3, seed = 1))
  expect_near(test$statistic, 2 * (logLik(exact) - logLik(visits_lme(rows, ~ 1 | id))), 1)
  expect_true("skewness: a|OCC" %in% tidy(bootstrap_check(fit, B = 9, seed = 1))$check)
  study <- quiet(coverage_study(fit, "parametric", K = 2, B = 9, truth = c(`sd_a|OCC` = 0.3), seed = 1))
  expect_true(0.3 %in% tidy(study)$truth[tidy(study)$term == "sd_a|OCC"])
})

test_that("the variance of occasions can be held, or be the only one of its parameter", {
  start <- c(a = 1, b = 0.1, `sd_a|OCC` = 0.2)
  held <- visits_fit(rows, start = start, fixed = "sd_a|OCC", control = brief)
  expect_equal(mixed_parameters(held)[["sd_a|OCC"]], 0.2)
  expect_null(visits_fit(rows, start = replace(start, 3, 0), fixed = "sd_a|OCC", control = brief)$occasions)
  slopes <- quiet(joint_fit(
    y ~ a + b * t,
    transform(rows, DVID = NULL),
    occasion = "OCC",
    occasion_random = c("b", "a")
  ))
  theirs <- quiet(lmer(y ~ t + (1 | id) + (t || id:OCC), rows, REML = FALSE))
  expect_near(logLik(slopes), logLik(theirs), 0.4)
})

test_that("mavoglurant has its variation between occasions", {
  skip_on_cran()
  data <- reference_data("mavoglurant")
  run <- function(...) {
    start <- c(CL = 20, V1 = 50, Q = 20, V2 = 100)
    fit_nlmm(
      DV ~ 1000 * pk_events(V1, CL, V2, Q),
      data,
      "ID",
      start,
      error = "exponential",
      events = TRUE,
      ...,
      seed = 1
    )
  }
  both <- run(occasion = "OCC", occasion_random = c("CL", "V1"))
  expect_near(mixed_parameters(both)[c("sd_CL|OCC", "sd_V1|OCC")] / c(0.069, 0.121), 1, 0.15)
  expect_near(2 * (logLik(both) - logLik(run())), 75.9, 4)
})

test_that("occasions that cannot be fitted are refused", {
  expect_error(visits_fit(rows[rows$OCC == "a", ]), spaced("No subject is observed on two"))
  expect_error(joint_fit(y ~ a + b, rows, occasion = "OCC"), "occasion_random")
  expect_error(joint_fit(y ~ a + b, rows, occasion_random = "a"), "occasion")
  expect_error(joint_fit(y ~ a + b, rows, occasion = "OCC", occasion_random = "c"), spaced("The model has"))
  expect_error(visits_fit(transform(rows, id = id %% 2, OCC = seq_along(id))), spaced("room for 60 occasions"))
})
