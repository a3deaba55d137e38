orthodont <- as.data.frame(nlme::Orthodont)

test_that("an lme with corRatio and ML is refitted as the user's model, with one message", {
  make <- function(data) nlme::lme(Reaction ~ Days, data, ~ 1 | Subject, correlation = nlme::corRatio(), method = "ML")
  fit <- make(sleepstudy)
  look <- function(m) c(logLik(m), coef(m$modelStruct$corStruct, unconstrained = FALSE), m$method == "ML")
  messages <- capture_messages(result <- bootstrap(fit, look, "residual", 2, seed = 1))
  expect_length(messages, 1)
  expect_match(messages, "correlation structure")
  expect_identical(result$engine, "r")
  expect_near(
    result$replicates[2, ],
    look(make(transform(sleepstudy, Reaction = responses(fit, "residual", 2)[, 2]))),
    1e-3
  )
  drawn <- bootstrap(fit, type = "case", B = 1, .refit = FALSE, seed = 1)[[1]]
  expect_near(quiet(bootstrap(fit, look, "case", 1, seed = 1))$replicates, look(make(drawn)), 1e-3)
  expect_error(bootstrap(fit, fixef, "case", 1, control = on_engine("rust")), "correlation structure")
})

test_that("variance functions and other pdMat classes are kept", {
  machines <- as.data.frame(nlme::Machines)
  blocked <- list(Worker = nlme::pdBlocked(list(nlme::pdIdent(~1), nlme::pdIdent(~ Machine - 1))))
  fits <- list(
    nlme::lme(distance ~ age, orthodont, ~ 1 | Subject, weights = nlme::varIdent(form = ~ 1 | Sex)),
    nlme::lme(score ~ Machine, machines, list(Worker = nlme::pdCompSymm(~ Machine - 1))),
    nlme::lme(score ~ Machine, machines, blocked)
  )
  for (fit in fits) {
    for (type in c("parametric", "reb", "case")) {
      replicate <- replicate_models(fit, type, 1, reb_type = if (type == "reb") 0)[[1]]
      expect_identical(attr(logLik(replicate), "df"), attr(logLik(fit), "df"))
      expect_gt(abs(logLik(replicate) - logLik(fit)), 0.01)
    }
  }
})

test_that("a structure that has changed since the fit is taken from the fit", {
  structure <- nlme::corAR1()
  fit <- nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject, correlation = structure)
  structure <- nlme::corCompSymm()
  for (engine in c("rust", "r")) {
    replicate <- replicate_models(fit, "parametric", 1, control = on_engine(engine))[[1]]
    expect_s3_class(update(replicate)$modelStruct$corStruct, "corAR1")
  }
  rm(structure)
  expect_null(unlist(quiet(bootstrap(fit, fixef, "parametric", 1))$error))
})

test_that("Gamma and negative binomial fits are drawn from their laws and refitted", {
  skip_on_cran()
  set.seed(1)
  data <- data.frame(g = rep(1:20, each = 15), x = runif(300))
  expected <- exp(1 + data$x + rnorm(20, sd = 0.4)[data$g])
  data$positive <- rgamma(300, 4, 4 / expected)
  data$count <- rnbinom(300, mu = expected, size = 3)
  gamma <- glmer(positive ~ x + (1 | g), data, Gamma("log"))
  result <- quiet(bootstrap(gamma, function(m) c(fixef(m), sigma(m)), "parametric", 6, seed = 1))
  expect_near(result$stats$rep.mean, result$observed, c(0.2, 0.2, 0.05))
  around <- quiet(responses(gamma, boot_scheme("none", "parametric"), 500)) / fitted(gamma)
  expect_near(c(mean(around), sd(around)), c(1, sigma(gamma)), 0.01)

  counts <- quiet(glmer.nb(count ~ x + (1 | g), data))
  sizes <- quiet(bootstrap(counts, function(m) getME(m, "glmer.nb.theta"), "residual", 2, seed = 1))
  expect_gt(sd(sizes$replicates), 0)
  mu <- fitted(counts)
  squares <- (responses(counts, boot_scheme("none", "parametric"), 500) - mu)^2
  expect_near(mean(squares / (mu + mu^2 / sizes$observed)), 1, 0.03)
})

test_that("a replicate from the fallback predicts new data by its own formula", {
  fit <- lmer(log(Reaction) ~ poly(Days, 2) + (1 | Subject), sleepstudy)
  at <- function(m) predict(m, data.frame(Days = c(1, 20)), re.form = NA)
  run <- function(engine) bootstrap(fit, at, "case", 2, seed = 1, control = on_engine(engine))$replicates
  expect_near(run("r"), run("rust"), 1e-5)
})
