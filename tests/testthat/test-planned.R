planned_trial <- function(truth = c("(Intercept)" = 0, armtreated = 0.8, "icc|school" = 0.3, sigma = 1), ...) {
  design <- expand.grid(pupil = 1:6, school = 1:12)
  design$arm <- c("control", "treated")[1 + design$school %% 2]
  planned_model(y ~ arm + (1 | school), design, truth, ...)
}

# That of the t test of the schools' means.
exact_power <- function(control, treated, rows, effect, tails = 2) {
  shift <- effect / sqrt((0.3 / 0.7 + 1 / rows) * (1 / control + 1 / treated))
  critical <- stats::qt(1 - 0.05 / tails, control + treated - 2)
  stats::pt(critical, control + treated - 2, shift, FALSE) +
    (tails == 2) * stats::pt(-critical, control + treated - 2, shift)
}

test_that("a planned model shows its values, and names those that it lacks", {
  expect_output(print(planned_trial()), "12 clusters of 6 rows.*sd_\\(Intercept\\)\\|school +0.6547")
  expect_error(planned_trial(c(sigma = 1)), "lacks.*armtreated")
  expect_error(planned_trial(c(arm = 1)), "armtreated")
  expect_error(planned_model(y ~ dose + (1 | Subject), sleepstudy), "lacks dose")
  expect_error(planned_model(~ Days + I(2 * Days) + (1 | Subject), sleepstudy), "cannot be estimated")
  expect_error(bootstrap(planned_trial()), "no responses")
  binary <- planned_trial(c("(Intercept)" = 0, armtreated = 1, "icc|school" = 0.2), family = "binomial")
  study <- quiet(coverage_study(binary, K = 2, B = 2, truth = c(armtreated = 2), seed = 1))
  expect_equal(study$truth[1:3], c(0, 2, sqrt(pi^2 / 3 / 4)))
})

test_that("a planned model and a fit of its design give the same tests", {
  expect_gt(mean(vapply(1:12, expect_case, NA, case = planned_case)), 0.8)
})

test_that("power is that of the noncentral t for unequal arms, each size of cluster, each effect and a margin", {
  sizes <- list(school = c(control = 14, treated = 7))
  study <- power_study(planned_trial(), "arm", list(armtreated = c(0, 0.8)), sizes, K = 600, rows = c(4, 15), seed = 1)
  expect_named(study[1:5], c("school", "school.control", "school.treated", "rows", "armtreated"))
  expect_lt(max(abs(study$power - exact_power(14, 7, study$rows, study$armtreated)) / study$mc_se), 3.3)
  expect_s3_class(ggplot2::ggplot_build(plot(study)), "ggplot_built")
  margin <- power_study(
    planned_trial(),
    "arm",
    list(armtreated = c(0, 0.7)),
    K = 600,
    null = 0.7,
    alternative = "less",
    seed = 1
  )
  expect_lt(max(abs(margin$power - exact_power(6, 6, 6, c(0.7, 0), 1)) / margin$mc_se), 3.3)
  expect_error(power_study(planned_trial(), planned_trial(), null = 1), "more parameters")
})

test_that("dropout keeps the level, and costs what the lost subjects would", {
  design <- expand.grid(week = 0:3, id = 1:16)
  design$arm <- design$id %% 2
  model <- planned_model(y ~ arm + (1 | id), design, c("(Intercept)" = 0, arm = 0, "icc|id" = 0.3, sigma = 1))
  level <- power_study(model, "arm", K = 1000, B = 39, dropout = ~ 0.25 * (week > 0), seed = 1)
  expect_lt(abs(level$power - 0.05), 0.021)
  halved <- power_study(model, "arm", c(arm = 1.2), K = 600, dropout = ~ 1 * (week == 2), seed = 1)
  expect_lt(abs(halved$power - exact_power(8, 8, 2, 1.2)) / halved$mc_se, 3.3)
  expect_error(power_study(model, "arm", dropout = ~week), "probability")
  expect_error(power_study(model, "arm", dropout = ~ plogis(y)), "response")
  shuffled <- planned_model(
    y ~ week + (1 | id),
    design[64:1, ],
    c("(Intercept)" = 0, week = 0, "icc|id" = 0.3, sigma = 1)
  )
  expect_warning(power_study(shuffled, "week", K = 2, B = 0, dropout = ~0.1), "order")
})

test_that("the search ends near the exact answer, and says why no size will do", {
  control <- bootstrap_control(checkpoint = file.path(withr::local_tempdir(), "run"))
  search <- function(...) {
    power_study(
      planned_trial(),
      "arm",
      list(armtreated = c(0.8, 2)),
      K = 200,
      B = 99,
      power = 0.8,
      ...,
      control = control
    )
  }
  found <- search(seed = 1)
  exact <- vapply(found$armtreated, function(effect) 1 + which(exact_power(2:99, 2:99, 6, effect) >= 0.8)[1], 1)
  expect_lte(max(abs(found$school / 2 - exact)), 2)
  expect_true(all(found$lower <= found$school & found$school <= found$upper & found$power >= 0.8))
  expect_equal(search(), found)
  expect_output(print(found), "Fewest clusters")
  expect_s3_class(ggplot2::ggplot_build(plot(found)), "ggplot_built")
  expect_error(power_study(planned_trial(), "arm", c(armtreated = 0), power = 0.8), "hypothesis is true")
  expect_error(power_study(planned_trial(), "arm", alternative = "less", power = 0.8), "other side")
  design <- transform(expand.grid(subject = 1:10, item = 1:8), kind = item %% 2)
  truth <- c("(Intercept)" = 0, kind = 0.4, "icc|subject" = 0.2, "icc|item" = 0.2, sigma = 1)
  crossed <- planned_model(~ kind + (1 | subject) + (1 | item), design, truth)
  expect_error(power_study(crossed, "kind", clusters = list(item = 8), power = 0.8, seed = 1), "levels off")
})
