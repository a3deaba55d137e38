times <- c(0.2, 0.9, 1.7, 5, 12.3, 13, 24.5, 30, 70)

# The same system by deSolve, one stretch of constant input at a time.
by_desolve <- function(
  dose,
  V1,
  CL = 0,
  Vmax = 0,
  Km = 1,
  V2 = 1,
  Q = 0,
  ka = NULL,
  duration = 0,
  interval = 0,
  n_doses = 1
) {
  starts <- interval * (seq_len(n_doses) - 1)
  slopes <- function(t, amount, input) {
    central <- amount[2] / V1
    absorbed <- if (is.null(ka)) 0 else ka * amount[1]
    exchange <- Q * (central - amount[3] / V2)
    list(c(-absorbed, input + absorbed - CL * central - Vmax * central / (Km + central) - exchange, exchange))
  }
  edges <- sort(unique(c(starts, starts + duration, times)))
  amount <- numeric(3)
  result <- numeric()
  for (i in seq_along(edges)[-1]) {
    if (edges[i - 1] %in% starts && duration == 0) {
      amount <- amount + dose * (1:3 == if (is.null(ka)) 2 else 1)
    }
    input <- if (duration > 0) dose / duration * sum(edges[i - 1] >= starts & edges[i - 1] < starts + duration) else 0
    amount <- deSolve::lsoda(amount, edges[i - 1:0], slopes, input, rtol = 1e-11, atol = 1e-14, maxsteps = 1e5)[2, -1]
    result <- c(result, if (edges[i] %in% times) amount[2] / V1)
  }
  result
}

combinations <- function(...) {
  Reduce(
    function(so_far, choices) do.call(c, lapply(so_far, function(a) lapply(choices, function(b) c(a, b)))),
    list(...)
  )
}

compartments <- list(list(), list(V2 = 30, Q = 4))
repeats <- list(list(), list(interval = 6, n_doses = 4))

test_that("the linear models agree with deSolve, also where rates coincide", {
  skip_if_not_installed("deSolve")
  routes <- list(
    list(),
    list(duration = 1.5),
    list(duration = 8),
    list(ka = 1.1),
    list(ka = 0.3),
    list(ka = 0.3 + 1e-13)
  )
  shapes <- c(compartments, list(list(V2 = 1e-9, Q = 3e-10), list(V2 = 5, Q = 0)))
  for (arguments in combinations(list(list(dose = 100, V1 = 10, CL = 3)), shapes, routes, repeats)) {
    expect_near(do.call(pk_linear, c(list(times), arguments)), do.call(by_desolve, arguments), 1e-7)
  }
  expect_near(pk_linear(c(-1, 0, 4), 100, 10, 0, duration = c(0, 0, 8)), c(0, 10, 5), 1e-14)
})

test_that("Michaelis-Menten elimination agrees with deSolve, also where it is stiff", {
  skip_if_not_installed("deSolve")
  kinetics <- list(list(Vmax = 8, Km = 4), list(Vmax = 3000, Km = 1000), list(Vmax = 9, Km = 1e-4))
  routes <- list(list(), list(duration = 1.5), list(duration = 8))
  for (arguments in combinations(list(list(dose = 100, V1 = 10)), kinetics, compartments, routes, repeats)) {
    expected <- do.call(by_desolve, arguments)
    expect_near(do.call(pk_michaelis_menten, c(list(times), arguments)), expected, 1e-10 + 1e-5 * abs(expected))
  }
})

test_that("a subject's solution carries on from row to row, in any order", {
  rows <- data.frame(id = rep(1:2, each = 9), time = c(times, rev(times)), y = 1:18)
  formula <- y ~ pk_michaelis_menten(time, 100, V, 8, 4, 30, 4, duration = 1, interval = 6, n_doses = 3)
  fit <- quiet(fit_nlmm(formula, rows, "id", c(V = 10), control = saem_control(c(2, 2), 1, draws = 1), seed = 1))
  opened <- open_model(fit)
  opened$spec$errors[] <- 1e-12
  opened$spec$modes[[1]][] <- 0
  exact <- pk_michaelis_menten(rows$time, 100, fixef(fit), 8, 4, 30, 4, 1, 6, 3)
  expect_near(drawn_data(opened, resolve_scheme(boot_scheme("none", "parametric"), opened), 1, 1), exact, 1e-7)
})

test_that("the functions are vectorised, and check their arguments", {
  expect_equal(pk_linear(2, 100, c(10, 20, NA), 3), c(10 * exp(-0.6), 5 * exp(-0.3), NA))
  expect_identical(pk_linear(numeric(), 1, 1, 1), numeric())
  expect_error(pk_linear(1, 1, -1, 1), "`V1`")
  expect_error(pk_linear(1:3, 1:2, 1, 1), "`dose`")
  expect_error(pk_linear(1, 1, 1, 1, ka = 1, duration = 1), "not both")
  expect_error(pk_linear(1, 1, 1, 1, n_doses = 2), "`interval`")
  expect_error(pk_michaelis_menten(1, 1, 1, 1, 1, Q = 1), "`V2`")
})
