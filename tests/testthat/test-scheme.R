fit <- sleep_fit()
subject <- as.integer(sleepstudy$Subject)
z <- cbind(1, 0:9)
marginal <- sleepstudy$Reaction - predict(fit, re.form = NA)
omega <- matrix(VarCorr(fit)$Subject, 2)

deviations <- function(type, B, ..., model = fit) responses(model, type, B, ...) - predict(model, re.form = NA)

# The distinct effects in draws of a two-stage scheme. With a negligible error they can be read off the responses.
drawn_effects <- function(model, scheme, ...) {
  opened <- open_model(model)
  opened$spec$theta <- opened$spec$theta * 1e9
  opened$spec$sigma <- opened$spec$sigma / 1e9
  draws <- as.matrix(drawn_data(opened, resolve_scheme(scheme, opened, list(...)), 300, 1)) -
    predict(model, re.form = NA)
  factor <- opened$spec$factors[[1]]
  lapply(split(seq_along(factor$index), factor$index), function(rows) {
    effects <- t(qr.solve(factor$z[rows, , drop = FALSE], draws[rows, ]))
    effects[!duplicated(cutree(hclust(dist(effects)), h = 1e-5)), , drop = FALSE]
  })
}

moments <- function(effects, divisor = nrow(effects)) crossprod(effects) / divisor

test_that("parametric, residual and REB/1 draws have the fitted mean and covariance", {
  expected <- z %*% omega %*% t(z) + sigma(fit)^2 * diag(10)
  for (options in type_options[c("parametric", "residual", "reb")]) {
    draws <- do.call(deviations, c(options, B = 4000))
    by_cluster <- matrix(draws, 10)
    expect_near(rowMeans(by_cluster), 0, 1)
    expect_near(tcrossprod(by_cluster) / ncol(by_cluster), expected, 0.03 * sqrt(tcrossprod(diag(expected))))
    expect_near(cor(draws[10, ], draws[20, ]), 0, 0.06)
  }
})

test_that("crossed factors are drawn one by one, and weights scale the errors", {
  data <- transform(Penicillin, w = rep(c(1, 4), 72))
  crossed <- lmer(diameter ~ 1 + (1 | plate) + (1 | sample), data, weights = w)
  v <- as.data.frame(VarCorr(crossed))$vcov
  expected <- with(data[1:8, ], v[1] * outer(plate, plate, "==") + v[2] * outer(sample, sample, "==") + diag(v[3] / w))
  for (type in c("parametric", "residual")) {
    expect_near(cov(t(responses(crossed, type, 20000)[1:8, ])), expected, 0.15)
  }
  expect_length(bootstrap(crossed, sigma, "conditional", 3)$replicates, 3)
  for (options in type_options[4:5]) {
    expect_error(do.call(bootstrap, c(list(crossed, B = 2), options)), "crossed.*parametric")
  }
})

test_that("reflated effects have exactly the fitted covariance", {
  for (reflate in c("cholesky", "eigen")) {
    for (divisor in c("n", "n-1")) {
      pool <- drawn_effects(fit, boot_scheme("residual", "parametric", reflate, divisor))[[1]]
      expect_identical(nrow(pool), 18L)
      expect_near(colMeans(pool), 0, 1e-6)
      expect_near(moments(pool, 18 - (divisor == "n-1")), omega, 1e-4)
    }
  }
  raw <- drawn_effects(fit, boot_scheme("residual", "parametric", "none"))[[1]]
  expect_near(sort(raw[, 1]), sort(ranef(fit)$Subject[, 1]), 1e-6)
})

test_that("they have it too when it is singular, and within each stratum", {
  singular <- quiet(sleep_fit(start = c(1, 0.2, 0), control = lmerControl(optimizer = NULL)))
  for (reflate in c("cholesky", "eigen")) {
    scheme <- boot_scheme("residual", "parametric", reflate)
    expect_near(moments(drawn_effects(singular, scheme)[[1]]), VarCorr(singular)$Subject, 1e-4)
    pools <- drawn_effects(fit, scheme, strata = subject <= 7)[c(1, 18)]
    expect_identical(unname(vapply(pools, nrow, 1L)), c(7L, 11L))
    expect_near(lapply(pools, moments), c(omega, omega), 1e-4)
  }
})

