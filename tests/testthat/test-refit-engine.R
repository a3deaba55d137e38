check_zoo <- function(zoo, name, B, tolerance) {
  model <- quiet(zoo[[name]]$fit(zoo[[name]]$data()))
  gaps <- do.call(rbind, lapply(types_for(name, zoo), against_fresh, entry = zoo[[name]], B = B, model = model))
  expect_gt(sum(!is.na(gaps$criterion)), nrow(gaps) / 2)
  expect_lte(max(gaps$criterion, na.rm = TRUE), tolerance)
  expect_lte(max(0, gaps$beta[abs(gaps$criterion) < tolerance & gaps$converged], na.rm = TRUE), 0.01)
}

for (name in names(lmer_zoo)) {
  test_that(paste("refits are as good as fresh lmer fits:", name), {
    skip_on_cran()
    check_zoo(lmer_zoo, name, 3, 1e-4)
  })
}

for (name in names(lme_zoo)) {
  test_that(paste("refits are as good as fresh lme fits:", name), {
    skip_on_cran()
    check_zoo(lme_zoo, name, 2, 1e-4)
  })
}

for (name in names(glmer_zoo)) {
  test_that(paste("refits are as good as fresh glmer fits:", name), {
    skip_on_cran()
    check_zoo(glmer_zoo, name, 1, 1e-3)
  })
}

test_that("refits and glmer fits coincide once glmer's own tolerances are tight", {
  skip_on_cran()
  control <- glmerControl("bobyqa", tolPwrss = 1e-13, calc.derivs = FALSE)
  fits <- list(
    exposure = function(d) glmer(y ~ period + offset(log(size)) + (1 | herd), d, poisson, control),
    cloglog = function(d) glmer(y ~ period + (1 | herd), d, binomial("cloglog"), control, weights = size),
    schizophrenia = function(d) glmer(y ~ TxDrug * sqrt(Week) + (1 | id), d, binomial, control)
  )
  for (name in names(fits)) {
    gaps <- against_fresh(replace(glmer_zoo[[name]], "fit", fits[name]), type_options$parametric, 2)
    expect_lte(max(abs(gaps$criterion), gaps$beta), 1e-4)
  }
})

test_that("rescaling and shifting change only what they should", {
  fit <- sleep_fit()
  # Moving the fit itself, as lme4's optimiser would not reach quite the same point.
  moved <- function(data, theta = fit@theta) {
    quiet(lmer(Reaction ~ Days + (Days | Subject), data, start = theta, control = lmerControl(optimizer = NULL)))
  }
  shift <- matrix(c(1, 0, -2000, 1), 2)
  root <- t(chol(tcrossprod(shift %*% getME(fit, "Tlist")[[1]])))
  scaled <- moved(transform(sleepstudy, Reaction = Reaction * 1e6))
  raised <- moved(transform(sleepstudy, Reaction = Reaction + 1e8))
  dated <- moved(transform(sleepstudy, Days = Days + 2000), root[lower.tri(root, diag = TRUE)])
  for (options in type_options) {
    run <- function(model, B = 50) {
      as.matrix(do.call(bootstrap, c(list(model, mixed_parameters, B = B, seed = 1), options))$replicates)
    }
    base <- run(fit)
    expect_near(t(run(scaled)) / c(1e6, 1e6, 1e6, 1, 1e6, 1e6), t(base), 1e-4)
    expect_near(t(run(raised)) - c(1e8, 0, 0, 0, 0, 0), t(base), 1e-4)
    if (options$type %in% c("case", "wild")) {
      expect_near(run(dated)[, c(2, 5, 6)], base[, c(2, 5, 6)], 1e-3)
      expect_near(run(dated)[, 1] + 2000 * run(dated)[, 2], base[, 1], 1e-3)
    } else {
      # Another Cholesky factor gives other draws from the same law.
      expect_near(apply(run(dated, 4000)[, c(2, 5, 6)], 2, sd) / apply(run(fit, 4000)[, c(2, 5, 6)], 2, sd), 1, 0.08)
    }
  }
})

test_that("row order and cluster labels do not change a refit", {
  set.seed(1)
  for (name in c("sleepstudy", "nested_slopes", "crossed", "weighted")) {
    data <- lmer_zoo[[name]]$data()
    other <- data[sample(nrow(data)), ]
    for (column in intersect(c("Subject", "Dog", "plate"), names(data))) {
      other[[column]] <- sample(1000)[as.integer(other[[column]])]
    }
    refit <- function(data) with_engine(open_model(lmer_zoo[[name]]$fit(data)), on_engine("rust"))$observed
    expect_near(parameter_table(refit(other)), parameter_table(refit(data)), 1e-4)
  }
})

