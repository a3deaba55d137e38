spaced <- function(text) gsub(" ", "\\\\s+", text)
# The hours since a dose in the first row, as the decay of that dose shows them.
hours <- function(..., events = TRUE) {
  data <- data.frame(ID = 1, ...)
  data$AMT <- replace(numeric(nrow(data)), 1, 1)
  -100 * log(suppressMessages(simulate_events(~ pk_events(1, CL), data, "ID", c(CL = 0.01), events)))
}

test_that("dates with clock times are read in each of their usual forms", {
  clock <- c("9:15", "14:45", "8:30")
  days <- as.Date(c("2024-02-28", "2024-02-28", "2024-03-01"))
  stamps <- paste(days, clock)
  tables <- list(
    list(TIME = clock, DATE = days),
    list(TIME = c(9.25, 14.75, 8.5), DATE = c(1, 1, 3)),
    list(TIME = c("9:15 am", "2:45 PM", "08:30:00"), date = format(days, "%m/%d/%y")),
    list(TIME = factor(clock), DAT1 = factor(format(days, "%d.%m.%Y"))),
    list(TIME = clock, DATE = format(days, "%d/%m/%Y")),
    list(TIME = clock, DAT2 = format(days, "%y-%m-%d")),
    list(TIME = clock, DAT3 = format(days, "%Y-%d-%m")),
    list(TIME = clock, DATE = c("28FEB2024", "28-Feb-24", "1 Mar 2024")),
    list(TIME = clock, DATE = as.integer(format(days, "%Y%m%d"))),
    list(TIME = clock, DAY = c(0, 0, 2), events = c(date = "DAY")),
    list(TIME = stamps),
    list(TIME = paste0(days, "T", c("09:15", "14:45", "08:30"), ":00Z")),
    list(TIME = as.POSIXct(stamps, "UTC"), DATE = days),
    list(TIME = c("9:15", "14:45", "56:30"))
  )
  for (table in tables) {
    expect_equal(expect_no_warning(do.call(hours, table)), c(5.5, 47.25), label = deparse1(table))
  }
  expect_equal(hours(TIME = as.POSIXct(c("2024-03-30 12:00", "2024-03-31 12:00"), "Europe/Paris")), 23)
})

test_that("a date that could mean two things is named", {
  clock <- c("8:00", "9:00")
  dates <- c("01/02/2024", "01/03/2024")
  expect_warning(expect_equal(hours(TIME = clock, DATE = dates), 25), spaced("may be day, month"))
  expect_no_warning(expect_equal(hours(TIME = clock, DATE = dates, events = c(date = "DATE")), 25))
  expect_no_warning(expect_equal(hours(TIME = clock, DATE = dates, events = c(dat1 = "DATE")), 29 * 24 + 1))
  for (since in list(c(0, 30), c(0, 1), c(0, 1500))) {
    expect_warning(expect_equal(hours(TIME = since, DATE = 1:2), since[2]), spaced("DATE is not read"))
  }
  expect_equal(hours(TIME = 0:1, DATE = 1:2, events = c(date = "DATE")), 25)
  expect_error(hours(TIME = clock, DATE = c("2024-02-28", "2024-02-30")), spaced("2024-02-30.*row 2"))
  expect_error(hours(TIME = clock, DATE = c("2/28", "2/29")), spaced("day, month and year"))
  expect_warning(expect_equal(hours(TIME = c(45296.25, 45297.5)), 1.25), spaced("spreadsheet's dates"))
  expect_error(hours(TIME = c("8:00", "8:75")), "8:75")
  expect_error(hours(TIME = c("23:00", "1:00")), spaced("runs backwards"))
})

test_that("a fit to dates is the fit to their hours", {
  plain <- trial_table()
  stamps <- as.POSIXct("2024-12-30 07:00", "UTC") + 3600 * (plain$TIME + 50 * plain$ID)
  dated <- transform(plain, DATE = format(stamps, "%Y-%m-%d"), TIME = format(stamps + 1, "%H:%M"))
  fit <- quiet(trial_fit(dated))
  expect_equal(mixed_parameters(fit), mixed_parameters(quiet(trial_fit(plain))), tolerance = 1e-5)
  expect_equal(quiet(predict(fit, dated)), fitted(fit))
})
