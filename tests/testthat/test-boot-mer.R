sleep_model <- function() lmer(Reaction ~ Days + (1 | Subject), sleepstudy)

test_that("the result has what bootMer() gives", {
  skip_without("boot")
  model <- sleep_model()
  .f <- function(.) c(beta = fixef(.), sigma = sigma(.))
  ours <- boot_mer(model, .f, 200, seed = 1)
  theirs <- bootMer(model, .f, 2)
  expect_identical(lapply(ours, class), lapply(theirs, class))
  expect_identical(lapply(attributes(ours), class), lapply(attributes(theirs), class))
  expect_identical(class(ours), class(theirs))
  expect_identical(dimnames(ours$t), dimnames(theirs$t))
  expect_equal(ours[c("t0", "data", "sim", "mle")], theirs[c("t0", "data", "sim", "mle")])
  expect_equal(ours$t, bootstrap(model, .f, B = 200, seed = 1)$t)
  expect_identical(boot_mer(model, .f, 200, seed = 1, parallel = "multicore", ncpus = 2)$t, ours$t)
  expect_identical(boot_mer(model, .f, 200, seed = 1, parallel = "snow", ncpus = 1, type = "param")$t, ours$t)
  matrix_of <- function(x) as.matrix(vcov(x))
  expect_identical(boot_mer(model, matrix_of, 3)$t0, matrix_of(model))
})

test_that("what bootMer's help page does with its result works", {
  skip_without("boot")
  withr::local_pdf(NULL)
  model <- lmer(Yield ~ 1 | Batch, Dyestuff, REML = FALSE)
  parameters <- function(.) c(beta = getME(., "beta"), sigma = sigma(.), sig01 = unname(sigma(.) * getME(., "theta")))
  b <- boot_mer(model, parameters, nsim = 400, seed = 1)
  expect_output(print(b), "PARAMETRIC BOOTSTRAP")
  expect_named(as.data.frame(b), c("beta", "sigma", "sig01"))
  intervals <- boot::boot.ci(b, index = 2, type = c("norm", "basic", "perc"), h = log, hinv = exp)
  expect_equal(intervals$percent[4:5], unname(quantile(b$t[, 2], c(0.025, 0.975), type = 6)), tolerance = 1e-3)
  expect_equal(unname(confint(b)[2, ]), intervals$percent[4:5], tolerance = 1e-3)
  expect_no_error(plot(b, index = 3))
  band <- boot_mer(sleep_model(), function(x) predict(x, data.frame(Days = 0:9), re.form = NA), 1000, seed = 1)
  envelope <- boot::envelope(band)
  expect_true(all(envelope$overall[1, ] >= envelope$point[1, ] & envelope$point[1, ] > band$t0))
  expect_length(boot_mer(model, function(.) unlist(VarCorr(.)), 2, use.u = TRUE, type = "semiparametric")$t, 2)
})

test_that("each option draws what bootMer() draws", {
  skip_on_cran()
  crossed <- lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin)
  slopes <- lmer(Reaction ~ Days + (Days || Subject), sleepstudy)
  herds <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial)
  cases <- list(
    list(crossed),
    list(crossed, use.u = TRUE),
    list(crossed, re.form = NULL),
    list(crossed, re.form = ~0),
    list(crossed, re.form = ~ (1 | sample)),
    list(slopes, re.form = ~ (0 + Days | Subject)),
    list(herds, use.u = TRUE)
  )
  # bootMer() refits the responses of simulate(). Their moments show the scheme at far less cost than its estimates.
  responses <- function(x) getME(x, "y")[c(1, 7, 10, 50)]
  for (case in cases) {
    ours <- do.call(boot_mer, c(case, FUN = responses, nsim = 3000, seed = 1))$t
    theirs <- do.call(simulate, c(case, nsim = 3000, seed = 1))
    theirs <- t(sapply(theirs, function(y) (if (is.matrix(y)) y[, 1] / rowSums(y) else y)[c(1, 7, 10, 50)]))
    expect_lt(max(abs(colMeans(ours) - colMeans(theirs)) / apply(theirs, 2, sd)), 0.1)
    expect_lt(max(abs(apply(ours, 2, sd) / apply(theirs, 2, sd) - 1)), 0.1)
    expect_lt(max(abs(cor(ours) - cor(theirs))), 0.1)
  }
  # Here simulate() draws the samples with the variance of the plates, so the model itself is the reference.
  ours <- boot_mer(crossed, responses, 3000, seed = 1, re.form = ~ (1 | plate))$t
  expect_equal(apply(ours, 2, var), rep(VarCorr(crossed)$sample[1] + sigma(crossed)^2, 4), tolerance = 0.06)
  expect_equal(colMeans(ours), unname(predict(crossed, re.form = ~ (1 | plate))[c(1, 7, 10, 50)]), tolerance = 0.005)
  model <- lmer(Yield ~ 1 | Batch, Dyestuff, REML = FALSE)
  .f <- function(x) c(fixef(x), sigma(x), getME(x, "theta"))
  for (options in list(list(), list(use.u = TRUE, type = "semiparametric"))) {
    ours <- do.call(boot_mer, c(list(model, .f, 4000, seed = 1), options))$t
    theirs <- withr::with_preserve_seed(quiet(do.call(bootMer, c(list(model, .f, 200, seed = 1), options))$t))
    expect_gt(min(sapply(1:3, function(j) quiet(ks.test(ours[, j], theirs[, j])$p.value))), 0.002)
  }
})

