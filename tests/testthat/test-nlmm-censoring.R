# A random intercept and a slope, censored on both sides.
lines <- withr::with_seed(1, {
  data <- data.frame(id = rep(1:40, each = 5), x = 0:4)
  data$true <- 10 + rnorm(40, sd = 1.5)[data$id] - data$x + rnorm(200)
  transform(data, y = pmin(pmax(true, 6.5), 11), CENS = (true < 6.5) - (true > 11))
})
line_fit <- function(data = lines, error = "constant", formula = y ~ a + b * x, ...) {
  fit_nlmm(
    formula,
    data,
    "id",
    c(a = 9, b = -0.5),
    "a",
    transform = "identity",
    error = error,
    events = TRUE,
    seed = 1,
    ...
  )
}
fit <- line_fit()

test_that("the fit maximises the censored likelihood, under each model of the error", {
  z <- seq(-6, 6, by = 0.1)
  for (error in c("constant", "proportional", "exponential", "combined")) {
    scale <- if (error == "exponential") log else identity
    ours <- line_fit(error = error)
    criterion <- function(p) {
      f <- pmax(outer(p[2] * lines$x, p[1] + p[3] * z, "+"), 1e-9)
      sd <- switch(error, proportional = p[4] * f, combined = sqrt(p[4]^2 + (p[5] * f)^2), p[4] + 0 * f)
      e <- (scale(lines$y) - scale(f)) / abs(sd)
      logs <- dnorm(e, log = TRUE) - log(abs(sd)) - (error == "exponential") * log(lines$y)
      logs[lines$CENS != 0, ] <- pnorm((e * lines$CENS)[lines$CENS != 0, ], log.p = TRUE)
      -2 * sum(log(exp(rowsum(logs, lines$id)) %*% (0.1 * dnorm(z))))
    }
    estimates <- mixed_parameters(ours)
    best <- optim(estimates, criterion, method = "BFGS", hessian = TRUE, control = list(parscale = abs(estimates) / 10))
    expect_near(criterion(estimates), best$value, 0.05)
    expect_near(-2 * logLik(ours), best$value, 0.3)
    expect_near(sqrt(diag(vcov(ours)) / diag(solve(best$hessian / 2))[1:2]), 1, 0.12)
  }
})

test_that("every scheme censors again, at every row, and none is biased", {
  for (type in c("parametric", "residual", "conditional")) {
    drawn <- responses(fit, type, 300)
    expect_identical(range(drawn), c(6.5, 11))
    expect_near(c(mean(drawn == 6.5), mean(drawn == 11)), c(mean(lines$CENS == 1), mean(lines$CENS == -1)), 0.03)
    expect_gt(mean(drawn[lines$CENS == 0, ] == 6.5), 0.1)
    expect_lt(mean(drawn[lines$CENS == 1, ] == 6.5), 0.6)
  }
  for (type in c("parametric", "residual", "conditional", "case")) {
    result <- bootstrap(fit, type = type, B = 100, seed = 1)$stats
    expect_near(result$bias, 0, 0.6 * result$se)
    expect_near(result$se / tidy(fit)$std.error, 1, 0.3)
    data <- replicate_models(fit, type)[[1]]$data
    expect_identical(data$CENS, as.double((data$y == 6.5) - (data$y == 11)))
  }
  expect_identical(unname(is.na(residuals(fit))), lines$CENS != 0)
  expect_output(print(fit), paste0("200 observations \\(", sum(lines$CENS != 0), " censored\\)"))
})

test_that("a measured row has the limit that is stated, or its subject's, or the commonest", {
  limits_of <- function(data, ...) augment(suppressWarnings(line_fit(data, control = brief, ...)))$.lower_limit
  limit <- ifelse(lines$id <= 10, 8, 6.5)
  data <- transform(lines, y = pmax(true, limit), CENS = as.integer(true < limit))
  expect_no_message(expect_identical(limits_of(transform(data, lloq = limit)), limit))
  expect_equal(limits_of(transform(data, lloq = exp(limit), y = exp(y)), formula = log(y) ~ a + b * x), limit)
  expect_message(guessed <- limits_of(data), "LLOQ")
  expect_identical(guessed, ifelse(ave(data$CENS, data$id) > 0, limit, 6.5))
  at_limit <- suppressWarnings(line_fit(
    transform(lines, CENS = replace(CENS, which(CENS == 1)[1], 0)),
    control = brief
  ))
  expect_identical(sum(is.na(residuals(at_limit))), sum(lines$CENS != 0) - 1L)
})

test_that("a censored row before any dose changes nothing", {
  data <- trial_table(limit = 0.5)
  early <- rbind(transform(data[data$TIME == 0, ], TIME = -1, AMT = 0, DV = 0.5, CENS = 1), data)
  for (error in c("exponential", "proportional")) {
    fits <- lapply(list(data, early), function(table) {
      fit_nlmm(bolus_model, table, "ID", c(V = 20, CL = 2), error = error, events = TRUE, seed = 1)
    })
    expect_near(tidy(fits[[2]])[-1], tidy(fits[[1]])[-1], 0.15 * tidy(fits[[1]])$std.error)
    expect_near(logLik(fits[[2]]), logLik(fits[[1]]), 0.2)
    for (type in c("parametric", "residual", "conditional")) {
      expect_identical(unique(c(responses(fits[[2]], type, 3)[1:30, ])), 0.5)
      expect_true(all(is.finite(responses(fits[[2]], type, 3))))
    }
  }
})

test_that("LIMIT makes a censored value an interval", {
  data <- transform(withr::with_seed(1, joint_rows(40)), DVID = NULL)
  data <- transform(
    data,
    CENS = (y < 5) - (y > 8),
    LIMIT = ifelse(y < 5, floor(y), ifelse(y > 8, 9.5 + 9 * (y > 9.5), NA))
  )
  data$y <- pmin(pmax(data$y, 5), 8)
  fit <- joint_fit(y ~ a + b * t, data, events = TRUE)
  likelihood <- function(own) {
    grid <- seq(-6, 6, 0.05)
    f <- outer(own[1] + own[2] * data$t, own[3] * grid, `+`)
    each <- abs(pnorm(data$y, f, own[4]) - pnorm(data$LIMIT, f, own[4]))
    each[data$CENS == 0, ] <- dnorm(data$y, f, own[4])[data$CENS == 0, ]
    sum(log(exp(rowsum(log(each), data$id)) %*% (0.05 * dnorm(grid))))
  }
  best <- optim(mixed_parameters(fit), likelihood, control = list(fnscale = -1))
  expect_near(mixed_parameters(fit), best$par, 0.15 * tidy(fit)$std.error)
  expect_near(logLik(fit), best$value, 0.2)
  expect_true(all(is.finite(bootstrap(fit, type = "conditional", B = 3, seed = 1)$t)))
  expect_error(joint_fit(y ~ a + b * t, transform(data, LIMIT = 6), events = TRUE), "other\\s+end")
})
