# Ordinal models: their draws, their refits, the objects that `.f` gets, and the tasks that stand on them.
skip_without("ordinal")

wine_fit <- function() fit_zoo(clmm_zoo$wine)

# With each row three times, no replicate lacks a category.
common_fit <- function() clmm_zoo$wine$fit(wines()[rep(1:72, 3), ])

for (name in names(clmm_zoo)) {
  test_that(paste("refits are those of clmm():", name), {
    skip_on_cran()
    model <- fit_zoo(clmm_zoo[[name]])
    type <- if (name %in% c("wine", "slopes", "quadrature")) "case" else "parametric"
    gaps <- against_fresh(clmm_zoo[[name]], type_options[[type]], 1, seed = 2, model = model)
    expect_lte(gaps$criterion, 1e-3)
    expect_lte(if (gaps$criterion > -1e-3) gaps$beta else 0, 0.01)
  })
}

test_that("categories are drawn with the probabilities of the link that was fitted", {
  below <- list(wine = plogis, probit = pnorm, cloglog = function(x) exp(-exp(-x)), loglog = function(x) {
    1 - exp(-exp(x))
  })
  for (name in names(below)) {
    model <- fit_zoo(clmm_zoo[[name]])
    eta <- c(model.matrix(model$terms, wines())[, -1, drop = FALSE] %*% model$beta) + (name == "probit") * wines()$x / 2
    own <- function(u) diff(c(0, vapply(model$Theta, function(cut) mean(below[[name]](cut - eta - u)), 1), 1))
    expected <- rowMeans(sapply(qnorm(ppoints(400), sd = model$ST[[1]]), own))
    drawn <- quiet(bootstrap(model, B = 2000, .refit = FALSE, seed = 1))
    expect_identical(levels(drawn[[1]]), levels(wines()$y))
    expect_near(table(unlist(drawn)) / 144000, expected, 0.008)
  }
  rlang::local_options(rlib_message_verbosity = "verbose")
  expect_message(bootstrap(model, B = 1, .refit = FALSE), '"cloglog" in place of "loglog"')
})

test_that("`.f` gets a clmm object that answers as a fresh fit does", {
  skip_on_cran()
  answers <- function(m) {
    effects <- lapply(ordinal::ranef(m, condVar = TRUE), function(own) list(own, attr(own, "condVar")))
    sorted <- lapply(unlist(effects, FALSE), function(part) sort(unlist(part)))
    counts <- c(nobs(m), AIC(m), m$dims$nlev.gf)
    c(coef(summary(m))[, 1:2], m$Theta, unlist(ordinal::VarCorr(m)), unlist(sorted), sort(fitted(m)), counts)
  }
  for (case in list(c("wine", "parametric"), c("probit", "case"), c("slopes", "case"), c("nested", "parametric"))) {
    entry <- clmm_zoo[[case[1]]]
    model <- fit_zoo(entry)
    placed <- replicate_models(model, case[2], 1)[[1]]
    drawn <- bootstrap(model, type = case[2], B = 1, .refit = FALSE, seed = 1)
    fresh <- entry$fit(if (case[2] == "case") drawn[[1]] else with_drawn_y(entry$data(), drawn, 1))
    expect_s3_class(placed, "clmm", exact = TRUE)
    expect_near(answers(placed), answers(fresh), 0.003 + 0.005 * abs(answers(fresh)))
    expect_output(print(summary(placed)), "Threshold coefficients")
    if (case[1] == "wine") {
      expect_near(logLik(quiet(update(placed, . ~ . - temp))), logLik(update(fresh, . ~ . - temp)), 1e-3)
    }
  }
})

test_that("parameters have ordinal's names, and the fallback agrees with the engine", {
  model <- wine_fit()
  expect_equal(mixed_parameters(model), c(model$beta, `sd_(Intercept)|judge` = model$ST[[1]][1], model$alpha))
  run <- function(engine) quiet(bootstrap(model, mixed_parameters, B = 2, seed = 1, control = on_engine(engine)))$t
  expect_near(run("rust"), run("r"), 2e-3)
  tested <- function(engine) quiet(bootstrap_anova(model, "temp", B = 1, seed = 1, control = on_engine(engine)))
  expect_near(tested("rust")$statistic, tested("r")$statistic, 5e-3)
  plain <- ordinal::clm(y ~ temp + contact, data = wines())
  compared <- function(engine) quiet(bootstrap_lrt(model, plain, B = 2, seed = 1, control = on_engine(engine)))
  expect_near(compared("rust")$replicates, compared("r")$replicates, 5e-3)
})

