theoph <- transform(as.data.frame(Theoph), dose = Dose * Wt)
oral <- conc ~ pk_linear(Time, dose, V, CL, ka = ka)
brief <- saem_control(c(150, 100), 6, draws = 500)
theoph_fit <- function(data = theoph[theoph$Time > 0, ], ..., seed = 1) {
  fit_nlmm(oral, data, "Subject", c(ka = 1, V = 20, CL = 2), ..., control = brief, seed = seed)
}
fit <- theoph_fit()

expect_reference <- function(fit, fixed, variances, criterion, se) {
  omega <- VarCorr(fit)[[1]]
  expect_near(fixef(fit), fixed, se / 4)
  expect_near(c(diag(omega), omega[3, 2], sigma(fit)^2), variances, 0.15 * variances)
  expect_near(-2 * logLik(fit), criterion, 1.5)
  expect_near(sqrt(diag(vcov(fit))), se, 0.15 * se)
}

test_that("both reference fits of saemix are matched from three starts", {
  theo <- reference_data("theo")
  for (start in list(c(ka = 1, V = 20, CL = 0.5), c(ka = 5, V = 100, CL = 10), c(ka = 0.5, V = 10, CL = 1))) {
    expect_reference(
      fit_nlmm(Concentration ~ pk_linear(Time, Dose, V, CL, ka = ka), theo, "Id", start, seed = 1),
      c(1.579, 31.63, 2.747),
      c(0.395, 0.0178, 0.0704, 0, 0.738^2),
      345.5,
      c(0.305, 1.46, 0.233)
    )
  }
  for (start in list(c(5, 30, 500, 3), c(10, 60, 1000, 1), c(2, 10, 150, 6))) {
    hill <- hill_fit(setNames(start, c("E0", "Emax", "ED50", "gamma")))
    expect_reference(
      hill,
      c(5.038, 29.03, 473.9, 2.975),
      c(0.0968, 0.645, 0.364, 0.224, 0.1085^2),
      2082,
      c(0.164, 2.65, 33.4, 0.104)
    )
  }
  expect_named(
    mixed_parameters(hill),
    c("E0", "Emax", "ED50", "gamma", "sd_E0", "sd_Emax", "cor_Emax.ED50", "sd_ED50", "sigma_prop")
  )
  expect_identical(extract_parameters(hill), mixed_parameters(hill))
})

test_that("a linear model with a covariate matches lmer, standard errors and all", {
  data <- transform(sleepstudy, w = as.integer(Subject) %% 4 + 70)
  ours <- fit_nlmm(
    Reaction ~ a + b * Days,
    data,
    "Subject",
    c(a = 100, b = 1),
    correlated = list(c("a", "b")),
    covariates = list(b = ~w),
    transform = "identity",
    seed = 1
  )
  theirs <- lmer(Reaction ~ Days + Days:w + (Days | Subject), data, REML = FALSE)
  se <- sqrt(diag(as.matrix(vcov(theirs))))
  expect_near(mixed_parameters(ours), mixed_parameters(theirs), c(0.03 * se, 0.3, 0.02, 0.06, 0.05))
  expect_near(sqrt(diag(vcov(ours))) / se, 1, 0.01)
  expect_near(c(logLik(ours), AIC(ours)), c(logLik(theirs), AIC(theirs)), 0.15)
  expect_near(fitted(ours), fitted(theirs), 0.5)
  expect_near(ranef(ours)$Subject, ranef(theirs)$Subject, 0.5)
  lme <- nlme::lme(Reaction ~ Days + Days:w, data, ~ Days | Subject, method = "ML")
  relative <- tidy(ours)$std.error / mixed_parameters(ours)
  expect_near(relative[c(4, 6, 7)] / sqrt(diag(lme$apVar))[c(1, 2, 4)], 1, 0.03)
})

