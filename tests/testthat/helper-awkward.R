# Fits that are awkward to rebuild, for test-replicates.R.

# The current stack has lme4 2. Tests of its features are not defined elsewhere, as a skip would fail CI.
has_lme4_2 <- packageVersion("lme4") >= "2.1"

# `fit` fits the awkward model to `data`. `plain` fits the same model from columns that hold its computed variables,
# with the response in `y`. It is the reference: a fresh fit to the data that `.refit = FALSE` returns.
# `...` may give a predictor as the `focus` of other packages, and accessors that are `broken` for a fresh fit too.
awkward <- function(data, fit, plain = fit, types = c("parametric", "case"), tolerance = 2e-3, ...) {
  list(data = function() data, fit = fit, plain = plain, types = types, tolerance = tolerance, ...)
}

awkward_sleep <- function() {
  days <- sleepstudy$Days
  subject <- as.integer(sleepstudy$Subject)
  data <- cbind(sleepstudy, y = sleepstudy$Reaction, z = sin(1:180), u = cos(subject), w = 1 + days / 9)
  data <- cbind(data, Minutes = 1440 * days, half = factor(days > 4), id = 10 * subject)
  data[-c(1:4, 25, 171:173), ]
}

awkward_holes <- function() {
  data <- awkward_sleep()
  data$y[c(3, 50)] <- NA
  data$z[100] <- NA
  data
}

awkward_oats <- function() transform(as.data.frame(nlme::Oats), y = yield)

awkward_skewed <- function() {
  withr::with_seed(1, {
    data <- data.frame(g = rep(1:14, each = 7), x = runif(98))
    mean <- exp(1 + data$x + rnorm(14, sd = 0.5)[data$g])
    transform(data, y = rgamma(98, 16, 16 / mean), count = rnbinom(98, mu = mean, size = 4))
  })
}

inner_draws <- list(
  list(type = "case", resample = c(FALSE, TRUE, FALSE)),
  list(type = "case", resample = c(FALSE, FALSE, TRUE)),
  list(type = "case", resample = c(TRUE, TRUE, TRUE))
)

awkward_lmer <- list(
  # Its factors have nearly as many clusters as each other, so a replicate may reverse their order.
  crossed = awkward(
    transform(movers(45, 44), w = 1 + pupil %% 3),
    function(d) lmer(y ~ x + (1 | pupil) + (1 | school), d, REML = FALSE, weights = w),
    types = list(list(type = "case", resample = c(pupil = TRUE)))
  ),
  crossed_interactions = awkward(
    thinned(0.9, 14, 10),
    function(d) lmer(y ~ a + b + (1 | s) + (1 | s:a) + (1 | i:a), d, REML = FALSE),
    types = "case"
  ),
  split_plot = awkward(
    awkward_oats(),
    function(d) lmer(y ~ nitro + Variety + (1 | Block / Variety), d, REML = FALSE),
    types = list("residual", "case", inner_draws[[2]], boot_scheme("case", "global")),
    focus = "nitro"
  ),
  nested = awkward(
    transform(Pastes, y = strength, x = sin(1:60)),
    function(d) lmer(y ~ x + (1 | batch / cask), d, REML = FALSE),
    types = c(list("wild", "case"), inner_draws)
  ),
  interaction_as_group = awkward(
    awkward_sleep(),
    function(d) lmer(y ~ Days + half + (1 | id) + (1 | half:id), d, REML = FALSE)
  ),
  call_as_group = awkward(
    awkward_sleep(),
    function(d) lmer(y ~ half + Days + (1 | id) + (1 | interaction(id, half)), d, REML = FALSE),
    broken = "own_data"
  ),
  scaled_response = awkward(
    transform(awkward_sleep(), y = as.vector(scale(Reaction))),
    function(d) lmer(scale(Reaction) ~ Days + z + (1 | Subject), d, REML = FALSE),
    function(d) lmer(y ~ Days + z + (1 | Subject), d, REML = FALSE),
    c("parametric", "wild", "case")
  ),
  ranked_response = awkward(
    transform(awkward_sleep(), y = rank(Reaction)),
    function(d) lmer(rank(Reaction) ~ Days + z + (1 | Subject), d, REML = FALSE),
    function(d) lmer(y ~ Days + z + (1 | Subject), d, REML = FALSE)
  ),
  bases = awkward(
    transform(awkward_sleep(), y = log(Reaction), s = c(scale(u)), c = z - mean(z), p = I(poly(Days, 2)[, 1:2])),
    function(d) lmer(log(Reaction) ~ stats::poly(Days, 2) + scale(u) + I(z - mean(z)) + (1 | Subject), d, REML = FALSE),
    function(d) lmer(y ~ p + s + c + (1 | Subject), d, REML = FALSE)
  ),
  dollar_response = awkward(
    awkward_sleep(),
    function(d) lmer(d$y ~ Days + z + (1 | Subject), d, REML = FALSE, weights = d$w),
    function(d) lmer(y ~ Days + z + (1 | Subject), d, REML = FALSE, weights = w)
  ),
  weights_and_offsets = awkward(
    transform(awkward_sleep(), v = 300 / Reaction),
    function(d) lmer(y ~ Days + offset(2 * z) + (Days | Subject), d, REML = FALSE, weights = 300 / y, offset = u),
    function(d) lmer(y ~ Days + offset(2 * z) + (Days | Subject), d, REML = FALSE, weights = v, offset = u)
  ),
  omitted = awkward(
    awkward_holes(),
    function(d) lmer(y ~ Days + sqrt(z + 1) + (1 | Subject), d, REML = FALSE),
    focus = "Days"
  ),
  excluded = awkward(
    awkward_holes(),
    function(d) lmer(y ~ Days + z + (1 | Subject), d, REML = FALSE, na.action = na.exclude, subset = Days > 0)
  ),
  lmertest = awkward(
    transform(awkward_sleep(), s = c(scale(u))),
    function(d) lmerTest::lmer(y ~ Days + scale(u) + (1 | Subject), d),
    function(d) lmerTest::lmer(y ~ Days + s + (1 | Subject), d)
  ),
  posterior = awkward(awkward_sleep(), function(d) blme::blmer(y ~ Days + z + (1 | Subject), d, REML = FALSE))
)