test_that("eigen reflation keeps the sign of skewness", {
  skewness <- function(x) mean((x - mean(x))^3) / sd(x)^3
  for (seed in 1:6) {
    set.seed(seed)
    signs <- sample(c(-1, 1), 2, TRUE)
    data <- expand.grid(t = -2:2, id = 1:30)
    data$y <- signs[1] * 3 * rexp(30)[data$id]^2 + signs[2] * rexp(30)[data$id]^2 * data$t + rnorm(150)
    pool <- drawn_effects(quiet(lmer(y ~ t + (t | id), data)), boot_scheme("residual", "parametric", "eigen"))[[1]]
    expect_identical(sign(unname(apply(pool, 2, skewness))), signs)
  }
})

test_that("errors come from the reflated residuals, globally or from the row's own cluster", {
  centred <- residuals(fit) - mean(residuals(fit))
  pool <- centred * sigma(fit) / sqrt(mean(centred^2))
  donors <- function(within) {
    errors <- responses(fit, boot_scheme("none", within), 30) - fitted(fit)
    nearest <- vapply(errors, function(e) which.min(abs(pool - e)), 1L)
    expect_near(errors, pool[nearest], 1e-8)
    subject[nearest]
  }
  expect_true(all(donors("individual") == subject))
  expect_near(mean(donors("global") == subject), 1 / 18, 0.015)
})

test_that("the errors of a very large data set are its reflated residuals too, to seven digits", {
  skip_on_cran()
  set.seed(1)
  id <- rep(1:20, 25001)
  y <- rnorm(20)[id] + sample(c(-1, 0, 3), length(id), TRUE, c(0.3, 0.6, 0.1))
  large <- lmer(y ~ 1 + (1 | id), control = lmerControl(calc.derivs = FALSE))
  centred <- residuals(large) - mean(residuals(large))
  pool <- sort(centred * sigma(large) / sqrt(mean(centred^2)))
  errors <- responses(large, boot_scheme("none", "global"), 1) - fitted(large)
  expect_lt(max(abs(errors / pool[findInterval(errors + 1e-7 * abs(errors), pool)] - 1)), 1e-7)
  expect_near(c(mean(errors > 2), cor(errors, centred)), c(mean(pool > 2), 0), 0.005)
})

test_that("REB takes least-squares effects, and each cluster's errors from one donor", {
  errors <- qr.resid(qr(z), matrix(marginal, 10))
  effects <- qr.solve(z, matrix(marginal, 10))
  draws <- matrix(deviations("reb", 2, reb_type = 0), 10)
  sources <- apply(
    draws,
    2,
    function(draw) {
      fits <- function(i, j) {
        all(apply(abs(outer(as.vector(draw - z %*% effects[, i]), errors[, j], "-")), 1, min) < 1e-8)
      }
      which(outer(1:18, 1:18, Vectorize(fits)), arr.ind = TRUE)
    },
    simplify = FALSE
  )
  expect_true(all(vapply(sources, nrow, 1L) == 1))
  expect_gt(mean(vapply(sources, function(source) source[1] != source[2], NA)), 0.7)
})

test_that("REB/2 decorrelates the log variances and centres every estimate", {
  model <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
  plain <- as.matrix(bootstrap(model, type = "reb", reb_type = 0, B = 300, seed = 1)$replicates)
  expect_warning(result <- bootstrap(model, fixef, "reb", 300, reb_type = 2, seed = 1), "extract_parameters")
  logs <- log(plain[, 3:4])
  parts <- eigen(cov(logs))
  scores <- scale(logs, scale = FALSE) %*% parts$vectors %*% diag(parts$values^-0.5) %*% t(parts$vectors)
  variances <- exp(t(colMeans(logs) + apply(logs, 2, sd) * t(scores)))
  expect_near(result$replicates[3:4], t(t(variances) * result$observed[3:4] / colMeans(variances)), 1e-6)
  expect_near(cor(log(result$replicates[3:4]))[1, 2], 0, 1e-10)
  expect_near(result$stats$bias, 0, 1e-8)
  expect_identical(result$type, "reb2")
})

test_that("wild draws are the corrected marginal residuals times a weight of the right law", {
  leverage <- hatvalues(lm(Reaction ~ Days, sleepstudy))
  third <- c(mammen = 1, rademacher = 0, norm = 0, webb = 0, gamma = 1)
  values <- c(mammen = 2, rademacher = 2, webb = 6)
  for (law in names(third)) {
    for (hccme in c("hc2", "hc3")) {
      weights <- deviations("wild", 2000, hccme = hccme, aux.dist = law) /
        marginal *
        (1 - leverage)^(if (hccme == "hc2") 0.5 else 1)
      expect_near(weights, weights[match(subject, subject), ], 1e-8)
      weights <- weights[!duplicated(subject), ]
      expect_near(c(mean(weights), mean(weights^2), mean(weights^3)), c(0, 1, third[[law]]), c(0.02, 0.04, 0.15))
    }
    if (law %in% names(values)) {
      expect_length(unique(round(as.vector(weights), 6)), values[[law]])
    }
  }
})

