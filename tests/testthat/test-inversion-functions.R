limits_of <- function(..., seed = 1) unname(as.matrix(bootstrap_confint(..., seed = seed)[c("lower", "upper")]))

balanced <- withr::with_seed(3, {
  data <- expand.grid(x = -2:2, id = 1:8)
  data <- transform(data, w = c(1, -1, -2, 2, 0)[x + 3], arm = id %% 2 - 0.5, b = rnorm(8)[id], e = rnorm(40))
  transform(data, y = 2 + 0.6 * x + 0.5 * w + b + e)
})
icc <- function(m) c(icc = VarCorr(m)[[1]][1] / (VarCorr(m)[[1]][1] + sigma(m)^2))

test_that("a ratio gets Fieller's interval, and no limits if its denominator may be zero", {
  fit <- lmer(y ~ x + w + arm + (1 | id), balanced, control = tight)
  b <- fixef(fit)[2:3]
  v <- as.matrix(vcov(fit))[2:3, 2:3] * qt(0.975, 30)^2
  exact <- sort(Re(polyroot(c(b[1]^2 - v[1, 1], -2 * (b[1] * b[2] - v[1, 2]), b[2]^2 - v[2, 2]))))
  expect_near(limits_of(fit, .f = function(m) fixef(m)[["x"]] / fixef(m)[["w"]], B = 39999), exact, 0.012 * exact)
  weak <- bootstrap_confint(fit, .f = function(m) fixef(m)[["x"]] / fixef(m)[["arm"]], B = 199, seed = 1)
  expect_lt(abs(coef(summary(fit))["arm", 3]), 1.5)
  expect_identical(c(weak$lower, weak$upper), c(-Inf, Inf))
  expect_match(weak$note, "denominator of zero")
})

test_that("an ICC that the user writes gets the F interval, also on its boundary", {
  for (data in list(Dyestuff, Dyestuff2)) {
    ratio <- anova(lm(Yield ~ Batch, data))$`F value`[1] / qf(c(0.975, 0.025), 5, 24)
    result <- bootstrap_confint(quiet(lmer(Yield ~ 1 + (1 | Batch), data)), .f = icc, B = 19999, seed = 1)
    expect_near(c(result$lower, result$upper), pmax(0, (ratio - 1) / (ratio + 4)), 0.012)
  }
  expect_identical(result$lower, 0)
  expect_identical(result$note, "lower limit at the boundary")
})

test_that("a mean over its SD gets the noncentral t interval", {
  fit <- lmer(y ~ x + w + (1 | id), balanced, control = tight)
  means <- tapply(balanced$y, balanced$id, mean)
  observed <- sqrt(8) * mean(means) / sd(means)
  limit <- function(p) uniroot(function(d) quiet(pt(observed, 7, d)) - p, c(0, 15), tol = 1e-9)$root / sqrt(8)
  standardised <- function(m) fixef(m)[[1]] / sqrt(VarCorr(m)$id[1] + sigma(m)^2 / 5)
  expect_near(limits_of(fit, .f = standardised, B = 19999), c(limit(0.975), limit(0.025)), 0.035)
})

test_that("a monotone function of one parameter gets that function of its limits, for each fitter and scheme", {
  skip_without("glmmTMB")
  orthodont <- nlme::lme(
    distance ~ age,
    nlme::Orthodont,
    ~ 1 | Subject,
    nlme::corAR1(),
    nlme::varIdent(form = ~ 1 | Sex)
  )
  tied <- nlme::lme(score ~ Machine, nlme::Machines, list(Worker = nlme::pdCompSymm(~ 0 + Machine)))
  counts <- glmmTMB::glmmTMB(count ~ mined + (1 | site), glmmTMB::Salamanders, glmmTMB::nbinom2, ziformula = ~1)
  runs <- list(
    list(sleep_fit(), 2:6, "parametric"),
    list(sleep_fit(), 2, "wild"),
    list(sleep_fit(), 5, "residual"),
    list(sleep_fit(), 6, "conditional"),
    list(lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin), 3, "parametric"),
    list(orthodont, 5:6, "parametric"),
    list(tied, 4, "parametric"),
    list(cbpp_fit(), c(2, 5), "parametric"),
    list(cbpp_fit(nAGQ = 5), 5, "parametric"),
    list(counts, 4, "parametric")
  )
  for (run in runs) {
    at <- run[[2]]
    plain <- quiet(limits_of(run[[1]], at, type = run[[3]], B = 199))
    through <- quiet(limits_of(run[[1]], .f = function(m) -asinh(mixed_parameters(m)[at]), type = run[[3]], B = 199))
    expect_near(-sinh(through[, 2:1]), plain, 0.04 * (plain[, 2] - plain[, 1]))
  }
})

