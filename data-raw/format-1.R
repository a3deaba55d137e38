# Writes tests/testthat/fixtures/format-1*: results and checkpoints as release 0.1.0 stored them.
#
# Run it with that release (commit 9202526) installed, on R 4.2 and lme4 1.1. The files stand for what users have on
# their disks, so they are never written again by a later version.
stopifnot(packageVersion("mixstrap") == "0.1.0")
library(lme4)
library(mixstrap)

folder <- "tests/testthat/fixtures"
data <- droplevels(sleepstudy[as.integer(sleepstudy$Subject) <= 8 & sleepstudy$Days < 6, ])
fit <- lmer(Reaction ~ Days + (1 | Subject), data)
lme_fit <- nlme::lme(Reaction ~ Days, data, ~ 1 | Subject)
oats <- lmer(yield ~ nitro + Variety + (1 | Block / Variety), as.data.frame(nlme::Oats))
orange <- fit_nlmm(
  circumference ~ SSlogis(age, Asym, xmid, scal),
  as.data.frame(Orange),
  group = "Tree",
  start = c(Asym = 200, xmid = 700, scal = 350),
  random = "Asym",
  control = saem_control(c(40, 40)),
  seed = 1
)
slope <- function(m) lme4::fixef(m)[[2]] / sigma(m)
error <- function(m) sqrt(mean((predict(m, newdata = model.frame(m)) - model.frame(m)$yield)^2))

saving <- function(name) {
  path <- file.path(folder, paste0("format-1-", name, ".checkpoint"))
  unlink(path)
  bootstrap_control(checkpoint = path)
}
results <- list(
  vector = bootstrap(fit, mixed_parameters, "residual", 40, seed = 1, control = saving("vector")),
  scalar = bootstrap(fit, slope, "case", 40, seed = 2, control = saving("scalar")),
  lme = bootstrap(lme_fit, fixef, "wild", 40, seed = 3, control = saving("lme")),
  frame = bootstrap(fit, function(m) as.data.frame(VarCorr(m)), "parametric", 3, seed = 4),
  pvals = bootstrap_pvals(fit, "parametric", 39, seed = 5, control = saving("pvals")),
  lrt = bootstrap_lrt(fit, lm(Reaction ~ Days, data), B = 39, seed = 6, control = saving("lrt")),
  study = coverage_study(fit, "wild", K = 5, B = 39, seed = 7, control = saving("study")),
  bqq = bqq(fit, target = 400, time = "Days", direction = "above", B = 39, seed = 8, control = saving("bqq")),
  nlmm = bootstrap(orange, fixef, "parametric", 5, seed = 9, control = saving("nlmm")),
  qif = fit_qif(Reaction ~ Days + (1 | Subject), data, "Days", lambda1 = 1),
  # The replicates of this one are wrong: see NEWS.md.
  faulty = bootstrap(oats, error, "case", 3, seed = 10, control = saving("faulty"))
)
answers <- list(
  confint = confint(results$vector, type = c("norm", "basic", "perc", "bca")),
  bca = confint(results$scalar, type = "bca"),
  printed = lapply(results[c("pvals", "lrt", "bqq")], function(x) utils::capture.output(print(x))),
  nlmm = list(tidy = tidy(orange), predict = predict(orange), coef = coef(orange)),
  qif = predict(results$qif)
)
saveRDS(list(results = results, answers = answers, data = data), file.path(folder, "format-1.rds"), compress = "xz")
