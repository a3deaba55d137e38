# Generated cases of mmrm, metafor, lists of fits and planned models. Each replicate is compared with a fresh fit to the
# data that `.refit = FALSE` gives.

# How far the engine's criterion is above that of a `fresh` fit, and how far their fixed effects are apart.
must_match <- function(ours, fresh, criterion, slack) {
  p <- length(stats::coef(fresh))
  gap <- ours[p + 1] - criterion
  if (!isTRUE(gap < slack)) {
    end_case("wrong", paste("the criterion is above a fresh fit's by", gap))
  }
  if (gap > -slack && max(abs(ours[seq_len(p)] - stats::coef(fresh)) / sqrt(diag(stats::vcov(fresh)))) > 0.01) {
    end_case("wrong", "the fixed effects differ from a fresh fit's")
  }
}

with_deviance <- function(x) c(stats::coef(x), -2 * c(stats::logLik(x)))

meta_table <- function() {
  sizes <- sample(1:4, pick(7, 12), TRUE)
  data <- data.frame(study = rep(sample(letters, length(sizes)), sizes), effect = sequence(sizes))
  k <- nrow(data)
  data[c("lab", "dose", "vi")] <- list(sample(4, k, TRUE), stats::rnorm(k), stats::runif(k, 0.02, 0.4))
  data$g <- 0.3 *
    data$dose +
    stats::rnorm(26, sd = pick(0, 0.5))[factor(data$study, letters)] +
    stats::rnorm(k, sd = 0.6)
  data[sample(k), ]
}

meta_randoms <- list(
  NULL,
  ~ 1 | study,
  ~ 1 | study / effect,
  list(~ 1 | study, ~ 1 | lab),
  list(~ 1 | lab, ~ 1 | study / effect)
)

meta_case <- function(note) {
  data <- meta_table()
  random <- pick(meta_randoms)
  rho <- if (is.null(random) && chance(0.8)) 0 else pick(0, 0.5)
  is_plain <- is.null(random) && rho == 0
  arguments <- list(
    mods = pick(~1, ~dose),
    method = pick("ML", "REML"),
    test = pick("z", if (is_plain) "knha" else "t")
  )
  type <- if (is.list(random) && rho > 0) "parametric" else pick("parametric", "case")
  note(deparse1(random), rho, deparse1(arguments), type)
  covariance <- (rho * outer(data$study, data$study, `==`) + (1 - rho) * diag(nrow(data))) * sqrt(tcrossprod(data$vi))
  fit <- function(data, V) {
    own <- if (is_plain) list(vi = quote(vi)) else list(V = if (rho > 0) V else quote(vi), random = random)
    must_fit(do.call(
      if (is_plain) metafor::rma.uni else metafor::rma.mv,
      c(quote(g), own, arguments, list(data = data))
    ))
  }
  model <- fit(data, covariance)
  drawn <- bootstrap(model, type = type, B = 2, seed = 1, .refit = FALSE)
  ours <- bootstrap(model, with_deviance, type, 2, seed = 1, control = bootstrap_control(engine = "rust"))$t
  for (b in 1:2) {
    own <- if (type == "case") drawn[[b]] else replace(data, "g", drawn[b])
    fresh <- fit(own, attr(own, "V") %||% covariance)
    must_match(ours[b, ], fresh, -2 * c(stats::logLik(fresh)), 1e-4)
  }
}

visit_table <- function() {
  data <- expand.grid(time = c(0, 1, 3, 7), id = paste0("s", 1:40), stringsAsFactors = FALSE)
  data$visit <- factor(data$time)
  data$arm <- factor(rep(c("a", "b"), each = 4))
  data$base <- stats::rnorm(40)[factor(data$id)]
  data$y <- data$base + c(replicate(40, stats::arima.sim(list(ar = 0.5), 4))) * (1 + data$time / 7)
  data$y[sample(160, 20)] <- NA
  data$w <- stats::runif(160, 0.5, 2)
  data[sample(160), ]
}

mmrm_types <- c("us", "toep", "toeph", "ad", "adh", "ar1", "ar1h", "cs", "csh", "sp_exp")

mmrm_case <- function(note, structure = pick(mmrm_types), type = pick("parametric", "case"), by_arm = chance(0.4)) {
  data <- visit_table()
  term <- sprintf(
    "%s(%s | %sid)",
    structure,
    if (structure == "sp_exp") "time" else "visit",
    if (by_arm) "arm / " else ""
  )
  formula <- stats::as.formula(paste("y ~ base + arm * visit +", term))
  is_weighted <- chance(0.5)
  reml <- chance(0.7)
  note(term, type, is_weighted, reml)
  fit <- function(data) must_fit(mmrm::mmrm(formula, data, if (is_weighted) data$w, reml = reml))
  model <- fit(data)
  drawn <- bootstrap(model, type = type, B = 2, seed = 1, .refit = FALSE)
  ours <- bootstrap(model, with_deviance, type, 2, seed = 1, control = bootstrap_control(engine = "rust"))$t
  for (b in 1:2) {
    own <- if (type == "case") drawn[[b]] else replace(data[!is.na(data$y), ], "y", list(c(drawn[[b]])))
    fresh <- fit(own)
    must_match(ours[b, ], fresh, -2 * c(stats::logLik(fresh)), 1e-3)
  }
}