test_that("the limits depend on neither threads, the fitter, units nor the way that a function is written", {
  last <- function(m) sqrt(sum(VarCorr(m)[[1]] * tcrossprod(c(1, 9))) + sigma(m)^2)
  fit <- sleep_fit(control = tight)
  run <- function(model, .f, ...) limits_of(model, .f = .f, B = 199, ...)
  own <- run(fit, last, control = bootstrap_control(1))
  expect_identical(run(fit, last, control = bootstrap_control(2)), own)
  expect_near(
    run(fit, function(m) sigma(m) * sqrt(sum((m@theta[1] + 9 * m@theta[2])^2, (9 * m@theta[3])^2, 1))),
    own,
    0.1
  )
  printed <- function(m) {
    sds <- as.numeric(VarCorr(m)[, "StdDev"])
    sqrt(sum(sds^2 * c(1, 81, 1)) + 18 * prod(sds[1:2]) * cov2cor(nlme::getVarCov(m))[2])
  }
  expect_near(run(nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject), printed), own, 0.3)
  theta <- getME(fit, "theta")
  years <- transform(sleepstudy, year = 100 + Days, y = Reaction / 1e3)
  start <- c(t(chol(tcrossprod(rbind(c(1, -100), c(0, 1)) %*% rbind(c(theta[1], 0), theta[2:3])))))[-3]
  far <- quiet(lmer(y ~ year + (year | Subject), years, start = start, control = lmerControl(NULL)))
  shifted <- function(m) 1e3 * sqrt(sum(VarCorr(m)[[1]] * tcrossprod(c(1, 109))) + sigma(m)^2)
  expect_near(limits_of(far, .f = shifted, B = 9999), limits_of(fit, .f = last, B = 9999), c(0.7, 1.8))
})

test_that("a function that is flat, not finite or not smooth gets NA and the reason", {
  fit <- sleep_fit()
  awkward <- function(m) {
    b <- fixef(m)[[2]] - 9
    stairs <- round(b) + fixef(m)[[1]]
    c(constant = 1, rounded = round(b), stairs = stairs, kink = abs(b), log = log(b), floor = max(b, 0), square = b^2)
  }
  expect_warning(result <- bootstrap_confint(fit, .f = awkward, B = 199, seed = 1), class = "mixstrap_no_limit")
  upper <- limits_of(fit, "Days", B = 199)[2] - 9
  expect_equal(result$lower, c(rep(NA, 6), 0))
  expect_equal(result$upper, c(NA, NA, NA, upper, log(upper), upper, upper^2), tolerance = 1e-3)
  reasons <- c("flat", "flat", "not smooth", "not smooth", "not finite", "flat", "at the boundary")
  expect_true(all(mapply(grepl, reasons, result$note)))
})

test_that("the least product of two effects is found where the even split is a saddle", {
  fit <- lmer(y ~ x + w + (1 | id), balanced, control = tight)
  table <- coef(summary(fit))[2:3, ]
  data <- transform(balanced, y = y - x * (table[1, 1] - 2.6 * table[1, 2]) - w * (table[2, 1] - 2.6 * table[2, 2]))
  fit <- lmer(y ~ x + w + (1 | id), data, control = tight)
  # The region then reaches past zero in either effect, while at the even split the product would be 0.43.
  expect_near(limits_of(fit, .f = function(m) prod(fixef(m)[2:3] / table[, 2]), level = 0.99, B = 9999)[1], -0.4, 0.4)
})

