plain <- trial_table()
typical <- c(V = 20, CL = 2)

test_that("a table is read in any of its usual forms", {
  expected <- fixef(quiet(trial_fit()))
  same <- function(data, ...) expect_identical(fixef(quiet(trial_fit(data, ...))), expected)
  dotted <- lapply(plain[c("AMT", "II", "ADDL", "DV")], function(column) {
    ifelse(column %in% c(0, NA), ".", sprintf("%.17g", column))
  })
  same(replace(plain, names(dotted), dotted))
  same(replace(plain, names(dotted), lapply(dotted, factor)))
  same(tibble::as_tibble(setNames(plain, sub("TIME", "time", sub("AMT", "Amt", names(plain))))))
  same(transform(plain, EVID = as.integer(AMT > 0), MDV = AMT > 0, CMT = 1, ID = sprintf("p%02d", ID)))
  same(transform(plain, hours = TIME, TIME = "noon", SS = 7), events = c(time = "hours", ss = NA))
  renamed <- setNames(plain, sub("DV", "rate", names(plain)))
  expect_length(
    fitted(quiet(fit_nlmm(rate ~ pk_events(V, CL), renamed, "ID", typical, events = TRUE, control = brief))),
    180
  )
  unseen <- rbind(plain, transform(plain[1, ], ID = 99, WT = NA))
  same(unseen)
  same(plain[c(1:8, NA, 9:240, NA), ])
  expect_message(suppressWarnings(trial_fit(unseen)), "1 subject with no observation")
  gaps <- transform(plain, WT = ifelse(TIME == 0, WT, "."))
  same(gaps)
  expect_message(suppressWarnings(trial_fit(gaps)), "210 rows with a missing WT")
  lost <- transform(plain, DV = replace(DV, 2, NA), MDV = replace(0 * DV, 3, 1))
  expect_message(fit <- suppressWarnings(trial_fit(lost)), "1 observation with a missing DV")
  expect_identical(nobs(fit), 178L)
})

test_that("a row that makes no sense is refused by its name", {
  refused <- function(row, reason, ...) {
    data <- transform(plain, EVID = as.integer(AMT > 0), MDV = 0, CMT = 1, RATE = 0, SS = 0, CENS = 0)
    data[row, names(list(...))] <- list(...)
    expect_error(trial_fit(data[-(1:8), ]), gsub(" ", "\\\\s+", paste0(reason, ".* in row ", row, " ")))
  }
  refused(12, "TIME runs backwards", TIME = 2)
  refused(12, "TIME is missing", TIME = NA)
  refused(12, "TIME has \"9h30\"", TIME = "9h30")
  refused(12, "ID is missing", ID = ".")
  refused(9, "negative", AMT = -1)
  refused(9, "AMT is missing", AMT = NA)
  refused(10, "EVID does not mark", AMT = 5)
  refused(9, "without II", SS = 1)
  refused(9, "without II", ADDL = 2)
  refused(13, "II is negative", II = -1)
  refused(13, "ADDL is 1.5", ADDL = 1.5)
  refused(13, "limit of 100000", ADDL = 1e15)
  for (value in c(2, -1, 0.5)) {
    refused(9, "unknown compartment", CMT = value)
  }
  refused(10, "unknown compartment", CMT = 2)
  for (code in list(list(EVID = 5), list(MDV = 2), list(SS = 4), list(CENS = 2), list(RATE = -3))) {
    do.call(refused, c(list(9, paste(names(code), "has the unknown code")), code))
  }
  refused(10, "DV has \"BLQ\"", DV = "BLQ")
  refused(10, "censored", DV = NA, CENS = 1)
  refused(10, "INH is missing", INH = NA)
  refused(10, "WT has \"heavy\"", WT = "heavy")
})

test_that("a table whose columns are in doubt is refused", {
  expect_error(trial_fit(plain[names(plain) != "AMT"]), "no column AMT")
  expect_error(trial_fit(transform(plain, time = TIME)), "each could be TIME")
  expect_error(trial_fit(events = c(time = "hours")), "no column hours")
  expect_error(trial_fit(events = c(clock = "TIME")), "clock")
  expect_error(trial_fit(events = "TIME"), "`events` must be")
  expect_error(trial_fit(plain[plain$AMT > 0, ]), "no observation")
})

test_that("what would be misread gets a warning", {
  oral <- transform(plain, CMT = ifelse(AMT > 0, 1, rep(2:1, c(9, 231))))
  expect_warning(simulated(~ pk_events(V, CL, ka = 1), oral, typical), "CMT is 1 in row 10 ")
  expect_no_warning(simulated(~ pk_events(V, CL, ka = 1) * (CMT == 2), oral, typical))
  expect_warning(simulated(bolus_model, transform(plain, DVID = 1 + INH), typical), "DVID is 2")
  expect_match(
    capture_warnings(trial_fit(transform(plain, DV = replace(DV, 5, 1)))),
    "Row 5 .* has a dose",
    all = FALSE
  )
  expect_message(simulated(~ V * TIME, plain, typical), "ignores the 60 dose rows")
})