mediation_table <- function(clusters = 12) {
  data <- data.frame(id = gl(clusters, 6), x = rep(0:1, each = 6))
  data$m <- 0.8 * data$x + stats::rnorm(clusters)[data$id] + stats::rnorm(nrow(data))
  data$y <- 0.5 * data$m + stats::rnorm(clusters)[data$id] + stats::rnorm(nrow(data))
  data$z <- stats::rbinom(nrow(data), 1, stats::plogis(data$m / 2))
  data
}

member_fits <- list(
  m = alist(lme4::lmer(m ~ x + (1 | id), data), nlme::lme(m ~ x, data, ~ 1 | id)),
  y = alist(
    lme4::lmer(y ~ m + x + (1 | id), data),
    stats::lm(y ~ m + x, data),
    stats::glm(z ~ m + x, stats::binomial, data),
    nlme::gls(y ~ m + x, data, nlme::corCompSymm(form = ~ 1 | id))
  )
)

# Each fit of a list is that to the same clusters, or to a response of its own.
several_case <- function(note) {
  data <- mediation_table()[sample(72), ]
  calls <- lapply(member_fits, pick)[sample(2)]
  type <- pick("case", "parametric")
  note(deparse1(calls), type)
  fit <- function(call, data) must_fit(eval(call, list2env(list(data = data))))
  slopes <- function(fits) {
    vapply(fits, function(own) (if (inherits(own, "lm")) stats::coef(own) else fixef(own))[[2]], 1)
  }
  fits <- lapply(calls, fit, data)
  drawn <- lapply(bootstrap(fits, type = type, B = 1, seed = 1, .refit = FALSE, orig_data = data), `[[`, 1)
  own_data <- function(name) {
    response <- all.vars(stats::formula(fits[[name]]))[1]
    if (type == "case") {
      cbind(drawn$m[c("id", "x", "m")], drawn$y[intersect(c("y", "z"), names(drawn$y))])
    } else {
      replace(data, response, drawn[name])
    }
  }
  fresh <- Map(fit, calls, lapply(names(calls), own_data))
  must_equal(bootstrap(fits, slopes, type, 1, seed = 1)$t, slopes(fresh), "a list of fits", 2e-3)
}

# A planned model and a fit of its design give the same tests.
planned_case <- function(note) {
  data <- expand.grid(time = 0:3, id = 1:pick(8, 14))
  data[c("arm", "site")] <- list(
    c("a", "b")[1 + data$id %% 2],
    pick(list((data$id + 1) %/% 4, (data$id + data$time) %% 5))
  )
  random <- pick("(1 | id)", "(time | id)", "(1 | id) + (1 | site)")
  family <- pick("gaussian", "binomial", "poisson")
  formula <- stats::as.formula(paste("y ~ arm + time +", random))
  data$y <- stats::rbinom(nrow(data), 1, 0.5)
  model <- must_fit(if (family == "gaussian") lme4::lmer(formula, data) else lme4::glmer(formula, data, family))
  truth <- replace(mixed_parameters(model), TRUE, stats::runif(length(mixed_parameters(model)), 0.1, 0.5))
  settings <- list(rows = pick(list(NULL, 6)), dropout = pick(list(NULL, ~ 0.1 * (time > 0) | id)))
  settings$clusters <- pick(list(NULL, list(id = c(a = 9, b = 12))))
  settings$alternative <- pick("two.sided", "greater")
  note(random, family, deparse1(settings))
  run <- function(...) attr(do.call(power_study, c(list(...), settings, K = 3, B = 0, seed = 1)), "p.values")
  must_equal(
    run(planned_model(formula, data[-5], truth, family), "arm"),
    run(model, "arm", truth),
    "a planned model",
    1e-3
  )
}

# The test fails unless a `case` is right, or its own fitter cannot fit it.
expect_case <- function(case, seed, ...) {
  withr::local_seed(seed)
  label <- ""
  ended <- function(e) paste(e$verdict, label, conditionMessage(e))
  verdict <- tryCatch(quiet(c(case(function(...) label <<- paste(...), ...), "right")), ended_case = ended)
  testthat::expect_match(verdict, "^right|^unfitted")
  verdict == "right"
}
