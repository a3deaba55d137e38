machines <- transform(as.data.frame(nlme::Machines), label = as.character(Machine), x = sin(1:54))

test_that("a change of the contrasts option after the fit changes no replicate", {
  fits <- list(
    function() lmer(score ~ Machine + (Machine | Worker), machines),
    function() lmer(score ~ x + (label | Worker), machines),
    function() nlme::lme(score ~ label, machines, ~ Machine | Worker)
  )
  settings <- list(c("contr.treatment", "contr.poly"), c("contr.sum", "contr.poly"), c("contr.helmert", "contr.poly"))
  for (make in fits) {
    for (pair in list(1:2, 2:3)) {
      withr::local_options(contrasts = settings[[pair[1]]])
      fit <- make()
      run <- function(engine) bootstrap(fit, extract_parameters, "wild", 2, seed = 1, control = on_engine(engine))$t
      expected <- run("rust")
      options(contrasts = settings[[pair[2]]])
      expect_identical(run("rust"), expected)
      expect_equal(run("r"), expected, tolerance = 5e-3)
    }
  }
})

test_that("it changes no benefit, and no prediction of a nonlinear fit", {
  withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  data <- transform(sleepstudy, late = factor(Days > 4), arm = factor(as.integer(Subject) %% 3))
  linear <- lmer(Reaction ~ Days + arm + (1 + late | Subject), data)
  curved <- fit_nlmm(Reaction ~ a * exp(b * Days), data, "Subject", c(a = 250, b = 0.04), covariates = list(a = ~arm))
  answers <- function() list(benefits(linear, 300, "Days", severe = FALSE), predict(curved), coef(curved))
  expected <- answers()
  options(contrasts = c("contr.helmert", "contr.poly"))
  expect_identical(answers(), expected)
})
