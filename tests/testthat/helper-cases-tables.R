# Generated cases of a table of doses: a regimen, in some dialect, against the sum of each dose's own curve.

# One subject's rows, with `FRAC`, a bioavailability that changes between two rows that have no dose between them.
case_regimen <- function(id) {
  n <- pick(1, 2, 3)
  doses <- data.frame(
    TIME = sort(c(0, sample(1:30, n - 1))),
    AMT = sample(c(50, 100), n, TRUE),
    LENGTH = sample(c(0, 0, 0.5, 4), n, TRUE),
    II = sample(c(6, 12), n, TRUE),
    ADDL = sample(c(0, 0, 2, 5), n, TRUE)
  )
  change <- sample(40, 1) + 0.5
  times <- sort(c(change + c(-0.1, 0.1), sample(80, 4) + 0.25))
  rows <- rbind(doses, data.frame(TIME = times, AMT = 0, LENGTH = 0, II = 0, ADDL = 0))
  rows <- cbind(ID = id, rows[order(rows$TIME), ])
  rows$FRAC <- ifelse(rows$TIME < change, 1, pick(1, 0.4))
  rows
}

# The same with a row for each dose.
written_out <- function(rows) {
  copies <- rows[rep(seq_len(nrow(rows)), rows$ADDL + 1), ]
  copies$TIME <- copies$TIME + (sequence(rows$ADDL + 1) - 1) * copies$II
  copies$FRAC <- rows$FRAC[findInterval(copies$TIME, rows$TIME)]
  transform(copies[order(copies$TIME), ], II = 0, ADDL = 0)
}

# The concentrations under elimination at the rate `k` from a volume of 10, after any absorption at the rate `ka`.
# Bioavailability changes the length of an infusion, unless that `is_timed`.
superposed <- function(rows, k, ka, lag, is_timed) {
  doses <- written_out(rows)
  doses <- doses[doses$AMT > 0, ]
  length <- doses$LENGTH * doses$FRAC^!is_timed
  left <- function(since, rate) {
    running <- pmin(pmax(since, 0), length)
    share <- ifelse(length > 0, -expm1(-rate * running) / (rate * length), since >= 0)
    sum(doses$AMT * doses$FRAC * share * exp(-rate * pmax(since - running, 0))) / 10
  }
  at <- function(time) {
    since <- time - doses$TIME - lag
    if (is.null(ka)) left(since, k) else ka / (ka - k) * (left(since, k) - left(since, ka))
  }
  vapply(rows$TIME[rows$AMT == 0], at, 1)
}

# Ways to write the same table. Those that are `unread` may get a warning that names the column, in place of the answer.
case_dialects <- list(
  written_out = function(data) do.call(rbind, lapply(split(data, data$ID), written_out)),
  evid = function(data) transform(data, EVID = as.integer(AMT > 0)),
  grid = function(data) transform(data, EVID = ifelse(AMT > 0, 1, 2)),
  no_values = function(data) transform(data, MDV = 1),
  compartments = function(data) transform(data, CMT = as.integer(AMT > 0)),
  routes = function(data) transform(data, ADM = ifelse(AMT > 0, 1, NA)),
  named_compartments = function(data) transform(data, CMT = ifelse(AMT > 0, FIRST, ".")),
  idle_columns = function(data) transform(data, LIMIT = 0, BLQ = "N", YTYPE = 1, SS = 0, C = "."),
  filled_down = function(data) transform(data, II = ifelse(AMT > 0, II, 12), ADDL = ifelse(AMT > 0, ADDL, 3)),
  named = function(data) transform(data, ID = paste0("P-", ID)),
  later = function(data) transform(data, TIME = TIME + 1000),
  dates = function(data) {
    minutes <- round(60 * data$TIME) + 1003
    days <- format(as.Date("2023-12-29") + minutes %/% 1440, pick("%Y-%m-%d", "%Y%m%d"))
    transform(data, DATE = days, TIME = sprintf("%d:%02d", minutes %/% 60 %% 24, minutes %% 60))
  },
  missing = function(data) {
    replace(data, c("AMT", "RATE"), lapply(data[c("AMT", "RATE")], function(x) replace(x, x == 0, NA)))
  },
  dots = function(data) {
    replace(data, c("AMT", "II"), lapply(data[c("AMT", "II")], function(x) ifelse(x %in% c(0, NA), ".", x)))
  },
  factors = function(data) replace(data, c("ID", "TIME", "AMT"), lapply(data[c("ID", "TIME", "AMT")], factor)),
  blank_row = function(data) data[c(seq_len(nrow(data)), NA), ],
  lower_case = function(data) {
    stats::setNames(data, ifelse(names(data) %in% c("ID", "FRAC", "LENGTH", "AMT"), names(data), tolower(names(data))))
  },
  tibble = tibble::as_tibble
)

