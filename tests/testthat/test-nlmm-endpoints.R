spaced <- function(text) gsub(" ", "\\\\s+", text)
rows <- withr::with_seed(1, joint_rows(60))

# The log-likelihood of a random intercept `a`, given each row's as a function of it.
by_integration <- function(of_rows, mean, sd, index = rows$id) {
  grid <- seq(-7, 7, 0.02)
  sums <- rowsum(vapply(mean + sd * grid, of_rows, numeric(length(index))), index)
  sum(log(exp(sums) %*% (0.02 * dnorm(grid))))
}

test_that("binary and count models agree with quadrature, in their estimates, errors and likelihood", {
  covariates <- list(a = ~x)
  counts <- aggregate(cbind(z, size = 1) ~ id + x + t, rows, sum)
  pairs <- list(
    list(joint_fit(z ~ plogis(a + b * t), rows, error = "binomial", covariates = covariates), z ~ ., binomial()),
    list(joint_fit(z ~ pnorm(a + b * t), rows, error = "binomial", covariates = covariates), z ~ ., binomial("probit")),
    list(joint_fit(n ~ exp(a + b * t), rows, error = "poisson", covariates = covariates), n ~ ., poisson()),
    list(
      joint_fit(cbind(z, size - z) ~ plogis(a + b * t), counts, error = "binomial", covariates = covariates),
      z ~ .,
      binomial()
    )
  )
  for (pair in pairs) {
    theirs <- glmer(update(z ~ t + x + (1 | id), pair[[2]]), rows, pair[[3]], nAGQ = 25)
    vcov <- solve(theirs@optinfo$derivs$Hessian / 2)
    se <- sqrt(diag(vcov))[c(2:4, 1)]
    expect_near(tidy(pair[[1]])$estimate, c(fixef(theirs), getME(theirs, "theta")), 0.15 * se)
    expect_near(tidy(pair[[1]])$std.error, se, 0.05 * se)
  }
  own <- function(k) as.list(setNames(mixed_parameters(pairs[[k]][[1]]), c("a", "b", "x", "sd")))
  of_counts <- function(a) dpois(rows$n, exp(a + own(3)$b * rows$t + own(3)$x * rows$x), log = TRUE)
  expect_near(logLik(pairs[[3]][[1]]), by_integration(of_counts, own(3)$a, own(3)$sd), 0.15)
  of_trials <- function(a) dbinom(counts$z, counts$size, plogis(a + own(4)$b * counts$t + own(4)$x * counts$x), TRUE)
  expect_near(logLik(pairs[[4]][[1]]), by_integration(of_trials, own(4)$a, own(4)$sd, counts$id), 0.15)

  bands <- plot(pairs[[4]][[1]], "vpc", nsim = 50, seed = 1)$data
  expect_near(bands$median, bands$observed, 0.1)
  expect_identical(rowSums(simulate(pairs[[4]][[1]], newdata = data.frame(t = 0, x = 0, size = 3:4))$sim_1), c(3, 4))
  drawn <- bootstrap(pairs[[4]][[1]], function(m) colSums(m$data[c("z", "size")]), "residual", 3, seed = 1)$t
  expect_identical(unname(drawn[, "size"]), rep(sum(counts$size), 3))
  expect_true(is_whole(drawn[, "z"]) && sd(drawn[, "z"]) > 0)
})

test_that("a given log-likelihood serves for times to an event, which only cases can be drawn from", {
  data <- withr::with_seed(2, transform(rows, time = rexp(nrow(rows), exp(-1 + 0.7 * rnorm(60)[id] + 0.3 * t))))
  data <- transform(data, event = as.integer(time < 3), time = pmin(time, 3))
  fit <- joint_fit(event ~ event * (a + b * t) - exp(a + b * t) * time, data, error = "loglik")
  theirs <- glmer(event ~ t + offset(log(time)) + (1 | id), data, poisson, nAGQ = 25)
  se <- sqrt(diag(solve(theirs@optinfo$derivs$Hessian / 2)))[c(2, 3, 1)]
  expect_near(tidy(fit)$estimate, c(fixef(theirs), getME(theirs, "theta")), 0.15 * se)
  expect_near(tidy(fit)$std.error, se, 0.05 * se)
  b <- bootstrap(fit, type = "case", B = 60, seed = 1)
  expect_near(b$stats$se, se, 0.35 * se)
  for (type in c("parametric", "residual", "conditional")) {
    expect_error(bootstrap(fit, type = type, B = 2), spaced('no law to draw .*work: "case"'))
  }
  expect_error(bootstrap_confint(fit), "no law")
  expect_error(simulate(fit), spaced("no law"))
  expect_error(predict(b, interval = "prediction"), spaced("no law"))
  expect_true(all(is.na(augment(fit)[c(".resid", ".npde")])))
})

test_that("a normal and a binary endpoint have their joint likelihood, and are each drawn from their own law", {
  data <- transform(rows, y = ifelse(DVID == "u", exp(y / 5), z))
  error <- c(v = "binomial", u = "exponential")
  fit <- joint_fit(y ~ c(u = exp(1 + a / 5), v = plogis(a + b * t)), data, error = error)
  own <- unname(mixed_parameters(fit))
  expect_named(mixed_parameters(fit), c("a", "b", "sd_a", "sigma_add.u"))
  is_u <- data$DVID == "u"
  likelihood <- function(own) {
    of_rows <- function(a) {
      ifelse(is_u, dlnorm(data$y, 1 + a / 5, own[4], TRUE), dbinom(data$z, 1, plogis(a + own[2] * data$t), TRUE))
    }
    by_integration(of_rows, own[1], own[3])
  }
  best <- optim(own, likelihood, method = "BFGS", control = list(fnscale = -1, parscale = abs(own)), hessian = TRUE)
  se <- sqrt(diag(solve(-best$hessian)))
  expect_near(own, best$par, 0.15 * se)
  expect_near(tidy(fit)$std.error, se, 0.05 * se)
  expect_near(logLik(fit), best$value, 0.2)
  for (type in c("parametric", "residual", "conditional")) {
    drawn <- as.matrix(bootstrap(fit, type = type, B = 100, .refit = FALSE, seed = 1))
    expect_setequal(drawn[!is_u, ], 0:1)
    expect_near(rowMeans(rowsum(drawn, is_u)) / table(is_u), tapply(population_mean(fit), is_u, mean), 0.04)
  }
  expect_error(bootstrap_check(fit), "vpc")
})

