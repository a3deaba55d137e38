# Inputs that a solver could step over. Each is compared with its exact convolution.
infused <- function(input, times = 24, more = NULL, k = 0.1) {
  formula <- eval(bquote(
    ~ {
      d(a) <- .(input) - .(k) * a
      .(more %||% 0)
      a / 30
    }
  ))
  simulated(formula, data.frame(ID = 1, TIME = c(0, times), AMT = 0))[-1]
}

# What a rate of 100 between each `from` and `to` leaves at `time`.
left_by <- function(from, to, time = 24, k = 0.1) {
  sum(100 / k * (exp(-k * pmax(time - to, 0)) - exp(-k * pmax(time - from, 0)))) / 30
}

test_that("a window of time is found, however it is written", {
  expect_near(infused(quote(ifelse(t > 10 & t < 12, 100, 0))), 1.8199, 1e-4)
  expect_near(infused(quote(ifelse(t > 6 & t < 12, 100, 0))), 4.53, 0.005)
  windows <- alist(
    100 * (abs(TIME - 11) <= 1),
    100 * (floor(t / 2) == 5),
    100 * ((t - 11)^2 < 1),
    100 * (sign(t - 10) - sign(t - 12)) / 2,
    100 * (exp(-t) < exp(-10)) * (log(t) < log(12)),
    100 * (round(t / 2 - 0.5) == 5)
  )
  for (window in windows) {
    expected <- vapply(c(10, 11, 12, 100), left_by, 1, from = 10, to = 12)
    expect_near(infused(window, c(10, 11, 12, 100)), expected, 1e-6 * expected + 1e-9)
  }
  daily <- 24 * 0:29 + 8
  expect_equal(
    infused(quote(100 * (t %% 24 > 8 & t %% 24 < 8.01)), 720),
    left_by(daily, daily + 0.01, 720),
    tolerance = 1e-6
  )
  crests <- 2 * pi * 0:3 + pi / 2
  expect_equal(infused(quote(100 * (sin(t) > cos(0.01)))), left_by(crests - 0.01, crests + 0.01), tolerance = 1e-6)
})

test_that("so is one in a stiff system, and one that an amount decides", {
  window <- quote(ifelse(t > 10 & t < 12, 100, 0))
  expect_equal(infused(window, more = quote(d(b) <- 1e6 * (a - b))), left_by(10, 12), tolerance = 1e-6)
  for (window in alist(ifelse(clock > 10 & clock < 12, 100, 0), 100 * (abs(clock - 11) < 1))) {
    expect_equal(infused(window, more = quote(d(clock) <- 1)), left_by(10, 12), tolerance = 1e-6)
  }
})

test_that("so is a narrow pulse with no jump, and a dose of pk_linear()", {
  pulses <- alist(
    dnorm(t, 11, 0.02),
    pmax(0, 1 - 20 * abs(t - 11)),
    tanh((t - 10.9) / 0.01) - tanh((t - 11.1) / 0.01),
    exp(-((t - 11) / 0.1)^8),
    pk_linear(t - 10.5, 100, 1, 90),
    pk_linear(t - 10.5, 100, 1, 60, ka = 50, interval = 0.5, n_doses = 2)
  )
  for (pulse in pulses) {
    given <- function(t) eval(pulse) * exp(-0.1 * (24 - t)) / 30
    pieces <- vapply(
      seq(10.5, 11.45, 0.05),
      function(from) integrate(given, from, from + 0.05, rel.tol = 1e-9)$value,
      1
    )
    expect_equal(infused(pulse, c(10.75, 24))[2], sum(pieces), tolerance = 1e-6, label = deparse(pulse))
  }
})

test_that("smooth inputs are solved as well as before", {
  inputs <- alist(exp(-0.5 * t) - exp(-0.5001 * t), exp(20 * log(t) - 4 * t - lgamma(21)), 1 + cos(t), t^1.5 / (5 + t))
  for (input in inputs) {
    given <- function(t) eval(input) * exp(-0.1 * (24 - t)) / 30
    expect_equal(infused(input), integrate(given, 0, 24, rel.tol = 1e-10, abs.tol = 0)$value, tolerance = 1e-6)
  }
})
