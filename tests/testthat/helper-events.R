# One subject's table: the `doses`, as a list of columns, and an observation at each of `times` after them.
course <- function(doses, times, id = 1) {
  table <- vctrs::vec_rbind(data.frame(ID = id, doses), data.frame(ID = id, TIME = times, AMT = 0))
  `row.names<-`(table[order(table$TIME), ], NULL)
}

# One set of `parameters` may serve several formulas.
simulated <- function(formula, data, parameters = NULL, ...) {
  simulate_events(formula, data, "ID", parameters[intersect(names(parameters), c("ID", all.vars(formula)))], ...)
}

bolus_model <- DV ~ pk_events(V, CL)

# Thirty subjects with irregular boluses. A drug that lowers the clearance is taken from 20 h on.
trial_table <- function(limit = 0) {
  withr::with_seed(2, {
    one <- function(id) {
      doses <- list(TIME = c(0, round(stats::runif(1, 10, 14), 1)), AMT = c(100, 50), II = c(0, 12), ADDL = c(0, 1))
      cbind(course(doses, c(1, 4, 9, 20, 30, 45), id), WT = round(stats::runif(1, 50, 90)))
    }
    data <- do.call(rbind, lapply(1:30, one))
    data$INH <- as.integer(data$TIME > 20)
    truth <- data.frame(ID = 1:30, V = 20 * exp(stats::rnorm(30, sd = 0.2)), CL = 3 * exp(stats::rnorm(30, sd = 0.3)))
    f <- simulated(~ pk_events(V * WT / 70, CL * exp(-0.5 * INH)), data, truth)
    data$DV <- 0
    data$DV[data$AMT == 0] <- pmax(limit, f * exp(stats::rnorm(180, sd = 0.15)))
    if (limit > 0) cbind(data, CENS = as.integer(data$DV == limit)) else data
  })
}

trial_fit <- function(data = trial_table(), start = c(V = 20, CL = 2), ..., events = TRUE, control = brief) {
  covariates <- list(V = ~ log(WT / 70), CL = ~INH)
  fit_nlmm(
    bolus_model,
    data,
    "ID",
    start,
    covariates = covariates,
    error = "exponential",
    ...,
    events = events,
    control = control,
    seed = 1
  )
}

# The amounts at `times` by deSolve, for `doses` at times before the last: boluses, or else infusions at a RATE.
by_desolve <- function(slopes, initial, doses, times) {
  doses <- as.data.frame(utils::modifyList(list(CMT = 1, RATE = 0), doses))
  ends <- doses$TIME + ifelse(doses$RATE > 0, doses$AMT / doses$RATE, 0)
  breaks <- sort(unique(c(doses$TIME, ends, times)))
  states <- matrix(initial, length(breaks), length(initial), byrow = TRUE)
  for (i in seq_along(breaks)) {
    into <- function(values) vapply(seq_along(initial), function(k) sum(values[doses$CMT == k]), 1)
    states[i, ] <- states[i, ] + into(doses$AMT * (doses$RATE == 0 & doses$TIME == breaks[i]))
    input <- into(doses$RATE * (doses$TIME <= breaks[i] & breaks[i] < ends))
    if (i < length(breaks)) {
      field <- function(t, x, p) list(slopes(t, x) + input)
      states[i + 1, ] <- deSolve::radau(
        states[i, ],
        breaks[i + 0:1],
        field,
        NULL,
        rtol = 1e-11,
        atol = 1e-16,
        maxsteps = 1e5
      )[2, -1]
    }
  }
  states[match(times, breaks), , drop = FALSE]
}