test_that("a replicate that lacks a category is lost, and the run says what follows", {
  data <- wines()
  data$y[which(data$y == 1)[-1]] <- 2
  model <- clmm_zoo$wine$fit(data)
  lacks <- vapply(
    bootstrap(model, B = 50, .refit = FALSE, seed = 1),
    function(y) !all(1:5 %in% y),
    NA,
    USE.NAMES = FALSE
  )
  expect_message(result <- bootstrap(model, coef, B = 50, seed = 1), "lack a category.*too\\s+short")
  expect_warning(confint(result, type = "norm"), "too\\s+short")
  expect_gt(sum(lacks), 5)
  expect_identical(is.na(result$t[, 1]), lacks)
  expect_match(unlist(result$error), "category")
})

test_that("studentised intervals have standard errors that allow for the thresholds", {
  model <- common_fit()
  both <- bootstrap(model, function(m) coef(summary(m))["tempwarm", 1:2], B = 39, seed = 1)
  ratios <- (both$t[, 1] - both$t0[1]) / both$t[, 2]
  limits <- quiet(confint(bootstrap(model, fixef, B = 39, seed = 1), "tempwarm", type = "stud", level = 0.5))
  expect_near(limits[c("upper", "lower")], both$t0[1] - both$t0[2] * quantile(ratios, c(1, 3) / 4), 0.02)
})

test_that("a replicate whose categories are separated is flagged", {
  model <- fit_zoo(by_clmm(wines()[1:32, ], y ~ temp + (1 | judge)))
  result <- quiet(bootstrap(model, coef, B = 300, seed = 1))
  is_apart <- function(y) {
    max(as.integer(y)[wines()$temp[1:32] == "cold"]) <= min(as.integer(y)[wines()$temp[1:32] == "warm"])
  }
  apart <- vapply(bootstrap(model, B = 300, .refit = FALSE, seed = 1), is_apart, NA)[!is.na(result$t[, 1])]
  flagged <- !result$converged[!is.na(result$t[, 1])]
  expect_gt(sum(apart), 5)
  expect_true(all(flagged[apart]))
  expect_lt(mean(flagged[!apart]), 0.1)
})

test_that("tests have the ratios of fresh fits, also against clm()", {
  model <- wine_fit()
  ratio <- function(reduced) 2 * c(logLik(model) - logLik(reduced))
  smaller <- ordinal::clmm(y ~ temp + (1 | judge), wines())
  expect_near(tidy(quiet(bootstrap_anova(model, B = 9, seed = 1)))$statistic[2], ratio(smaller), 0.01)
  even <- ordinal::clmm(y ~ temp + contact + (1 | judge), wines(), threshold = "equidistant")
  for (reduced in list(smaller, even, ordinal::clm(y ~ temp + contact, data = wines()))) {
    expect_near(quiet(bootstrap_lrt(model, reduced, B = 9, seed = 1))$statistic, ratio(reduced), 0.01)
  }
  expect_error(bootstrap_lrt(model, fit_zoo(clmm_zoo$probit)), "different families or links")
  table <- quiet(bootstrap_pvals(model, B = 999, seed = 1))$coefficients
  expect_near(table$p.value, table$`Pr(>|z|)`, 0.01)
})

