weighed <- transform(sleepstudy, w = as.integer(Subject) %% 4)
held_fit <- function(held, fixed = names(held), ...) {
  start <- c(a = 200, b = 5, held)
  fit_nlmm(
    Reaction ~ a + b * Days,
    weighed,
    "Subject",
    start,
    covariates = list(b = ~w),
    transform = "identity",
    fixed = fixed,
    seed = 1,
    ...
  )
}

# Minus twice the log-likelihood of that model, by the dense formula.
dense_criterion <- function(p) {
  p <- utils::modifyList(list(cor_a.b = 0), as.list(p))
  z <- cbind(1, 0:9) %*% diag(c(p$sd_a, p$sd_b))
  v <- z %*% matrix(c(1, p$cor_a.b, p$cor_a.b, 1), 2) %*% t(z) + diag(p$sigma_add^2, 10)
  r <- matrix(weighed$Reaction - p$a - (p$b + p$b.w * weighed$w) * weighed$Days, 10)
  18 * log(det(2 * pi * v)) + sum(r * solve(v, r))
}

test_that("what is held stays, and the rest maximises the likelihood", {
  cases <- list(
    list(c(sd_a = 10)),
    list(c(sigma_add = 35, b.w = 2)),
    list(c(sd_b = 3), correlated = c("a", "b")),
    list(c(sd_a = 50, sd_b = 9, sigma_add = 20), correlated = c("a", "b"))
  )
  for (arguments in cases) {
    held <- arguments[[1]]
    fit <- do.call(held_fit, arguments)
    ours <- mixed_parameters(fit)
    free <- setdiff(names(ours), names(held))
    best <- optim(
      ours[free],
      function(p) dense_criterion(c(p, held)),
      method = "BFGS",
      control = list(parscale = tidy(fit)$std.error[match(free, names(ours))])
    )
    expect_near(dense_criterion(ours), best$value, 0.01)
    expect_equal(ours[names(held)], held, tolerance = 1e-12)
    expect_equal(attr(logLik(fit), "df"), length(free))
    expect_identical(tidy(fit)$std.error < 1e-6, names(ours) %in% names(held))
    result <- bootstrap(fit, B = 10, seed = 1)
    expect_true(all(result$converged))
    expect_identical(result$stats$se < 1e-10, names(ours) %in% names(held))
  }
})

test_that("one part of a combined error can be held, and a variance at zero", {
  free <- theoph_fit(error = "combined")
  for (name in c("sigma_add", "sigma_prop")) {
    held <- theoph_fit(start = mixed_parameters(free), error = "combined", fixed = name)
    expect_identical(sigma(held)[[name]], sigma(free)[[name]])
    expect_near(mixed_parameters(held), mixed_parameters(free), 0.15 * tidy(free)$std.error)
  }
  expect_identical(mixed_parameters(held_fit(c(sd_b = 0))), mixed_parameters(held_fit(NULL, random = "a")))
})

test_that("a term that cannot be held or started from is refused", {
  expect_error(held_fit(NULL, "sd_a"), "given a value in `start`")
  expect_error(held_fit(c(sd_b = 1), random = "a"), "sd_b.*which the model does not")
  expect_error(held_fit(c(b.x = 1)), "b.x.*which the model does not")
  expect_error(held_fit(c(sigma_prop = 1)), "sigma_prop.*which the model does not")
  expect_error(held_fit(c(sigma_add = 0)), "positive")
  expect_error(held_fit(c(cor_a.b = 0.5), correlated = c("a", "b")), "cannot be held")
  expect_error(held_fit(c(cor_a.b = 1.5), NULL, correlated = c("a", "b")), "impossible")
})