test_that("Orange with a random asymptote matches nlmer", {
  start <- c(Asym = 150, xmid = 600, scal = 250)
  ours <- fit_nlmm(
    circumference ~ SSlogis(age, Asym, xmid, scal),
    Orange,
    "Tree",
    start,
    "Asym",
    transform = "identity",
    seed = 1
  )
  theirs <- nlmer(circumference ~ SSlogis(age, Asym, xmid, scal) ~ Asym | Tree, Orange, start = start)
  expect_near(fixef(ours), theirs@beta, c(0.5, 1, 1))
  expect_near(c(sqrt(VarCorr(ours)$Tree), sigma(ours)) / c(sqrt(VarCorr(theirs)$Tree), sigma(theirs)), 1, 0.01)
  expect_near(logLik(ours), logLik(theirs), 0.05)
})

test_that("exponential error is a linear model of the logarithm", {
  ours <- fit_nlmm(
    Reaction ~ a * exp(b * Days),
    sleepstudy,
    "Subject",
    c(a = 100, b = 0),
    "a",
    transform = c(b = "identity"),
    error = "exponential",
    seed = 1
  )
  theirs <- lmer(log(Reaction) ~ Days + (1 | Subject), sleepstudy, REML = FALSE)
  expect_near(mixed_parameters(ours) / c(exp(fixef(theirs)[1]), mixed_parameters(theirs)[-1]), 1, 0.005)
  expect_near(logLik(ours), logLik(theirs) - sum(log(sleepstudy$Reaction)), 0.1)
})

test_that("logit and probit parameters, combined error and a held parameter are recovered", {
  set.seed(1)
  data <- expand.grid(x = c(0, 0.25, 0.5, 1, 2, 4, 8), id = 1:300)
  f <- with(data, 50 * plogis(1 + 0.6 * rnorm(300))[id] * exp(-x) + 5 * pnorm(-0.5 + 0.4 * rnorm(300))[id])
  data$y <- f + sqrt(0.2^2 + (0.08 * f)^2) * rnorm(2100)
  ours <- fit_nlmm(
    y ~ 50 * p * exp(-k * x) + 5 * q,
    data,
    "id",
    c(p = 0.3, q = 0.6, k = 1),
    c("p", "q"),
    transform = c(p = "logit", q = "probit"),
    error = "combined",
    fixed = "k",
    seed = 1
  )
  table <- tidy(ours)
  expect_near(table$estimate, c(plogis(1), pnorm(-0.5), 1, 0.6, 0.4, 0.2, 0.08), 3 * table$std.error)
  expect_identical(c(fixef(ours)[["k"]], vcov(ours)["k", "k"], attr(logLik(ours), "df")), c(1, 0, 6))
  expect_named(sigma(ours), c("sigma_add", "sigma_prop"))
})

test_that("a proposal where the model is not finite is rejected, and such a start names its row", {
  rooted <- function(start) {
    fit_nlmm(
      Reaction ~ 250 + 10 * sqrt(b) * Days,
      sleepstudy,
      "Subject",
      c(b = start),
      transform = "identity",
      control = brief,
      seed = 1
    )
  }
  expect_true(all(coef(rooted(1))$Subject$b >= 0) && is.finite(logLik(rooted(1))))
  expect_error(fit_nlmm(Reaction ~ a * log(8.5 - Days), sleepstudy, "Subject", c(a = 1)), "not finite in row 10 ")
})

test_that("missing responses and zero predictions are left out, and reported", {
  data <- replace(theoph, "conc", list(replace(theoph$conc, 2:3, NA)))
  expect_message(
    expect_warning(reduced <- theoph_fit(data, error = "proportional"), "12 rows with a prediction of zero"),
    "2 rows"
  )
  expect_identical(nobs(reduced), 118L)
  expect_identical(fixef(reduced), fixef(theoph_fit(data[data$Time > 0 & !is.na(data$conc), ], error = "proportional")))
})