test_that("residuals are drawn within their endpoint", {
  skewed <- transform(rows, y = x / 20 + withr::with_seed(1, ifelse(DVID == "u", 1, -5) * rexp(nrow(rows))))
  fit <- quiet(joint_fit(y ~ c(u = a + b, v = a), skewed))
  for (type in c("residual", "conditional")) {
    errors <- as.matrix(bootstrap(fit, type = type, B = 50, .refit = FALSE, seed = 1)) - predict(fit, re.form = NA)
    moments <- function(power) tapply(rowMeans(errors^power), skewed$DVID, mean)
    expect_near(sqrt(moments(2)), sqrt(sigma(fit)^2 + mixed_parameters(fit)[["sd_a"]]^2), 0.05 * sigma(fit))
    expect_true(all(c(1, -1) * moments(3) / sigma(fit)^3 > 0.7))
  }
})

test_that("each endpoint has its own censoring", {
  data <- transform(rows, CENS = as.integer(y < 5.5 & DVID == "v"), y = ifelse(DVID == "v", pmax(y, 5.5), y))
  fit <- quiet(joint_fit(y ~ c(u = a + b * t, v = a + b * t), data, events = TRUE, control = brief))
  lowest <- tapply(apply(simulate(fit, 20, seed = 1), 1, min), data$DVID, min)
  expect_lt(lowest[["u"]], 4)
  expect_identical(lowest[["v"]], 5.5)
})

test_that("warfarin has its published fit", {
  skip_on_cran()
  model <- dv ~ {
    d(depot) <- -ktr * depot
    d(gut) <- ktr * depot - ka * gut
    d(central) <- ka * gut - cl / v * central
    initial(effect) <- e0
    d(effect) <- kout * (e0 * (1 - emax * central / (ec50 * v + central)) - effect)
    c(cp = central / v, pca = effect)
  }
  start <- c(cl = 0.1, v = 10, ec50 = 0.5, kout = 0.05, e0 = 100, ktr = 1, ka = 1, emax = 0.8)
  error <- c(cp = "combined", pca = "constant")
  data <- reference_data("warfarin")
  fit <- quiet(fit_nlmm(
    model,
    data,
    "id",
    start,
    transform = c(emax = "logit"),
    error = error,
    events = TRUE,
    seed = 1
  ))
  expect_near(fixef(fit)[1:5], c(0.135, 7.73, 1.08, 0.053, 96.7), c(0.007, 0.34, 0.096, 0.0014, 1.1))
  expect_near(sigma(fit) / c(0.533, 0.0986, 3.79), 1, 0.15)
  expect_lte(-2 * c(logLik(fit)), 2227.5)
  expect_true(fit$converged)
})

test_that("a row's endpoint is read by name or by place, and anything else is refused", {
  run <- function(..., events = TRUE) {
    data <- data.frame(ID = 1, TIME = 0:2, AMT = c(10, 0, 0), ...)
    simulate_events(~ c(cp = pk_events(V, 0), other = 7), data, "ID", c(V = 2), events)
  }
  for (column in list(c(0, 2, 1), c(".", "Other ", "cp"), factor(c(NA, "other", "cp")), c("", "2", "1"))) {
    expect_identical(expect_no_warning(run(DVID = column)), c(7, 5))
    expect_identical(run(ytype = column), c(7, 5))
    expect_identical(run(KIND = column, events = c(dvid = "KIND")), c(7, 5))
  }
  expect_identical(run(CMT = c("central", "other", "cp")), c(7, 5))
  expect_error(run(DVID = c(0, 0, 1)), spaced("DVID has 0, which is no endpoint, in row 2"))
  expect_error(run(DVID = c(1, 1, NA)), spaced("in row 3"))
  expect_error(run(CMT = c(1, 2, 1)), spaced("Add a column DVID"))
  expect_error(run(DVID = 1, YTYPE = 2), spaced("each could give"))

  two <- y ~ c(u = a + b * t, v = a)
  expect_error(joint_fit(two, rows, error = c(u = "constant", w = "constant")), spaced("name each endpoint"))
  expect_error(joint_fit(y ~ a + b, rows, error = c(u = "constant", v = "combined")), spaced("only one"))
  expect_error(joint_fit(y ~ c(a + b, v = a), rows), spaced("no name"))
  expect_error(joint_fit(two, rows[rows$DVID == "u", ]), spaced('no usable observation of "v"'))
  expect_error(joint_fit(n ~ plogis(a + b), rows, error = "binomial"), spaced("0 and 1"))
  expect_error(joint_fit(y ~ exp(a + b), rows, error = "poisson"), spaced("Give counts"))
  expect_error(joint_fit(z ~ a + b * t, rows, error = "binomial"), spaced("must give a probability"))
  lone <- quiet(joint_fit(two, rows[rows$DVID == "u" | rows$id == 3, ], control = brief))
  expect_match(unlist(quiet(bootstrap(lone, type = "case", B = 8, seed = 1))$error), "endpoint is absent")
})