test_that("with nested factors the wild weight belongs to the outermost cluster", {
  nested <- lmer(strength ~ 1 + (1 | batch / cask), Pastes)
  weights <- deviations("wild", 3, aux.dist = "norm", model = nested) / (Pastes$strength - fixef(nested))
  expect_near(weights, weights[match(Pastes$batch, Pastes$batch), ], 1e-8)
  expect_length(unique(round(weights[, 1], 6)), 10)
})

test_that("cases are drawn at the chosen levels, and a repeated cluster counts twice", {
  data <- transform(as.data.frame(nlme::Oxide), row = 1:72, source = Source, lot = Lot, wafer = paste(Lot, Wafer))
  deep <- quiet(lmer(Thickness ~ 1 + (1 | Source / Lot / Wafer), data))
  for (mask in 1:15) {
    resample <- bitwAnd(mask, c(1, 2, 4, 8)) > 0
    drawn <- bootstrap(deep, type = "case", B = 12, resample = resample, .refit = FALSE, seed = 1)
    repeats <- vapply(
      drawn,
      function(d) {
        own <- list(rep(1, 72), d$Source, paste(d$Source, d$Lot), paste(d$Source, d$Lot, d$Wafer), 1:72)
        expect_identical(lengths(lapply(own, unique)), c(1L, 2L, 8L, 24L, 72L))
        copied <- d[c("source", "lot", "wafer", "row")]
        vapply(1:4, function(k) anyDuplicated(paste(own[[k]], copied[[k]])[!duplicated(own[[k + 1]])]) > 0, NA)
      },
      logical(4)
    )
    expect_identical(rowSums(repeats) > 0, resample)
  }
  expect_identical(unique(bootstrap(fit, ngrps, "case", 20, resample = c(TRUE, FALSE))$replicates), 18)
})

test_that("strata keep their sizes", {
  data <- transform(as.data.frame(nlme::Orthodont), id = Subject)
  model <- lmer(distance ~ age + (1 | Subject), data)
  by_name <- bootstrap(model, type = "case", B = 20, strata = "Sex", .refit = FALSE, seed = 1)
  expect_identical(by_name, bootstrap(model, type = "case", B = 20, strata = data$Sex, .refit = FALSE, seed = 1))
  expect_true(all(vapply(by_name, function(d) sum(d$Sex == "Male") == 64 && anyDuplicated(d$id[d$age == 8]) > 0, NA)))
  expect_error(bootstrap(model, type = "case", B = 2, strata = "age"), "varies within")
  expect_error(bootstrap(model, type = "case", B = 2, strata = "arm"), "arm")
  expect_error(bootstrap(model, type = "wild", B = 2, strata = "Sex"), "does not apply")
})

test_that("very many clusters are drawn with replacement too, within their strata", {
  set.seed(1)
  data <- data.frame(id = rep(1:1500, each = 2), label = rep(1:1500, each = 2), arm = rep(1:3 == 1, each = 2))
  data$y <- rnorm(1500)[data$id] + rnorm(3000)
  model <- lmer(y ~ arm + (1 | id), data)
  drawn <- bootstrap(model, type = "case", B = 20, strata = "arm", .refit = FALSE, seed = 1)
  expect_true(all(vapply(drawn, function(d) sum(d$arm) == 1000 && nlevels(d$id) == 1500, NA)))
  expect_near(mean(vapply(drawn, function(d) length(unique(d$label)), 1)) / 1500, 1 - exp(-1), 0.01)
  expect_near(
    bootstrap(model, fixef, "case", 1, strata = "arm", seed = 1)$replicates,
    fixef(update(model, data = drawn[[1]])),
    1e-6
  )
})

test_that("conditional draws have the right mean and covariance", {
  ml <- sleep_fit(REML = FALSE)
  modes <- t(as.matrix(ranef(ml)$Subject))
  posterior <- solve(solve(matrix(VarCorr(ml)$Subject, 2)) + crossprod(z) / sigma(ml)^2)
  own <- deviations(boot_scheme("conditional", "parametric", pool = "subject"), 20000, model = ml)[subject == 2, ]
  expect_near(rowMeans(own), z %*% (modes[, 2] - rowMeans(modes)), 0.8)
  expect_near(cov(t(own)), z %*% posterior %*% t(z) + sigma(ml)^2 * diag(10), 30)
  # At an ML fit the pools have the fitted covariance and variance.
  pooled <- matrix(deviations("conditional", 4000, model = ml), 10)
  expected <- z %*% VarCorr(ml)$Subject %*% t(z) + sigma(ml)^2 * diag(10)
  expect_near(tcrossprod(pooled) / ncol(pooled), expected, 0.03 * sqrt(tcrossprod(diag(expected))))
})

