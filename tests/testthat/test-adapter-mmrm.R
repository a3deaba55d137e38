skip_without_mmrm()

test_that("each structure's replicates are fresh fits, under parametric and case draws", {
  grid <- expand.grid(
    structure = mmrm_types,
    type = c("parametric", "case"),
    by_arm = c(FALSE, TRUE),
    stringsAsFactors = FALSE
  )
  right <- unlist(Map(expect_case, list(mmrm_case), seq_len(nrow(grid)), grid$structure, grid$type, grid$by_arm))
  expect_gt(mean(right), 0.9)
})

test_that("the parameters are those of the covariance matrices, and draws have them", {
  data <- withr::with_seed(1, visit_table())
  model <- mmrm::mmrm(y ~ visit + adh(visit | arm / id), data)
  own <- mixed_parameters(model)
  sds <- sqrt(diag(model$cov$b))
  expect_equal(own[["sigma"]] * own[["sd_ratio(3)|b"]], sds[[3]])
  expect_equal(own[["cor(1,3)|b"]], stats::cov2cor(model$cov$b)[2, 3])
  seen <- data[!is.na(data$y), ]
  whole <- names(which(table(seen$id[seen$arm == "b"]) == 4))[1]
  rows <- which(seen$id == whole)[order(seen$time[seen$id == whole])]
  drawn <- as.matrix(bootstrap(model, B = 5000, seed = 1, .refit = FALSE))[rows, ]
  expect_lt(max(abs(stats::cov(t(drawn)) - model$cov$b) / tcrossprod(sds)), 0.07)
})

test_that("a replicate is a whole fit, with the original basis and its own degrees of freedom", {
  data <- withr::with_seed(2, visit_table())
  covariance <- mmrm::cov_struct("csh", "visit", "id")
  model <- mmrm::mmrm(exp(y / 5) ~ scale(base) + arm + visit, data, covariance = covariance, method = "Kenward-Roger")
  .f <- function(x) c(stats::coef(summary(x))[2, 1:3], VarCorr(x)[1, 2], stats::vcov(x)[2, 2])
  for (type in c("parametric", "case")) {
    run <- function(.f, engine) bootstrap(model, .f, type, 2, seed = 1, control = bootstrap_control(engine = engine))$t
    expect_equal(run(.f, "rust"), run(.f, "r"), tolerance = 1e-3)
    expect_equal(run(.f, "rust")[, 1], run(fixef, "rust")[, 2], tolerance = 1e-6)
  }
  tested <- function(engine) bootstrap_anova(model, B = 2, seed = 1, control = bootstrap_control(engine = engine))
  expect_equal(tested("r")$statistic, tested("rust")$statistic, tolerance = 1e-3)
})

test_that("intervals, tests, bands and power are those of the same model by gls()", {
  data <- withr::with_seed(3, visit_table())
  data <- data[!is.na(data$y), ]
  data <- transform(data[order(data$id, data$time), ], id = factor(id))
  model <- mmrm::mmrm(y ~ arm + visit + ar1(visit | id), data)
  twin <- nlme::gls(y ~ arm + visit, data, nlme::corAR1(form = ~ as.integer(visit) | id))
  limits <- function(...) unlist(bootstrap_confint(..., B = 199, seed = 1)[c("lower", "upper")])
  expect_equal(limits(model, c("armb", "rho")), limits(twin, c("armb", "corStruct.Phi")), tolerance = 0.02)
  expect_equal(
    limits(model, .f = function(x) stats::coef(x)[[2]] / sqrt(VarCorr(x)[1, 1])),
    limits(twin, .f = function(x) stats::coef(x)[[2]] / sigma(x)),
    tolerance = 0.02
  )
  band <- function(x) {
    predict(bootstrap(x, B = 199, seed = 1), data[1:3, c("arm", "visit")], interval = "prediction")$upper
  }
  expect_equal(band(model), band(twin), tolerance = 0.01)
  power <- function(x) {
    attr(power_study(x, "armb", clusters = list(id = 50), dropout = ~0.1, K = 5, B = 0, seed = 1), "p.values")
  }
  expect_equal(power(model), power(twin), tolerance = 0.01)
  expect_equal(bootstrap_lrt(model, mmrm::mmrm(y ~ arm + ar1(visit | id), data), B = 3)$df, 3)
})
