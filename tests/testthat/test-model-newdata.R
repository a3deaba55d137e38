# Predictions at new rows: against the fit's own values, and against fits in which the term is a plain column.
naps <- transform(sleepstudy, half = ifelse(Days < 5, "early", "late"), u = 1 + as.integer(Subject) %% 3)

estimates <- function(model, newdata = NULL, ...) {
  quiet(predict(bootstrap(model, fixef, B = 5, seed = 1), newdata, ...))$estimate
}

fitters <- list(
  lme4 = function(fixed, data = naps) quiet(do.call(lmer, list(update(fixed, ~ . + (1 | Subject)), data, FALSE))),
  nlme = function(fixed, data = naps, ...) nlme::lme(fixed, data, ~ 1 | Subject, method = "ML", ...),
  gls = function(fixed, data = naps, ...) {
    do.call(nlme::gls, list(fixed, data, nlme::corCompSymm(form = ~ 1 | Subject), method = "ML", ...))
  },
  glmmTMB = function(fixed, data = naps, ...) {
    quiet(do.call(glmmTMB::glmmTMB, list(update(fixed, ~ . + (1 | Subject)), data, ...)))
  }
)

test_that("an offset counts, whether it is an argument or a term", {
  skip_without("glmmTMB")
  models <- list(
    glmer(incidence ~ period + (1 | herd), cbpp, poisson, offset = log(size)),
    glmer(incidence ~ period + offset(log(size)) + (1 | herd), cbpp, poisson),
    glmmTMB::glmmTMB(incidence ~ period + (1 | herd), cbpp, poisson, offset = log(size))
  )
  for (model in models) {
    expect_near(estimates(model, type = "response")[1], 2.693, 0.004)
    expect_near(estimates(model, data.frame(period = 1, size = c(14, 28)), type = "response"), c(2.693, 5.386), 0.008)
    expect_error(estimates(model, data.frame(period = 1)), "lacks size")
  }
  zeros <- quiet(glmmTMB::glmmTMB(incidence ~ period + (1 | herd), cbpp, poisson, ziformula = ~ offset(size / 10)))
  expect_equal(estimates(zeros, data.frame(period = 1)), fixef(zeros)$cond[[1]])
})

test_that("text and computed factors keep the levels of the fit", {
  children <- transform(as.data.frame(nlme::Orthodont), Sex = as.character(Sex))
  model <- nlme::lme(distance ~ age + Sex, children, ~ 1 | Subject)
  expect_near(estimates(model, expand.grid(age = 10, Sex = c("Male", "Female"))), c(24.31, 21.99), 0.005)
  expect_near(estimates(model, data.frame(age = "10", Sex = "Male")), 24.31, 0.005)
  expect_error(estimates(model, data.frame(age = 10, Sex = "male")), '"male", a new level')
  expect_error(estimates(model, data.frame(age = "ten", Sex = "Male")), "same type")
  by_age <- nlme::lme(distance ~ factor(age), children, ~ 1 | Subject)
  expect_near(estimates(by_age, data.frame(age = c(10, 14))), c(23.17, 26.09), 0.005)
})

test_that("the random effects keep their basis too", {
  model <- nlme::lme(Reaction ~ poly(Days, 2), sleepstudy, ~ poly(Days, 2) | Subject)
  expect_near(estimates(model, sleepstudy[7:10, ], NULL), c(372.8, 392.6, 412.2, 431.7), 0.06)
})

for (name in names(fitters)) {
  test_that(paste("a row's prediction does not depend on the other rows:", name), {
    skip_without("glmmTMB")
    fit <- fitters[[name]]
    centred <- fit(Reaction ~ I(Days - mean(Days)))
    expect_near(estimates(centred, data.frame(Days = 7:9)), c(324.7, 335.1, 345.6), 0.06)
    terms <- alist(scale(Days)[, 1], I(scale(Days)^2), cut(Days, 3), rank(Days), relevel(factor(half), "late"))
    for (term in terms) {
      model <- fit(eval(bquote(Reaction ~ .(term))))
      own <- estimates(model)
      expect_equal(estimates(model, naps[c(10, 3, 4), ]), own[c(10, 3, 4)], label = deparse(term))
      expect_equal(estimates(model, naps[9, ]), own[9], label = deparse(term))
    }
    expect_error(estimates(fit(Reaction ~ rank(Days)), data.frame(Days = 2.5)), "depends on all rows")
  })
}

test_that("a centre is that of all the rows that the fitter saw", {
  holes <- transform(naps, Reaction = replace(Reaction, Days == 9 & u == 1, NA))
  plain <- estimates(fitters$lme4(Reaction ~ Days, holes), data.frame(Days = 12))
  expect_equal(estimates(fitters$lme4(Reaction ~ I(Days - mean(Days)), holes), data.frame(Days = 12)), plain)
  qif <- function(formula) predict(fit_qif(formula, holes, "Days", lambda1 = 1), data.frame(Days = 12), re.form = NA)
  expect_equal(qif(Reaction ~ I(Days - mean(Days)) + (1 | Subject)), qif(Reaction ~ Days + (1 | Subject)))
})

