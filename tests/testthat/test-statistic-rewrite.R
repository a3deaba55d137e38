# The fast route must not change what a function means. Each is compared with itself on fresh fits.
fit <- sleep_fit()
other <- lmer(Reaction ~ 1 + (1 | Subject), sleepstudy)

# Unless a test says otherwise, the rewriter must get it right with no help from the audit.
expect_as_fresh <- function(.f, model = fit, by_audit = FALSE) {
  said <- capture_messages(result <- bootstrap(model, .f, B = 3, seed = 1))
  expect_identical(any(grepl("computed again", said)), by_audit)
  fresh <- quiet(bootstrap(model, .f, B = 3, seed = 1, control = on_engine("r")))
  expect_equal(result$t, fresh$t, tolerance = 1e-3)
  invisible(unname(result$t))
}

test_that("data.table gives names its own meanings, and changes values in place", {
  skip_without("data.table")
  home <- list2env(list(g = data.table::data.table(Days = c(0, 3, 9))), parent = globalenv())
  by_day <- evalq(function(x) g[, predict(x, data.frame(Days), re.form = NA), by = Days]$V1, home)
  expect_near(expect_as_fresh(by_day)[1, ], c(247.62, 275.86, 332.32), 0.01)
  sorted <- function(x) {
    v <- as.data.frame(VarCorr(x))
    data.table::setorderv(v, "vcov", -1)
    v$sdcor[v$grp == "Residual"]
  }
  expect_near(expect_as_fresh(sorted)[3], 25.553, 0.001)
  rows <- data.frame(Days = 0)
  expect_as_fresh(function(x) {
    vapply(
      c(1, 5),
      function(day) {
        data.table::set(rows, 1L, "Days", day)
        predict(x, rows, re.form = NA)
      },
      1
    )
  })
})

test_that("the model's name may be given to another model", {
  skip_without("foreach")
  `%do%` <- foreach::`%do%`
  both <- expect_as_fresh(function(x) foreach::foreach(x = list(x, other), .combine = c) %do% sigma(x))
  expect_equal(both[, 2], rep(sigma(other), 3))
  swap <- function() assign("x", other, parent.frame())
  swapped <- expect_as_fresh(function(x) {
    first <- sigma(x)
    swap()
    c(first, sigma(x), sapply(1, function(i) sigma(x)))
  })
  expect_equal(c(swapped[, 2:3]), rep(sigma(other), 6))
})

test_that("a variable is an alias only once it is assigned", {
  s <- summary(fit)
  centred <- function(x) {
    b0 <- coef(s)[, 1]
    s <- summary(x)
    (coef(s)[, 1] - b0) / coef(s)[, 2]
  }
  expect_near(expect_as_fresh(centred)[1, ], c(-0.588, -0.597), 0.001)
})

test_that("an argument may be missing", {
  pred <- function(m, newdata) predict(m, newdata, level = 0)
  model <- nlme::lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject)
  expect_false(anyNA(expect_as_fresh(function(x) unname(pred(x)[1:2]), model)))
})

test_that("usual code stays fast", {
  skip_without("boot")
  scope <- list(share = function(v) v[1] / sum(v), values = 1:2, family = binomial())
  codes <- alist(
    share(as.data.frame(VarCorr(x))$vcov),
    values[which.max(fixef(x))],
    fixef(x)[abs(fixef(x)) > sigma(x)],
    tryCatch(sapply(1:2, function(j) pnorm(fixef(x)[j] / sigma(x))), error = function(e) NA),
    data.frame(x = stats::quantile(residuals(x), 0.9)),
    fixef(x) %>% exp(),
    family$linkinv(boot::inv.logit(fixef(x))),
    with(as.data.frame(VarCorr(x)), vcov[1])
  )
  for (code in codes) {
    expect_false(site_answer(fit, code, scope = scope)$built, label = deparse1(code))
  }
})

test_that("the audit catches what the rewriter cannot see", {
  # This helper leaves a promise in its caller, and only after the shortcut has been trusted.
  swap_later <- function(is_due) if (is_due) delayedAssign("x", other, environment(), parent.frame())
  spared <- c(sigma(fit), bootstrap(fit, sigma, B = 1, seed = 1)$replicates)
  .f <- function(x) {
    swap_later(min(abs(sigma(x) - spared)) > 1e-3)
    fixef(x)[[1]]
  }
  expect_equal(expect_as_fresh(.f, by_audit = TRUE)[-1], rep(fixef(other)[[1]], 2))
  # A checkpoint remembers the route, and holds only right values.
  control <- bootstrap_control(checkpoint = withr::local_tempfile())
  expect_message(bootstrap(fit, .f, B = 4, seed = 1, control = control), class = "mixstrap_slow_route")
  expect_no_message(longer <- bootstrap(fit, .f, B = 6, seed = 1, control = control))
  expect_equal(longer$replicates[-1], rep(fixef(other)[[1]], 5))
})

test_that("a failure that only the fast route has is audited, wherever it falls", {
  .f <- function(x) if (sigma(x) > 28) sapply(1, function(i, rows) predict(x, rows, level = 0)[[1]]) else sigma(x)
  model <- nlme::lme(Reaction ~ Days, sleepstudy, ~ Days | Subject)
  expect_null(unlist(quiet(bootstrap(model, .f, B = 60, seed = 1))$error))
})

test_that("the audit's calls are not counted", {
  seen <- new.env()
  seen$values <- NULL
  result <- bootstrap(fit, function(x) seen$values[length(seen$values) + 1] <- sigma(x), B = 30, seed = 1)
  expect_equal(utils::tail(seen$values, 30), result$replicates)
})
