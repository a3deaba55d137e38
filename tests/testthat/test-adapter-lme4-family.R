# glmer() and glmer.nb() fits with a dispersion. studies/accuracy.R compares many more replicates.

for (name in c("nb", "nb_known", "gamma", "gamma_inverse", "gamma_joint", "inverse_gaussian", "gaussian")) {
  test_that(paste("draws and refits are lme4's:", name), {
    skip_on_cran()
    model <- fit_zoo(dispersed_glmer_zoo[[name]])
    # Before version 2.1, lme4 simulates from variances that are not those of the data. See below for the last two.
    if (startsWith(name, "nb") || (has_lme4_2 && startsWith(name, "gamma"))) {
      suppressMessages(expect_draws_as_simulated(model))
    }
    gaps <- against_fresh(dispersed_glmer_zoo[[name]], type_options$parametric, 1, model = model)
    expect_lte(gaps$criterion, 1e-3)
    expect_lte(if (gaps$criterion > -1e-3) gaps$beta else 0, 0.01)
  })
}

if (has_lme4_2) {
  test_that("draws have the variance that the likelihood has, where lme4's simulate() has another", {
    # It takes sigma for the dispersion of an inverse Gaussian law, and ignores the weights of a Gaussian one.
    for (name in c("inverse_gaussian", "gaussian")) {
      model <- fit_zoo(dispersed_glmer_zoo[[name]])
      errors <- quiet(responses(model, boot_scheme("none", "parametric"), 400)) - fitted(model)
      pearson <- errors * sqrt(weights(model) / family(model)$variance(fitted(model)))
      expect_near(c(mean(pearson), sd(pearson)) / sigma(model), c(0, 1), 0.015)
    }
  })
}

test_that("a size that runs to the Poisson limit is kept and flagged, and its model is whole", {
  model <- fit_zoo(dispersed_glmer_zoo$nb_limit)
  size <- function(m) c(getME(m, "glmer.nb.theta"), logLik(m), logLik(glmer(y ~ x + (1 | g), model.frame(m), poisson)))
  result <- quiet(bootstrap(model, size, "parametric", 8, seed = 1))
  at_limit <- result$t[, 1] > 1e6
  expect_true(any(at_limit) && !all(at_limit))
  expect_near(result$t[at_limit, 2], result$t[at_limit, 3], 1e-3)
  expect_true(all(result$singular[at_limit]))
  expect_match(vapply(result$message[at_limit], toString, ""), "dispersion")
})
