# What a table may mean to other programs is read, or is named.
run <- function(..., formula = ~ pk_events(V, CL), parameters = c(V = 10, CL = 1), events = TRUE) {
  simulate_events(formula, data.frame(ID = 1, ...), "ID", parameters, events)
}
bolus <- function(...) run(TIME = 0:1, AMT = c(100, 0), ...)
spaced <- function(text) gsub(" ", "\\\\s+", text)

test_that("a column that is not read is named, until that is confirmed", {
  columns <- list(DATE = 1:2, ADM = c(2, 0), BLQ = c("N", "Y"), PCMT = c(0, 2))
  for (name in names(columns)) {
    given <- function(...) do.call(bolus, c(columns[name], ...))
    expect_warning(given(), spaced(paste0(name, " is not read.*c\\(", tolower(name), " = NA\\)")))
    expect_no_warning(expect_near(given(list(events = setNames(NA, tolower(name)))), 9.05, 0.005))
  }
  expect_warning(run(C = c("C", ".", "."), TIME = c(0, 0, 1), AMT = c(100, 100, 0)), "C is not read.*comment")
  expect_warning(run(TIME = 0:2, AMT = c(100, 0, 0), YTYPE = 0:2), "YTYPE is 2")
  expect_warning(run(TIME = as.difftime(c(0, 3600), units = "secs"), AMT = c(100, 0)), "number of secs")
  expect_error(bolus(BLQ = 1, events = c(blq = "BLQ")), "cannot be read")
  expect_near(bolus(DUR = 2, events = c(dur = NA)), 9.05, 0.005)
})

test_that("such a column is passed over where it changes nothing, or the formula reads it", {
  expect_no_warning(expect_near(bolus(DUR = c(2, 0), RATE = c(50, 0)), 4.76, 0.005))
  expect_no_warning(expect_near(bolus(DUR = 2, RATE = -2, formula = ~ pk_events(V, CL, duration = DUR)), 4.76, 0.005))
  expect_no_warning(bolus(DUR = 0, DATE = "1/2", ADM = 1, BLQ = 0, C = ".", LIMIT = 0, YTYPE = 1))
})

test_that("fits and their predictions have the same warnings, with or without events", {
  expect_match(capture_warnings(trial_fit(transform(trial_table(), BLQ = 1))), "BLQ is not read", all = FALSE)
  fit <- quiet(trial_fit())
  expect_warning(predict(fit, transform(trial_table(), BLQ = 1)), "BLQ is not read")
  flagged <- transform(theoph_data(), BLQ = conc < 1)
  expect_match(capture_warnings(theoph_fit(flagged, control = brief)), "BLQ is not read", all = FALSE)
})

test_that("a fit of format 4 keeps the reading of its own table", {
  fit <- quiet(trial_fit())
  stored <- replace(fit, c("format_version", "data"), list(4L, transform(fit$data, DUR = 2)))
  expect_identical(fitted(stored), fitted(fit))
  expect_identical(bootstrap(stored, fitted, B = 2, seed = 1)$t, bootstrap(fit, fitted, B = 2, seed = 1)$t)
})

test_that("an id that comes back may be a new subject", {
  turns <- function(evid) {
    data <- data.frame(ID = rep(c(1, 2, 1), each = 2), TIME = 0:1, AMT = c(100, 0), EVID = c(evid, 0))
    simulated(bolus_model, data, c(V = 10, CL = 1))
  }
  expect_warning(turns(4), spaced("row 5 .*NONMEM starts a new one"))
  expect_error(turns(1), spaced("an id of its own"))
})

test_that("SS with no amount is a steady state, unless it was only filled down", {
  expect_error(run(TIME = 0:1, AMT = 0, RATE = 0, SS = 1:0), "without II")
  expect_identical(run(TIME = 0:2, AMT = c(100, 0, 0), SS = c(0, 1, 0), II = 12), 0)
  expect_warning(filled <- bolus(SS = 1, II = 12), spaced("read as an observation"))
  expect_identical(filled, bolus(SS = 1:0, II = 12))
})

test_that("a duration that no dose uses is refused, but a fit may predict for boluses", {
  timed <- DV ~ pk_events(V, CL, duration = D1)
  expect_error(bolus(RATE = 0, formula = timed, parameters = c(V = 10, CL = 1, D1 = 2)), "no dose uses it")
  fit <- function(rate) {
    data <- transform(trial_table(), RATE = rate * (AMT > 0))
    quiet(fit_nlmm(timed, data, "ID", c(V = 20, CL = 2, D1 = 0.1), "CL", fixed = "D1", events = TRUE, control = brief))
  }
  expect_error(fit(0), "no dose uses it")
  expect_length(predict(fit(-2), data.frame(ID = 1, TIME = 0:1, AMT = c(100, 0), RATE = 0)), 1)
})

