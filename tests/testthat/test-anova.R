oats <- as.data.frame(nlme::Oats)
split_plot <- lmer(yield ~ nitro + Variety + (1 | Block / Variety), oats)

test_that("in a balanced design the tests are the exact F tests", {
  data <- withr::with_seed(4, {
    data <- expand.grid(within = factor(1:3), g = factor(1:9))
    transform(data, between = factor(as.integer(g) %% 3), y = 3 * rnorm(9)[g] + rnorm(27))
  })
  tables <- summary(aov(y ~ between + within + Error(g), data))
  exact <- vapply(tables, function(table) table[[1]]$`Pr(>F)`[1], 1)
  tests <- bootstrap_anova(lmer(y ~ between + within + (1 | g), data), B = 20000, seed = 1)
  expect_identical(tests$df, c(2L, 2L))
  expect_near(tests$p.value, exact, 4 * sqrt(exact * (1 - exact) / 20000))
  expect_lt(tests$p.chisq[1], exact[1] - 0.03)
})

test_that("each test is that of the model fitted without its term, for every fitter", {
  skip_without("glmmTMB")
  herds <- transform(cbpp, z = sin(seq_along(size)))
  ovary <- as.data.frame(nlme::Ovary)
  waves <- follicles ~ sin(2 * pi * Time) + poly(Time, 2)
  cases <- list(
    list(function(f) lmer(update(f, ~ . + (1 | Block / Variety)), oats), yield ~ nitro * Variety),
    list(
      function(f) glmer(update(f, ~ . + (1 | herd)), herds, binomial),
      cbind(incidence, size - incidence) ~ period + z
    ),
    list(function(f) nlme::lme(f, ovary, ~ 1 | Mare, nlme::corAR1(), method = "ML"), waves),
    list(function(f) nlme::gls(f, ovary, nlme::corAR1(form = ~ 1 | Mare), method = "ML"), waves),
    list(function(f) glmmTMB::glmmTMB(update(f, ~ . + (1 | herd)), herds, poisson), incidence ~ z + offset(log(size)))
  )
  for (case in cases) {
    model <- case[[1]](case[[2]])
    tests <- bootstrap_anova(model, B = 5, seed = 1)
    expect_identical(tests$term, drop.scope(case[[2]]))
    reduced <- case[[1]](update(case[[2]], paste("~ . -", tests$term[1])))
    expected <- bootstrap_lrt(model, reduced, B = 5, seed = 1)
    expect_equal(tests$df[1], expected$df)
    expect_near(tests$statistic[1], expected$statistic, 0.005)
    expect_near(attr(tests, "tests")[[1]]$replicates, expected$replicates, 0.02)
  }
})

test_that("a term is taken out of the formula, so others may be coded anew or cease to be aliased", {
  data <- transform(oats, dose = factor(nitro), high = nitro > 0.3)
  statistic <- function(formula, term) {
    model <- quiet(lmer(update(formula, ~ . + (1 | Block)), data, REML = FALSE))
    test <- bootstrap_anova(model, term, B = 1)
    c(test$df, test$statistic)
  }
  expect_near(statistic(yield ~ 0 + Variety + dose, "Variety"), statistic(yield ~ Variety + dose, "Variety"), 1e-5)
  smaller <- lmer(yield ~ high + (1 | Block), data, REML = FALSE)
  larger <- update(smaller, ~ . - high + dose)
  expect_near(statistic(yield ~ dose + high, "dose"), c(2, 2 * (logLik(larger) - logLik(smaller))), 1e-4)
  expect_error(statistic(yield ~ dose + high, "high"), "other terms can take its place")
  aliased <- quiet(lmer(yield ~ dose + high + (1 | Block), data))
  expect_message(expect_identical(bootstrap_anova(aliased, B = 1)$term, "dose"), "high")
})

test_that("engines, threads and checkpoints give the same tests", {
  run <- function(B, ...) bootstrap_anova(split_plot, B = B, seed = 1, control = bootstrap_control(...))
  replicates <- function(tests) sapply(attr(tests, "tests"), `[[`, "replicates")
  expect_near(replicates(run(3, engine = "r")), replicates(run(3)), 0.01)
  file <- withr::local_tempfile()
  run(20, threads = 1, checkpoint = file)
  expect_identical(quiet(run(50, threads = 2, checkpoint = file)), run(50, threads = 1))
})

test_that("what cannot be tested gets an error that says why", {
  crossed <- update(split_plot, ~ . + nitro:Variety)
  expect_identical(bootstrap_anova(crossed, "Variety:nitro", B = 1)$term, "nitro:Variety")
  expect_error(bootstrap_anova(crossed, "nitro"), "part of an interaction")
  expect_error(bootstrap_anova(crossed, "variety"), "not among the fixed terms")
  expect_error(bootstrap_anova(crossed, 1), "`terms`")
  expect_error(bootstrap_anova(crossed, type = "case"), "cannot impose")
  expect_error(bootstrap_anova(update(split_plot, ~ 1 + (1 | Block))), "no fixed term")
})

test_that("a model that is worse than one without a term gets a warning", {
  at <- function(criterion) list(observed = list(criterion = criterion), spec = read_spec(split_plot))
  expect_warning(warn_of_better(list(a = at(105), b = at(99)), at(100)), 'without "b"')
  expect_silent(warn_of_better(list(a = at(100 - 1e-6)), at(100)))
})

test_that("the result prints, tidies and plots, also in part", {
  tests <- bootstrap_anova(split_plot, B = 99, seed = 1)
  expect_named(tidy(tests), c("term", "df", "statistic", "p.value", "p.chisq", "failed"))
  expect_output(print(tests), "99.*Variety")
  expect_output(print(tests[2, c("df", "p.value")]), "p.value")
  expect_length(unique(ggplot2::ggplot_build(plot(tests[2, ]))$data[[1]]$PANEL), 1)
})
