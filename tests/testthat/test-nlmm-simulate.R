three <- c(V1 = 10, CL = 2, V2 = 30, Q = 5, V3 = 100, Q3 = 1, ka = 1.2)
closed <- ~ pk_events(V1, CL, V2, Q, V3, Q3, ka)
written <- ~ {
  d(depot) <- -ka * depot
  d(central) <- ka * depot - (CL + Q + Q3) / V1 * central + Q / V2 * near + Q3 / V3 * far
  d(near) <- Q / V1 * central - Q / V2 * near
  d(far) <- Q3 / V1 * central - Q3 / V3 * far
  central / V1
}
mixed <- list(TIME = c(0, 3, 3, 10, 11, 20), AMT = 100, CMT = c(1, 2, 3, 1, 2, 4), RATE = c(0, 20, 0, 25, 0, 50))
times <- c(0.1, 1, 3, 5, 9, 10.5, 12, 21, 30, 80)

test_that("every scenario of NONMEM's is met, in closed form and as equations", {
  events <- reference_data("events")
  formulas <- list(
    cp ~ 1000 * pk_events(V, CL, ka = ka, lag = lagt * (cmt == 2), bioavailability = bioav^(cmt == 2), duration = dur2),
    cp ~ {
      d(depot) <- -ka * depot
      d(central) <- ka * depot - CL / V * central
      lag(central) <- lagt
      bioavailability(central) <- bioav
      duration(central) <- dur2
      1000 * central / V
    }
  )
  rows <- events[events$evid == 0, ]
  for (formula in formulas) {
    ours <- simulate_events(formula, events, "id", c(CL = 1.1, V = 20, ka = 1.5))
    expect_near(ours, rows$cp, 1e-4 * ave(rows$cp, rows$id, FUN = max))
  }
})

test_that("linear systems agree with deSolve, also where rate constants coincide", {
  skip_without("deSolve")
  coinciding <- list(
    c(V3 = 30, Q3 = 5),
    c(ka = 0.2, Q = 0, Q3 = 0),
    c(V2 = 10, V3 = 10, Q = 2, Q3 = 2, ka = 0.2),
    c(CL = 0)
  )
  for (changed in c(list(NULL), coinciding)) {
    p <- as.list(replace(three, names(changed), changed))
    slopes <- function(t, x) {
      flows <- c(p$Q, p$Q3) * (x[2] / p$V1 - x[3:4] / c(p$V2, p$V3))
      c(-p$ka * x[1], p$ka * x[1] - p$CL * x[2] / p$V1 - sum(flows), flows)
    }
    theirs <- by_desolve(slopes, numeric(4), mixed, times)[, 2] / p$V1
    expect_near(simulated(closed, course(mixed, times), p), theirs, 1e-9 * max(theirs))
    expect_near(simulated(written, course(mixed, times), p), theirs, 1e-7 * max(theirs))
  }
  doses <- list(TIME = c(0, 2), AMT = 100, CMT = 1:2, RATE = c(30, 0))
  slopes <- function(t, x) c(-0.2 * x[1], 0) + c(-1, 1) * 5 * (x[1] / 10 - x[2] / 30)
  theirs <- by_desolve(slopes, c(0, 0), doses, times)[, 1] / 10
  expect_near(simulated(~ pk_events(V1, CL, V2, Q), course(doses, times), three), theirs, 1e-9 * theirs)
})

test_that("equal doses give what pk_linear() and pk_michaelis_menten() give", {
  data <- course(list(TIME = 0, AMT = 100, II = 8, ADDL = 3), times)
  regimen <- function(f, ...) f(times, 100, 10, ..., interval = 8, n_doses = 4)
  expect_equal(simulated(~ pk_events(10, 2, ka = 0.2), data), regimen(pk_linear, 2, ka = 0.2), tolerance = 1e-12)
  expect_equal(simulated(~ pk_events(10, 2, 30, 5, ka = 1), data), regimen(pk_linear, 2, 30, 5, 1), tolerance = 1e-12)
  saturable <- ~ {
    d(x) <- -8 * x / (20 + x)
    x / 10
  }
  expect_equal(simulated(saturable, data), regimen(pk_michaelis_menten, 8, 2), tolerance = 1e-7)
})

