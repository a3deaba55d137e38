# Models with an estimated dispersion or a zero-inflation, for the tests and studies/accuracy.R. Each has the response
# `y`.

# Loading glmmTMB may warn of how it was built.
tmb_family <- function(name, ...) quiet(getExportedValue("glmmTMB", name))(...)

by_tmb <- function(data, formula, family, ...) {
  entry(function(d) quiet(do.call(glmmTMB::glmmTMB, list(formula, d, family, ...))), data)
}

salamanders <- function() {
  data <- quiet(glmmTMB::Salamanders)
  transform(data, y = data$count, site = factor(data$site, ordered = FALSE), w = 1 + data$sample %% 2)
}

seizures <- function() transform(MASS::epil, subject = factor(subject))

naps <- function(unit = 1) transform(sleepstudy, y = Reaction / unit, w = 1 + Days %% 3)

herds <- function() {
  data <- cbpp
  data$y <- cbind(data$incidence, data$size - data$incidence)
  data
}

# Shares of a day, some of them zero, for classes in schools and for crossed raters.
shares <- function() {
  withr::local_seed(1)
  data <- expand.grid(rater = gl(6, 1), class = gl(3, 1), school = gl(10, 1))
  data$x <- rnorm(180)
  data$room <- interaction(data$school, data$class)
  mean <- plogis(0.4 * data$x + rnorm(10, 0, 0.6)[data$school] + rnorm(30, 0, 0.4)[data$room] + rnorm(6, 0, 0.4))
  data$y <- rbeta(180, 12 * mean, 12 * (1 - mean))
  data$some <- data$y * rbinom(180, 1, plogis(1.5 + 0.5 * data$x))
  data
}

# Counts that are nearly Poisson, so that about half their replicates are at the limit.
even_counts <- function() {
  withr::local_seed(3)
  data <- data.frame(g = gl(15, 8), x = rnorm(120))
  transform(data, y = rnbinom(120, size = 40, mu = exp(1 + 0.3 * data$x + rnorm(15, 0, 0.4)[data$g])))
}

epil_formula <- y ~ trt * lbase + lage + V4 + (1 | subject)

dispersed_glmer_zoo <- list(
  nb = entry(function(d) glmer.nb(epil_formula, d), seizures()),
  nb_known = entry(function(d) glmer(y ~ lbase + (1 | subject), d, MASS::negative.binomial(5)), seizures()),
  nb_limit = entry(function(d) glmer.nb(y ~ x + (1 | g), d), even_counts()),
  gamma = entry(function(d) glmer(y ~ Days + (1 | Subject), d, Gamma("log")), naps()),
  gamma_slopes = entry(function(d) glmer(y ~ Days + (Days | Subject), d, Gamma("log")), naps()),
  gamma_inverse = entry(function(d) glmer(y ~ Days + (1 | Subject), d, Gamma(), weights = w), naps(300)),
  gamma_pairs = entry(
    function(d) glmer(y ~ Days + (1 | Subject), d, Gamma("log")),
    subset(naps(), Days %in% c(2, 5, 8))
  ),
  gamma_joint = entry(function(d) glmer(y ~ Days + (1 | Subject), d, Gamma("identity"), nAGQ = 0), naps()),
  inverse_gaussian = entry(function(d) glmer(y ~ Days + (1 | Subject), d, inverse.gaussian("log")), naps(300)),
  gaussian = entry(function(d) glmer(y ~ Days + (1 | Subject), d, gaussian("log"), weights = w), naps(30)),
  poisson_sqrt = entry(function(d) glmer(y ~ x + (1 | g), d, poisson("sqrt")), even_counts())
)

glmmtmb_zoo <- list(
  nbinom2 = by_tmb(seizures(), epil_formula, tmb_family("nbinom2")),
  nbinom1 = by_tmb(seizures(), epil_formula, tmb_family("nbinom1")),
  nbinom2_zeros = by_tmb(salamanders(), y ~ spp + mined + (1 | site), tmb_family("nbinom2"), ziformula = ~mined),
  nbinom2_rich = by_tmb(salamanders(), y ~ spp + mined + (1 | site), tmb_family("nbinom2"), ziformula = ~ spp + mined),
  nbinom1_sides = by_tmb(
    salamanders(),
    y ~ mined + (1 | site),
    tmb_family("nbinom1"),
    ziformula = ~1,
    dispformula = ~DOY
  ),
  nbinom2_limit = by_tmb(even_counts(), y ~ x + (1 | g), tmb_family("nbinom2"), ziformula = ~1),
  poisson_zeros = by_tmb(
    salamanders(),
    y ~ mined + offset(log(w)) + (1 | site) + (1 | spp),
    poisson,
    ziformula = ~ mined + offset(DOP / 5),
    weights = quote(w / 1.5)
  ),
  no_effects = by_tmb(salamanders(), y ~ mined + cover, tmb_family("nbinom2"), dispformula = ~mined),
  binomial = by_tmb(herds(), y ~ period + (1 | herd), binomial("cloglog")),
  betabinomial = by_tmb(herds(), y ~ period + (1 | herd), tmb_family("betabinomial")),
  beta = by_tmb(shares(), y ~ x + (1 | school) + (1 | room), tmb_family("beta_family")),
  beta_zeros = by_tmb(
    transform(shares(), y = some),
    y ~ x + (1 | school) + (1 | rater),
    tmb_family("beta_family", "probit"),
    ziformula = ~x
  ),
  gamma = by_tmb(naps(), y ~ Days + (Days | Subject), Gamma("log")),
  gamma_zeros = by_tmb(
    transform(shares(), y = some),
    y ~ x + (1 | school),
    tmb_family("ziGamma", "log"),
    ziformula = ~1
  ),
  gaussian = by_tmb(naps(), y ~ Days + (Days | Subject), gaussian, REML = TRUE),
  gaussian_log = by_tmb(naps(30), y ~ Days + diag(Days | Subject), gaussian("log")),
  gaussian_sides = by_tmb(
    naps(30),
    y ~ Days + (1 | Subject),
    gaussian,
    dispformula = ~Days,
    weights = quote(w / 1.5),
    REML = TRUE
  )
)

family_types <- function(name) {
  c("parametric", if (!name %in% c("poisson_zeros", "beta_zeros")) "case")
}

# A small data set with covariates of several kinds, and counts with added zeros in `y`.
zero_counts <- function() {
  data <- awkward_skewed()
  data <- cbind(data, s = c(scale(data$x)), w = 1 + data$g %% 2, f = gl(2, 1, 98), z = sin(1:98), positive = data$y)
  transform(data, y = data$count * (1:98 %% 4 > 0))
}

fit_zoo <- function(entry) quiet(entry$fit(entry$data()))
