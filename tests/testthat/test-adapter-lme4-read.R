# Each model must give, for a drawn response and for drawn clusters, what lme4 gives on the data that we return.
expect_refits <- function(model, case = TRUE) {
  ours <- function(type) {
    as.matrix(bootstrap(model, criterion_and_beta, type, 2, seed = 1, control = on_engine("rust"))$replicates)
  }
  theirs <- function(type) {
    as.matrix(bootstrap(model, criterion_and_beta, type, 2, seed = 1, control = on_engine("r"))$replicates)
  }
  for (type in c("residual", if (case) "case")) {
    expect_near(ours(type), theirs(type), 0.01)
  }
}

holes <- sleepstudy
holes$Reaction[c(3, 50, 51)] <- NA
holes$Days[100] <- NA

test_that("missing values work under na.omit and na.exclude", {
  for (action in c("na.omit", "na.exclude")) {
    fit <- eval(bquote(lmer(Reaction ~ Days + (Days | Subject), holes, REML = FALSE, na.action = .(action))))
    expect_refits(fit)
    drawn <- bootstrap(fit, type = "wild", B = 2, .refit = FALSE, seed = 1)
    expect_identical(nrow(drawn), if (action == "na.omit") 176L else 180L)
    expect_near(fixef(quiet(refit(fit, drawn$sim_2))), bootstrap(fit, fixef, "wild", 2, seed = 1)$replicates[2, ], 0.01)
    expect_length(residuals(replicate_models(fit, "parametric")[[1]]), nrow(drawn))
  }
})

test_that("a subset, transformed variables and an offset work", {
  fit <- lmer(
    log(Reaction) ~ poly(Days, 2) + (scale(Days) | Subject),
    sleepstudy,
    subset = Days > 1,
    offset = Days / 100
  )
  expect_refits(fit)
  drawn <- bootstrap(fit, type = "case", B = 1, .refit = FALSE, seed = 1)[[1]]
  expect_identical(dim(drawn), c(144L, 3L))
  expect_near(sigma(refit_by_update(fit, drawn)), bootstrap(fit, sigma, "case", 1, seed = 1)$replicates, 1e-5)
  expect_refits(lmer(Reaction ~ splines::ns(Days, 2) + (1 | Subject), sleepstudy))
})

test_that("a subset that cannot be applied twice gets a warning", {
  fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy, subset = 1:100)
  expect_warning(bootstrap(fit, type = "case", B = 1, .refit = FALSE), "subset = NULL")
})

test_that("a basis such as scale() keeps its meaning when clusters are drawn", {
  data <- transform(sleepstudy[-(1:7), ], z = as.vector(scale(Days)))
  run <- function(formula, engine) {
    as.matrix(bootstrap(lmer(formula, data), fixef, "case", 3, seed = 1, control = on_engine(engine))$replicates)
  }
  expected <- run(Reaction ~ z + (1 | Subject), "rust")
  expect_near(run(Reaction ~ scale(Days) + (1 | Subject), "rust"), expected, 1e-6)
  expect_near(run(Reaction ~ scale(Days) + (1 | Subject), "r"), expected, 1e-3)
})

test_that("awkward data frames work", {
  set.seed(1)
  data <- tibble::as_tibble(sleepstudy[c(1, 11, sample(21:180)), ])
  data$scaled <- scale(data$Reaction)
  data$`my days` <- data$Days
  data$twice <- 2 * data$Days
  data$number <- as.numeric(as.character(data$Subject))
  data[["r\u00e9ponse"]] <- data$Reaction
  data[["sujet n\u00b0"]] <- as.character(data$Subject)
  data$padded <- factor(data$Subject, c("none", levels(data$Subject)))
  data$half <- factor(data$Days > 4, c("FALSE", "TRUE", "never"))
  formulas <- list(
    scaled ~ `my days` + (`my days` | number),
    Reaction ~ Days + twice + half + (1 | padded),
    stats::as.formula("`r\u00e9ponse` ~ Days + (1 | `sujet n\u00b0`)")
  )
  for (formula in formulas) {
    fit <- quiet(eval(bquote(lmer(.(formula), data))))
    expect_refits(fit)
    drawn <- bootstrap(fit, type = "case", B = 1, .refit = FALSE, seed = 1)[[1]]
    expect_near(fixef(refit_by_update(fit, drawn)), bootstrap(fit, fixef, "case", 1, seed = 1)$replicates, 0.01)
  }
})

test_that("a fit whose data are gone works, and its variables are worked out again", {
  make <- function() {
    local_data <- transform(sleepstudy, w = 1 + Days / 9)
    on.exit(rm(local_data))
    lmer(log(Reaction) ~ poly(Days, 2) + (1 | Subject), local_data, weights = w)
  }
  fit <- make()
  expect_refits(fit)
  drawn <- bootstrap(fit, type = "case", B = 1, .refit = FALSE, seed = 1)[[1]]
  expect_near(drawn$Days, 0:9 + numeric(180), 1e-8)
  expect_near(fixef(refit_by_update(fit, drawn)), bootstrap(fit, fixef, "case", 1, seed = 1)$replicates, 1e-5)
})

test_that("data that have changed since the fit are not used", {
  data <- sleepstudy
  fit <- lmer(Reaction ~ log(Days + 1) + (1 | Subject), data)
  data$Days <- rev(data$Days)
  expect_near(bootstrap(fit, type = "case", B = 1, .refit = FALSE)[[1]]$Days, 0:9 + numeric(180), 1e-8)
})

test_that("lmerTest fits work, and its p-values describe the replicate", {
  skip_if_not_installed("lmerTest")
  fit <- lmerTest::lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
  expect_refits(fit)
  data <- transform(sleepstudy, Reaction = responses(fit, "residual", 1))
  table <- function(m) coef(summary(m))[, c("df", "t value")]
  expect_near(bootstrap(fit, table, "residual", 1, seed = 1)$replicates, table(update(fit, data = data)), 0.01)
})

test_that("every form of binomial response gives the same draws, in its own form", {
  by_counts <- cbpp_fit()
  by_weights <- glmer(incidence / size ~ period + (1 | herd), cbpp, binomial, weights = size)
  expect_refits(by_counts)
  expect_refits(by_weights)
  counts <- bootstrap(by_counts, type = "parametric", B = 1, .refit = FALSE, seed = 1)$sim_1
  expect_equal(rowSums(counts), cbpp$size, ignore_attr = TRUE)
  expect_equal(counts[, 1] / cbpp$size, responses(by_weights, "parametric", 1)[, 1], ignore_attr = TRUE)
  by_factor <- glmer(r2 ~ btype + (1 | id), VerbAgg[as.integer(VerbAgg$id) < 20, ], binomial)
  expect_identical(levels(bootstrap(by_factor, type = "residual", B = 1, .refit = FALSE)$sim_1), c("N", "Y"))
})

test_that("models without a law to draw from are refused", {
  weights <- c(0, rep(1, 179))
  expect_error(bootstrap(quiet(sleep_fit(weights = weights)), type = "case", B = 1), "weights of zero")
  odd <- quiet(glmer(incidence / size ~ period + (1 | herd), cbpp, binomial, weights = size + 0.5))
  expect_error(bootstrap(odd, type = "parametric", B = 1), "not numbers of trials")
})