test_that("saturable, stiff and forced systems agree with deSolve", {
  skip_without("deSolve")
  agrees <- function(formula, slopes, initial, doses, times, result) {
    theirs <- result(by_desolve(slopes, initial, doses, times))
    expect_near(simulated(formula, course(doses, times)), theirs, 2e-6 * theirs + 1e-12 * max(theirs))
  }
  bound <- ~ {
    binding <- 1e4 * drug * target - 10 * complex
    d(drug) <- -0.05 * drug - binding
    d(target) <- 0.5 - 0.25 * target - binding
    d(complex) <- binding - 0.1 * complex
    initial(target) <- 2
    target
  }
  slopes <- function(t, x) {
    c(-0.05 * x[1], 0.5 - 0.25 * x[2], -0.1 * x[3]) + c(-1, -1, 1) * (1e4 * x[1] * x[2] - 10 * x[3])
  }
  agrees(bound, slopes, c(0, 2, 0), list(TIME = c(0, 40), AMT = 30), c(times, 200), function(x) x[, 2])
  robertson <- ~ {
    d(a) <- -0.04 * a + 1e4 * b * c
    d(b) <- 0.04 * a - 1e4 * b * c - 3e7 * b^2
    d(c) <- 3e7 * b^2
    b
  }
  slopes <- function(t, x) c(-1, 1, 0) * (0.04 * x[1] - 1e4 * x[2] * x[3]) + c(0, -1, 1) * 3e7 * x[2]^2
  agrees(robertson, slopes, numeric(3), list(TIME = 0, AMT = 1), 4 * 10^(-2:7), function(x) x[, 2])
  # A fractional power of the end of a chain, which a trial step can make negative.
  chain <- ~ {
    d(a) <- -2 * a
    d(b) <- 2 * (a - b)
    d(c) <- 2 * (b - c)
    d(e) <- 2 * (c - e)
    d(f) <- 2 * e - 40 * f / (0.001 + f)
    d(effect) <- (1 + 0.3 * sin(t)) / (1 + f^1.5) - effect * (1 + TIME / 50)
    initial(effect) <- 1
    effect
  }
  slopes <- function(t, x) {
    turnover <- (1 + 0.3 * sin(t)) / (1 + max(x[5], 0)^1.5) - x[6] * (1 + t / 50)
    c(-2 * x[1], -2 * diff(x[1:4]), 2 * x[4] - 40 * x[5] / (0.001 + x[5]), turnover)
  }
  agrees(chain, slopes, c(numeric(5), 1), list(TIME = c(0, 20), AMT = 200), times, function(x) x[, 6])
})

test_that("a steady state is the end of a long series", {
  saturable <- ~ {
    d(depot) <- -depot
    d(central) <- depot - 14 * central / (200 + central) - 1e3 * central * (5 - bound) + bound
    d(bound) <- 1e3 * central * (5 - bound) - bound
    lag(depot) <- 15
    central
  }
  models <- list(~ pk_events(V1, CL, V2, Q, V3, Q3, ka, lag = 15, bioavailability = 0.7), written, saturable)
  for (model in models) {
    for (dose in list(list(CMT = 1, RATE = 0), list(CMT = 1, RATE = 3), list(CMT = 2, RATE = 40))) {
      dose <- c(dose, AMT = 100, II = 12)
      long <- simulated(model, course(c(dose, TIME = -12 * 400, ADDL = 402), times), three)
      expect_near(simulated(model, course(c(dose, TIME = 0, ADDL = 2, SS = 1), times), three), long, 1e-6 * long)
    }
  }
  endless <- course(list(TIME = 0, AMT = 0, RATE = 6, SS = 1, CMT = 2), c(0, 5))
  long <- simulated(closed, course(list(TIME = -1e4, AMT = 6e4, RATE = 6, CMT = 2), c(0, 5)), three)
  expect_equal(long[1], 6 / 2)
  expect_near(c(simulated(closed, endless, three), simulated(written, endless, three)), rep(long, 2), 1e-6)
})