test_that("with many clusters, inverted intervals are Wald's, for thresholds too", {
  skip_on_cran()
  data <- withr::with_seed(1, {
    data <- data.frame(id = gl(60, 6), year = 2000 + runif(360))
    transform(data, y = cut(data$year - 2000 + rnorm(60)[data$id] + rlogis(360), c(-Inf, -0.5, -0.3, 0.6, 2, Inf)))
  })
  for (threshold in c("flexible", "symmetric")) {
    model <- quiet(ordinal::clmm(y ~ I(year - 2000) + (1 | id), data, threshold = threshold))
    ours <- quiet(bootstrap_confint(model, names(coef(model)), B = 399, seed = 1))
    expect_near(ours[c("lower", "upper")], confint(model), 0.45 * sqrt(diag(vcov(model)))[ours$term])
  }
  # A function of the thresholds.
  twice <- quiet(bootstrap_confint(model, .f = function(m) c(sum = m$Theta[2] + m$Theta[3]), B = 399, seed = 1))
  weights <- c(1, 1, 0, 0)
  se <- sqrt(c(weights %*% vcov(model)[1:4, 1:4] %*% weights))
  expect_near(twice[c("lower", "upper")], twice$estimate + c(-1.96, 1.96) * se, 0.45 * se)
})

test_that("predict() gives each category's probability, for a typical cluster or for all", {
  model <- common_fit()
  result <- bootstrap(model, coef, B = 200, seed = 1)
  new <- data.frame(temp = c("warm", NA, "cold"), contact = "yes")
  own <- function(coefficients, u = 0) diff(c(0, plogis(coefficients[1:4] - sum(coefficients[5:6]) - u), 1))
  band <- predict(result, new)
  expect_identical(band$category, ordered(rep(1:5, 3)))
  expect_near(band$estimate[1:5], own(coef(model)), 1e-10)
  expect_true(all(is.na(band$lower[6:10])))
  limits <- apply(apply(na.omit(result$t), 1, own), 1, quantile, c(0.025, 0.975))
  expect_near(band[1:5, c("lower", "upper")], t(limits), 0.02)
  averaged <- rowMeans(sapply(qnorm(ppoints(2000), sd = model$ST[[1]]), own, coefficients = coef(model)))
  expect_near(predict(result, new[1, ], population = TRUE)$estimate, averaged, 1e-4)
  fitted <- quiet(predict(result, re.form = NULL))
  expect_near(fitted$estimate[5 * 0:215 + as.integer(wines()$y)], fitted(model), 1e-4)
  expect_near(predict(result, new[1, ], type = "link")$estimate, sum(model$beta), 1e-10)
  expect_error(predict(result, new, interval = "prediction"), "no interval")
  expect_s3_class(plot(band), "ggplot")
})

test_that("emmeans has the replicates, on the latent scale and for probabilities", {
  skip_without("emmeans")
  model <- common_fit()
  result <- bootstrap(model, coef, B = 200, seed = 1)
  difference <- summary(pairs(emmeans::emmeans(result, "temp")))
  expect_near(difference[c("estimate", "SE")], c(-model$beta[1], sd(result$t[, 5], na.rm = TRUE)), c(1e-8, 0.06))
  shares <- function(object) summary(emmeans::emmeans(object, ~ y | temp, mode = "prob"))
  expect_near(shares(result)$prob, shares(model)$prob, 1e-8)
  expect_near(shares(result)$SE, shares(model)$SE, 0.025)
  tested <- quiet(bootstrap_pvals(model, B = 19, contrasts = pairs(emmeans::emmeans(model, "temp")), seed = 1))
  expect_near(tidy(tested)$estimate, -model$beta[1], 1e-4)
})

test_that("weights that count rows give the results of those rows", {
  counts <- replace(wines()$w, c(3, 30), 0)
  long <- wines()[rep(1:72, counts), ]
  fits <- list(
    ordinal::clmm(y ~ temp + (1 | judge), wines(), weights = counts),
    ordinal::clmm(y ~ temp + (1 | judge), long)
  )
  expect_message(bootstrap(fits[[1]], coef, B = 1), "142\\s+rows")
  for (type in c("parametric", "case")) {
    both <- lapply(fits, function(fit) quiet(bootstrap(fit, mixed_parameters, type, 5, seed = 1))$t)
    expect_near(both[[1]], both[[2]], 5e-3)
  }
})

test_that("what cannot be read is refused with the cure", {
  expect_error(bootstrap(ordinal::clm(y ~ temp, data = wines())), "clmm")
  expect_error(bootstrap(ordinal::clmm(y ~ temp + (1 | judge), wines(), model = FALSE)), "model = TRUE")
  expect_error(bootstrap(wine_fit(), type = "wild"), "parametric")
})
