# Writes tests/testthat/fixtures/release-0.2*: a result of each class and a checkpoint of each task, as release 0.2.0
# stored them.
#
# Run it with that release (commit b784fc2) installed, on R 4.2 and lme4 1.1. The files stand for what users have on
# their disks, so they are never written again by a later version.
stopifnot(packageVersion("mixstrap") == "0.2.0")
library(lme4)
library(mixstrap)

folder <- "tests/testthat/fixtures"
data <- droplevels(sleepstudy[as.integer(sleepstudy$Subject) <= 8 & sleepstudy$Days < 6, ])
set.seed(1)
doses <- data.frame(ID = rep(1:6, each = 4), TIME = c(0, 1, 5, 14), AMT = c(100, 0, 0, 0), II = c(12, 0, 0, 0))
doses <- transform(doses, ADDL = II / 12, WT = 60 + 4 * ID, DV = 0)
subjects <- data.frame(ID = 1:6, V = 20, CL = 3 * exp(rnorm(6, sd = 0.3)))
doses$DV[doses$AMT == 0] <- simulate_events(~ pk_events(V, CL), doses, "ID", subjects) * exp(rnorm(18, sd = 0.1))

models <- list(
  fit = lmer(Reaction ~ Days + (1 | Subject), data),
  plain = lm(Reaction ~ Days, data),
  nlmm = fit_nlmm(
    DV ~ pk_events(V, CL),
    doses,
    "ID",
    c(V = 20, CL = 3),
    "CL",
    covariates = list(V = ~ log(WT / median(WT))),
    error = "exponential",
    control = saem_control(c(40, 40)),
    seed = 1,
    events = TRUE
  ),
  qif = fit_qif(Reaction ~ poly(Days, 2) + (1 | Subject), data, "Days", lambda1 = 1)
)
limit <- 28

# Each run, with the seed that is its place in the list.
runs <- alist(
  vector = bootstrap(fit, mixed_parameters, "residual", 40),
  threshold = bootstrap(fit, function(x) sigma(x) > limit, "parametric", 60),
  events = bootstrap(nlmm, fixef, "parametric", 4),
  pvals = bootstrap_pvals(fit, "parametric", 39),
  lrt = bootstrap_lrt(fit, plain, B = 39),
  anova = bootstrap_anova(fit, B = 39),
  confint = bootstrap_confint(fit, c("Days", "sigma"), B = 39),
  study = coverage_study(fit, "wild", K = 5, B = 39),
  power = power_study(fit, "Days", c(Days = 3), list(Subject = c(8, 12)), K = 10, B = 0),
  misspecification = misspecification_test(fit, B = 19),
  bqq = bqq(fit, target = 400, time = "Days", direction = "above", B = 39)
)
list2env(models, globalenv())
results <- Map(
  function(run, name, seed) {
    path <- file.path(folder, paste0("release-0.2-", name, ".checkpoint"))
    unlink(path)
    run[c("seed", "control")] <- list(seed, bquote(bootstrap_control(checkpoint = .(path))))
    eval(run, globalenv())
  },
  runs,
  names(runs),
  seq_along(runs)
)
days <- data.frame(Days = c(0, 2.5), Subject = "308")
results <- c(results, list(prediction = predict(results$vector, days, NULL, interval = "prediction", level = 0.8)))
answers <- list(
  tidy = lapply(results[setdiff(names(results), c("bqq", "study"))], tidy),
  qif = predict(models$qif, days),
  nlmm = predict(models$nlmm, doses[5:8, ])
)
results$quantiles <- benefit_quantiles(fit, 400, "Days", direction = "above")
stored <- list(models = models, runs = runs, results = results, answers = answers, data = data, days = days)
saveRDS(stored, file.path(folder, "release-0.2.rds"), compress = "xz")