test_that("values go by position, and failures are counted", {
  model <- sleep_model()
  largest <- function(x) sort(setNames(ranef(x)$Subject[, 1], 1:18))[17:18]
  b <- boot_mer(model, largest, 20, seed = 1)
  expect_true(all(b$t[, 1] < b$t[, 2]))
  fragile <- function(x) if (sigma(x) > 32) stop("too wide") else sigma(x)
  expect_warning(b <- boot_mer(model, fragile, 40, seed = 1), "some bootstrap runs failed")
  expect_identical(attr(b, "bootFail"), sum(is.na(b$t)))
  expect_named(attr(b, "boot.fail.msgs"), "too wide")
  expect_error(boot_mer(model, function(x) as.data.frame(VarCorr(x))), "must return numbers")
  expect_error(boot_mer(model, fixef, type = "semiparametric", re.form = NULL), "use.u")
  expect_error(boot_mer(model, fixef, re.form = "Subject"), "re.form")
  expect_error(boot_mer(model, fixef, nsims = 3), "nsim")
})

test_that("as_boot() keeps the replicates", {
  skip_without("boot")
  b <- bootstrap(sleep_model(), fixef, "case", 999, seed = 1)
  expect_equal(as_boot(b)[c("t0", "t", "R")], list(t0 = b$t0, t = b$t, R = b$R))
  expect_equal(
    boot::boot.ci(as_boot(b), index = 2, type = "perc")$percent[4:5],
    unlist(confint(b, 2, type = "perc", quantile_type = 6)[c("lower", "upper")], use.names = FALSE)
  )
  expect_error(as_boot(1), "result of")
})

test_that("bootstrap() is a generic with defaults", {
  model <- sleep_model()
  b <- mixstrap::bootstrap(model, seed = 1)
  expect_identical(b[c("type", "B")], list(type = "parametric", B = 1999L))
  expect_identical(b$call, quote(mixstrap::bootstrap(model = model, seed = 1)))
  expect_identical(parametric_bootstrap(model, seed = 1)$replicates, b$replicates)
  bootstrap.wrapped <- function(model, ...) bootstrap(model$fit, ...)
  expect_identical(bootstrap(structure(list(fit = model), class = "wrapped"), seed = 1)$replicates, b$replicates)
  expect_identical(bootstrap(model, function(x) c(spread = sigma(x)), B = 5)$stats$term, "spread")
})

test_that("ranef and coef have a term for each cluster and effect", {
  fits <- list(
    lmer(Reaction ~ Days + (Days | Subject), sleepstudy),
    nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject)
  )
  kept <- boot_scheme("none", "parametric")
  for (model in fits) {
    for (.f in list(ranef, coef)) {
      b <- bootstrap(model, .f, kept, 50, seed = 1)
      of_309 <- function(x) (if (isS4(x)) .f(x)$Subject else .f(x))["309", "Days"]
      expect_equal(b$t[, "Subject:309:Days"], bootstrap(model, of_309, kept, 50, seed = 1)$replicates)
      expect_equal(confint(b, "Subject:309:Days", 0.8, "perc")$estimate, of_309(model))
      expect_identical(tidy(b)$term, names(b$t0))
    }
    expect_message(bootstrap(model, ranef, B = 2), class = "mixstrap_new_effects")
  }
  nested <- nlme::lme(yield ~ nitro, nlme::Oats, ~ 1 | Block / Variety)
  expect_length(bootstrap(nested, ranef, kept, 2)$stats$term, 24)
})

test_that("an afex result stands for its full model", {
  skip_without("afex")
  mixed <- quiet(afex::mixed(Reaction ~ Days + (1 | Subject), sleepstudy, progress = FALSE))
  expect_equal(bootstrap(mixed, fixef, B = 20, seed = 1)$t, bootstrap(mixed$full_model, fixef, B = 20, seed = 1)$t)
  expect_equal(bootstrap_confint(mixed, "Days", B = 99, seed = 1)$estimate, fixef(mixed$full_model)[["Days"]])
})

test_that("as_boot() prints the kind of its draws", {
  heading <- function(type) capture.output(print(as_boot(bootstrap(sleep_fit(), fixef, type, 5, seed = 1))))[2]
  expect_identical(c(heading("case"), heading("parametric")), c("CASE BOOTSTRAP", "PARAMETRIC BOOTSTRAP"))
})
