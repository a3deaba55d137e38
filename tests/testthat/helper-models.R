# Real models that cover the structures which the engines handle. studies/accuracy.R uses them too.
suppressPackageStartupMessages(library(lme4))

quiet <- function(expression) suppressWarnings(suppressMessages(expression))

# With its default tolerances, lmer() stops a little short, and at another place on each stack.
tight <- lmerControl(optCtrl = list(xtol_abs = 1e-11, ftol_abs = 1e-12, xtol_rel = 0))

has_reference <- function() nzchar(Sys.getenv("MIXSTRAP_REFERENCE_DATA"))

reference_data <- function(name) {
  testthat::skip_if_not(has_reference(), "MIXSTRAP_REFERENCE_DATA is not set")
  utils::read.csv(file.path(Sys.getenv("MIXSTRAP_REFERENCE_DATA"), paste0(name, ".csv")), stringsAsFactors = TRUE)
}

mlm_data <- function(name) {
  testthat::skip_if_not_installed("mlmRev")
  get(utils::data(list = name, package = "mlmRev", envir = environment()))
}

sleep_fit <- function(...) lmer(Reaction ~ Days + (Days | Subject), sleepstudy, ...)

jsp_fit <- function() {
  jsp <- reference_data("jsp728")
  lmer(mathAge11 ~ mathAge8 + gender + class + (1 | school), jsp)
}

cbpp_fit <- function(...) glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial, ...)

dialyzer_fit <- function() {
  nlme::lme(
    rate ~ (pressure + I(pressure^2) + I(pressure^3) + I(pressure^4)) * QB,
    nlme::Dialyzer,
    random = ~ pressure + I(pressure^2)
  )
}

# Each entry is a function that fits the model to some data, and a function that gives the real data.
# Data that are missing skip each test that asks for them, which a promise would do only once without a warning.
entry <- function(fit, data) {
  given <- rlang::enquo(data)
  held <- NULL
  list(fit = fit, data = function() {
    if (is.null(held)) {
      held <<- rlang::eval_tidy(given)
    }
    held
  })
}

lmer_zoo <- list(
  sleepstudy = entry(function(d) lmer(y ~ Days + (Days | Subject), d), transform(sleepstudy, y = Reaction)),
  uncorrelated = entry(
    function(d) lmer(y ~ Days + (Days || Subject), d, REML = FALSE),
    transform(sleepstudy, y = Reaction)
  ),
  singular = entry(function(d) lmer(y ~ 1 + (1 | Batch), d), transform(Dyestuff2, y = Yield)),
  nested = entry(function(d) lmer(y ~ 1 + (1 | batch / cask), d), transform(Pastes, y = strength)),
  crossed = entry(function(d) lmer(y ~ 1 + (1 | plate) + (1 | sample), d), transform(Penicillin, y = diameter)),
  no_fixed = entry(function(d) lmer(y ~ 0 + (1 | Batch), d), transform(Dyestuff, y = Yield - 1500)),
  weighted = entry(
    function(d) lmer(y ~ age + Sex + offset(age / 2) + (age | Subject), d, weights = w),
    transform(as.data.frame(nlme::Orthodont), y = distance, w = 1 + (age - 8) / 4)
  ),
  three_effects = entry(
    function(d) lmer(y ~ age + I(age^2) + (age + I(age^2) | Subject), d, REML = FALSE),
    transform(as.data.frame(nlme::Oxboys), y = height)
  ),
  factor_slopes = entry(
    function(d) lmer(y ~ Machine + (0 + Machine | Worker), d),
    transform(as.data.frame(nlme::Machines), y = score)
  ),
  nested_slopes = entry(
    function(d) lmer(y ~ day + I(day^2) + (day | Dog) + (1 | Side:Dog), d),
    transform(as.data.frame(nlme::Pixel), y = pixel)
  ),
  three_levels = entry(
    function(d) lmer(y ~ 1 + (1 | Source / Lot / Wafer), d),
    transform(as.data.frame(nlme::Oxide), y = Thickness)
  ),
  exam = entry(
    function(d) lmer(y ~ standLRT + sex + (standLRT | school), d),
    transform(mlm_data("Exam"), y = normexam)[1:1500, ]
  ),
  crossed_slopes = entry(
    function(d) lmer(y ~ verbal + sex + (1 | primary) + (sex | second), d),
    transform(mlm_data("ScotsSec"), y = attain)[seq(1, 3435, by = 3), ]
  )
)

lme_zoo <- list(
  orthodont = entry(
    function(d) nlme::lme(y ~ age + Sex, d, ~ age | Subject),
    transform(as.data.frame(nlme::Orthodont), y = distance)
  ),
  diagonal = entry(
    function(d) nlme::lme(y ~ Days, d, list(Subject = nlme::pdDiag(~Days)), method = "ML"),
    transform(sleepstudy, y = Reaction)
  ),
  symmetric = entry(
    function(d) nlme::lme(y ~ age, d, list(Subject = nlme::pdSymm(~age))),
    transform(as.data.frame(nlme::Oxboys), y = height)
  ),
  natural = entry(
    function(d) nlme::lme(y ~ Time * Diet, d, list(Rat = nlme::pdNatural(~Time))),
    transform(as.data.frame(nlme::BodyWeight), y = weight)
  ),
  oats = entry(
    function(d) nlme::lme(y ~ nitro, d, ~ 1 | Block / Variety),
    transform(as.data.frame(nlme::Oats), y = yield)
  ),
  pixel = entry(
    function(d) nlme::lme(y ~ day + I(day^2), d, list(Dog = ~day, Side = ~1)),
    transform(as.data.frame(nlme::Pixel), y = pixel)
  )
)

