# Accessors that are answered without the model: each equals the replicate's own, and a fresh fit's.

common_calls <- alist(
  fixef(x),
  sigma(x),
  logLik(x),
  vcov(x),
  fitted(x),
  residuals(x),
  coef(summary(x)),
  VarCorr(x),
  ranef(x),
  coef(x)
)

lme4_calls <- c(
  common_calls,
  alist(
    as.data.frame(VarCorr(x)),
    ranef(x, condVar = FALSE),
    resid(x, type = "pearson"),
    getME(x, "theta"),
    getME(x, "beta"),
    getME(x, "b"),
    getME(x, "y"),
    predict(x),
    predict(x, rows, re.form = NA),
    predict(x, newdata = rows, type = "response"),
    predict(x, strangers, allow.new.levels = TRUE)
  )
)

lme_calls <- c(
  common_calls,
  alist(
    residuals(x, level = 0, type = "pearson"),
    summary(x)$tTable,
    predict(x, rows, level = 0),
    predict(x, rows, level = 0:1),
    predict(x, strangers)
  )
)

# A value with its S4 parts opened, less the attributes that hold a call or an environment.
opened <- function(value) {
  if (isS4(value)) list(class(value), as.matrix(value)) else value
}

# All that a value has beside its numbers.
outline <- function(value) {
  value <- opened(value)
  list(class(value), dim(value), dimnames(value), names(value), if (is.list(value)) lapply(unclass(value), outline))
}

numbers_in <- function(value) {
  if (is.character(value)) quiet(as.double(value)) else numeric_parts(opened(value))
}

expect_sites_as_fresh <- function(case, type) {
  model <- quiet(case$fit(case$data()))
  variables <- unlist(lapply(read_spec(model)$factors, `[[`, "variables"))
  rows <- model_data(model)[c(9, 2, 30, 41), ]
  strangers <- rows
  strangers[[variables[1]]] <- replace(as.character(rows[[variables[1]]]), 2, "stranger")
  if (isS4(model)) {
    rows[3, setdiff(read_spec(model)$covariates, variables)] <- NA
  }
  scope <- list(rows = rows, strangers = strangers)
  own <- replicate_models(model, type = type, B = 1)[[1]]
  fresh <- fresh_fit(case, model, list(type = type))
  slow <- character()
  for (code in if (isS4(model)) lme4_calls else lme_calls) {
    of <- function(x) tryCatch(quiet(eval(code, c(scope, x = list(x)))), error = function(e) NULL)
    if (is.null(of(model)) || is.null(of(own))) {
      next
    }
    label <- paste(deparse(code), "by", type)
    answer <- site_answer(model, code, type, scope)
    expect_equal(opened(answer$value), opened(of(own)), tolerance = 1e-6, label = label)
    if (identical(case$fit, case$plain) && !is.null(of(fresh))) {
      expect_equal(outline(answer$value), outline(of(fresh)), label = label)
      expect_equal(numbers_in(answer$value), numbers_in(of(fresh)), tolerance = 5 * case$tolerance, label = label)
    }
    slow <- c(slow, if (answer$built && !answer$singular) deparse(code))
  }
  slow
}

site_cases <- c(
  awkward_lmer[c("split_plot", "bases", "weights_and_offsets", "excluded")],
  list(
    slopes = awkward(awkward_sleep(), function(d) lmer(y ~ poly(Days, 2) + (Days | Subject), d, offset = u)),
    two_terms = awkward(awkward_sleep(), function(d) lmer(y ~ Days + (Days || Subject) + (1 | half), d)),
    lme = awkward(awkward_sleep(), function(d) nlme::lme(y ~ Days + half, d, ~ Days | Subject))
  ),
  awkward_glmer[c("binomial", "poisson")],
  lme = awkward_lme[c("split_plot", "excluded")],
  if (has_lme4_2) awkward_lme4_2[c("autoscale", "diag")]
)

