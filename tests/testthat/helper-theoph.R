theoph_data <- function(zeros = FALSE) {
  data <- cbind(as.data.frame(Theoph), dose = Theoph$Dose * Theoph$Wt)
  data$conc[data$Time == 0] <- 0
  if (zeros) data else data[data$Time > 0, ]
}

theoph_fit <- function(data = theoph_data(), start = c(ka = 1, V = 20, CL = 2), ...) {
  fit_nlmm(conc ~ pk_linear(Time, dose, V, CL, ka = ka), data, "Subject", start, ..., seed = 1)
}

brief <- saem_control(c(40, 40), chains = 4, draws = 100)
