# A fitter that has only the first tier: the analysis of variance of a balanced one-way design.
one_way <- function(formula, data) {
  y <- data[[all.vars(formula)[1]]]
  size <- nrow(data) / nlevels(factor(data$g))
  squares <- c(within = mean(tapply(y, factor(data$g), var)), between = size * var(tapply(y, factor(data$g), mean)))
  parts <- list(mean = mean(y), sd = sqrt(max(0, diff(squares)) / size), sigma = sqrt(squares[[1]]))
  structure(c(parts, list(squares = squares, formula = formula, data = data, call = match.call())), class = "one_way")
}

local_one_way <- function() {
  methods <- list(
    read_estimates = function(model) {
      terms <- lay_out_terms("g", list("(Intercept)"), 1)
      new_estimates(c(mean = model$mean), model$sd / model$sigma, terms, 0, model$sigma)
    },
    model_data = function(model, given = NULL) model$data,
    simulated_response = function(model) {
      g <- factor(model$data$g)
      rnorm(length(g), model$mean + rnorm(nlevels(g), 0, model$sd)[g], model$sigma)
    },
    # Those of R itself.
    vcov = function(object, ...) matrix(object$squares[["between"]] / nrow(object$data)),
    logLik = function(object, ...) structure(0, df = 3, class = "logLik")
  )
  for (generic in names(methods)) {
    registerS3method(generic, "one_way", methods[[generic]], asNamespace("mixstrap"))
  }
}

test_that("three methods give a new fitter the parametric and the case bootstrap", {
  local_one_way()
  data <- data.frame(y = Dyestuff$Yield, g = Dyestuff$Batch)
  model <- one_way(y ~ g, data)
  expect_message(drawn <- bootstrap(model, mixed_parameters, B = 600, seed = 1), class = "mixstrap_fallback")
  expect_named(drawn$replicates, c("mean", "sd_(Intercept)|g", "sigma"))
  # The mean is normal, and the residual variance is a multiple of a chi-squared on 24 degrees of freedom.
  expect_gt(ks.test(drawn$replicates$mean, "pnorm", model$mean, sqrt(vcov(model)[1]))$p.value, 0.01)
  expect_gt(ks.test(24 * drawn$replicates$sigma^2 / model$sigma^2, "pchisq", 24)$p.value, 0.01)

  cases <- quiet(bootstrap(model, function(x) x$squares, "case", B = 20, seed = 1))
  frames <- bootstrap(lmer(y ~ (1 | g), data), type = "case", B = 20, seed = 1, .refit = FALSE)
  expect_equal(as.matrix(cases$replicates), t(sapply(frames, function(frame) one_way(y ~ g, frame)$squares)))
})

test_that("what a fitter's tiers do not give is refused", {
  local_one_way()
  model <- one_way(y ~ g, data.frame(y = Dyestuff$Yield, g = Dyestuff$Batch))
  expect_error(bootstrap(model, type = "residual"), "parametric")
  expect_error(bootstrap_pvals(model), "does not know the model's matrices")
  expect_error(bootstrap_confint(model), "does not know the model's matrices")
})
