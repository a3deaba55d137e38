# Refits of models on tables of events, on one thread, each beside a peer in the same run.
source("bench/tools.R")
if (is.null(reference_data("pheno"))) {
  message("Skipped: this part needs the reference data.")
  quit()
}

refits <- function(fit, B) function() bootstrap(fit, fixef, "parametric", B, seed = 1, control = on_threads(1))

pheno <- fit_nlmm(
  DV ~ pk_events(V * WGT * (1 + a * (APGR < 5)), CL * WGT),
  reference_data("pheno"),
  "ID",
  c(CL = 0.005, V = 1, a = 0.1),
  random = c("CL", "V"),
  transform = c(a = "identity"),
  error = "proportional",
  events = TRUE,
  seed = 1
)
# nlme has the same study. Its plain model, with no covariates and a constant error, is the quicker peer.
by_nlme <- function(formula, fixed, start, ...) {
  function() {
    for (i in 1:10) {
      nlme::nlme(
        formula,
        nlme::Phenobarb,
        fixed,
        nlme::pdDiag(lCl + lV ~ 1),
        start = start,
        na.action = na.pass,
        naPattern = ~ !is.na(conc),
        ...
      )
    }
  }
}
times <- interleaved(list(
  ours = refits(pheno, 100),
  plain = by_nlme(conc ~ phenoModel(Subject, time, dose, lCl, lV), lCl + lV ~ 1, c(-5, 0)),
  same = by_nlme(
    conc ~ phenoModel(Subject, time, dose, lCl + log(Wt), lV + log(Wt)),
    list(lCl ~ 1, lV ~ ApgarInd),
    c(-5, 0, 0),
    weights = varPower(fixed = 1)
  )
))
speedups <- 10 * times[c("same", "plain")] / times[["ours"]]
show(list(data.frame(
  workload = "pheno, a refit",
  ms = 10 * times[["ours"]],
  peer = c("nlme(), the same model", "nlme(), its plain model"),
  times_faster = speedups,
  target = 5,
  met = speedups >= 5
)))
