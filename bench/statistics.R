# The statistics that users write, on one thread, each beside a peer that computes the same function.
source("bench/tools.R")

newdata <- data.frame(Days = seq(0, 9, length.out = 50))
periods <- data.frame(period = factor(1:4))
intercepts <- lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject)
herds <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial)

by_bootMer <- function(model, .f, B) bootMer(model, .f, B)

by_update <- function(model, .f, B) {
  lapply(bootstrap(model, B = B, .refit = FALSE), function(y) {
    drawn <- replace(sleepstudy, "Reaction", list(y))
    .f(update(model, data = drawn))
  })
}

row <- function(workload, target, .f, model = sleep_fit, peer = by_bootMer, B = 10000) {
  times <- interleaved(list(
    peer = function() peer(model, .f, 50),
    ours = function() bootstrap(model, .f, B = B, control = on_threads(1))
  ))
  ms <- 1000 * times / c(50, B)
  gain <- ms[["peer"]] / ms[["ours"]]
  data.frame(workload, peer_ms = ms[["peer"]], ours_ms = ms[["ours"]], gain, target, met = gain >= target)
}

show(list(
  row("fixef() in a function", 500, function(x) fixef(x)),
  row("a band at 50 points", 300, function(x) predict(x, newdata, re.form = NA)),
  row("predictions for each row", 300, function(x) predict(x, newdata = sleepstudy)),
  row("an ICC", 200, function(x) {
    variances <- as.data.frame(VarCorr(x))$vcov
    variances[1] / (variances[1] + variances[4])
  }),
  row("fixef(), sigma() and VarCorr()", 200, function(x) c(fixef(x), sigma(x), unlist(VarCorr(x)))),
  row("ranef()", 200, function(x) ranef(x)$Subject[, 1]),
  row("t statistics", 100, function(x) coef(summary(x))[, 3]),
  row("lme, a band", 100, function(x) predict(x, newdata, level = 0), intercepts, by_update),
  row("lme, an ICC", 100, model = intercepts, peer = by_update, function(x) {
    variances <- as.numeric(VarCorr(x)[, "Variance"])
    variances[1] / sum(variances)
  }),
  row("glmer, a band", 100, function(x) predict(x, periods, re.form = NA, type = "response"), herds),
  row("glmer, an ICC", 100, model = herds, function(x) {
    variance <- as.data.frame(VarCorr(x))$vcov
    variance / (variance + pi^2 / 3)
  })
))
