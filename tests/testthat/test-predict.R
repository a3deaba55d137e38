growth <- function() {
  withr::with_seed(1, {
    data <- expand.grid(t = 0:5, id = factor(1:150))
    cbind(data, y = 10 + data$t + rnorm(150, sd = 2)[data$id] + rnorm(150, sd = 0.5)[data$id] * data$t + rnorm(900))
  })
}

half_width <- function(band) (band$upper - band$lower) / 2

test_that("a confidence band is that of the replicates' own predictions, whatever .f was", {
  new <- data.frame(Days = c(0, 2.5, NA, 9), u = 1:4)
  fits <- list(
    lmer(y ~ poly(Days, 2) + offset(u) + (1 | Subject), awkward_sleep()),
    nlme::lme(y ~ Days, awkward_sleep(), ~ 1 | Subject),
    nlme::lme(y ~ Days, awkward_sleep(), ~ 1 | Subject, nlme::corAR1())
  )
  for (model in fits) {
    own <- function(x) c(if (isS4(x)) predict(x, new[-3, ], re.form = NA) else predict(x, new[-3, ], level = 0))
    run <- function(.f) quiet(bootstrap(model, .f, "case", 20, seed = 1))
    expected <- confint(run(own), level = 0.8, type = "perc")
    for (.f in list(fixef, sigma)) {
      band <- predict(run(.f), new, level = 0.8)
      expect_named(band, c("Days", "u", "estimate", "se", "lower", "upper"))
      expect_equal(tidy(band)[-3, c("estimate", "lower", "upper")], expected[2:4], tolerance = 1e-6)
      expect_true(all(is.na(band[3, 3:6])))
    }
  }
})

test_that("with many clusters, the intervals are those of normal theory", {
  data <- growth()
  model <- lmer(y ~ t + (t | id), data)
  b <- bootstrap(model, sigma, B = 4000, seed = 1)
  new <- data.frame(t = c(0, 5, 0, 5), id = c("7", "7", "new", "new"))
  x <- cbind(1, new$t)
  quadratic <- function(matrix) rowSums((x %*% as.matrix(matrix)) * x)
  fixed <- quadratic(vcov(model))
  effects <- c(quadratic(asplit(attr(ranef(model)$id, "postVar"), 3)[[7]])[1:2], quadratic(VarCorr(model)$id)[3:4])
  z <- qnorm(0.975)
  expect_equal(half_width(predict(b, new)), z * sqrt(fixed), tolerance = 0.04)
  expect_message(known <- predict(b, new, NULL), "has not seen")
  expect_equal(known$estimate, unname(predict(model, new, allow.new.levels = TRUE)))
  expect_equal(half_width(known), z * sqrt(c(effects[1:2], fixed[3:4])), tolerance = 0.04)
  observed <- predict(b, new, NULL, interval = "prediction")
  expect_equal(half_width(observed), z * sqrt(effects + sigma(model)^2), tolerance = 0.04)
  heavy <- predict(b, new[3:4, "t", drop = FALSE], interval = "prediction", weights = c(4, 0.1))
  expect_equal(half_width(heavy), z * sqrt(effects[3:4] + sigma(model)^2 / c(4, 0.1)), tolerance = 0.04)
  # Over a whole line the multiple is Working and Hotelling's.
  line <- predict(b, data.frame(t = c(-1000, seq(-40, 40, 0.5))), simultaneous = TRUE)
  expect_equal(half_width(line) / line$se, rep(sqrt(qchisq(0.95, 2)), nrow(line)), tolerance = 0.03)
  apart <- predict(b, data.frame(t = 0, id = letters[1:10]), NULL, interval = "prediction", simultaneous = TRUE)
  expect_equal(half_width(apart) / apart$se, rep(qnorm((1 + 0.95^0.1) / 2), 10), tolerance = 0.03)
  other <- bootstrap(nlme::lme(y ~ t, data, ~ t | id), sigma, B = 4000, seed = 1)
  expect_equal(predict(other, new, NULL, interval = "prediction")[3:6], observed[3:6], tolerance = 1e-3)
})

