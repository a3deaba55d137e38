# glmmTMB's accessors, answered without the model, against a fresh fit's.
skip_without("glmmTMB")

calls <- alist(
  fixef(x),
  sigma(x),
  logLik(x),
  vcov(x),
  coef(summary(x)),
  VarCorr(x),
  ranef(x, condVar = FALSE),
  ranef(x)$cond$g[, 1],
  coef(x),
  residuals(x),
  predict(x, rows, re.form = NA),
  predict(x, rows, type = "response"),
  predict(x, transform(rows, g = c(1, 99)), allow.new.levels = TRUE)
)

test_that("the common accessors are fast, and right", {
  skip_on_cran()
  case <- awkward(zero_counts(), by_tmb(NULL, y ~ x + (1 | g), tmb_family("nbinom2"), ziformula = ~f)$fit)
  model <- fit_zoo(case)
  fresh <- fresh_fit(case, model, list(type = "parametric"))
  scope <- list(rows = zero_counts()[c(9, 40), ])
  # ranef() has conditional variances, which only glmmTMB can give.
  for (code in c(calls, quote(ranef(x)))) {
    answer <- site_answer(model, code, scope = scope)
    expect_equal(answer$value, quiet(eval(code, c(scope, x = list(fresh)))), tolerance = 5e-3, label = deparse(code))
    expect_identical(answer$built, identical(code, quote(ranef(x))), label = deparse(code))
  }
})

test_that("bands follow glmmTMB's own predictions, and say what they cannot give", {
  skip_on_cran()
  rows <- zero_counts()[c(9, 40), ]
  model <- fit_zoo(by_tmb(zero_counts(), y ~ x + (1 | g), poisson, ziformula = ~1))
  result <- bootstrap(model, function(x) predict(x, rows, re.form = NA), "parametric", 199, seed = 1)
  for (held in list(result, bootstrap(model, fixef, "parametric", 199, seed = 1))) {
    band <- predict(held, rows)
    expect_near(band$estimate, result$observed, 1e-6)
    expect_near(band$se, apply(result$t, 2, sd), 1e-4)
  }
  expect_error(predict(result, rows, type = "response"), "zero-inflated.*bootstrap")
})