test_that("the methods agree with each other", {
  own <- coef(fit)$Subject[as.character(fit$data$Subject), ]
  expect_near(fitted(fit), pk_linear(fit$data$Time, fit$data$dose, own$V, own$CL, ka = own$ka), 1e-10)
  expect_near(coef(fit)$Subject, t(fixef(fit) * t(exp(ranef(fit)$Subject))), 1e-10)
  expect_near(residuals(fit, "pearson") * sigma(fit), fit$data$conc - fitted(fit), 1e-10)
  typical <- pk_linear(2, 300, fixef(fit)[2], fixef(fit)[3], ka = fixef(fit)[1])
  expect_near(predict(fit, data.frame(Time = 2, dose = 300, Subject = "new")), typical, 1e-10)
  expect_near(sqrt(confint(fit)[, 1] * confint(fit)[, 2]), fixef(fit), 1e-10)
  expect_identical(dim(simulate(fit, 3, seed = 1)), c(120L, 3L))
  plain <- fit_nlmm(oral, theoph, "Subject", fixef(fit), control = brief, seed = 1)
  expect_named(ranef(update(plain, random = "CL"))$Subject, "CL")
  expect_output(print(summary(fit)), "sigma_add")
  expect_output(print(VarCorr(fit)), "Std.Dev")
  expect_identical(nrow(ggplot2::ggplot_build(plot(fit))$layout$layout), 7L)
  expect_identical(nrow(ggplot2::ggplot_build(plot(fit, "fit"))$data[[2]]), 240L)
  expect_identical(mixed_parameters(unserialize(serialize(fit, NULL))), mixed_parameters(theoph_fit()))
})

test_that("the conditional pools have the fitted covariance and unit variance", {
  hill <- hill_fit()
  omega <- VarCorr(hill)[[1]]
  expect_near(cov(conditional_samples(hill, 1000, seed = 1)[3:5])[omega != 0] / omega[omega != 0], 1, 0.06)
  expect_lt(var(ranef(hill)$id$ED50), 0.9 * omega[3, 3])
  expect_near(var(rust_conditional(model_handle(open_model(hill)), 200, 1)$errors), 1, 0.03)
  # At dose zero the response is E0 times its error.
  at_zero <- log(responses(hill, "conditional", 300)[hill$data$dose == 0, ])
  expect_near(
    c(mean(at_zero), var(as.vector(at_zero))),
    c(log(fixef(hill)[1]) - sigma(hill)^2 / 2, omega[1] + sigma(hill)^2),
    0.006
  )
})

test_that("subjects far above the population have the right conditional law under proportional error", {
  set.seed(1)
  data <- data.frame(id = rep(1:60, each = 2), x = 1:2)
  effects <- c(seq(1.2, 2.6, by = 0.2), rnorm(52, sd = 0.3))
  data$y <- 10 * exp(effects[data$id]) * data$x * (1 + 0.03 * rnorm(120))
  fit <- fit_nlmm(y ~ A * x, data, "id", c(A = 10), error = "proportional", seed = 1)
  grid <- seq(-4, 4, by = 0.002)
  exact <- vapply(
    split(data, data$id),
    function(own) {
      f <- outer(own$x, fixef(fit) * exp(grid))
      density <- colSums(dnorm(own$y, f, sigma(fit) * f, log = TRUE)) - grid^2 / (2 * VarCorr(fit)[[1]][1])
      weighted.mean(grid, exp(density - max(density)))
    },
    1
  )
  draws <- conditional_samples(fit, 200, seed = 1)
  expect_near(tapply(draws$A, draws$subject, mean), exact, 0.01)
  expect_near(draws$A, exact[draws$subject], 0.15)
  expect_near(ranef(fit)$id$A, exact, 0.01)
})