test_that("a column holds over the interval that ends at its row, and rows at one time go in their order", {
  equation <- ~ {
    d(x) <- -CL / V * x
    x / V
  }
  changing <- data.frame(
    ID = 1,
    TIME = c(0, 1, 3, 3, 4),
    AMT = c(10, 0, 0, 0, 0),
    CL = c(9, 1, 2, 7, 3),
    V = c(1, 1, 1, 2, 2)
  )
  ordered <- data.frame(ID = 1, TIME = c(0, 0, 0, 0.3, 0.4), AMT = c(0, 1, 0, 0, 0), II = 0.1, ADDL = 3, CL = 0, V = 1)
  for (model in list(bolus_model, equation)) {
    expect_equal(simulated(model, changing), 10 * exp(-c(1, 5, 5, 6.5)) / c(1, 1, 2, 2), tolerance = 1e-7)
    expect_equal(simulated(model, ordered), c(0, 1, 3, 4))
  }
})

test_that("on any table the two solutions agree, and a subject's does not depend on the others", {
  set.seed(1)
  one <- function(id) {
    n <- sample(2:25, 1)
    evid <- sample(0:4, n, TRUE, c(12, 8, 1, 1, 1))
    dosed <- function(values) sample(values, n, TRUE) * evid %in% c(1, 4)
    data.frame(
      ID = id,
      TIME = cumsum(sample(c(0, 0.5, 2, 7), n, TRUE)),
      EVID = evid,
      AMT = dosed(c(10, 100)),
      CMT = dosed(1:4),
      RATE = dosed(c(0, 0, 9, -2)),
      SS = dosed(c(0, 0, 0, 1, 2)),
      II = dosed(c(3, 8)),
      ADDL = dosed(0:3),
      WT = sample(c(1, 1, 1, 1.5), n, TRUE)
    )
  }
  data <- do.call(rbind, lapply(1:45, one))
  parameters <- data.frame(ID = 1:45, t(three * exp(matrix(rnorm(7 * 45), 7, dimnames = list(names(three))))))
  scaled <- list(CL = quote(CL * WT), V2 = quote(V2 / WT), V1 = quote(V1 * WT))
  settings <- list(lag = quote(Q / 5), bioavailability = quote(1 / WT), duration = quote(Q3))
  models <- lapply(list(closed, written), function(model) do.call(substitute, list(model[[2]], scaled)))
  models[[1]] <- as.call(c(as.list(models[[1]]), settings))
  for (state in expression(depot, central, near, far)) {
    lines <- Map(function(kind, value) call("<-", call(kind, state), value), names(settings), settings)
    models[[2]] <- as.call(append(as.list(models[[2]]), unname(lines), 1))
  }
  ids <- data$ID[data$EVID == 0]
  mingled <- order(data$TIME)
  results <- lapply(lapply(models, function(model) eval(call("~", model))), function(model) {
    # WT changes around additional doses.
    run <- function(rows) suppressWarnings(simulated(model, data[rows, ], parameters), classes = "mixstrap_table")
    all <- run(TRUE)
    expect_identical(run(data$ID %% 7 == 3), all[ids %% 7 == 3])
    expect_identical(run(mingled), all[order(data$TIME[data$EVID == 0])])
    all
  })
  expect_near(results[[2]], results[[1]], 1e-6 * ave(results[[1]], ids, FUN = max))
})