test_that("a REML fit by glmmTMB is placed at any fixed effects", {
  skip_without("glmmTMB")
  fit <- glmmTMB::glmmTMB(Reaction ~ Days + (1 | Subject), sleepstudy, REML = TRUE)
  same <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
  expect_near(
    limits_of(fit, .f = function(m) fixef(m)$cond[[2]] / sigma(m), B = 199),
    limits_of(same, .f = function(m) fixef(m)[[2]] / sigma(m), B = 199),
    1e-3
  )
})

test_that("a function that levels off as a coefficient runs to infinity has that level for its limit", {
  separated <- transform(cbpp, incidence = incidence * (period != 4))
  fit <- quiet(glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), separated, binomial))
  limits <- quiet(limits_of(fit, "period4", .f = function(m) exp(fixef(m)[[4]]), B = 199))
  expect_identical(limits[, 1], c(-Inf, 0))
  expect_near(log(limits[2, 2]), limits[1, 2], 0.1)
})

test_that("the ICC of a Gamma fit lies in its interval, also where lme4 distorts the variances", {
  fit <- quiet(glmer(Reaction ~ Days + (1 | Subject), sleepstudy, Gamma("log")))
  result <- quiet(bootstrap_confint(fit, "icc|Subject", B = 39, seed = 1))
  expect_near(result$estimate, 0.62, 0.05)
  expect_true(result$lower < result$estimate && result$estimate < result$upper)
})

test_that("what is no function of the parameters is refused, with the cure", {
  fit <- sleep_fit()
  lme <- nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject)
  zero <- quiet(lmer(Yield ~ 1 + (1 | Batch), Dyestuff2))
  refused <- list(
    list(fit, function(m) ranef(m)$Subject[1, 1]),
    list(fit, function(m) c(fine = sigma(m), AIC = AIC(m))),
    list(fit, function(m) fixef(m)[[2]] / sd(getME(m, "y"))),
    list(fit, function(m) predict(m, sleepstudy[1, ])),
    list(zero, function(m) fitted(m)[[1]]),
    list(lme, function(m) vcov(m)[2, 2]),
    list(cbpp_fit(), function(m) sum(residuals(m)^2))
  )
  for (one in refused) {
    expect_error(bootstrap_confint(one[[1]], .f = one[[2]]), "depends on the responses.*population_mean")
  }
  expect_error(bootstrap_confint(fit, .f = icc, type = "wild"), "wild bootstrap cannot impose")
  expect_error(bootstrap_confint(fit, .f = function(m) as.data.frame(VarCorr(m))), "named vector")
  expect_error(bootstrap_confint(fit, .f = function(m) stop("no")), "fails on the original")
  expect_error(bootstrap_confint(fit, .f = 3), "`.f`")
})

test_that("a function's result plots, resumes, and leaves R's generator alone", {
  fit <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff)
  noisy <- function(m) c(top = mean(pmax(0, rnorm(500, fixef(m) - 1500, sqrt(VarCorr(m)$Batch[1] + sigma(m)^2)))))
  control <- bootstrap_control(checkpoint = withr::local_tempfile())
  withr::local_seed(1)
  before <- .Random.seed
  result <- bootstrap_confint(fit, "icc|Batch", .f = noisy, B = 999, seed = 1, control = control)
  expect_identical(.Random.seed, before)
  expect_identical(tidy(bootstrap_confint(fit, "icc|Batch", .f = noisy, B = 999, control = control)), tidy(result))
  expect_error(bootstrap_confint(fit, "icc|Batch", .f = icc, B = 999, control = control), "another job")
  expect_near(plot(result, "top", points = 13)$data$p.value[c(3, 11)], 0.05, 0.012)
})

