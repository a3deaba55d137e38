# Defines an S3 method until the calling test ends, in this process only.
local_method <- function(generic, class, method, frame = parent.frame()) {
  registerS3method(generic, class, method, asNamespace("nlme"))
  table <- environment(get(generic, asNamespace("nlme")))[[".__S3MethodsTable__."]]
  withr::defer(rm(list = paste0(generic, ".", class), envir = table), frame)
}

fit <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)

test_that("a subclass that has never been seen is refitted by its own update()", {
  classes <- new.env()
  floored <- methods::setClass("flooredMod", contains = "lmerMod", where = classes)
  withr::defer(methods::removeClass("flooredMod", where = classes))
  # The slope is at least `least`.
  fit_floored <- function(formula, data, least) {
    model <- floored(lmer(formula, data))
    model@beta[2] <- max(model@beta[2], least)
    model@call <- match.call()
    model
  }
  own <- fit_floored(Reaction ~ Days + (1 | Subject), sleepstudy, least = 10)
  plain <- bootstrap(fit, fixef, "case", 8, seed = 1)$replicates$Days
  expect_true(any(plain < 10))
  expect_message(result <- bootstrap(own, fixef, "case", 8, seed = 1), "flooredMod")
  expect_near(result$replicates$Days, pmax(plain, 10), 1e-4)
  # This one's call does not give its class.
  expect_error(quiet(bootstrap(floored(fit), fixef, "case", 2)), "unknown class.*flooredMod")
})

test_that("so is a subclass of lme, unless its update() ignores the data", {
  fit_doubled <- function(fixed, data) {
    model <- nlme::lme(fixed, data, ~ 1 | Subject)
    structure(replace(model, c("call", "twice"), list(match.call(), 2 * fixef(model))), class = c("doubled", "lme"))
  }
  own <- fit_doubled(Reaction ~ Days, sleepstudy)
  expect_message(result <- bootstrap(own, function(m) m$twice, "case", 3, seed = 1), "doubled")
  expect_near(result$t, 2 * bootstrap(fit, fixef, "case", 3, seed = 1)$t, 1e-3)
  local_method("update", "doubled", function(object, ...) object)
  expect_match(unlist(quiet(bootstrap(own, fixef, "wild", 2))$error), "another response")
})

test_that("a fit whose fixef() differs from its slots is refitted, and read by fixef()", {
  expected <- bootstrap(fit, fixef, "parametric", 3, seed = 1)$t
  local_method("fixef", "lmerMod", function(object, ...) c(level = 1, slope = 24) * object@beta)
  for (.f in list(fixef, function(m) fixef(m), mixed_parameters)) {
    expect_message(result <- bootstrap(fit, .f, "parametric", 3, seed = 1), "fixef\\(\\) differs")
    expect_near(t(result$t[, 1:2]), t(expected) * c(1, 24), 1e-3)
  }
  expect_error(bootstrap(fit, fixef, "case", 1, control = on_engine("rust")), "differs")
  expect_error(bootstrap_pvals(fit, "wild", 9), "differs")
  expect_error(coverage_study(fit, "wild"), "differs")
})

test_that("a fit whose VarCorr() differs from its slots is not drawn from", {
  original <- getS3method("VarCorr", "merMod")
  local_method("VarCorr", "lmerMod", function(x, ...) original(x, sigma = 1))
  expect_error(bootstrap(fit, fixef, "parametric", 1), "VarCorr\\(\\) differs.*case")
  run <- function(.f) quiet(bootstrap(fit, .f, "case", 2, seed = 1))$t
  expect_near(run(mixed_parameters)[, 3], run(function(m) attr(VarCorr(m)$Subject, "stddev")), 1e-10)
})

test_that("a statistic that a rebuilt model gets wrong takes the slower route, and says why", {
  optimised <- function(m) as.numeric(m@optinfo$message != "placed by mixstrap") * fixef(m)[[2]]
  expect_message(result <- bootstrap(fit, optimised, "wild", 3, seed = 1), "gives 0 in place of 10.467")
  expect_identical(result$engine, "r")
  expect_near(result$replicates, bootstrap(fit, fixef, "wild", 3, seed = 1)$replicates$Days, 1e-4)
  expect_error(bootstrap(fit, optimised, "wild", 3, control = on_engine("rust")), "in place of")
})

test_that("a statistic that no refit reproduces gets a warning", {
  marked <- structure(fit, bonus = 100)
  expect_warning(
    quiet_messages <- suppressMessages(
      bootstrap(marked, function(m) sum(sigma(m), attr(m, "bonus")), "wild", 2, control = on_engine("r"))
    ),
    class = "mixstrap_unreproduced"
  )
  expect_lt(max(quiet_messages$replicates), 100)
})

test_that("ordinary statistics pass the check in silence, also at a boundary", {
  models <- list(
    quiet(lmer(Yield ~ 1 + (1 | Batch), Dyestuff2)),
    sleep_fit(),
    cbpp_fit(),
    nlme::lme(yield ~ nitro, nlme::Oats, ~ 1 | Block / Variety)
  )
  statistics <- list(
    function(m) mixed_parameters(m),
    function(m) c(mean(residuals(m)), logLik(m), as.matrix(vcov(m))),
    function(m) coef(summary(m)),
    function(m) unlist(ranef(m)),
    function(m) data.frame(fitted = c(fitted(m)), note = "a"),
    function(m) as.numeric(Sys.time())
  )
  for (model in models) {
    for (.f in statistics) {
      for (type in c("parametric", "case")) {
        expect_silent(bootstrap(model, .f, type, 1, seed = 1, control = on_engine("rust")))
      }
    }
  }
})

test_that("a worker that reads the model otherwise stops the run", {
  skip_without_processes()
  skip_if_not_installed("future")
  cluster <- parallel::makePSOCKcluster(1)
  withr::defer({
    future::plan(future::sequential)
    parallel::stopCluster(cluster)
  })
  future::plan(future::cluster, workers = cluster)
  spread <- bootstrap_control(distribute = TRUE)
  parent <- Sys.getpid()
  elsewhere <- function(m) sigma(m) * (1 + (Sys.getpid() != parent))
  expect_error(bootstrap(fit, elsewhere, "wild", 4, control = spread), "On a worker.*in place of")
  parallel::clusterEvalQ(cluster, {
    registerS3method("fixef", "lmerMod", function(object, ...) 2 * object@beta, asNamespace("nlme"))
  })
  expect_error(bootstrap(fit, fixef, "wild", 4, control = spread), "On a worker.*other estimates")
  expect_error(bootstrap_pvals(fit, "wild", 4, control = spread), "On a worker")
})
