# Draws for glmmTMB fits follow the likelihood that was fitted, or are refused.
skip_without("glmmTMB")

drawn <- withr::with_seed(1, {
  data <- data.frame(g = gl(30, 20), x = runif(600))
  u <- rnorm(30, sd = 0.45)[data$g]
  latent <- u + rlogis(600)
  transform(
    data,
    wave = sin(2 * pi * x) + u + rnorm(600, sd = 0.3),
    share = ifelse(abs(latent) > 0.72, latent > 0, rbeta(600, 3, 3)),
    count = 1 + rpois(600, exp(0.5 + u))
  )
})

tmb_fit <- function(formula, family, data = drawn, ...) fit_zoo(by_tmb(data, formula, family, ...))
simulated <- function() tmb_fit(count ~ x + (1 | g), tmb_family("genpois"))

test_that("an ordered beta response has the likelihood's share of ones", {
  model <- tmb_fit(share ~ x + (1 | g), tmb_family("ordbeta"), start = list(psi = c(-1, 1)))
  y <- responses(model, "parametric", 100)
  expect_near(c(mean(y == 0), mean(y == 1)), c(mean(drawn$share == 0), mean(drawn$share == 1)), 0.01)
})

if (utils::packageVersion("glmmTMB") >= "1.1.9") {
  test_that("a smooth is kept, and the other effects are drawn", {
    skip_without("mgcv")
    s <- mgcv::s
    model <- tmb_fit(wave ~ s(x) + (1 | g), gaussian, REML = TRUE)
    peak <- function(m) predict(m, data.frame(x = 0.25, g = NA), allow.new.levels = TRUE)
    result <- quiet(bootstrap(model, peak, B = 12, seed = 1))
    expect_near(result$stats$rep.mean, result$observed, 0.1)
    expect_near(result$stats$se, 0.087, 0.05)
    expect_error(predict(result, data.frame(x = 0.25)), "smooth")
    expect_error(predict(result), "smooth")
  })

  test_that("set_simcodes() does not change the draws, and is left as it was", {
    model <- simulated()
    expected <- responses(model, "parametric", 3)
    glmmTMB::set_simcodes(model$obj, "zero")
    expect_identical(responses(model, "parametric", 3), expected)
    expect_equal(model$obj$env$data$terms[[1]]$simCode, 0)
  })
} else {
  test_that("a simulator that returns the observed data is refused", {
    expect_error(responses(tmb_fit(wave ~ x + (1 | g), tmb_family("t_family")), "parametric", 1), "same response")
  })
}

test_that("a row that stands for many is not drawn as one", {
  counted <- aggregate(list(n = drawn$x), drawn[c("count", "g")], length)
  model <- tmb_fit(count ~ 1 + (1 | g), poisson, counted, weights = quote(n))
  long <- tmb_fit(count ~ 1 + (1 | g), poisson, counted[rep(seq_along(counted$n), counted$n), ])
  expect_message(bootstrap(model, fixef, B = 1), "count\\s+rows.*600\\s+rows")
  for (options in list(list("parametric"), list("case"), list("case", resample = c(TRUE, TRUE)))) {
    run <- function(model) quiet(do.call(bootstrap, c(list(model, mixed_parameters, B = 5, seed = 1), options)))$t
    expect_near(run(model), run(long), 1e-4)
  }
  limits <- function(model) quiet(bootstrap_confint(model, 1, B = 99, seed = 1))[c("lower", "upper")]
  expect_near(limits(model), limits(long), 0.005)
  mapped <- tmb_fit(count ~ 1 + (1 | g), poisson, counted, weights = quote(n), map = list(theta = factor(NA)))
  expect_error(bootstrap(mapped, fixef), "count\\s+rows.*repeat each row")
  shares <- tmb_fit(count ~ 1 + (1 | g), poisson, counted, weights = quote(n / 7))
  expect_warning(bootstrap(shares, fixef, B = 2), "drawn responses cannot")
})

test_that("the score catches a simulator that is wrong in any other way, and a right one draws as simulate() does", {
  model <- simulated()
  expected <- keeping_generator({
    replicate_seeder(1)(-1)
    simulate(model)[[1]]
  })
  expect_identical(c(responses(model, "parametric", 1)), expected)
  expect_identical(c(responses(unserialize(serialize(model, NULL)), "parametric", 1)), expected)
  class(model) <- c("capped", class(model))
  registerS3method("simulate", "capped", function(object, ...) list(pmin(NextMethod()[[1]], 4)), asNamespace("stats"))
  expect_error(responses(model, "parametric", 1), "do not follow")
})