test_that("a fit that had not converged gets a warning", {
  stuck <- quiet(sleep_fit(start = c(3, 0, 1), control = lmerControl(optimizer = NULL)))
  expect_warning(bootstrap(stuck, fixef, "parametric", 2), "had not converged")
})

test_that("a likelihood that the engine cannot reproduce sends the model to lme4", {
  fit <- sleep_fit()
  fit@devcomp$cmp[["REML"]] <- fit@devcomp$cmp[["REML"]] + 0.005
  expect_message(result <- bootstrap(fit, fixef, "parametric", 2), "log-likelihood")
  expect_identical(result$engine, "r")
  expect_error(bootstrap(fit, fixef, "parametric", 2, control = on_engine("rust")), "cannot refit")
})

test_that("complete separation is flagged and kept", {
  data <- data.frame(g = rep(1:8, each = 5), x = rep(c(1, 0, 0, 0, 0), 8), y = rep(c(0, 1, 0, 1, 0, 0, 1, 1, 0, 1), 4))
  data$y[1] <- 1
  fit <- quiet(glmer(y ~ x + (1 | g), data, binomial))
  result <- bootstrap(fit, fixef, "parametric", 100, seed = 1)
  separated <- colSums(responses(fit, "parametric", 100)[data$x == 1, ]) == 0
  expect_gt(sum(separated), 10)
  expect_identical(grepl("separation", result$warning), separated)
  expect_false(any(result$converged[separated]))
  expect_output(print(result), "separated")
})

test_that("degenerate designs end in a result or a clear error", {
  skip_on_cran()
  set.seed(7)
  schemes <- c(
    type_options,
    list(list(type = "conditional"), list(type = "reb", reb_type = 2)),
    list(list(type = boot_scheme("residual", "individual", "eigen")), list(type = boot_scheme("case", "global")))
  )
  fitters <- list(
    function(d) lmer(y ~ x + w + (1 | g), d),
    function(d) lmer(y ~ x + (x | g), d, REML = FALSE),
    function(d) lmer(y ~ w + (1 | g) + (1 | h), d),
    function(d) nlme::lme(y ~ x + w, d, ~ 1 | g),
    function(d) glmer(y > median(y) ~ x + (1 | g), d, binomial),
    function(d) glmer(count ~ w + (1 | g), d, poisson),
    function(d) {
      fit_nlmm(
        y ~ a + b * x,
        d,
        "g",
        c(a = 1, b = 1),
        transform = "identity",
        control = saem_control(c(40, 40), 4, c(10, 10))
      )
    }
  )
  finished <- 0
  for (round in 1:70) {
    m <- sample(c(2, 2, 3, 6), 1)
    data <- data.frame(g = rep(seq_len(m), c(6, sample(c(1, 3, 6), m - 1, TRUE))))
    n <- nrow(data)
    data$h <- rep_len(1:3, n)
    data$x <- rnorm(n) * sample(c(1, 1e-8, 1e8), 1)
    data$w <- data$x * (1 + rnorm(n) * sample(c(1, 1e-5), 1))
    data$y <- switch(sample(5, 1), rnorm(n), rep(3, n), as.double(data$g), 1e12 * rnorm(n), 1e-12 * rnorm(n))
    data$count <- rpois(n, sample(c(0.2, 1e5), 1))
    model <- tryCatch(quiet(fitters[[round %% 7 + 1]](data)), error = function(e) NULL)
    for (options in if (!is.null(model)) schemes) {
      run <- if (round %% 5 == 0) list(B = 2, control = on_engine("r")) else list(B = 8)
      result <- tryCatch(quiet(do.call(bootstrap, c(list(model, seed = round), run, options))), error = identity)
      if (inherits(result, "error")) {
        expect_s3_class(result, "rlang_error")
        expect_false(grepl("internal|panic", conditionMessage(result)))
      } else {
        finished <- finished + 1
        expect_identical(unname(rowSums(!is.finite(as.matrix(result$replicates))) > 0), lengths(result$error) > 0)
      }
    }
  }
  expect_gt(finished, 100)
})
