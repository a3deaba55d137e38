structure_zoos <- list(lme = structured_lme_zoo, gls = gls_zoo, lmer = if (has_lme4_2) structured_lmer_zoo)

for (fitter in names(structure_zoos)) {
  for (name in names(structure_zoos[[fitter]])) {
    test_that(paste0("structured replicates are as good as fresh fits: ", fitter, ", ", name), {
      skip_on_cran()
      entry <- structure_zoos[[fitter]][[name]]
      model <- quiet(entry$fit(entry$data()))
      for (type in structured_types(name)) {
        gaps <- stats::na.omit(against_fresh(entry, list(type = type), B = 1, model = model))
        expect_true(all(gaps$criterion < 1e-4 & (gaps$beta < 0.01 | gaps$criterion < -1e-3)), label = type)
      }
    })
  }
}

zoo_fit <- function(entry) entry$fit(entry$data())

test_that("the parameters of the errors are reported as nlme prints them, after sigma", {
  fit <- zoo_fit(structured_lme_zoo$nested)
  values <- mixed_parameters(fit)
  expect_named(utils::tail(values, 3), c("sigma", "corStruct.Phi", "varStruct.R"))
  expect_equal(unname(utils::tail(values, 2)), unname(utils::tail(coef(fit$modelStruct, unconstrained = FALSE), 2)))
  expect_named(utils::tail(mixed_parameters(zoo_fit(structured_lme_zoo$held)), 2), c("sigma", "varStruct.200"))
  general <- zoo_fit(gls_zoo$unstructured)
  whole <- Find(function(block) nrow(block) == 4, nlme::corMatrix(general$modelStruct$corStruct))
  visits <- Find(function(visits) length(visits) == 4, attr(general$modelStruct$corStruct, "covariate"))
  expect_equal(mixed_parameters(general)[["corStruct.cor(2,4)"]], whole[visits == 1, visits == 3])
})

test_that("a placed model holds the engine's estimates, and nlme finds the same likelihood and uncertainty there", {
  skip_on_cran()
  entries <- c(
    structured_lme_zoo[c("arma", "ma", "nested", "gaussian", "comb", "power_by_strata", "pd_comp_symm", "pd_blocked")],
    gls_zoo[c("unstructured", "comp_symm", "ar2", "ar1_power", "spatial")]
  )
  for (entry in entries) {
    fit <- zoo_fit(entry)
    for (type in c("parametric", "case")) {
      placed <- replicate_models(fit, type = type, B = 1)[[1]]
      expect_equal(
        mixed_parameters(placed),
        unlist(bootstrap(fit, mixed_parameters, type, 1, seed = 1)$replicates),
        tolerance = 1e-5
      )
      # Reading it again checks its structure against its data and its likelihood.
      expect_null(obstacle(read_spec(placed), "engine"))
    }
    opened <- with_engine(open_model(fit), on_engine("rust"))
    own <- refit_observed(opened, visit = identity)$values[[1]]
    expect_equal(nlme::intervals(own), nlme::intervals(fit), tolerance = 0.02)
  }
})

test_that("both engines keep the reference stratum, and report the same parameters", {
  skip_on_cran()
  fit <- zoo_fit(structured_lme_zoo$comb)
  run <- function(engine) bootstrap(fit, mixed_parameters, "case", 6, seed = 3, control = on_engine(engine))$t
  expect_equal(run("r"), run("rust"), tolerance = 1e-3)
  drawn <- bootstrap(fit, type = "case", B = 6, seed = 3, .refit = FALSE)
  expect_length(unique(vapply(drawn, function(data) as.character(data$Sex[order(data$Subject)][1]), "")), 2)
})

test_that("a replicate without some visit or stratum is NA, with its reason", {
  data <- children[children$visit < 4 | children$Subject %in% c("M02", "F03", "M07", "F09"), ]
  data$site <- ifelse(data$Subject %in% c("M03", "F05"), "small", "large")
  lacks <- function(fit, is_absent, reason, engine = "rust", B = 60) {
    result <- quiet(bootstrap(fit, mixed_parameters, "case", B, seed = 1, control = on_engine(engine)))
    absent <- vapply(bootstrap(fit, type = "case", B = B, seed = 1, .refit = FALSE), is_absent, NA)
    expect_true(any(absent))
    expect_equal(grepl(reason, vapply(result$error, toString, "")), absent)
    expect_true(all(is.na(result$t[absent, ])))
  }
  strata <- nlme::gls(y ~ age, data, nlme::corCompSymm(form = ~ 1 | Subject), nlme::varIdent(form = ~ 1 | site))
  lacks(strata, function(data) !"small" %in% data$site, "stratum")
  lacks(strata, function(data) !"small" %in% data$site, "stratum", "r")
  visits <- nlme::gls(y ~ age, data, nlme::corSymm(form = ~ visit | Subject))
  lacks(visits, function(data) any(crossprod(table(data$Subject, factor(data$visit, 1:4))) == 0), "visit", B = 200)
  few <- nlme::gls(y ~ age, nlme::Orthodont[1:28, ] |> transform(y = distance), nlme::corSymm(form = ~ 1 | Subject))
  expect_match(unlist(quiet(bootstrap(few, coef, "case", 50, seed = 1))$error), "not positive definite")
})

test_that("a structure that Rust lacks falls back with its reason, and still reports its parameters", {
  fits <- list(
    "class corSpher" = nlme::lme(y ~ sine, ovary, ~ 1 | Mare, nlme::corSpher(5, ~day)),
    "fitted values" = nlme::gls(y ~ Time * Diet, rats, weights = nlme::varPower())
  )
  for (reason in names(fits)) {
    expect_message(result <- bootstrap(fits[[reason]], mixed_parameters, B = 2, seed = 1), reason)
    expect_match(utils::tail(colnames(result$t), 1), "corStruct.range|varStruct.power")
    expect_false(anyNA(result$t))
    expect_error(bootstrap_confint(fits[[reason]]), reason)
  }
})

