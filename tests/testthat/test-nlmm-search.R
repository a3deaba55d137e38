test_that("a lag without a random effect reaches the highest maximum, from either side", {
  skip_on_cran()
  data <- reference_data("warfarin")
  data <- data[data$dvid == "cp", ]
  fit <- function(formula, data, tlag, ...) {
    start <- c(V = 8, CL = 0.13, ka = 1, tlag = tlag)
    quiet(fit_nlmm(formula, data, "id", start, c("V", "CL", "ka"), error = "combined", seed = 3, ...))
  }
  rows <- transform(data, amt = ave(amt, id, FUN = max))[data$evid == 0, c("id", "time", "amt", "dv")]
  fits <- list(
    fit(dv ~ pk_events(V, CL, ka = ka, lag = tlag), data, 1.2, events = TRUE),
    fit(dv ~ pk_linear(time - tlag, amt, V, CL, ka = ka), rows, 2.5)
  )
  for (one in fits) {
    expect_near(c(-2 * logLik(one), fixef(one)[["tlag"]]), c(746.2, 0.885), c(1, 0.02))
  }
})

test_that("only parameters that move a kink are tried elsewhere", {
  kinked <- function(formula) {
    names <- setdiff(all.vars(formula[[3]]), names(theoph_data()))
    transforms <- setNames(rep("log", length(names)), names)
    kinked_parameters(list(formula = formula, data = theoph_data(), group = "Subject", transforms = transforms))
  }
  expect_identical(kinked(conc ~ pk_linear(Time, dose, V * Wt, CL, V2, Q, ka)), character())
  expect_identical(kinked(conc ~ pk_linear(Time, dose, V, CL, duration = D)), "D")
  expect_identical(kinked(conc ~ a + b * pmax(Time - knot, 0)), "knot")
})
