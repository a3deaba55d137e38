named_effects <- function(m) {
  effects <- if (isS4(m)) ranef(m, condVar = FALSE)[[1]] else m$coefficients$random[[length(m$groups)]]
  setNames(effects[, 1], rownames(effects))
}

test_that("predictions for a replicate's own rows are its fitted values, in a split plot", {
  fit <- lmer(yield ~ nitro + Variety + (1 | Block / Variety), nlme::Oats)
  errors <- function(m) {
    frame <- model.frame(m)
    sqrt(c(mean((frame$yield - predict(m, newdata = frame))^2), mean(residuals(m)^2)))
  }
  result <- bootstrap(fit, errors, "case", 100, seed = 1)
  expect_identical(result$engine, "rust")
  expect_near(result$t[, 1], result$t[, 2], 1e-8)
  expect_near(mean(result$t[, 1]), 11.76, 0.4)
})

test_that("clusters that are not drawn keep their labels", {
  fits <- list(lmer(strength ~ 1 + (1 | batch / cask), Pastes), nlme::lme(strength ~ 1, Pastes, ~ 1 | batch / cask))
  for (fit in fits) {
    result <- bootstrap(fit, named_effects, "case", 60, resample = c(FALSE, FALSE, TRUE), seed = 1)
    expect_near(result$stats$rep.mean, result$observed, 0.5)
    expect_near(result$stats$rep.mean[result$stats$term %in% c("a:C", "C/a")], -2.67, 0.25)
  }
})

test_that("a named value follows its cluster, and is NA where that was not drawn", {
  fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
  drawn <- bootstrap(fit, type = "case", B = 1, .refit = FALSE, seed = 1)[[1]]
  expected <- named_effects(refit_by_update(fit, drawn))[levels(sleepstudy$Subject)]
  expect_true(anyNA(expected))
  replicate <- bootstrap(fit, named_effects, "case", 1, seed = 1)$t[1, ]
  expect_equal(replicate, expected, tolerance = 1e-4, ignore_attr = TRUE)
})

test_that("a copy never takes the label of another cluster", {
  data <- transform(sleepstudy, id = rep(c(paste0(1:9), paste0(1:9, ".1")), each = 10))
  fit <- lmer(Reaction ~ Days + (1 | id), data)
  for (drawn in bootstrap(fit, type = "case", B = 10, .refit = FALSE, seed = 1)) {
    expect_identical(nlevels(drawn$id), 18L)
    own <- drawn[drawn$id %in% data$id, ]
    expect_identical(own$Subject, data$Subject[match(own$id, data$id)])
  }
})

test_that("copies that no column can tell apart fail where a label is needed, and nowhere else", {
  fit <- lmer(yield ~ nitro + Variety + (1 | Block / Variety), nlme::Oats)
  run <- function(.f) bootstrap(fit, .f, "case", 3, resample = c(FALSE, TRUE, FALSE), seed = 1)
  expect_null(unlist(run(function(m) mean(fitted(m)))$error))
  expect_match(unlist(run(function(m) mean(predict(m, model.frame(m))))$error), "new levels", ignore.case = TRUE)
  expect_length(unlist(run(function(m) sigma(update(m)))$error), 3)
})