test_that("a structure whose likelihood is not nlme's is drawn from as nlme fitted it", {
  # nlme ignores a varConstPower that has nothing to estimate.
  weights <- nlme::varConstPower(form = ~age, fixed = list(const = 2, power = 0.3))
  design <- quiet(read_spec(nlme::gls(y ~ age, children, nlme::corAR1(form = ~ visit | Subject), weights)))
  expect_match(obstacle(design, "engine"), "log-likelihood")
  expect_null(design$structure)
  expect_equal(design$weights, rep(1, nrow(children)))
})

test_that("drawn errors have the covariance that nlme reports", {
  fit <- zoo_fit(gls_zoo$unstructured)
  rows <- which(children$Subject == "M04")
  drawn <- t(as.matrix(bootstrap(fit, B = 6000, seed = 1, .refit = FALSE)[rows, ]))
  sd <- attr(residuals(fit), "std")[rows]
  expect_equal(
    cov(drawn),
    nlme::corMatrix(fit$modelStruct$corStruct)$M04 * tcrossprod(sd),
    tolerance = 0.05,
    ignore_attr = TRUE
  )
})

test_that("accessors of the errors' parameters need no model", {
  fit <- zoo_fit(gls_zoo$ar1_power)
  calls <- alist(
    coef(x$modelStruct$corStruct, unconstrained = FALSE),
    coef(x$modelStruct$varStruct, FALSE),
    mixed_parameters(x),
    coef(summary(x)),
    vcov(x),
    coef(x),
    predict(x, dialyzer[1:9, ])
  )
  expect_fast <- function(fit, calls, type) {
    placed <- replicate_models(fit, type, 1)[[1]]
    for (call in calls) {
      answer <- site_answer(fit, call, type, list(dialyzer = dialyzer))
      expect_false(answer$built, label = deparse(call))
      expect_equal(answer$value, eval(call, list(x = placed)), tolerance = 1e-7)
    }
  }
  expect_fast(fit, calls, "parametric")
  expect_fast(fit, calls, "case")
  mixed <- c(calls[2:6], alist(nlme::VarCorr(x), nlme::ranef(x), fitted(x), nlme::getVarCov(x)))
  expect_fast(zoo_fit(structured_lme_zoo$power_by_strata), mixed, "residual")
  # These depend on the errors' parameters, and so are not linear in the coefficients.
  normalised <- function(x) residuals(x, type = "normalized")[1:3]
  expect_equal(
    bootstrap(fit, normalised, B = 5, seed = 1)$t,
    t(sapply(replicate_models(fit, "parametric", 5), normalised)),
    ignore_attr = TRUE
  )
})

test_that("inverted intervals for the errors' parameters are near nlme's in a large sample", {
  skip_on_cran()
  fit <- zoo_fit(gls_zoo$ar1_power)
  ours <- bootstrap_confint(fit, c("corStruct.Phi", "varStruct.power"), B = 399, seed = 1)
  theirs <- rbind(nlme::intervals(fit)$corStruct, nlme::intervals(fit)$varStruct)
  expect_lt(max(abs(cbind(ours$lower, ours$upper) - theirs[, c(1, 3)]) / (theirs[, 3] - theirs[, 1])), 0.25)
  held <- zoo_fit(structured_lme_zoo$fixed_sigma_ml)
  expect_false("sigma" %in% bootstrap_confint(held, B = 39, seed = 1)$term)
  expect_error(bootstrap_confint(held, "sigma"), "holds")
  expect_error(bootstrap_confint(zoo_fit(structured_lme_zoo$comb), "icc|Subject"), "variance function")
})

test_that("a study takes a truth for the errors' parameters, within their range", {
  fit <- zoo_fit(gls_zoo$comp_symm)
  study <- coverage_study(fit, "parametric", 200, 39, 0.9, truth = c(corStruct.Rho = -0.2), seed = 1)
  own <- study[study$term == "corStruct.Rho", ]
  expect_equal(own$truth, c(-0.2, -0.2))
  expect_true(all(abs(own$rel_bias) < 15 & own$coverage > 0.75))
  expect_error(coverage_study(fit, "parametric", truth = c(corStruct.Rho = -0.5)), "between -0.333")
  general <- zoo_fit(gls_zoo$unstructured)
  expect_error(coverage_study(general, "parametric", truth = c(`corStruct.cor(1,2)` = -0.9)), "positive definite")
  expect_false("sigma" %in% coverage_study(zoo_fit(gls_zoo$held), "parametric", 3, 39, seed = 1)$term)
})

test_that("the likelihood ratio of lme fits with a fixed sigma is that of a dense formula", {
  make <- function(formula) nlme::lme(formula, children, ~ 1 | Subject, method = "ML", control = list(sigma = 1.5))
  criterion <- function(formula) {
    x <- model.matrix(formula, children)
    same <- outer(children$Subject, children$Subject, `==`)
    at <- function(variance) {
      root <- chol(variance * same + diag(1.5^2, nrow(x)))
      white <- backsolve(root, cbind(children$y, x), transpose = TRUE)
      2 * sum(log(diag(root))) + sum(qr.resid(qr(white[, -1]), white[, 1])^2)
    }
    optimize(at, c(0, 20), tol = 1e-8)$objective
  }
  result <- bootstrap_lrt(make(y ~ age + Sex), make(y ~ age), B = 5, seed = 1)
  expect_equal(result$statistic, criterion(y ~ age) - criterion(y ~ age + Sex), tolerance = 1e-6)
})