for (name in names(site_cases)) {
  test_that(paste("a fast accessor answers as a fresh fit does:", name), {
    skip_on_cran()
    slow <- expect_sites_as_fresh(site_cases[[name]], "parametric")
    # Under autoscale, lme4 reports these two for the scaled predictors.
    expect_identical(slow, if (name == "autoscale") c("logLik(x)", 'getME(x, "beta")') else character())
  })
}

test_that("where clusters are drawn, accessors are right, and those that ignore the clusters are fast", {
  skip_on_cran()
  for (name in c("weights_and_offsets", "lme")) {
    slow <- expect_sites_as_fresh(site_cases[[name]], "case")
    expect_false(any(c("fixef(x)", "VarCorr(x)", "vcov(x)", "predict(x, rows, level = 0)") %in% slow))
  }
})

slopes_fit <- function() lmer(Reaction ~ Days + (Days | Subject), sleepstudy)

# The replicates of `.f`, and those that it gives on whole models.
expect_as_whole <- function(.f, model = slopes_fit(), B = 30) {
  run <- function(.f) quiet(bootstrap(model, .f, B = B, seed = 1))
  fast <- run(.f)
  whole <- run(function(x) do.call(.f, list(x)))
  expect_equal(fast$t, whole$t, tolerance = 1e-7)
  expect_identical(lengths(fast$error), lengths(whole$error))
  expect_identical(fast$warning, whole$warning)
  expect_true(all(apply(fast$t, 2, sd, na.rm = TRUE) > 0))
}

test_that("newdata may change between replicates", {
  expect_as_whole(function(x) predict(x, data.frame(Days = runif(3)), re.form = NA))
  expect_as_whole(function(x) predict(x, data.frame(Days = sample(2, 1), Subject = "308")))
  expect_as_whole(function(x) unname(predict(x, sleepstudy[sample(180, 2), ])))
  expect_as_whole(function(x) sapply(1:3, function(day) predict(x, data.frame(Days = day), re.form = ~0)))
})

test_that("a rare branch gets the whole model, and one that is kept stays valid", {
  kept <- list()
  expect_as_whole(function(x) if (fixef(x)[2] > 12) max(hatvalues(x)) + x@beta[2] else sigma(x))
  b <- bootstrap(slopes_fit(), B = 40, seed = 1, function(x) {
    if (fixef(x)[2] > 12) {
      kept[[length(kept) + 1]] <<- function() x
    }
    fixef(x)
  })
  expect_gt(length(kept), 1)
  expect_equal(t(sapply(kept, function(model) fixef(model()))), b$t[b$t[, 2] > 12, ])
})

test_that("a name that stands for something else is left alone", {
  other <- lmer(Reaction ~ 1 + (1 | Subject), sleepstudy)
  helper <- function(scale, model) scale * fixef(model)
  expect_as_whole(function(x) helper(2, x) + helper(model = other, 1))
  expect_as_whole(function(x) sigma(x) + sapply(list(other), function(x) sigma(x)))
  expect_as_whole(function(x) sigma(x) + with(list(x = other), sigma(x)))
  expect_as_whole(function(x) {
    first <- sigma(x)
    x <- other
    first + sigma(x)
  })
  expect_as_whole(function(x) {
    s <- summary(x)
    c(s$sigma, coef(s)[, 2], s$logLik)
  })
  expect_as_whole(function(.) c(fixef(.), other %>% sigma(.) + sigma(.)))
  local({
    sigma <- function(object) 2 * stats::sigma(object)
    expect_as_whole(function(x) sigma(x))
  })
})

test_that("one column of ranef() is the same without its variances", {
  columns <- function(x) c(ranef(x)$Subject[, 1], ranef(x)[[1]]$Days, attr(ranef(x)$Subject, "postVar")[1])
  expect_as_whole(columns)
  expect_as_whole(function(x) ranef(x)$Days[[2]], nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject))
})

test_that("singular replicates are answered as the fitter answers them", {
  model <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff)
  expect_as_whole(function(x) c(as.data.frame(VarCorr(x))$sdcor, ranef(x)$Batch[1, 1]), model, 100)
  expect_as_whole(function(x) as.data.frame(VarCorr(x))$sdcor, lmer(Reaction ~ (Days | Subject), sleepstudy[1:40, ]))
})
