# Linear equations are solved exactly: far more closely than a solver would.
times <- c(0.01, 0.7, 5, 24, 200)
chain <- ~ {
  d(a) <- -k * a
  d(b) <- k * (a - b)
  d(c) <- k * b - k * c
  d(last) <- c * k - j * last
  last
}

test_that("a chain of equal rates has its gamma curve, after a bolus, an infusion or an endless series", {
  run <- function(...) simulated(chain, course(list(TIME = 0, AMT = 1, ...), times), c(k = 0.4, j = 0.4))
  expect_near(run() / (dgamma(times, 4, 0.4) / 0.4), 1, 1e-13)
  infused <- (pgamma(times, 4, 0.4, lower.tail = FALSE) - pgamma(times - 2, 4, 0.4, lower.tail = FALSE)) / -0.8
  expect_near(run(RATE = 0.5), infused, 1e-14)
  series <- rowSums(dgamma(outer(times, 3 * 0:300, `+`), 4, 0.4)) / 0.4
  expect_near(run(SS = 1, II = 3) / series, 1, 1e-13)
})

test_that("rates that are close, or far apart, lose no digits", {
  for (j in 0.4 * c(1 + 10^-(0:14), 1e-6, 1e5)) {
    left <- function(time) {
      integrate(function(s) dgamma(time - s, 3, 0.4) * exp(-j * s), 0, min(time, 50 / j), rel.tol = 1e-12)$value
    }
    ours <- simulated(chain, course(list(TIME = 0, AMT = 1), times[2:4]), c(k = 0.4, j = j))
    expect_near(ours / vapply(times[2:4], left, 1), 1, 1e-7)
  }
})

test_that("equations give what the closed form gives, to rounding, in every scenario of doses", {
  equations <- ~ {
    d(gut) <- -ka * gut
    d(central) <- ka * gut - (CL * WT + Q + Q3) * central / V + Q * near / V2 + Q3 * far / V3
    d(near) <- Q * (central / V - near / V2)
    d(far) <- Q3 * (central / V - far / V3)
    central / V
  }
  doses <- list(TIME = c(0, 3, 30, 50, 70), AMT = 100, CMT = c(1, 2, 3, 1, 2), RATE = c(0, 40, 0, 10, 0), II = 12)
  data <- course(
    c(doses, list(SS = c(1, 0, 0, 2, 0), ADDL = c(1, 0, 0, 0, 2), EVID = c(1, 1, 1, 1, 4))),
    0.5 + 7 * 0:15
  )
  data$WT <- 1 + (data$TIME > 20)
  values <- c(V = 10, CL = 1, ka = 0.7, V2 = 40, Q = 5, V3 = 300, Q3 = 0.5)
  closed <- simulated(~ pk_events(V, CL * WT, V2, Q, V3, Q3, ka), data, values)
  expect_near(simulated(equations, data, values) / closed, 1, 1e-11)
  expect_identical(simulated(equations, course(list(TIME = 0, AMT = 100, WT = 1), 0) |> transform(WT = 1), values), 0)
})

test_that("an effect cannot step over a narrow peak of the linear part", {
  spike <- ~ {
    d(a) <- -500 * a
    d(b) <- 500 * a - 400 * b
    initial(area) <- 1
    d(area) <- b^2
    area
  }
  area <- 100^2 * 25 * (1 / 800 - 2 / 900 + 1 / 1000)
  expect_equal(simulated(spike, course(list(TIME = c(0, 500), AMT = 100), 1000)), 1 + 2 * area, tolerance = 1e-7)
})

test_that("a subject's amounts do not depend on the others", {
  feeding <- ~ {
    d(effect) <- 0.2 * (1 / (1 + pk_events(1, CL, ka = 0.3)) - effect)
    effect
  }
  values <- data.frame(ID = 1:21, CL = c(0.3, 0.3 + 1e-9, 10^seq(-3, 4, length.out = 19)))
  data <- do.call(rbind, lapply(1:21, course, doses = list(TIME = 0, AMT = 10), times = times))
  alone <- lapply(split(data, data$ID), simulated, formula = feeding, parameters = values)
  expect_identical(simulated(feeding, data, values), unlist(alone, use.names = FALSE))
})