test_that("refits do not drift to a singular covariance where the data say little about it", {
  set.seed(3)
  data <- data.frame(id = rep(1:40, each = 4), x = c(-3, -1, 1, 3) / 3)
  effects <- matrix(rnorm(80), 40) %*% chol(matrix(c(1, 0.2, 0.2, 0.35), 2))
  data$y <- 5 + effects[data$id, 1] + (2 + effects[data$id, 2]) * data$x + rnorm(160)
  fit <- fit_nlmm(
    y ~ a + b * x,
    data,
    "id",
    c(a = 5, b = 2),
    correlated = list(c("a", "b")),
    transform = "identity",
    seed = 1
  )
  terms <- c("sd_b", "cor_a.b")
  short <- as.matrix(bootstrap(fit, type = "parametric", B = 80, seed = 1)$replicates[terms])
  exact <- t(apply(responses(fit, "parametric", 80), 2, function(y) {
    mixed_parameters(quiet(lmer(y ~ x + (x | id), cbind(data[1:2], y), REML = FALSE)))[c(5, 4)]
  }))
  expect_near(colMeans(short - exact) / apply(exact, 2, sd), 0, 0.1)
  expect_near(apply(short, 2, sd) / apply(exact, 2, sd), 1, 0.1)
})

test_that("short refits spread as widely as long fits from a distant start", {
  skip_on_cran()
  short <- bootstrap(fit, type = "parametric", B = 25, seed = 1)$replicates
  long <- t(apply(responses(fit, "parametric", 25), 2, function(y) {
    mixed_parameters(fit_nlmm(
      oral,
      transform(fit$data, conc = y),
      "Subject",
      c(ka = 5, V = 90, CL = 9),
      seed = 1
    ))
  }))
  expect_near(apply(short, 2, sd) / apply(long, 2, sd), 1, 0.1)
})

test_that("with as many random effects as observations, refits still follow lmer", {
  skip_on_cran()
  set.seed(3)
  rows <- data.frame(id = rep(1:200, each = 2), x = c(0, 1, 0.1, 1, 0, 0.3, 0.1, 0.3))
  y <- 5 + rnorm(200)[rows$id] + (2 + 3 * rnorm(200)[rows$id]) * rows$x + rnorm(400, sd = 0.6)
  sparse <- fit_nlmm(y ~ a + b * x, cbind(rows, y), "id", c(a = 4, b = 1), transform = "identity", seed = 1)
  exact <- t(apply(responses(sparse, "parametric", 30), 2, function(y) {
    mixed_parameters(quiet(lmer(y ~ x + (x || id), cbind(rows, y), REML = FALSE)))
  }))
  short <- as.matrix(bootstrap(sparse, type = "parametric", B = 30, seed = 1)$replicates)
  expect_near(apply(short, 2, sd) / apply(exact, 2, sd), 1, 0.1)
  expect_near(t(short - exact) / apply(exact, 2, sd), 0, 0.3)
})

test_that("refits move a coefficient that was estimated at almost zero", {
  data <- transform(sleepstudy, Reaction = Reaction - (coef(lm(Reaction ~ Days))[[2]] - 1e-4) * Days)
  flat <- fit_nlmm(Reaction ~ a + b * Days, data, "Subject", c(a = 200, b = 1), "a", transform = "identity", seed = 1)
  exact <- apply(responses(flat, "parametric", 20), 2, function(y) coef(lm(y ~ data$Days))[[2]])
  expect_near(bootstrap(flat, fixef, "parametric", 20, seed = 1)$replicates$b, exact, 0.1 * sd(exact))
})

test_that("a model with a kink or a jump in a random parameter has the maximum that quadrature finds", {
  set.seed(2)
  data <- expand.grid(x = seq(0, 6, by = 0.5), id = 1:50)
  change <- (3 + 0.7 * rnorm(50))[data$id]
  # The midpoints of cells that never straddle an x.
  grid <- seq(-1.99, 8, by = 0.02)
  for (formula in c(y ~ h * pmax(x - at, 0), y ~ h * (x > at))) {
    curve <- function(h, at, x) eval(formula[[3]])
    data$y <- curve(2, change, data$x) + rnorm(nrow(data))
    y <- matrix(data$y, 13)
    criterion <- function(p) {
      f <- outer(data$x[1:13], grid, function(x, at) curve(p[1], at, x))
      squares <- outer(colSums(f^2), colSums(y^2), `+`) - 2 * crossprod(f, y)
      -sum(log(colSums(dnorm(grid, p[2], p[3]) * exp(-squares / (2 * p[4]^2)) / p[4]^13)))
    }
    exact <- optim(c(2, 3, 0.7, 1), criterion, method = "L-BFGS-B", lower = 0.3, hessian = TRUE)
    ours <- quiet(fit_nlmm(formula, data, "id", c(h = 1, at = 2), "at", transform = "identity", seed = 1))
    expect_near(mixed_parameters(ours), exact$par, 0.25 * sqrt(diag(solve(exact$hessian))))
  }
})

