# Generated cases of differential equations against deSolve, and of joint fits against exact likelihoods.

# The matrix of a linear system, in which compartments exchange, pass on, or close a loop. Rates often coincide.
case_flows <- function(n) {
  rate <- function() pick(0.05, 0.3, 0.3, 0.3 * (1 + 1e-7), 2, stats::runif(1, 0.02, 5))
  flows <- matrix(0, n, n)
  for (k in seq_len(n)[-1]) {
    parent <- pick(k - 1, sample(k - 1, 1))
    flows[k, parent] <- rate()
    flows[parent, k] <- if (chance(0.4)) rate() else 0
  }
  flows[1, n] <- if (n > 2 && chance(0.15)) rate() else flows[1, n]
  lost <- vapply(seq_len(n), function(k) if (all(flows[-seq_len(k), k] == 0) || chance(0.2)) rate() else 0, 1)
  flows - diag(colSums(flows) + lost, n)
}

# The right sides of the equations of those `flows`, whose rates are all multiplied by `SPEED`.
system_slopes <- function(flows, states, inflow) {
  term <- function(rate, state) pick(bquote(.(rate) * SPEED * .(state)), bquote(.(state) / (1 / .(rate)) * SPEED))
  lapply(seq_along(states), function(k) {
    terms <- Map(term, flows[k, flows[k, ] != 0], states[flows[k, ] != 0])
    Reduce(function(a, b) call("+", a, b), terms, inflow[k])
  })
}

system_case <- function(note) {
  n <- pick(1:6)
  states <- lapply(paste0("x", seq_len(n)), as.name)
  read <- pick(states)
  flows <- case_flows(n)
  slopes <- system_slopes(flows, states, sample(c(0, 0, 0, 2), n, TRUE))
  effect <- pick(list(
    NULL,
    bquote(0.2 * (50 * (1 - .(read) / (5 + .(read))) - e)),
    bquote(300 * (.(read)^2 / (100 + .(read)^2) - e)),
    bquote(0.1 * pmax(.(read) - 10, 0) - 0.1 * e * (1 + 0.01 * e))
  ))
  states <- c(states, if (!is.null(effect)) quote(e))
  slopes <- c(slopes, effect)
  order <- sample(length(states))
  initial <- sample(c(0, 0, 10), length(states), TRUE)
  shown <- if (is.null(effect) || chance(0.3)) read else quote(e)
  lines <- c(
    Map(function(x, slope) bquote(d(.(x)) <- .(slope)), states, slopes)[order],
    Map(function(x, value) bquote(initial(.(x)) <- .(value)), states, initial)
  )
  note(toString(vapply(lines[seq_along(order)], deparse1, "")), "shown", deparse(shown))
  doses <- data.frame(TIME = c(0, sort(sample(20, 2))), AMT = 100, RATE = sample(c(0, 0, 30), 3, TRUE))
  doses$CMT <- sample(n, 3, TRUE)
  times <- sort(c(stats::runif(4, 0.1, 30), 12.5))
  data <- course(replace(doses, "CMT", list(match(doses$CMT, order))), times)
  change <- pick(1, 1.7)
  data$SPEED <- ifelse(data$TIME > 12.5, change, 1)
  formula <- eval(call("~", as.call(c(quote(`{`), lines, shown))))
  field <- function(t, x) {
    values <- c(stats::setNames(as.list(x), vapply(states, deparse, "")), SPEED = if (t > 12.5) change else 1)
    vapply(slopes, eval, 1, values)
  }
  # A dose is made at the change, so that the oracle stops there.
  expected <- by_desolve(field, initial, rbind(doses, c(12.5, 0, 0, 1)), times)[, match(c(shown), states)]
  must_equal(simulated(formula, data), expected, "amounts", 3e-6)
  steady <- transform(data[c(1, 1), ], TIME = c(0, 3.1), AMT = c(100, 0), SS = 1:0, II = 8, SPEED = 4)
  # The series lasts until the slowest mode has fallen by exp(-16).
  count <- max(1000, ceiling(16 / (8 * 4 * min(-Re(eigen(flows)$values)))))
  series <- transform(steady, SS = 0, ADDL = count, TIME = c(0, 8 * count + 3.1))
  steady$RATE[2] <- series$RATE[2] <- 0
  must_equal(simulated(formula, steady), simulated(formula, series), "steady state", 1e-5)
}

joint_case <- function(note) {
  data <- joint_rows(pick(30, 60))
  kind <- pick("visits", "binomial", "poisson", "loglik")
  note(kind)
  if (chance(0.5)) {
    data <- data[sample(nrow(data)), ]
  }
  if (kind == "visits") {
    theirs <- must_fit(visits_lme(data))
    data$DVID <- pick(list(data$DVID, toupper(data$DVID), factor(data$DVID, c("v", "u")), 1 + (data$DVID == "v")))
    data$OCC <- pick(list(data$OCC, as.character(data$OCC), 10 * as.integer(data$OCC)))
    ours <- visits_fit(data)
    expected <- lme_values(theirs)
  } else {
    family <- if (kind == "binomial") "binomial" else "poisson"
    data$y <- if (kind == "binomial") data$z else data$n
    theirs <- must_fit(lme4::glmer(y ~ t + (1 | id), data, family, nAGQ = 20))
    given <- y ~ y * (a + b * t) - exp(a + b * t) - lgamma(y + 1)
    mean <- switch(kind, binomial = y ~ plogis(a + b * t), poisson = y ~ exp(a + b * t), given)
    ours <- joint_fit(mean, data, error = kind)
    expected <- c(lme4::fixef(theirs), lme4::getME(theirs, "theta"))
  }
  if (min(expected[-(1:2)]) > 0.15) {
    must_equal(pmax(abs(mixed_parameters(ours) - expected) / tidy(ours)$std.error, 0.25), 0.25 + 0 * expected, "errors")
  }
}
