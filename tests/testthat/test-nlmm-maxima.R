# Likelihoods with more than one maximum.

test_that("annealing does not lead a fit away from a good start", {
  skip_on_cran()
  data <- data.frame(id = rep(1:70, each = 4), x = c(1, 24, 48, 503))
  truth <- c(V1 = 3.62, V2 = 2.9, Q = 0.14, CL = 0.04)
  for (seed in 1:4) {
    set.seed(seed)
    own <- exp(matrix(rnorm(210, sd = 0.3), 70))[data$id, ]
    data$y <- pk_linear(data$x, 420, 3.62 * own[, 1], 0.04 * own[, 2], 2.9 * own[, 3], 0.14, duration = 1) *
      (1 + 0.25 * rnorm(280))
    fit_with <- function(fixed) {
      quiet(fit_nlmm(
        y ~ pk_linear(x, 420, V1, CL, V2, Q, duration = 1),
        data,
        "id",
        truth,
        c("V1", "V2", "CL"),
        error = "proportional",
        fixed = fixed,
        control = saem_control(c(300, 100), 2, draws = 300),
        seed = 1
      ))
    }
    expect_gt(logLik(fit_with(NULL)), logLik(fit_with(names(truth))) - 1)
  }
})

test_that("a fit on the boundary says that it may be a local maximum", {
  alike <- transform(sleepstudy, Reaction = Reaction - ave(Reaction, Subject) + 300)
  line <- function(data) {
    fit_nlmm(Reaction ~ a + b * Days, data, "Subject", c(a = 200, b = 1), "a", transform = "identity", seed = 1)
  }
  expect_message(line(alike), "local maximum")
  expect_silent(line(sleepstudy))
})

# -2 log L of the Hill model, by a sum over a grid of the three effects.
hill_criterion <- function(p, data) {
  nodes <- seq(-4.5, 4.5, by = 0.2)
  z <- expand.grid(E0 = nodes[c(TRUE, FALSE)], Emax = nodes, ED50 = nodes)
  z <- z[rowSums(z^2) < 25, ]
  weights <- exp(-rowSums(z^2) / 2)
  z$ED50 <- p[["cor_Emax.ED50"]] * z$Emax + sqrt(1 - p[["cor_Emax.ED50"]]^2) * z$ED50
  own <- Map(function(z, name) p[[name]] * exp(p[[paste0("sd_", name)]] * z), z, names(z))
  doses <- unique(data$dose)
  means <- lapply(doses, function(dose) own$E0 + own$Emax / (1 + (own$ED50 / dose)^p[["gamma"]]))
  of_subject <- function(rows) {
    densities <- Map(function(y, f) dnorm(y, f, p[["sigma_prop"]] * f), rows$effect, means[match(rows$dose, doses)])
    log(weighted.mean(Reduce(`*`, densities), weights))
  }
  -2 * sum(vapply(split(data, data$id), of_subject, 1))
}

test_that("fits and refits find the higher maximum when there is one for each sign of a correlation", {
  skip_on_cran()
  # The sparse data set of studies/saem-refits.R, of which case replicates 25 and 71 have two maxima.
  set.seed(1)
  rnorm(360)
  data <- data.frame(id = rep(1:200, each = 2), dose = c(0, 1000, 100, 1000, 0, 300, 100, 300))
  z <- matrix(rnorm(600), 200)[data$id, ]
  potency <- 500 * exp(0.7 * (0.5 * z[, 2] + sqrt(0.75) * z[, 3]))
  data$effect <- (5 * exp(0.3 * z[, 1]) + 30 * exp(0.7 * z[, 2]) / (1 + (potency / data$dose)^3)) *
    (1 + 0.1 * rnorm(400))
  fit <- hill_fit(data = data)
  drawn <- bootstrap(fit, type = "case", B = 71, seed = 1, .refit = FALSE)
  opened <- with_engine(open_model(fit), bootstrap_control())
  refits <- start_refits(opened, resolve_scheme("case", opened), list(opened), seed = 1, threads = 1)
  refit <- parameter_table(refits(25, 1)[[1]])[1, ]
  distant <- mixed_parameters(quiet(hill_fit(c(E0 = 10, Emax = 60, ED50 = 1000, gamma = 1), drawn[[71]])))

  # Each against the lower maximum, where a single run of SAEM ends.
  lower <- function(...) setNames(c(...), names(refit))
  expect_lt(refit[["cor_Emax.ED50"]], -0.4)
  expect_lt(
    hill_criterion(refit, drawn[[25]]),
    hill_criterion(lower(5.17, 26.03, 496.1, 3.74, 0.35, 0.7, 0.36, 0.67, 0.07), drawn[[25]]) - 1
  )
  expect_gt(distant[["cor_Emax.ED50"]], 0.4)
  expect_lt(
    hill_criterion(distant, drawn[[71]]),
    hill_criterion(lower(5.06, 24.23, 564.6, 2.48, 0.34, 0.59, -0.99, 0.21, 0.16), drawn[[71]])
  )
})