glmer_zoo <- list(
  cbpp = entry(
    function(d) glmer(y ~ period + (1 | herd), d, binomial, weights = size),
    transform(cbpp, y = incidence / size)
  ),
  probit = entry(
    function(d) glmer(y ~ period + (1 | herd), d, binomial("probit"), weights = size),
    transform(cbpp, y = incidence / size)
  ),
  cloglog = entry(
    function(d) glmer(y ~ period + (1 | herd), d, binomial("cloglog"), weights = size),
    transform(cbpp, y = incidence / size)
  ),
  joint_mode = entry(
    function(d) glmer(y ~ period + (1 | herd), d, binomial, weights = size, nAGQ = 0),
    transform(cbpp, y = incidence / size)
  ),
  quadrature = entry(
    function(d) glmer(y ~ period + (1 | herd), d, binomial, weights = size, nAGQ = 9),
    transform(cbpp, y = incidence / size)
  ),
  exposure = entry(
    function(d) glmer(y ~ period + offset(log(size)) + (1 | herd), d, poisson),
    transform(cbpp, y = incidence)
  ),
  grouseticks = entry(
    function(d) glmer(y ~ YEAR + height + (1 | LOCATION) + (1 | BROOD), d, poisson),
    transform(grouseticks, y = TICKS, height = cHEIGHT / 36)
  ),
  contraception = entry(
    function(d) glmer(y ~ age + urban + (urban | district), d, binomial),
    transform(mlm_data("Contraception"), y = use, age = age / 10)
  ),
  verbagg = entry(
    function(d) glmer(y ~ Gender + btype + (1 | id) + (1 | item), d, binomial),
    transform(VerbAgg, y = r2)[as.integer(VerbAgg$id) <= 80, ]
  ),
  schizophrenia = entry(
    function(d) glmer(y ~ TxDrug * sqrt(Week) + (1 | id), d, binomial),
    transform(reference_data("schizophrenia"), y = imps79b)
  )
)

type_options <- list(
  parametric = list(type = "parametric"),
  residual = list(type = "residual"),
  case = list(type = "case"),
  wild = list(type = "wild"),
  reb = list(type = "reb", reb_type = 1)
)

criterion_and_beta <- function(m) {
  if (inherits(m, "glmmTMB")) c(2 * m$fit$objective, fixef(m)$cond) else c(-2 * as.numeric(logLik(m)), fixef(m))
}

# glmer's finite-difference Hessian is too noisy to give a scale. clmm() may have none.
fresh_errors <- function(m) {
  if (inherits(m, "clmm")) {
    return(tryCatch(sqrt(diag(vcov(m)))[names(fixef(m))], error = function(e) Inf))
  }
  sqrt(diag(quiet(if (inherits(m, "glmmTMB")) vcov(m)$cond else as.matrix(vcov(m, use.hessian = FALSE)))))
}

fresh_levels <- function(m) if (inherits(m, "clmm")) m$y.levels

# The rows that a model left out have no drawn response.
with_drawn_y <- function(data, drawn, b) {
  replace(
    data,
    "y",
    list(if (nrow(drawn) == nrow(data)) drawn[[b]] else drawn[[b]][match(rownames(data), rownames(drawn))])
  )
}

# For each replicate: how much worse the engine's criterion is than a fresh fit's to the same data, and the
# largest difference of the fixed effects in standard errors. NA where the fresh fit fails.
against_fresh <- function(entry, options, B, seed = 1, model = quiet(entry$fit(data))) {
  data <- entry$data()
  run <- function(...) quiet(do.call(bootstrap, c(list(model, criterion_and_beta, B = B, seed = seed, ...), options)))
  result <- run(control = bootstrap_control(engine = "rust"))
  ours <- as.matrix(result$replicates)
  drawn <- run(.refit = FALSE)
  gaps <- vapply(
    seq_len(B),
    function(b) {
      replicate <- if (is.data.frame(drawn)) with_drawn_y(data, drawn, b) else drawn[[b]]
      fresh <- tryCatch(quiet(entry$fit(replicate)), error = function(e) NULL)
      # At a dispersion above 1e12, glmmTMB's log-likelihood is lost to rounding.
      size <- if (is.null(fresh)) {
        NaN
      } else if (inherits(fresh, "clmm")) {
        1
      } else {
        sigma(fresh)
      }
      theirs <- if (!is.nan(size) && !isTRUE(size > 1e12)) criterion_and_beta(fresh)
      # Where a category is absent, clmm() fits another model.
      if (length(theirs) != ncol(ours) || !identical(fresh_levels(fresh), fresh_levels(model))) {
        return(c(NA, NA))
      }
      gap <- ours[b, ] - theirs
      se <- if (length(gap) > 1) fresh_errors(fresh)
      c(if (is.na(gap[1])) Inf else gap[1], max(0, abs(gap[-1]) / se))
    },
    numeric(2)
  )
  data.frame(criterion = gaps[1, ], beta = gaps[2, ], converged = result$converged)
}

types_for <- function(name, zoo) {
  crossed <- name %in% c("crossed", "crossed_slopes", "verbagg")
  if (crossed || identical(names(zoo), names(glmer_zoo))) {
    type_options[1:3]
  } else {
    type_options
  }
}

hill_fit <- function(start = c(E0 = 5, Emax = 30, ED50 = 500, gamma = 3), data = reference_data("hill")) {
  fit_nlmm(
    effect ~ E0 + Emax * dose^gamma / (dose^gamma + ED50^gamma),
    data,
    group = "id",
    start = start,
    random = c("E0", "Emax", "ED50"),
    correlated = list(c("Emax", "ED50")),
    error = "proportional",
    seed = 1
  )
}
