# Simulates data/anticoagulant.rda. Run it from the top of the repository, with the package installed.
set.seed(2027)
subjects <- 24
period <- function(number, dose) {
  start <- 336 * (number - 1)
  rbind(
    data.frame(TIME = start, AMT = dose, DVID = NA),
    data.frame(TIME = start + c(1, 3, 8, 24, 48, 96), AMT = 0, DVID = "conc"),
    data.frame(TIME = start + c(0, 24, 48, 96, 144), AMT = 0, DVID = "activity")
  )
}
one <- function(id) {
  doses <- if (id %% 2 == 0) c(50, 100) else c(100, 50)
  rows <- rbind(cbind(period(1, doses[1]), PERIOD = 1), cbind(period(2, doses[2]), PERIOD = 2))
  cbind(ID = id, rows[order(rows$TIME), ], WT = round(rnorm(1, 70, 12)), KAPPA = rnorm(2, sd = 0.15)[rows$PERIOD])
}
data <- do.call(rbind, lapply(seq_len(subjects), one))
typical <- c(ka = 1, V = 8, CL = 0.2, e0 = 100, kout = 0.05, ic50 = 1.5)
spread <- c(0, 0.2, 0.25, 0.06, 0, 0.35)
truth <- data.frame(ID = seq_len(subjects), t(replicate(subjects, typical * exp(spread * rnorm(6)))))
model <- ~ {
  conc <- pk_events(V * WT / 70, CL * exp(KAPPA), ka = ka)
  initial(activity) <- e0
  d(activity) <- kout * (e0 * ic50 / (ic50 + conc) - activity)
  c(conc = conc, activity = activity)
}
f <- mixstrap::simulate_events(model, data, "ID", truth)
is_conc <- data$DVID[data$AMT == 0] == "conc"
data$DV <- NA
data$DV[data$AMT == 0] <- signif(f + rnorm(length(f), sd = ifelse(is_conc, 0.12 * f, 4)), 3)
anticoagulant <- data.frame(data[c("ID", "PERIOD", "TIME", "AMT", "DVID", "DV", "WT")], row.names = NULL)
save(anticoagulant, file = "data/anticoagulant.rda", compress = "xz", version = 2)