test_that("a model with no value is an error that names the row", {
  data <- course(list(TIME = 0, AMT = 100, II = 12, SS = 1), c(1, 2))
  failing <- list(
    ~ pk_events(-1, 1),
    ~ pk_events(1, 1, lag = -1),
    ~ pk_events(1, 0),
    ~ {
      d(x) <- -5 * x / (1 + x)
      x
    },
    ~ {
      d(x) <- x^2
      x
    },
    ~ {
      d(x) <- 1e3 * sin(1e6 * t) - x
      x
    }
  )
  for (model in failing) {
    expect_error(simulated(model, data), "not finite in row 2 ")
  }
})

test_that("a formula that cannot mean a system is refused", {
  data <- course(list(TIME = 0, AMT = 100), 1)
  refused <- function(lines, reason, ...) {
    formula <- eval(str2lang(paste("~ {", lines, "}")))
    expect_error(simulated(formula, transform(data, ...), c(k = 1)), reason)
  }
  refused("d(x) <- -k * x", "ends with an equation")
  refused("d(x) <- -x; d(x) <- x; x", "twice")
  refused("d(k) <- -k; k", "also a parameter")
  refused("d(x) <- -x; x <- 1; x", "initial\\(x\\)")
  refused("d(x) <- -x; lag(y) <- 1; x", "cannot assign to `lag\\(y\\)`")
  refused("d/dt(x) <- -k; 1", "as in `d\\(x\\)")
  refused("d(x) <- -x; lag(x) <- x; x", "depends on an amount")
  refused("d(x) <- pk_events(1, k) + pk_events(2, k); x", "more than one system")
  refused("d(central) <- pk_events(1, k); central", "one of those\\s+names")
  refused("d(x) <- pk_events(1, k); lag(central) <- 1; x", "twice")
  refused("lag(central) <- 1; d(x) <- pk_events(1, k); x", "as its argument")
  refused("pk_events(1, k) + pk_events(2, k)", "more than one system")
  refused("pk_events(1, k, V3 = 1, Q3 = 1)", "third compartment")
  refused("pk_events(1, k, duration = 2)", "no dose uses it")
  refused("pk_events(1, k)", "no duration .* in row 1 ", RATE = c(-2, 0))
  expect_error(fit_nlmm(bolus_model, trial_table()[-c(1, 5), -3], "ID", c(V = 1, CL = 1)), "events = TRUE")
  expect_error(pk_events(1, 1), "only in a formula")
  expect_error(simulated(bolus_model, data, data.frame(ID = 2, V = 1, CL = 1)), "one row for each subject")
})

test_that("a system that turns stiff late in a course agrees with deSolve, and outlasts the rounding of its slopes", {
  skip_without("deSolve")
  # The target is replaced quickly once the drug has gone. By then `free` is a small difference of large terms.
  mediated <- ~ {
    excess <- drug - target - 12
    free <- (excess + sqrt(excess^2 + 48 * drug)) / 2
    bound <- target * free / (12 + free)
    d(drug) <- 0.001 * tissue - CL * free - 0.1 * bound
    d(tissue) <- 0.003 * free - 0.001 * tissue
    d(target) <- 1 - 300 * (target - bound) - 0.1 * bound
    initial(target) <- 1 / 300
    tissue
  }
  doses <- list(TIME = c(0, 5, 10, 400), AMT = 1e5, RATE = c(0, 1e5, 0, 500))
  times <- c(1, 7, 12, 150, 399, 500, 650, 3000)
  for (CL in c(0.05, 1e3)) {
    slopes <- function(t, x) {
      excess <- x[1] - x[3] - 12
      root <- sqrt(excess^2 + 48 * x[1])
      free <- if (excess > 0) (excess + root) / 2 else 24 * x[1] / (root - excess)
      bound <- x[3] * free / (12 + free)
      flows <- c(0.001 * x[2], CL * free, 0.1 * bound)
      c(flows[1] - flows[2] - flows[3], 0.003 * free - flows[1], 1 - 300 * (x[3] - bound) - flows[3])
    }
    theirs <- by_desolve(slopes, c(0, 0, 1 / 300), doses, times)[, 2]
    expect_near(simulated(mediated, course(doses, times), c(CL = CL)), theirs, 2e-6 * theirs)
  }
})
