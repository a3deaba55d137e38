# Ordinal, hurdle and other further models, for the tests and studies/accuracy.R. Each has the response `y`.

wines <- function() transform(ordinal::wine, y = rating, x = sin(1:72), w = 1 + 1:72 %% 3)

by_clmm <- function(data, formula, ...) entry(function(d) quiet(do.call(ordinal::clmm, list(formula, d, ...))), data)

soups <- function() droplevels(transform(ordinal::soup, y = SURENESS)[as.integer(ordinal::soup$RESP) <= 24, ])

clmm_zoo <- list(
  wine = by_clmm(wines(), y ~ temp + contact + (1 | judge)),
  probit = by_clmm(wines(), y ~ temp + offset(x / 2) + (1 | judge), link = "probit", threshold = "symmetric"),
  cloglog = by_clmm(wines(), y ~ temp * contact + (1 | judge), link = "cloglog", threshold = "equidistant"),
  loglog = by_clmm(wines(), y ~ temp + (1 | judge), link = "loglog"),
  quadrature = by_clmm(wines(), y ~ temp + (1 | judge), nAGQ = 7, weights = quote(w / 1.5)),
  empty = by_clmm(wines(), y ~ 1 + (1 | judge)),
  crossed = by_clmm(wines(), y ~ contact + (1 | judge) + (1 | bottle), link = "cloglog", threshold = "equidistant"),
  slopes = by_clmm(soups(), y ~ PROD + (PROD | RESP), threshold = "equidistant"),
  nested = by_clmm(soups(), y ~ PROD + (1 | RESP / DAY), link = "probit", threshold = "equidistant")
)

# Insects on twelve plots in five weeks, whose effects fade with time.
weekly_counts <- function() {
  withr::local_seed(2)
  data <- expand.grid(trap = 1:2, week = gl(5, 1), plot = gl(20, 1))
  effects <- t(chol(0.5 * 0.6^abs(outer(1:5, 1:5, `-`)))) %*% matrix(rnorm(100), 5)
  transform(data, x = as.integer(data$week) / 5, y = rpois(200, exp(1.2 + rep(effects, each = 2))))
}

# The shares of `shares()`, with some at either end, and amounts of rain.
bounded_shares <- function() transform(shares(), y = pmin(pmax(1.5 * y - 0.25, 0), 1))

rainfall <- function() {
  data <- shares()
  withr::local_seed(1)
  showers <- rpois(180, exp(0.4 + 0.3 * data$x + rnorm(10, 0, 0.5)[data$school]))
  transform(data, y = rgamma(180, 1.5 * showers))
}

by_hurdle <- function(family, zeros, formula = y ~ mined + (1 | site)) {
  by_tmb(salamanders(), formula, if (family == "poisson") poisson else tmb_family(family), ziformula = zeros)
}

hurdle_zoo <- list(
  poisson = by_hurdle("truncated_poisson", ~ spp + mined, y ~ spp + mined + (1 | site)),
  nbinom2 = by_hurdle("truncated_nbinom2", ~mined),
  nbinom1 = by_tmb(seizures(), y ~ lbase + (1 | subject), tmb_family("truncated_nbinom1"), ziformula = ~lbase),
  effects = by_hurdle("truncated_poisson", ~ mined + (1 | site)),
  alone = by_tmb(subset(seizures(), y > 0), y ~ lbase + (1 | subject), tmb_family("truncated_nbinom2"))
)

further_zoo <- list(
  inflated = by_hurdle("poisson", ~ mined + (1 | spp)),
  tweedie = by_tmb(rainfall(), y ~ x + (1 | school), tmb_family("tweedie")),
  ordbeta = by_tmb(bounded_shares(), y ~ x + (1 | school), tmb_family("ordbeta"), start = list(psi = c(-1, 1)))
)

tied_zoo <- list(
  ar1 = by_tmb(weekly_counts(), y ~ x + ar1(0 + week | plot), poisson),
  cs = by_tmb(subset(weekly_counts(), x < 0.7), y ~ x + cs(0 + week | plot), poisson),
  gaussian = by_tmb(transform(weekly_counts(), y = sqrt(y)), y ~ x + ar1(0 + week | plot), gaussian)
)

# The current stack has these too.
if (utils::packageVersion("lme4") >= "2") {
  further_zoo$lognormal <- by_tmb(naps(), y ~ Days + (1 | Subject), tmb_family("lognormal"))
  tied_zoo$homdiag <- by_tmb(weekly_counts(), y ~ x + homdiag(0 + week | plot), poisson)
  tied_zoo$homcs <- by_tmb(weekly_counts(), y ~ x + homcs(0 + week | plot), poisson)
  tied_zoo$glmer_ar1 <- entry(function(d) glmer(y ~ x + ar1(0 + week | plot), d, poisson), weekly_counts())
  tied_zoo$glmer_cs <- entry(function(d) glmer(y ~ x + cs(0 + week | plot, hom = TRUE), d, poisson), weekly_counts())
}
