# A glmmTMB replicate, placed or refitted, answers as a fresh fit to its data does.
skip_without("glmmTMB")
glmmTMB <- glmmTMB::glmmTMB
nbinom2 <- tmb_family("nbinom2")

accessors <- list(
  fixef = function(m) unlist(fixef(m)),
  parameters = mixed_parameters,
  logLik = function(m) c(m$fit$objective, attr(logLik(m), "df"), nobs(m)),
  table = function(m) coef(summary(m))$cond[, 1:3],
  VarCorr = function(m) unlist(VarCorr(m)$cond),
  ranef = function(m) lapply(ranef(m)$cond, as.matrix),
  residuals = function(m) as.vector(residuals(m))
)

slow_accessors <- list(
  condVar = function(m) as.data.frame(ranef(m))$condsd,
  se = function(m) predict(m, se.fit = TRUE)$se.fit,
  drop1 = function(m) drop1(m)$AIC,
  emmeans = function(m) as.matrix(summary(emmeans::emmeans(m, "x"))[2:3])
)

counts <- zero_counts()
holes <- transform(counts, y = replace(y, 3, NA), z = replace(z, 50, NA))
trials <- transform(cbpp, x = as.integer(period), y = incidence / size)
naps <- transform(awkward_sleep(), x = Days, day = factor(Days))

cases <- list(
  zeros = awkward(counts, function(d) glmmTMB(y ~ x + (1 | g), d, nbinom2, ziformula = ~1), thorough = TRUE),
  computed = awkward(
    counts,
    function(d) glmmTMB(y ~ scale(x) + offset(log(w)) + (1 | g), d, poisson, ziformula = ~f, weights = w),
    function(d) glmmTMB(y ~ s + offset(log(w)) + (1 | g), d, poisson, ziformula = ~f, weights = w),
    "case"
  ),
  dispersion = awkward(
    counts,
    function(d) glmmTMB(y ~ x + (1 | g), d, tmb_family("nbinom1"), dispformula = ~z, offset = log(w)),
    types = "case"
  ),
  excluded = awkward(
    holes,
    function(d) glmmTMB(y ~ x + (1 | g), d, poisson, ziformula = ~z, na.action = na.exclude),
    types = "parametric"
  ),
  collinear = awkward(
    transform(counts, twice = 2 * x),
    function(d) glmmTMB(y ~ x + twice + (1 | g), d, nbinom2, control = glmmTMB::glmmTMBControl(rank_check = "adjust")),
    types = "parametric"
  ),
  # Without a start, glmmTMB takes seconds over this one.
  inverse = awkward(
    transform(counts, y = positive + 10),
    function(d) glmmTMB(y ~ x + (1 | g), d, Gamma, start = list(beta = c(0.07, 0), theta = -4)),
    types = "parametric"
  ),
  linear = awkward(naps, function(d) glmmTMB(y ~ x + (x | Subject), d, REML = TRUE), types = "wild"),
  two_columns = awkward(
    trials,
    function(d) glmmTMB(cbind(incidence, size - incidence) ~ x + (1 | herd), d, binomial),
    function(d) glmmTMB(y ~ x + (1 | herd), d, binomial, weights = size),
    "parametric",
    broken = "residuals"
  ),
  tweedie = awkward(
    transform(counts, y = positive * (count > 2)),
    function(d) glmmTMB(y ~ x + (1 | g), d, tmb_family("tweedie")),
    types = "parametric"
  ),
  ar1 = awkward(
    transform(weekly_counts(), y = sqrt(y)),
    function(d) glmmTMB(y ~ x + ar1(0 + week | plot), d),
    types = "case"
  ),
  random_zeros = awkward(
    counts,
    function(d) glmmTMB(y ~ x + (1 | g), d, poisson, ziformula = ~.),
    types = "parametric"
  ),
  held = awkward(
    counts,
    function(d) glmmTMB(y ~ x + (1 | g), d, nbinom2, start = list(theta = -1), map = list(theta = factor(NA))),
    types = "parametric",
    because = "held fixed"
  )
)

for (name in names(cases)) {
  test_that(paste("a glmmTMB replicate answers as a fresh fit does:", name), {
    skip_on_cran()
    skip_without("emmeans")
    case <- cases[[name]]
    model <- fit_zoo(case)
    expect_match(quiet(engine_obstacle(open_model(model))) %||% "none", case$because %||% "none")
    for (type in case$types) {
      fresh <- fresh_fit(case, model, list(type = type))
      is_thorough <- isTRUE(case$thorough) && type == "case"
      asked <- c(accessors[!names(accessors) %in% case$broken], if (is_thorough) slow_accessors)
      expected <- lapply(asked, function(accessor) quiet(accessor(fresh)))
      for (engine in c(if (is.null(case$because)) "rust", if (is_thorough || !is.null(case$because)) "r")) {
        replicate <- quiet(replicate_models(model, type, 1, control = on_engine(engine)))[[1]]
        expect_s3_class(replicate, "glmmTMB")
        got <- lapply(asked, function(accessor) quiet(accessor(replicate)))
        expect_equal(got, expected, tolerance = 5e-3, ignore_attr = TRUE, label = paste(engine, type))
      }
    }
  })
}

test_that("a fit that glmmTMB must draw says so, and keeps to its seed through workers and checkpoints", {
  skip_without_processes()
  skip_without("future")
  withr::local_options(mixstrap.former_draws = TRUE)
  data <- transform(counts, y = pmax(1, y))
  models <- list(
    r = quiet(glmmTMB(y ~ x + (1 | g), data, tmb_family("truncated_poisson"))),
    rust = fit_zoo(cases$zeros)
  )
  expect_message(bootstrap(models$r, fixef, "parametric", 1), "with glmmTMB")
  expect_gte(min(quiet(responses(models$r, "parametric", 20))), 1)
  cluster <- parallel::makePSOCKcluster(1)
  withr::defer({
    future::plan(future::sequential)
    parallel::stopCluster(cluster)
  })
  future::plan(future::cluster, workers = cluster)
  for (engine in names(models)) {
    run <- function(B, ...) {
      quiet(bootstrap(models[[engine]], fixef, "parametric", B, seed = 3, control = bootstrap_control(...)))
    }
    withr::local_seed(1)
    before <- .Random.seed
    whole <- run(3)
    expect_identical(.Random.seed, before)
    expect_identical(whole$engine, engine)
    expect_equal(run(3, distribute = TRUE)$t, whole$t)
    path <- withr::local_tempfile()
    run(2, checkpoint = path)
    expect_equal(run(3, checkpoint = path)$t, whole$t)
  }
})