test_that("a generalised model resamples its reflated effects, and draws from its family", {
  counts <- quiet(glmer(
    y ~ 1 + (1 | g),
    data.frame(g = rep(1:4, each = 50), y = rep(c(1, 2, 4, 16) * 1e4, each = 50) + 0:1),
    poisson
  ))
  draws <- responses(counts, "residual", 200)[1:50, ]
  modes <- ranef(counts)$g[, 1] - mean(ranef(counts)$g[, 1])
  expected <- fixef(counts) + modes * counts@theta / sqrt(mean(modes^2))
  expect_near(apply(abs(outer(log(colMeans(draws)), expected, "-")), 1, min), 0, 0.01)
  expect_near(mean(apply(draws, 2, var) / colMeans(draws)), 1, 0.05)
  expect_error(bootstrap(counts, type = "wild", B = 2), "generalised.*residual")
})

test_that("rbootnoise adds to the intercepts a multiple of sigma", {
  added <- var(as.vector(deviations("residual", 4000, rbootnoise = 0.8)[sleepstudy$Days == 0, ])) -
    omega[1] -
    sigma(fit)^2
  expect_near(added, (0.8 * sigma(fit))^2, 35)
})

test_that("the named types are cases of boot_scheme()", {
  same <- list(
    parametric = c("parametric", "parametric"),
    residual = c("residual", "global"),
    case = c("case", "none"),
    conditional = c("conditional", "conditional")
  )
  for (type in names(same)) {
    by_scheme <- bootstrap(fit, fixef, do.call(boot_scheme, as.list(same[[type]])), 5, seed = 1)
    expect_identical(
      by_scheme[c("replicates", "type")],
      bootstrap(fit, fixef, type, 5, seed = 1)[c("replicates", "type")]
    )
  }
})

test_that("senseless schemes are refused, and poor ones say so", {
  expect_error(boot_scheme(), "same residuals")
  expect_error(boot_scheme("residual", "none"), "between")
  expect_error(boot_scheme("case", "global", pool = "subject"), "conditional")
  expect_error(boot_scheme("cases", "none"), "between")
  expect_output(print(boot_scheme("none", "global")), "undercover")
  expect_output(print(bootstrap(fit, fixef, boot_scheme("case", "parametric"), 2)), "undercover")
  expect_false(any(grepl("undercover", capture.output(boot_scheme("residual", "individual")))))
})

test_that("a scheme carries the options of any type to every function", {
  fit <- lmer(distance ~ age + (1 | Subject), nlme::Orthodont)
  cases <- list(
    list("wild", hccme = "hc3", aux.dist = "norm"),
    list("reb", reb_type = 1),
    list("case", resample = c(TRUE, TRUE), strata = "Sex"),
    list("residual", rbootnoise = 0.1, strata = "Sex"),
    list("parametric")
  )
  for (case in cases) {
    scheme <- do.call(boot_scheme, case)
    both <- function(f, field, ...) {
      given <- do.call(f, c(list(fit, type = case[[1]], B = 39, seed = 1, ...), case[-1]))
      expect_identical(f(fit, type = scheme, B = 39, seed = 1, ...)[[field]], given[[field]])
    }
    both(bootstrap, "replicates")
    both(bootstrap_pvals, "extreme")
    study <- function(types) coverage_study(fit, types, K = 3, B = 39, seed = 1)$width
    expect_identical(study(scheme), study(list(c(type = case[[1]], case[-1]))))
    if (case[[1]] == "wild") {
      both(bootstrap_confint, "lower", parm = "age")
      both(bootstrap_anova, "p.value")
    }
  }
  limits <- function(type) bootstrap_confint(fit, "age", type = type, B = 39, seed = 1)$lower
  expect_identical(limits(boot_scheme("wild")), limits("wild"))
  expect_error(bootstrap(fit, type = boot_scheme("wild", hccme = "hc3"), hccme = "hc2"), "both here and in")
  expect_error(boot_scheme("wild", hcme = "hc3"), "no argument `hcme`")
  expect_error(boot_scheme("wild", "global"), "must be a stage")
  expect_warning(bootstrap(fit, type = boot_scheme("parametric", hccme = "hc3"), B = 2), "no effect")
})
