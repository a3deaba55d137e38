# Clearance is halved by an inhibitor: from 12 h on, or throughout a second occasion.
inhibition <- function(occasions) {
  withr::with_seed(1, {
    data <- expand.grid(t = c(1, 3, 6, 10, 14, 18, 24), occasion = seq_len(occasions), id = 1:20)
    data$inhibited <- as.integer(if (occasions == 1) data$t > 12 else data$occasion == 2)
    clearance <- 2 * exp(rnorm(20, sd = 0.2))[data$id] * 0.5^data$inhibited
    transform(data, y = pk_linear(t, 100, 20, clearance) * exp(rnorm(nrow(data), sd = 0.05)))
  })
}

fit_to <- function(formula, data, start = c(V = 20, CL = 2, r = 1), ...) {
  fit_nlmm(formula, data, "id", start, random = "CL", error = "proportional", seed = 1, ...)
}

test_that("an argument that changes during a course is refused, in any order of the rows", {
  data <- inhibition(1)
  for (rows in list(1:140, 140:1, withr::with_seed(1, sample(140)))) {
    expect_error(fit_to(y ~ pk_linear(t, 100, V, CL * r^inhibited), data[rows, ]), "`CL` changes within subject")
  }
  expect_error(fit_to(y ~ pk_linear(t, 100, V * (1 + r * t), CL), data), "`V1` changes")
  expect_error(fit_to(y ~ pk_linear(t, 100, V, CL * r^(t > 4 & t < 15)), data), "`CL` changes")
  expect_error(fit_to(y ~ pk_michaelis_menten(t, 100, V, CL * r^inhibited, 5), data), "`Vmax` changes")
  expect_error(fit_to(y ~ pk_linear(t, 100 * r^inhibited, V, CL, interval = 6, n_doses = 4), data), "`dose` changes")
  varying <- list(CL = ~inhibited)
  expect_error(fit_to(y ~ pk_linear(t, 100, V, CL), data, c(V = 20, CL = 2), covariates = varying), "not in the")
})

test_that("it may differ between occasions, in any order of the rows", {
  data <- inhibition(2)
  jittered <- transform(data, t = t + occasion / 1000)
  for (rows in list(jittered, data[withr::with_seed(1, sample(280)), ])) {
    expect_near(fixef(fit_to(y ~ pk_linear(t, 100, V, CL * r^inhibited), rows))[["r"]], 0.5, 0.02)
  }
})

test_that("a formula gets the checks that the R functions make", {
  data <- transform(inhibition(1), never = 0, half = 1.5)
  refused <- function(formula, reason) expect_error(fit_to(formula, data, c(V = 20, CL = 2)), reason)
  refused(y ~ pk_linear(t, 100, V, CL, n_doses = 3), "positive `interval`")
  refused(y ~ pk_linear(t, 100, V, CL, interval = never, n_doses = 3), "positive `interval`")
  refused(y ~ pk_linear(t, 100, V, CL, interval = 12, n_doses = Inf), "`n_doses`")
  refused(y ~ pk_michaelis_menten(t, 100, V, CL, 5, interval = 12, n_doses = half), "`n_doses`")
  refused(y ~ pk_linear(t, -100, V, CL), "`dose`")
  refused(y ~ pk_linear(t, 100, V, CL, ka = 2, duration = 1), "oral")
  fit <- quiet(fit_to(y ~ pk_linear(t, 100, V, CL, n_doses = never + 1), data, c(V = 20, CL = 2), control = brief))
  expect_error(predict(fit, data.frame(t = 1, never = 2), re.form = NA), "positive `interval`")
})

test_that("the flip-flop solution gets a message, and the usual one does not", {
  expect_match(capture_messages(fit <- theoph_fit(start = c(ka = 1, V = 1, CL = 1))), "flip-flop", all = FALSE)
  expect_near(fixef(fit)[["ka"]], 0.085, 0.005)
  expect_no_message(theoph_fit())
  written <- conc ~ dose * ka / (V * ka - CL) * (exp(-CL / V * Time) - exp(-ka * Time))
  expect_message(
    suppressWarnings(fit_nlmm(written, theoph_data(), "Subject", fixef(fit), control = brief, seed = 1)),
    class = "mixstrap_flip_flop"
  )
})