test_that("zero is shown for a slope, and for another term only if it is near", {
  result <- bootstrap_confint(sleep_fit(), c(1:4, 6), .f = function(m) c(gap = fixef(m)[[2]] - 9), B = 199, seed = 1)
  lines <- Find(function(layer) inherits(layer$geom, "GeomVline"), plot(result)$layers)
  expect_identical(as.character(lines$data$term), c("Days", "cor_Days.(Intercept)|Subject", "gap"))
})

test_that("a study of functions has their true values, the delta method, and each scheme's own rows", {
  fit <- lmer(y ~ x + arm + (1 | id), balanced)
  truth <- c(x = 0.5, arm = 1, `sd_(Intercept)|id` = 1, sigma = 1)
  both <- function(m) c(double = 2 * fixef(m)[["x"]], icc(m))
  run <- function(...) {
    coverage_study(
      fit,
      c("parametric", "wild"),
      150,
      39,
      truth = truth,
      intervals = c("perc", "inverted"),
      ...,
      searched = 3,
      seed = 1
    )
  }
  study <- run(parm = c("x", "icc|id", "r2_marginal"), .f = both)
  fixed <- var(0.5 * balanced$x + balanced$arm)
  expect_equal(study$truth[1:5], c(0.5, 0.5, fixed / (fixed + 2), 1, 0.5))
  of <- function(term, study) as.data.frame(study)[study$term == term, c("coverage", "width")]
  expect_equal(of("x", study), of("x", run()), ignore_attr = TRUE)
  expect_equal(of("double", study), of("x", study) * rep(1:2, each = 5), tolerance = 1e-3, ignore_attr = TRUE)
  expect_equal(of("icc", study), of("icc|id", study), tolerance = 0.02, ignore_attr = TRUE)
  expect_identical(study$term[study$method == "wild" & study$interval == "inverted"], c("x", "double"))
  expect_near(study$coverage[study$interval == "inverted"], 0.95, 0.05)
})

test_that("a long call says so at the start, and how to ask for less", {
  said <- function(call) tryCatch(call, mixstrap_long = conditionMessage)
  expect_match(
    said(bootstrap_confint(sleep_fit(), B = 999999, control = bootstrap_control(1))),
    "will take about.*`parm`"
  )
  expect_match(said(coverage_study(sleep_fit(), K = 1e5)), "will take about.*`K`")
  expect_match(said(bootstrap(sleep_fit(), function(m) Sys.sleep(0.05) %||% 1, B = 1e4)), "minutes.*lower `B`")
  expect_s3_class(said(bootstrap_confint(sleep_fit(), B = 199)), "mixstrap_confint")
})

test_that("a function that needs the whole of a glmmTMB model is found where a correlation is one", {
  skip_without("glmmTMB")
  fit <- open_model(quiet(glmmTMB::glmmTMB(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)))
  table <- probe_table(fit$spec)
  for (slope in seq(-3, 3, length.out = 8)) {
    table$theta[1, ] <- c(1, slope, 0)
    expect_near(mixed_parameters(table_builder(fit)(table, 1))[[5]], abs(slope) * table$sigma[1], 1e-6)
  }
})

test_that("a function of an SD that is nearly zero has the limits of that SD", {
  for (seed in c(25, 33, 36)) {
    data <- expand.grid(t = -2:3, g = 1:8)
    data$y <- withr::with_seed(seed, rnorm(8)[data$g] + rnorm(48, sd = 0.5))
    fit <- quiet(lmer(y ~ 1 + (t | g), data))
    twice <- function(m) 2 * mixed_parameters(m)[["sd_t|g"]]
    both <- bootstrap_confint(fit, "sd_t|g", .f = twice, B = 79, seed = 1)
    expect_near(c(both$lower[2], both$upper[2]), 2 * c(both$lower[1], both$upper[1]), 1e-3)
  }
})
