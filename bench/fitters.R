# Refits of mmrm and metafor fits on one thread, against update(). Each package is timed where it is installed.
source("bench/tools.R")

against_update <- function(workload, model, data, response, B, refits, target) {
  drawn <- bootstrap(model, B = refits, seed = 1, .refit = FALSE)
  theirs <- function() {
    for (y in drawn) {
      data[[response]][!is.na(data[[response]])] <- y
      update(model, data = data)
    }
  }
  times <- interleaved(list(function() bootstrap(model, B = B, seed = 1, control = on_threads(1)), theirs)) /
    c(B, refits)
  ratio <- times[[2]] / times[[1]]
  data.frame(workload, ms = 1000 * times[[1]], peer = "update()", times_faster = ratio, target, met = ratio >= target)
}

if (quiet(require("metafor"))) {
  schools <- metadat::dat.konstantopoulos2011
  model <- rma.mv(yi, vi, random = ~ 1 | district / school, data = schools)
  show(list(against_update("rma.mv(), 56 schools in 11 districts", model, schools, "yi", 10000, 20, 500)))
}

if (quiet(require("mmrm"))) {
  fev <- mmrm(FEV1 ~ RACE + SEX + ARMCD * AVISIT + us(AVISIT | USUBJID), fev_data)
  bcva <- mmrm(BCVA_CHG ~ RACE + ARMCD * AVISIT + us(AVISIT | USUBJID), bcva_data)
  show(list(
    against_update("mmrm(), fev_data", fev, fev_data, "FEV1", 2000, 10, 200),
    against_update("mmrm(), bcva_data", bcva, bcva_data, "BCVA_CHG", 200, 1, 200)
  ))
}
