test_that("rows that are not observations are refused, by the name of their column", {
  data <- transform(theoph_data(zeros = TRUE), flag = as.integer(Time == 0))
  for (name in c("EVID", "evid", "MDV", "Cens")) {
    expect_error(theoph_fit(replace(data, name, data$flag)), paste(name, "marks row 1 "))
  }
  expect_error(theoph_fit(transform(data, AMT = ifelse(flag == 1, dose, "."))), "AMT marks row 1 ")
  # Such columns do no harm once those rows are gone, or have no response.
  plain <- fixef(quiet(theoph_fit(control = brief)))
  records <- transform(data, EVID = flag, MDV = flag, AMT = flag * dose, CENS = 0)
  expect_identical(fixef(quiet(theoph_fit(records[data$flag == 0, ], control = brief))), plain)
  expect_identical(fixef(quiet(theoph_fit(transform(records, conc = ifelse(flag, NA, conc)), control = brief))), plain)
})

test_that("a number that was read as text is refused, by its cell", {
  with_cell <- function(name, text, as = identity) {
    data <- theoph_data()
    data[[name]] <- as(replace(as.character(data[[name]]), 7, text))
    theoph_fit(data, covariates = list(CL = ~Wt), control = brief)
  }
  for (text in c(".", " . ", "", "n/a", "70 kg", "79,6")) {
    expect_error(with_cell("Wt", text), "Wt has .* in row 8 ")
  }
  expect_error(with_cell("Wt", ".", factor), "Wt has .* in row 8 ")
  expect_error(with_cell("conc", "<0.1"), "conc has .* in row 8 ")
  expect_error(with_cell("Subject", "."), "Subject has .* in row 8 ")
  as_text <- transform(theoph_data(), Wt = as.character(Wt))
  expect_warning(with_usable_rows(quiet(theoph_fit(covariates = list(CL = ~Wt), control = brief)), as_text), "as text")
  graded <- transform(theoph_data(), grade = c("1", "2", "3+")[as.integer(Subject) %% 3 + 1])
  expect_length(fixef(quiet(theoph_fit(graded, covariates = list(CL = ~grade), control = brief))), 5)
})

test_that("exact zeros are left out under combined error, and are not advised to go in", {
  expect_message(fit <- theoph_fit(theoph_data(zeros = TRUE), error = "combined"), "Left out 12 rows")
  expect_near(sigma(fit)[["sigma_add"]], 0.589, 0.03)
  advice <- function(data) capture_warnings(theoph_fit(data, error = "proportional", control = brief))[1]
  expect_no_match(advice(theoph_data(zeros = TRUE)), "combined")
  expect_match(advice(transform(as.data.frame(Theoph), dose = Dose * Wt)), "combined")
})