test_that("the four bootstraps share the pipeline", {
  for (type in c("case", "parametric", "residual", "conditional")) {
    run <- function(.f, threads) {
      bootstrap(
        fit,
        .f,
        type,
        4,
        strata = if (type != "parametric") fit$data$Wt > 70,
        seed = 1,
        control = bootstrap_control(threads)
      )
    }
    direct <- run(mixed_parameters, 1)
    expect_identical(any(grepl("Resampled residuals", capture.output(print(direct)))), type == "residual")
    expect_identical(run(mixed_parameters, 2)$replicates, direct$replicates)
    rebuilt <- run(function(m) c(mixed_parameters(m), sd(residuals(m)) / sigma(m), logLik(m) / nobs(m)), 2)$replicates
    expect_equal(rebuilt[1:7], direct$replicates)
    expect_near(rebuilt[8:9], rep(c(0.88, -1.4), each = 4), rep(c(0.1, 0.4), each = 4))
  }
  expect_identical(nrow(quiet(confint(bootstrap(fit, fixef, "case", 9), type = c("stud", "bca")))), 6L)
  expect_error(bootstrap(fit, type = "wild", B = 2), "linear model")
  study <- quiet(coverage_study(fit, "residual", K = 6, B = 9, truth = c(ka = 2, sigma_add = 0.3), seed = 1))
  expect_identical(study$truth[c(1, 7)], c(2, 0.3))
  expect_near(study$rel_bias[c(2, 3, 7, 9, 10, 14)], 0, 12)
})

test_that("an nlme fit is converted", {
  trees <- as.data.frame(Loblolly)
  trees$early <- as.integer(trees$Seed) %% 2
  theirs <- nlme::nlme(
    height ~ SSasymp(age, Asym, R0, lrc),
    trees,
    list(Asym ~ early, R0 + lrc ~ 1),
    Asym ~ 1 | Seed,
    start = c(103, 0, -8.5, -3.3)
  )
  ours <- fit_nlmm(theirs, seed = 1)
  expect_near(fixef(ours)[c(1, 4, 2, 3)], fixef(theirs), 0.35 * sqrt(diag(vcov(theirs))))
  expect_near(logLik(ours), logLik(theirs), 0.3)
})

test_that("bad arguments get an error that names them", {
  expect_error(theoph_fit(random = "Vd"), "`random`.*Vd")
  expect_error(theoph_fit(random = "V", correlated = list(c("V", "CL"))), "`correlated`.*CL")
  expect_error(theoph_fit(transform = "logit"), "outside the range")
  expect_error(theoph_fit(covariates = list(CL = ~Time)), "vary within")
  expect_error(theoph_fit(covariates = list(CL = ~Age)), "Age")
  expect_error(theoph_fit(error = "additive"), "`error`")
  expect_error(fit_nlmm(oral, theoph, "id", c(ka = 1)), "`group`")
  expect_error(fit_nlmm(oral, theoph, "Subject", c(ka = 1, V = 1)), "CL")
  expect_error(fit_nlmm(oral, theoph, "Subject", c(ka = 1, V = 1, CL = 1, Q = 1)), "Q.*does not use")
  for (seed in 1:4) {
    expect_warning(
      fit_nlmm(conc ~ a * b * Time, theoph, "Subject", c(a = 1, b = 1), "a", control = brief, seed = seed),
      "singular"
    )
  }
})

test_that("a fit is the same on any number of threads", {
  fit <- function(threads) {
    withr::local_options(mixstrap.threads = threads)
    quiet(theoph_fit(correlated = c("V", "CL")))
  }
  expect_identical(fit(2)[c("design", "trace")], fit(1)[c("design", "trace")])
})