generalised <- function(data, fit, ...) awkward(data, fit, ..., tolerance = 2e-2)

awkward_glmer <- list(
  binomial = generalised(
    transform(cbpp, y = incidence / size),
    function(d) glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), d, binomial),
    function(d) {
      d$incidence <- round(d$y * d$size)
      glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), d, binomial)
    },
    c("parametric", "residual", "case"),
    focus = "period"
  ),
  poisson = generalised(
    transform(awkward_skewed(), y = count, s = c(scale(x))),
    function(d) glmer(y ~ scale(x) + (1 | g), d, poisson, offset = log(1 + x)),
    function(d) glmer(y ~ s + (1 | g), d, poisson, offset = log(1 + x))
  ),
  gamma = generalised(awkward_skewed(), function(d) glmer(y ~ x + (1 | g), d, Gamma("log"))),
  inverse_gaussian = generalised(awkward_skewed(), function(d) glmer(y ~ x + (1 | g), d, inverse.gaussian("log"))),
  gaussian = generalised(
    transform(awkward_skewed(), y = 20 + y),
    function(d) glmer(y ~ x + (1 | g), d, gaussian("log"))
  ),
  negative_binomial = generalised(
    transform(awkward_skewed(), y = count),
    function(d) glmer.nb(y ~ x + (1 | g), d),
    types = "parametric"
  )
)

awkward_lme <- list(
  split_plot = awkward(
    transform(as.data.frame(nlme::Oxide), y = Thickness, x = sin(1:72)),
    function(d) nlme::lme(y ~ x, d, ~ 1 | Lot / Wafer, method = "ML"),
    types = c(list("residual", "case"), inner_draws)
  ),
  ordered_groups = awkward(
    awkward_oats(),
    function(d) nlme::lme(y ~ nitro + Variety, d, ~ 1 | Block / Variety, method = "ML"),
    focus = "nitro"
  ),
  bases = awkward(
    transform(awkward_sleep(), y = c(scale(Reaction)), s = c(scale(Days)), c = z - mean(z))[172:1, ],
    function(d) nlme::lme(scale(Reaction) ~ scale(Days) + I(z - mean(z)), d, ~ scale(Days) | Subject, method = "ML"),
    function(d) nlme::lme(y ~ s + c, d, ~ s | Subject, method = "ML")
  ),
  ranked_response = awkward(
    transform(awkward_sleep(), y = rank(Reaction)),
    function(d) nlme::lme(rank(Reaction) ~ Days + z, d, ~ 1 | id, method = "ML"),
    function(d) nlme::lme(y ~ Days + z, d, ~ 1 | id, method = "ML")
  ),
  excluded = awkward(
    awkward_holes()[-99, ],
    function(d) nlme::lme(y ~ Days + u, d, ~ 1 | Subject, method = "ML", na.action = na.exclude)
  ),
  omitted = awkward(
    awkward_holes(),
    function(d) nlme::lme(y ~ Days + z, d, ~ 1 | Subject, method = "ML", na.action = na.omit)
  ),
  structures = awkward(awkward_sleep(), function(d) {
    nlme::lme(y ~ Days + z, d, ~ 1 | Subject, nlme::corAR1(), nlme::varIdent(form = ~ 1 | half), method = "ML")
  })
)

