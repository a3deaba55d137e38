fit <- anticoagulant_fit()
observed <- anticoagulant[anticoagulant$AMT == 0, ]

test_that("a subject's curves pass through its predictions, and follow the doses between them", {
  curves <- ggplot2::layer_data(plot(fit, "individuals", subjects = 2), 1)
  own <- curves[curves$PANEL == 1 & curves$colour == "#0072B2", ]
  rows <- observed$ID == 2 & observed$DVID == "conc"
  expect_near(approx(own$x, own$y, observed$TIME[rows], ties = mean)$y / fitted(fit)[rows], 1, 1e-4)
  grid <- anticoagulant[anticoagulant$ID == 2 & anticoagulant$AMT > 0, ]
  between <- own[own$x > 340 & own$x < 400, ]
  grid <- rbind(grid, transform(grid[rep(2, nrow(between)), ], TIME = between$x, AMT = 0, DVID = "conc"))
  # The second period's clearance holds from the last row of the first.
  expect_near(predict(fit, grid) / between$y, 1, 0.01)
  plain <- ggplot2::layer_data(plot(quiet(theoph_fit(control = brief)), "individuals"), 1)
  expect_gt(nrow(plain), 12 * 200)
  expect_error(plot(fit, "individuals", subjects = 99), "subjects")
})

test_that("residuals and effects are shown for each endpoint and covariate", {
  residuals <- plot(fit, "residuals", against = "tad")$data
  expect_identical(residuals$y[seq_len(nobs(fit))], augment(fit)$.npde)
  expect_identical(residuals$x[seq_len(nobs(fit))], observed$TIME %% 336)
  effects <- plot(fit, "covariates")$data
  expect_identical(levels(effects$covariate), "WT")
  expect_identical(effects$y, unlist(ranef(fit)$ID, use.names = FALSE))
  expect_identical(nlevels(ggplot2::layer_data(plot(fit, "fit"), 2)$PANEL), 4L)
})

test_that("a predictive check has its endpoints apart, by the time after any kind of dose", {
  table <- plot(fit, "vpc", against = "tad", nsim = 20, seed = 1)$data
  medians <- table[table$statistic == "Median" & table$panel == "activity", ]
  own <- observed[observed$DVID == "activity", ]
  expect_equal(medians$observed, c(tapply(own$DV, own$TIME %% 336, median)), ignore_attr = TRUE)
  data <- data.frame(TIME = c(0, 1, 2, 13, 14, 40, 0, 3), AMT = c(0, 5, 0, 0, 0, 0, 0, 0), II = 12, ADDL = 1)
  data$EVID <- c(0, 1, 0, 0, 0, 0, 3, 0)
  records <- read_events(data, list(formula = ~ pk_events(1, 1), group = "ID", events = character()))$records
  expect_identical(times_after_dose(records), c(NA, 0, 1, 12, 1, 27, NA, NA))
})

test_that("a long fit shows its progress", {
  withr::local_options(cli.progress_show_after = 0, cli.dynamic = FALSE)
  withr::local_options(cli.progress_handlers_only = "logger")
  said <- capture.output(invisible(quiet(theoph_fit(control = saem_control(c(2000, 2000)), progress = TRUE))))
  expect_gt(length(grep("updated|added", said)), 0)
})