test_that("only the factors that are new get new effects, and residual draws keep their skewness", {
  model <- lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin)
  b <- bootstrap(model, seed = 1)
  new <- data.frame(plate = c("a", "new", "a", "new"), sample = c("A", "A", "new", "new"))
  band <- predict(b, new, NULL, interval = "prediction")
  expect_false(is.unsorted(band$se[1:3]))
  expect_equal(band$se[2]^2 - band$se[1]^2, c(VarCorr(model)$plate), tolerance = 0.25)
  expect_equal(predict(b, new[1, ], ~ (1 | sample), interval = "prediction")$se, band$se[2], tolerance = 0.08)
  expect_identical(predict(b, new, NULL, interval = "prediction", control = bootstrap_control(1)), band)
  data <- withr::with_seed(2, transform(growth(), y = rnorm(150, sd = 0.3)[id] + rexp(900)))
  b <- bootstrap(lmer(y ~ 1 + (1 | id), data), type = "residual", seed = 1)
  band <- predict(b, data.frame(row = 1), interval = "prediction")
  expect_gt(band$upper - band$estimate, 1.7 * (band$estimate - band$lower))
})

test_that("a generalised model has bands on both scales, and intervals for a new response", {
  model <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial)
  b <- bootstrap(model, seed = 1)
  new <- data.frame(period = factor(1:4))
  link <- predict(b, new)
  expect_equal(predict(b, new, type = "response")$upper, plogis(link$upper))
  wider <- predict(b, new, interval = "prediction")
  expect_equal(wider$se^2, link$se^2 + c(VarCorr(model)$herd), tolerance = 0.1)
  expect_error(predict(b, new, type = "response", interval = "prediction"), "weights")
  counts <- predict(b, new, type = "response", interval = "prediction", weights = 50)
  of_period <- function(i) rbinom(1e4, 50, plogis(rnorm(1e4, link$estimate[i], wider$se[i])))
  drawn <- withr::with_seed(1, sapply(1:4, of_period))
  expect_lt(max(abs(50 * counts$upper - apply(drawn, 2, quantile, 0.975))), 2.5)
  together <- predict(b, new, type = "response", interval = "prediction", weights = 50, simultaneous = TRUE)
  expect_true(all(together$upper >= counts$upper & together$lower >= 0) && is_whole(50 * together$upper))
})

test_that("a nonlinear fit has a confidence band", {
  start <- c(A = 190, mid = 720, scale = 350)
  model <- quiet(fit_nlmm(circumference ~ A / (1 + exp((mid - age) / scale)), Orange, "Tree", start, seed = 1))
  new <- data.frame(age = c(200, 1500))
  b <- quiet(bootstrap(model, function(x) predict(x, new, re.form = NA), B = 10, seed = 1))
  expect_equal(predict(b, new, level = 0.5)$upper, quiet(confint(b, level = 0.5, type = "perc"))$upper)
  expect_error(predict(b, new, re.form = NULL), "nonlinear")
})

test_that("what cannot be predicted is refused, and a band is plotted", {
  model <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)
  b <- bootstrap(model, type = "wild", B = 99, seed = 1)
  expect_error(predict(b, sleepstudy, NULL), "no true random effects")
  expect_error(predict(b, data.frame(days = 1)), "cannot predict")
  expect_error(predict(b, data.frame(Days = 1, se = 2)), "overwrite")
  expect_error(predict(b, sleepstudy[0, ]), "at least one row")
  expect_warning(predict(b, level = 0.999), class = "mixstrap_small_b")
  band <- predict(b, data.frame(Days = 0:9), interval = "prediction")
  expect_equal(ggplot2::layer_data(plot(band))[c("ymin", "ymax")], band[c("lower", "upper")], ignore_attr = TRUE)
  each <- predict(bootstrap(model, B = 99, seed = 1), re.form = NULL)
  expect_length(unique(ggplot2::layer_data(plot(each))$PANEL), 18)
})
