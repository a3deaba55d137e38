lme_answers <- function(m) {
  by_name <- function(b) b[order(rownames(b)), ]
  limits <- nlme::intervals(m)
  list(
    variances = mixed_parameters(m),
    ranef = lapply(m$coefficients$random, by_name),
    fitted = m$fitted,
    residuals = residuals(m, type = "pearson"),
    predict = predict(m, nlme::getData(m)[1:9, ]),
    vcov = vcov(m),
    logLik = c(logLik(m), AIC(m), BIC(m)),
    table = summary(m)$tTable[, 1:4],
    anova = as.matrix(anova(m))[, 1:3],
    response = nlme::getResponse(m),
    sigma = limits$sigma,
    limits = lapply(limits$reStruct, as.matrix)
  )
}

test_that("a rebuilt lme answers as a fresh fit does", {
  control <- nlme::lmeControl(msTol = 1e-12, niterEM = 200, .relStep = 1e-4)
  sleep <- transform(sleepstudy, y = Reaction)[-(1:4), ]
  wafers <- transform(as.data.frame(nlme::Oxide), y = Thickness, x = sin(1:72), odd = as.integer(Lot) %% 2)
  cases <- list(
    list(sleep, function(d) nlme::lme(y ~ Days, d, ~ Days | Subject, control = control)),
    list(sleep, function(d) {
      nlme::lme(y ~ Days, d, list(Subject = nlme::pdDiag(~Days)), method = "ML", control = control)
    }),
    list(wafers, function(d) nlme::lme(y ~ x + odd, d, ~ 1 | Lot / Wafer, control = control))
  )
  for (case in cases) {
    fit <- case[[2]](case[[1]])
    for (type in c("wild", "case")) {
      rebuilt <- replicate_models(fit, type, 1)[[1]]
      drawn <- bootstrap(fit, type = type, B = 1, .refit = FALSE, seed = 1)
      fresh <- case[[2]](if (type == "wild") replace(case[[1]], "y", drawn) else drawn[[1]])
      expect_identical(class(rebuilt), "lme")
      expect_equal(lme_answers(rebuilt), lme_answers(fresh), tolerance = 2e-3, ignore_attr = TRUE)
    }
  }
})

test_that("singular replicates are real lme objects too", {
  fit <- nlme::lme(distance ~ age, nlme::Orthodont, ~ age | Subject)
  by_model <- bootstrap(fit, function(m) diag(nlme::getVarCov(m)), "parametric", 60, seed = 1)
  expect_gt(sum(by_model$singular), 0)
  expect_near(by_model$replicates, bootstrap(fit, type = "parametric", B = 60, seed = 1)$replicates[3:4], 1e-6)
})
