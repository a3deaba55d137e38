# The other features on one thread, each beside a peer in the same run.
source("bench/tools.R")

row <- function(workload, cost, unit, target) data.frame(workload, cost, unit, target, met = cost <= target)

panel <- function(N) {
  set.seed(1)
  data <- expand.grid(t = 0:10, id = seq_len(N))
  data$y <- 2.35 + rnorm(N, sd = 0.4)[data$id] + (0.28 + rnorm(N, sd = 0.2)[data$id]) * data$t + rnorm(11 * N, sd = 3)
  data
}
small <- panel(150)
large <- panel(1500)
rows <- lapply(c("independence", "exchangeable", "ar1"), function(corstr) {
  tuned <- function(data) function() fit_qif(y ~ t + (t | id), data, "t", corstr = corstr)
  times <- interleaved(list(
    peer = function() {
      for (i in 1:10) {
        lmer(y ~ t + (t | id), small)
      }
    },
    small = tuned(small),
    large = tuned(large)
  ))
  rbind(
    row(paste("tuned fit_qif,", corstr), 10 * times[["small"]] / times[["peer"]], "lmer fits", 50),
    row("  ten times the patients", times[["large"]] / times[["small"]], "times the time", 15)
  )
})
memory <- vapply(
  c(1500, 15000),
  function(N) {
    added_mb(bquote(data <- .(panel)(.(N))), quote(fit_qif(y ~ t + (t | id), data, "t", lambda1 = c(1, 10, 100))))
  },
  1
)
rows <- c(rows, list(row("  ten times the patients", memory[2] / memory[1], "times the memory", 15)))

statistics <- list(
  `VarCorr()` = function(m) VarCorr(m)$Subject[2, 2] / sigma(m)^2,
  `residuals()` = function(m) sd(residuals(m)),
  `ranef()` = function(m) ranef(m, condVar = FALSE)$Subject[1, 1],
  `getME("RX")` = function(m) getME(m, "RX")[1, 1]
)
for (name in names(statistics)) {
  .f <- statistics[[name]]
  # Through do.call() it gets the rebuilt model, and none of the fast accessors.
  rebuilt <- function(m) do.call(.f, list(m))
  whole <- function() bootstrap(sleep_fit, rebuilt, "parametric", 1000, control = on_threads(1))
  times <- in_turns(list(whole = whole, alone = function() replicate(1000, .f(sleep_fit))), 9)
  rows <- c(rows, list(row(paste("an .f that calls", name), median(times$whole - times$alone), "ms beyond .f", 0.5)))
}

times <- interleaved(list(
  profile = function() confint(sleep_fit, method = "profile"),
  inverted = function() bootstrap_confint(sleep_fit, control = on_threads(1))
))
rows <- c(rows, list(row("bootstrap_confint(), sleepstudy", times[["inverted"]] / times[["profile"]], "profiles", 1)))

last_day <- function(m) sqrt(sum(VarCorr(m)$Subject * tcrossprod(c(1, 9))) + sigma(m)^2)
interval <- function(...) function() bootstrap_confint(sleep_fit, ..., seed = 1, control = on_threads(1))
times <- interleaved(list(
  sd = interval("sd_Days|Subject"),
  `the SD on day 9` = interval(.f = last_day),
  `a standardised slope` = interval(.f = function(m) fixef(m)[[2]] / last_day(m))
))
rows <- c(rows, list(row(paste("  of", names(times)[-1]), times[-1] / times[["sd"]], "times that of one SD", 3)))

sizes <- list(Subject = c(10, 20, 30, 40, 60))
times <- interleaved(list(
  lmer = function() replicate(20, update(sleep_fit)),
  power = function() power_study(sleep_fit, "Days", c(Days = 3), sizes, B = 0, control = on_threads(1))
))
cost <- 20 * times[["power"]] / times[["lmer"]]
rows <- c(rows, list(row("power_study(), five sizes, K = 1000, B = 0", cost, "lmer fits", 100)))

if (!is.null(reference_data("riesby"))) {
  riesby <- transform(reference_data("riesby"), time = pmax(week - 1, 0))
  refit <- function() lmer(hamd ~ endog + time + I(time^2) + (time + I(time^2) | id), riesby, REML = FALSE)
  fit <- quiet(refit())
  theo <- fit_nlmm(
    Concentration ~ pk_linear(Time, Dose, V, CL, ka = ka),
    reference_data("theo"),
    "Id",
    c(ka = 1, V = 20, CL = 2)
  )
  hill <- fit_nlmm(
    effect ~ E0 + Emax * dose^gamma / (dose^gamma + ED50^gamma),
    reference_data("hill"),
    group = "id",
    start = c(E0 = 5, Emax = 30, ED50 = 500, gamma = 3),
    random = c("E0", "Emax", "ED50"),
    correlated = list(c("Emax", "ED50")),
    error = "proportional"
  )
  saem <- function(model) function() bootstrap(model, fixef, "parametric", 50, control = on_threads(1))
  times <- interleaved(
    list(
      lmer = function() {
        for (i in 1:5) {
          refit()
        }
      },
      bqq = function() bqq(fit, 7, "time", B = 999, control = on_threads(1)),
      alonso = function() misspecification_test(fit, control = on_threads(1)),
      bootmer = function() bootMer(sleep_fit, fixef, 50),
      theo = saem(theo),
      hill = saem(hill)
    ),
    5
  )
  rows <- c(
    rows,
    list(
      row("bqq, B = 999, riesby", 5 * times[["bqq"]] / times[["lmer"]], "lmer fits", 20),
      row("misspecification_test, B = 999, riesby", 5 * times[["alonso"]] / times[["lmer"]], "lmer fits", NA),
      row("SAEM refit, hill", times[["hill"]] / times[["bootmer"]], "sleepstudy bootMer replicates", 2.5),
      row("SAEM refit, theo", times[["theo"]] / times[["bootmer"]], "sleepstudy bootMer replicates", 1.5)
    )
  )
}
show(rows)