test_that("no variable is taken from the workspace, and a constant that has changed is refused", {
  x <- 1:3
  data <- transform(naps, x = Days)
  for (fixed in c(Reaction ~ x, Reaction ~ splines::ns(x, 2))) {
    expect_error(estimates(fitters$lme4(fixed, data), data.frame(X = 7:9)), "lacks x")
  }
  centre <- 4
  model <- lmer(Reaction ~ I(Days - centre) + (1 | Subject), naps)
  expect_near(estimates(model, data.frame(Days = 7, centre = 100)), 324.7, 0.06)
  centre <- 9
  expect_error(estimates(model, data.frame(Days = 7)), "has changed")
})

test_that("a basis is still known when the data are gone", {
  gone <- naps
  model <- lmer(Reaction ~ splines::ns(Days, 2) + (1 | Subject), gone)
  own <- estimates(model)
  rm(gone)
  expect_equal(estimates(model, data.frame(Days = c(3, 1))), own[c(4, 2)])
  expect_error(estimates(model, data.frame(days = 3)), "lacks Days")
  without_data <- function(fixed, rows = transform(naps, dose = factor(10 * u))) lmer(fixed, rows)
  labelled <- without_data(Reaction ~ factor(u, 1:3, c("a", "b", "c")) + (1 | Subject))
  expect_equal(estimates(labelled, naps[c(11, 1), ]), estimates(labelled)[c(11, 1)])
  for (fixed in c(Reaction ~ I(Days - mean(Days)) + (1 | Subject), Reaction ~ as.numeric(dose) + (1 | Subject))) {
    expect_error(estimates(without_data(fixed), data.frame(Days = 7, dose = factor(20))), "cannot be evaluated")
  }
})

test_that("an empty cell is not estimable", {
  model <- fitters$lme4(Reaction ~ half * factor(u), naps[naps$half == "early" | naps$u != 2, ])
  cells <- expand.grid(half = c("early", "late"), u = 1:3)
  result <- bootstrap(model, fixef, B = 99, seed = 1)
  expect_message(band <- predict(result, cells), "cannot estimate 1 row")
  expect_identical(which(is.na(band$estimate + band$lower)), 4L)
  expect_equal(band$estimate[-4], c(tapply(naps$Reaction, naps[c("half", "u")], mean))[-4])
  expect_identical(estimates(model, cells[4, ]), NA_real_)
})

test_that("a fit whose columns are coded otherwise now still predicts", {
  model <- withr::with_options(
    list(contrasts = c("contr.sum", "contr.poly")),
    quiet(lmer(Reaction ~ half + (half | Subject), naps))
  )
  expect_equal(estimates(model, naps[c(1, 20), ], NULL), unname(fitted(model)[c(1, 20)]))
})

test_that("a new class in a known school gets the school's interval, and is told so", {
  result <- bootstrap(lmer(strength ~ 1 + (1 | batch / cask), Pastes), B = 199, seed = 1)
  new <- data.frame(batch = "A", cask = "new")
  expect_message(band <- predict(result, new, NULL), "has not seen")
  expect_equal(band$se, predict(result, new, ~ (1 | batch))$se)
  expect_gt(predict(result, new, NULL, interval = "prediction")$se, 2 * band$se)
  expect_error(predict(result, new, ~ (1 | cask)), "not among")
})

test_that("the model's own rows catch a term that no rule knows of", {
  within_subject <- function(x, id) x - stats::ave(x, id, FUN = function(v) sum(v) / 20)
  model <- lmer(Reaction ~ within_subject(Days, Subject) + (1 | Subject), sleepstudy)
  expect_equal(estimates(model, sleepstudy[3, ], NULL), unname(fitted(model)[3]))
  expect_error(estimates(model, data.frame(Days = c(0.5, 20), Subject = "308")), "depends on all rows")
})

test_that("the covariates of a nonlinear fit follow the same rules", {
  fit <- quiet(theoph_fit(covariates = list(CL = ~ I(scale(Wt)^2), V = ~ cut(Wt, 2)), control = brief))
  expect_equal(predict(fit, theoph_data()[c(15, 2), ]), fitted(fit)[c(15, 2)])
  expect_equal(predict(fit, transform(theoph_data()[c(15, 2), ], Time = factor(Time))), fitted(fit)[c(15, 2)])
})

test_that("predictors of every type and spelling give the fitted values", {
  data <- transform(naps, date = as.Date("2020-01-01") + Days, f = gl(3, 1, 180), id = as.integer(Subject))
  data[c("my x", "X")] <- list(sin(1:180), cbind(a = cos(1:180), b = 1:180 %% 7))
  formulas <- c(
    Reaction ~ X + date + (1 | id),
    Reaction ~ C(f, helmert) + exp(`my x`) + (f || Subject),
    Reaction ~ poly(Days, `my x`, degree = 2) + (1 | half:id)
  )
  models <- lapply(formulas, function(formula) quiet(lmer(formula, data)))
  models <- c(models, lmer(Reaction ~ . - Subject + (1 | Subject), sleepstudy))
  if (has_lme4_2) {
    models <- c(models, lmer(Reaction ~ Days + (1 | Subject), data, control = lmerControl(autoscale = TRUE)))
  }
  for (model in models) {
    expect_equal(estimates(model, data[c(16, 2), ], NULL), unname(fitted(model)[c(16, 2)]))
  }
})