awkward_gls <- list(
  excluded = awkward(
    awkward_holes()[-99, ][171:1, ],
    function(d) {
      nlme::gls(
        y ~ Days + u,
        d,
        nlme::corCAR1(form = ~ Days | id),
        nlme::varExp(form = ~Days),
        method = "ML",
        na.action = na.exclude
      )
    },
    types = c("parametric", "wild", "case")
  ),
  bases = awkward(
    transform(awkward_sleep(), y = c(scale(Reaction)), s = c(scale(Days))),
    function(d) nlme::gls(scale(Reaction) ~ scale(Days) + half, d, nlme::corAR1(form = ~ 1 | Subject), method = "ML"),
    function(d) nlme::gls(y ~ s + half, d, nlme::corAR1(form = ~ 1 | Subject), method = "ML")
  ),
  nested_series = awkward(
    awkward_oats(),
    function(d) {
      nlme::gls(y ~ nitro, d, nlme::corCompSymm(form = ~ 1 | Block / Variety), nlme::varPower(form = ~ nitro + 1))
    },
    broken = "dropped"
  ),
  rows = awkward(awkward_sleep(), function(d) nlme::gls(y ~ Days + z, d, weights = nlme::varFixed(~w), method = "ML"))
)

awkward_lme4_2 <- list(
  autoscale = awkward(
    awkward_sleep(),
    function(d) lmer(y ~ Minutes + z + (1 | Subject), d, control = lmerControl(autoscale = TRUE)),
    types = c("parametric", "wild", "case"),
    focus = "Minutes"
  ),
  autoscale_glmer = generalised(
    transform(awkward_skewed(), y = count, big = 5000 + 1000 * x, z = sin(1:98)),
    function(d) glmer(y ~ big + z + (1 | g), d, poisson, control = glmerControl(autoscale = TRUE))
  ),
  diag = awkward(
    transform(awkward_sleep(), third = factor(Days %% 3)),
    function(d) lmer(y ~ Days + z + diag(Days + half | Subject) + (1 | third:Subject), d, REML = FALSE),
    tolerance = 1e-2
  ),
  diag_glmer = generalised(
    transform(awkward_skewed(), y = count),
    function(d) glmer(y ~ x + diag(x | g), d, poisson)
  ),
  homogeneous_diag = awkward(
    awkward_sleep(),
    function(d) lmer(y ~ Days + diag(0 + half | Subject, hom = TRUE), d, REML = FALSE)
  ),
  cs = awkward(
    transform(as.data.frame(nlme::Machines), y = score),
    function(d) lmer(y ~ Machine + cs(0 + Machine | Worker), d, REML = FALSE)
  ),
  ar1 = awkward(
    transform(awkward_sleep(), phase = factor(Days %/% 3)),
    function(d) lmer(y ~ Days + ar1(0 + phase | Subject), d, REML = FALSE)
  ),
  homogeneous_ar1 = awkward(
    transform(awkward_sleep(), phase = factor(Days %/% 3)),
    function(d) lmer(y ~ Days + ar1(0 + phase | Subject, hom = TRUE) + (0 + z | Subject), d, REML = FALSE),
    tolerance = 1e-2
  ),
  lmertest_tied = awkward(
    transform(awkward_sleep(), phase = factor(Days %/% 3)),
    function(d) lmerTest::lmer(y ~ Days + z + diag(0 + phase | Subject, hom = TRUE), d),
    types = "parametric",
    tolerance = 1e-2
  ),
  gamma_diag = generalised(awkward_skewed(), function(d) glmer(y ~ x + diag(1 | g), d, Gamma("log")))
)

# A fit to the data that the same seed returns.
fresh_fit <- function(case, model, options) {
  drawn <- quiet(do.call(bootstrap, c(list(model, B = 1, .refit = FALSE, seed = 1), options)))[[1]]
  data <- case$data()
  if (is.data.frame(drawn)) {
    return(quiet(case$plain(drawn)))
  }
  drawn <- if (is.factor(drawn)) as.integer(drawn) - 1 else drawn
  y <- stats::na.omit(if (is.matrix(drawn) && ncol(drawn) == 2) drawn[, 1] / rowSums(drawn) else as.vector(drawn))
  rows <- rownames(if (isS4(model) || inherits(model, "glmmTMB")) model.frame(model) else as.matrix(model$fitted))
  data$y <- y[match(rownames(data), rows)]
  quiet(case$plain(data))
}
