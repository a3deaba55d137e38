# What other packages make of a result.
skip_without("emmeans")

test_that("emmeans has the fit's estimates and the replicates' spread", {
  oats <- transform(awkward_oats(), twice = 2 * nitro)
  fits <- list(
    quiet(lmer(y ~ nitro + twice + Variety + (1 | Block / Variety), oats)),
    nlme::lme(y ~ nitro + Variety, oats, ~ 1 | Block / Variety)
  )
  for (model in fits) {
    result <- bootstrap(model, sigma, B = 200, seed = 1)
    means <- quiet(emmeans::emmeans(result, "Variety"))
    own <- quiet(emmeans::emmeans(model, "Variety", mode = "asymptotic"))
    expect_equal(summary(means)$emmean, summary(own)$emmean)
    beta <- bootstrap(model, fixef, B = 200, seed = 1)$t
    expect_equal(quiet(emmeans::emmeans(result, "Variety", frequentist = FALSE))@post.beta, unname(beta))
    expect_equal(summary(pairs(means))$SE[1:2], unname(apply(beta[, 3:4], 2, sd)))
  }
  means <- summary(emmeans::emmeans(bootstrap(cbpp_fit(), B = 50, seed = 1), "period", type = "response"))
  expect_equal(means$prob[1], plogis(fixef(cbpp_fit())[[1]]))
})

test_that("in a balanced design the degrees of freedom are the exact ones, on either engine", {
  data <- withr::with_seed(1, transform(expand.grid(visit = gl(3, 1), id = 1:8), y = rnorm(8, sd = 4)[id] + rnorm(24)))
  data$arm <- factor(data$id %% 2)
  model <- lmer(y ~ arm + visit + (1 | id), data)
  degrees <- function(result, factor) summary(pairs(emmeans::emmeans(result, factor)))$df[1]
  result <- bootstrap(model, seed = 1)
  expect_near(c(degrees(result, "arm"), degrees(result, "visit")), c(6, 14), c(0.8, 2))
  skip_on_cran()
  expect_near(degrees(bootstrap(model, fixef, B = 100, seed = 1, control = on_engine("r")), "arm"), 6, 2.5)
})

test_that("ten schools get about the p-value of Kenward and Roger", {
  schools <- mlm_data("Hsb82")
  schools <- droplevels(schools[schools$school %in% unique(schools$school)[1:10], ])
  model <- lmer(mAch ~ cses + sector + (1 | school), schools)
  test <- summary(pairs(emmeans::emmeans(bootstrap(model, seed = 1), "sector")))
  exact <- summary(pairs(emmeans::emmeans(model, "sector", lmer.df = "satterthwaite")))
  expect_near(test$df, exact$df, 1.2)
  expect_near(test$p.value, exact$p.value, 0.3 * exact$p.value)
})

test_that("emmip() and eff_size() work as for the fit, and a centred term keeps its centre", {
  model <- lmer(yield ~ I(nitro - mean(nitro)) + Variety + (1 | Block / Variety), as.data.frame(nlme::Oats))
  result <- bootstrap(model, seed = 1)
  means <- emmeans::emmeans(result, "Variety", at = list(nitro = 0.6))
  expect_equal(summary(means)$emmean, predict(result, data.frame(nitro = 0.6, summary(means)[1]))$estimate)
  plotted <- emmeans::emmip(result, ~Variety, at = list(nitro = 0.6), CIs = TRUE, plotit = FALSE)
  expect_equal(plotted[c("yvar", "LCL")], summary(means)[c("emmean", "lower.CL")], ignore_attr = TRUE)
  expect_equal(summary(emmeans::eff_size(means, sigma = 10, edf = 50))$effect.size, summary(pairs(means))$estimate / 10)
})

test_that("each component of a zero-inflated fit has the spread of its replicates", {
  skip_without("glmmTMB")
  data <- salamanders()
  model <- glmmTMB::glmmTMB(y ~ mined + (1 | site), data, poisson, ziformula = ~mined)
  types <- c(zi = "zlink", if (utils::packageVersion("glmmTMB") >= "1.1.8") c(response = "response"))
  grid <- data.frame(mined = factor(levels(data$mined), levels(data$mined)), site = NA)
  for (component in names(types)) {
    result <- bootstrap(model, function(x) predict(x, grid, type = types[[component]], re.form = NA), B = 99, seed = 1)
    means <- summary(emmeans::emmeans(result, "mined", component = component))
    expect_equal(means[c("emmean", "SE")], result$stats[c("observed", "se")], ignore_attr = TRUE, tolerance = 1e-4)
  }
})

test_that("intervals for a grid on the response scale are on that scale", {
  run <- function(...) {
    bootstrap_confint(cbpp_fit(), contrasts = emmeans::emmeans(cbpp_fit(), "period", ...)[1], B = 39, seed = 1)
  }
  limits <- c("estimate", "lower", "upper")
  expect_equal(unlist(run(type = "response")[limits]), plogis(unlist(run()[limits])))
})

test_that("mice pools results as it pools their fits", {
  skip_without("mice")
  imputed <- function(seed) {
    data <- withr::with_seed(seed, transform(sleepstudy, Reaction = Reaction + (1:180 %% 9 == 0) * rnorm(180, sd = 40)))
    bootstrap(lmer(Reaction ~ Days + (Days | Subject), data), fixef, seed = seed)
  }
  pooled <- mice::pool(lapply(1:5, imputed))$pooled
  expect_equal(pooled$dfcom, c(174, 174))
  expect_true(all(pooled$df > 50 & pooled$df < 174))
})
