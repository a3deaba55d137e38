spaced <- function(text) gsub(" ", "\\\\s+", text)
body <- c(V = 10, CL = 1, ka = 0.5, V2 = 30, Q = 2, R = 20, kout = 0.3)
slopes <- function(t, x) {
  c(-0.5 * x[1], 0.5 * x[1] - 0.3 * x[2] + x[3] / 15, 0.2 * x[2] - x[3] / 15, 0.3 * (x[2] / (20 + x[2]) - x[4]))
}
times <- c(0.5, 3.5, 7, 30)
expected <- function(doses, state = 2) by_desolve(slopes, numeric(4), doses, times)[, state]
oral <- ~ V * pk_events(V, CL, V2, Q, ka = ka)
feeding <- ~ {
  d(effect) <- kout * (pk_events(V, CL, V2, Q, ka = ka) / (2 + pk_events(V, CL, V2, Q, ka = ka)) - effect)
  effect
}

test_that("a dose finds its compartment by name or by route, also where pk_events() feeds an equation", {
  skip_without("deSolve")
  doses <- list(TIME = c(0, 2, 5), AMT = 100)
  named <- list(CMT = 1:3, CMT = c("depot", "Central", " peripheral"), cmt = factor(c("1", "central", "peripheral1")))
  columns <- c(named, list(ADM = 1:3, admid = c("depot", "central", "peripheral")))
  for (k in seq_along(columns)) {
    data <- course(c(doses, columns[k]), times)
    run <- function(formula) expect_no_warning(suppressMessages(simulated(formula, data, body)))
    expect_equal(run(oral), expected(c(doses, list(CMT = 1:3))), tolerance = 1e-8)
    expect_equal(run(feeding), expected(c(doses, list(CMT = 1:3)), 4), tolerance = 1e-6)
  }
  direct <- list(TIME = 0, AMT = 1)
  expect_equal(simulated(feeding, course(c(direct, CMT = "effect"), times), body), exp(-0.3 * times), tolerance = 1e-6)
  expect_message(simulated(oral, course(c(direct, ADM = 2), times), body), spaced("2 is central"))
  expect_warning(simulated(oral, course(c(direct, ADM = "iv"), times), body), spaced("ADM is not read"))
  used <- ~ pk_events(V, CL, ka = ka, bioavailability = ifelse(ADM == 1, 0.5, 1))
  expect_warning(simulated(used, course(c(direct, ADM = 2), times), body), spaced('adm = "ADM"'))
  expect_error(simulated(oral, course(c(direct, CMT = "gut"), times), body), spaced('"gut".*"depot", "central"'))
})

test_that("bioavailability quickens an infusion of a given length, and lengthens one of a modelled rate", {
  skip_without("deSolve")
  halved <- ~ V * pk_events(V, CL, V2, Q, ka = ka, bioavailability = 0.5)
  rated <- ~ V * pk_events(V, CL, V2, Q, ka = ka, bioavailability = 0.5, rate = R)
  doses <- list(TIME = 0, AMT = 100, CMT = 2, II = 6, ADDL = 1)
  given <- function(rate) expected(list(TIME = c(0, 6), AMT = 50, CMT = 2, RATE = rate))
  for (column in list(list(DUR = 4), list(TINF = "4"), list(dur = 4, RATE = 0))) {
    expect_equal(expect_no_warning(simulated(halved, course(c(doses, column), times), body)), given(12.5))
  }
  for (column in list(list(RATE = -1), list(DUR = -1))) {
    expect_equal(simulated(rated, course(c(doses, column), times), body), given(20))
  }
  written <- ~ {
    d(a) <- -CL / V * a
    rate(a) <- R
    a / V
  }
  expect_equal(simulated(written, course(list(TIME = 0, AMT = 0, RATE = -1, SS = 1), 2), body), 20 * exp(-0.2))
  expect_error(simulated(oral, course(c(doses, RATE = -1), times), body), spaced("gives no rate"))
  expect_error(simulated(rated, course(doses, times), body), spaced("no dose uses it"))
  expect_error(simulated(oral, course(c(doses, DUR = -3), times), body), spaced("DUR is -3"))
  expect_warning(simulated(oral, course(c(doses, DUR = 3, RATE = 5), times), body), spaced("disagrees with RATE"))
})
