chain_data <- withr::with_seed(1, mediation_table())
chain <- function() {
  list(m = lmer(m ~ x + (1 | id), chain_data), y = lmer(y ~ m + x + (1 | id), chain_data))
}
indirect <- function(fits) fixef(fits$m)[["x"]] * fixef(fits$y)[["m"]]

test_that("each member's replicates are fresh fits", {
  expect_gt(mean(vapply(1:16, expect_case, NA, case = several_case)), 0.9)
})

test_that("case and wild draws are shared, and parametric ones are not", {
  twins <- list(a = lmer(m ~ x + (1 | id), chain_data), b = nlme::lme(m ~ x, chain_data, ~ 1 | id))
  for (type in c("case", "wild")) {
    gap <- bootstrap(twins, function(fits) fixef(fits$a)[[2]] - fixef(fits$b)[[2]], type, 20, seed = 1)
    expect_lt(max(abs(gap$t)), 1e-6)
  }
  drawn <- bootstrap(chain(), type = "parametric", B = 400, seed = 1, .refit = FALSE)
  expect_lt(abs(stats::cor(unlist(drawn$m[1, ]), unlist(drawn$y[1, ]))), 0.2)
  expect_error(bootstrap(twins, type = "parametric"), "no chain")
  expect_error(bootstrap_confint(twins, .f = function(fits) fixef(fits$a)[[2]]), "no chain")
})

test_that("a result has the usual methods, and resumes", {
  control <- bootstrap_control(checkpoint = withr::local_tempfile())
  bootstrap(chain(), indirect, B = 20, seed = 1, control = control)
  result <- bootstrap(chain(), indirect, B = 99, control = control)
  expect_equal(result$t, bootstrap(chain(), indirect, B = 99, seed = 1)$t)
  without <- function(id) {
    indirect(lapply(chain(), function(x) quiet(update(x, data = chain_data[chain_data$id != id, ]))))
  }
  left <- vapply(levels(chain_data$id), without, 1)
  expect_gt(stats::cor(attr(quiet(confint(result, type = "bca")), "influence")[, 1], -left), 0.999)
  expect_equal(glance(result)$nobs, 72)
  expect_named(mixed_parameters(chain())[1:2], c("m.(Intercept)", "m.x"))
})

test_that("an inverted interval for a chain is exact where theory has one", {
  # The two slopes have independent t laws, and so nearly has their sum.
  fits <- list(m = stats::lm(m ~ x, chain_data), y = stats::lm(y ~ m + x, chain_data))
  own <- rbind(stats::coef(summary(fits$m))["x", ], stats::coef(summary(fits$y))["m", ])
  both <- function(fits) c(stats::coef(fits$m)[["x"]] + c(1, 0) * stats::coef(fits$y)[["m"]])
  limits <- bootstrap_confint(fits, .f = both, B = 9999, seed = 1)
  welch <- sum(own[, 2]^2)^2 / sum(own[, 2]^4 / c(70, 69))
  expect_equal(
    (limits$upper - limits$lower) / 2,
    stats::qt(0.975, c(welch, 70)) * sqrt(cumsum(own[, 2]^2))[2:1],
    tolerance = 0.03
  )
  # A ratio of two residual variances has the F law.
  fits <- chain()
  limits <- bootstrap_confint(fits, .f = function(fits) (sigma(fits$y) / sigma(fits$m))^2, B = 3999, seed = 1)
  expect_equal(c(limits$lower, limits$upper), limits$estimate / stats::qf(c(0.975, 0.025), 59, 60), tolerance = 0.04)
})

test_that("the limits of a product lie where the summed criteria give one root", {
  fits <- chain()
  limits <- bootstrap_confint(fits, .f = indirect, B = 1999, seed = 1)
  own <- rbind(stats::coef(summary(fits$m))["x", ], stats::coef(summary(fits$y))["m", ])
  root <- function(value) {
    sqrt(stats::optimize(function(b) sum(((own[, 1] - c(value / b, b)) / own[, 2])^2), c(0.05, 2))$objective)
  }
  roots <- vapply(c(limits$lower, limits$upper), root, 1)
  expect_true(all(roots > 1.9 & roots < stats::qt(0.975, 10) + 0.15))
})

test_that("fits that do not match are refused, and what is left out is said", {
  fits <- chain()
  other <- function(...) bootstrap(list(m = fits$m, y = quiet(lmer(...))), B = 2)
  expect_error(other(y ~ m + (1 | id), chain_data[-3, ]), 'row\\s+"3"')
  expect_error(other(y ~ m + (1 | id), chain_data[72:1, ]), "orders")
  expect_error(other(y ~ m + (1 | id), transform(chain_data, m = rev(m))), "values of")
  expect_error(other(y ~ m + (1 | z), chain_data), "different clusters")
  expect_error(bootstrap(fits, type = "reb", reb_type = 0), "list of fits")
  expect_error(bootstrap_confint(fits, "x"), "function")
  expect_error(bootstrap_pvals(fits), "list of fits")
  frozen <- function(x) fixef(lmer(m ~ x + (1 | id), stats::model.frame(x)))[[2]] * fixef(x)[[2]]
  expect_warning(bootstrap(fits$y, frozen, B = 2), class = "mixstrap_frozen")
  expect_warning(
    bootstrap_confint(
      fits$y,
      .f = local({
        mediator <- fits$m
        function(x) fixef(mediator)[[2]] * fixef(x)[[2]]
      }),
      B = 39
    ),
    class = "mixstrap_frozen"
  )
  sloped <- quiet(list(lmer(m ~ z + (z | id), chain_data), lmer(y ~ m + (m | id), chain_data)))
  expect_message(bootstrap(sloped, B = 2), class = "mixstrap_slopes")
})
