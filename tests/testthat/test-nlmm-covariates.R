test_that("an offset scales its parameter, as it does when it is written in the formula", {
  allometry <- list(CL = ~ offset(0.75 * log(Wt / 70)), V = ~ offset(log(Wt / 70)))
  fit <- theoph_fit(covariates = allometry)
  expect_near(-2 * logLik(fit), 344.11, 0.3)
  written <- fit_nlmm(
    conc ~ pk_linear(Time, dose, V * Wt / 70, CL * (Wt / 70)^0.75, ka = ka),
    theoph_data(),
    "Subject",
    c(ka = 1, V = 20, CL = 2),
    seed = 1
  )
  expect_near(mixed_parameters(fit) / mixed_parameters(written), 1, 0.02)
  new <- data.frame(Time = 5, dose = 300, Wt = c(10, 140))
  expect_near(predict(fit, new, re.form = NA) / predict(written, new, re.form = NA), 1, 0.02)
  own <- cbind(theoph_data(), coef(fit)$Subject[as.character(theoph_data()$Subject), ])
  expect_near(with(own, pk_linear(Time, dose, V, CL, ka = ka)), fitted(fit), 1e-8)
  run <- function(m) bootstrap(m, fixef, "case", 3, seed = 1)$t
  expect_near(run(fit) / run(written), 1, 0.05)
  expect_error(theoph_fit(covariates = list(CL = ~ offset(Time))), "within.* subject")
})

test_that("a covariate that is centred on its own mean keeps that centre for other rows", {
  relative <- function(x, to) log(x / to)
  fit <- quiet(theoph_fit(
    covariates = list(CL = ~ I(Wt - mean(Wt)), V = ~ offset(relative(Wt, median(Wt)))),
    control = brief
  ))
  expect_near(predict(fit, theoph_data()[1:3, ]), fitted(fit)[1:3], 1e-10)
})