unread_dialects <- list(
  DATE = function(data) transform(data, DATE = 1 + TIME %/% 24, TIME = TIME %% 24),
  C = function(data) cbind(C = c("C", rep(".", nrow(data))), data[c(1, seq_len(nrow(data))), ]),
  TIME = function(data) transform(data, TIME = as.difftime(60 * TIME, units = "mins"))
)

# The formula of a `kind`. One with `inputs` has the doses of a single subject's `rows` as windows of time.
case_formula <- function(kind, ka, lag, rate, rows) {
  if (kind == "closed") {
    return(eval(bquote(~ pk_events(10, 10 * k, ka = .(ka), lag = .(lag), bioavailability = FRAC, rate = .(rate)))))
  }
  if (kind == "feeding") {
    closed <- case_formula("closed", ka, lag, rate)[[2]]
    return(eval(call("~", call("{", bquote(d(e) <- .(closed)^2 - e), bquote(.(closed) + 0 * e)))))
  }
  first <- if (is.null(ka)) quote(central) else quote(depot)
  input <- 0
  for (dose in if (kind == "inputs") split(rows, seq_len(nrow(rows)))) {
    ends <- dose$TIME + lag + c(0, dose$LENGTH * dose$FRAC)
    window <- pick(bquote(t > .(ends[1]) & t <= .(ends[2])), bquote(abs(t - .(mean(ends))) < .(diff(ends) / 2)))
    input <- bquote(.(input) + ifelse(.(window), .(dose$AMT / dose$LENGTH), 0))
  }
  lines <- c(
    if (!is.null(ka)) bquote(d(depot) <- .(input) - .(ka) * depot),
    bquote(d(central) <- .(if (is.null(ka)) input else bquote(.(ka) * depot)) - k * central),
    if (!is.null(rate)) bquote(rate(.(first)) <- .(rate)),
    bquote(lag(.(first)) <- .(lag)),
    bquote(bioavailability(.(first)) <- FRAC)
  )
  eval(call("~", as.call(c(quote(`{`), lines, quote(central / 10)))))
}

# `data` with the `LENGTH` of each infusion in a column of that name, as a rate, or left to the formula.
with_pace <- function(data, pace) {
  rates <- list(RATE = data$AMT / data$LENGTH, SPEED = -1)[[pace]] %||% 0
  data$RATE <- ifelse(data$LENGTH > 0, rates, 0)
  # A zero in the row after an additional dose would leave its rate in doubt.
  data$LENGTH[pace == "SPEED" & data$AMT == 0] <- NA
  if (pace %in% c("DUR", "TINF")) replace(data, pace, data["LENGTH"]) else data
}

table_case <- function(note) {
  kind <- pick("closed", "equations", "feeding", "inputs")
  subjects <- lapply(seq_len(if (kind == "inputs") 1 else pick(1, 3)), case_regimen)
  k <- pick(0.03, 0.2)
  ka <- pick(list(NULL, 0.7, 5))
  # No lagged dose falls on an observation, where the oracle would need a rule for ties.
  lag <- pick(0, 0, 0.7)
  if (kind == "inputs") {
    subjects[[1]]$LENGTH <- pmax(subjects[[1]]$LENGTH, 0.01) * (subjects[[1]]$AMT > 0)
  }
  data <- cbind(do.call(rbind, subjects), FIRST = if (is.null(ka)) "central" else "depot")
  pace <- if (kind == "inputs" || all(data$LENGTH == 0)) "RATE" else pick("RATE", "DUR", "TINF", "SPEED")
  expected <- lapply(subjects, superposed, k, ka, lag, pace %in% c("DUR", "TINF"))
  data <- with_pace(data, pace)
  doses <- written_out(subjects[[1]])
  formula <- case_formula(kind, ka, lag, if (pace == "SPEED") quote(AMT / LENGTH), doses[doses$AMT > 0, ])
  unread <- if (kind != "inputs" && chance(0.25)) pick(names(unread_dialects))
  dialects <- sort(sample(length(case_dialects), if (is.null(unread)) pick(0:4) else 0))
  dialects <- setdiff(names(case_dialects)[dialects], if (kind == "inputs") c("later", "dates"))
  note(kind, pace, "k", k, "ka", deparse(ka), "lag", lag, toString(c(dialects, unread)))
  if (kind == "inputs") {
    data <- rbind(transform(data[1, ], AMT = 0, RATE = 0, ADDL = 0, LENGTH = 0), data[data$AMT == 0, ])
    expected <- c(0, expected)
  }
  for (dialect in c(case_dialects[dialects], unread_dialects[unread])) {
    data <- dialect(data)
  }
  said <- character()
  ours <- withCallingHandlers(
    tryCatch(simulate_events(formula, data, "ID", c(k = k)), error = function(e) if (is.null(unread)) stop(e)),
    warning = function(w) said <<- c(said, conditionMessage(w))
  )
  if (is.null(unread) && length(said) > 0) {
    end_case("refused", said[1])
  }
  if (is.null(unread) || !any(startsWith(said, unread))) {
    must_equal(ours, expected, "concentrations")
  }
}