test_that("an additional dose has the bioavailability of its time, and the lag of its row", {
  equation <- ~ {
    d(a) <- -CL / V * a
    bioavailability(a) <- FRAC * (CMT == 1)
    lag(a) <- LAG
    a / V
  }
  for (formula in c(~ pk_events(V, CL, bioavailability = FRAC * (CMT == 1), lag = LAG), equation)) {
    last <- function(...) {
      doses <- list(TIME = c(0, 1, 23, 25), AMT = c(100, 0, 0, 0), II = 24, ADDL = 1, CMT = c(1, 0, 0, 0))
      do.call(run, c(doses, list(..., formula = formula, parameters = c(V = 30, CL = 3))))[3]
    }
    expect_near(last(FRAC = c(1, 1, 0.5, 0.5), LAG = 0), 1.782, 0.001)
    expect_near(last(FRAC = c(1, 1, 0.5, 0.5), LAG = c(0.5, 9, 9, 9)), 1.7817 * exp(0.05), 0.001)
    expect_near(last(FRAC = c(1, NA, NA, NA), LAG = 0), 3.290, 0.001)
    expect_warning(expect_near(last(FRAC = c(1, 1, 1, 0.5), LAG = 0), 1.782, 0.001), "does not settle")
    expect_warning(expect_near(last(FRAC = c(1, 0, 0, 0), LAG = 0), 3.290, 0.001), "does not settle")
  }
})

test_that("a parameter that is not used is refused", {
  CL <- 1
  expect_error(bolus(parameters = c(V = 10, CL = 1, CL.WT = 0.75)), "CL.WT")
  expect_error(bolus(formula = ~ pk_events(V, CL), parameters = c(V = 10, Cl = 2)), '"Cl"')
})

test_that("a censored row must hold its limit", {
  data <- transform(trial_table(0.5), LLOQ = 0.5)
  data$DV[data$CENS == 1] <- 0
  additive <- function(data) fit_nlmm(bolus_model, data, "ID", c(V = 20, CL = 2), events = TRUE, control = brief)
  expect_error(additive(data), spaced(paste("LLOQ is 0.5, in row", which.max(data$CENS))))
  expect_match(capture_warnings(additive(data[names(data) != "LLOQ"])), "below 0", all = FALSE)
})

test_that("a subject with concentrations and no dose is named", {
  data <- trial_table()
  undosed <- data[data$ID != 7 | data$AMT == 0, ]
  said <- capture_warnings(fit_nlmm(bolus_model, undosed, "ID", c(V = 20, CL = 2), events = TRUE, control = brief))
  expect_match(said, spaced('Subject "7" has concentrations and no dose'), all = FALSE)
  said <- capture_warnings(theoph_fit(transform(theoph_data(), dose = dose * (Subject != 3)), control = brief))
  expect_match(said, 'Subject "3"', all = FALSE)
})

test_that("text in place of a number gets the cure for its cause", {
  weighed <- function(text) theoph_fit(transform(theoph_data(), Wt = text), covariates = list(CL = ~Wt))
  expect_error(weighed(sub(".", ",", theoph_data()$Wt, fixed = TRUE)), spaced("decimal comma"))
  expect_error(weighed(paste(theoph_data()$Wt, "kg")), "Wt has .*kg")
  expect_error(trial_fit(transform(trial_table(), WT = paste0(WT, ",4"))), spaced("decimal comma"))
  for (text in c("BLQ", "<0.05")) {
    expect_error(trial_fit(transform(trial_table(), DV = replace(DV, 2, text))), "CENS")
    expect_error(theoph_fit(transform(theoph_data(), conc = replace(conc, 2, text))), "CENS")
  }
})

test_that("a grid with no observation is predicted", {
  fit <- quiet(trial_fit())
  grid <- data.frame(ID = 1, TIME = c(0, 1, 5), AMT = c(100, 0, 0), WT = 70, INH = 0)
  expected <- predict(fit, grid)
  for (marked in list(cbind(grid, EVID = c(1, 2, 2)), cbind(grid, MDV = 1))) {
    expect_identical(predict(fit, marked), expected)
    expect_identical(augment(fit, marked)$.fitted, unname(expected))
  }
  expect_near(bolus(EVID = 1:2), 9.05, 0.005)
})
