# Generated cases of a response that is not plain: ratings, hurdles and the like, with any term, weights and offset.

# Each gives a response for a linear predictor.
case_responses <- list(
  rating = function(eta) cut(eta + stats::rlogis(length(eta)), c(-Inf, pick(list(1, c(0, 1.5), -1:2, -1:3)), Inf)),
  hurdle = function(eta) (1 + stats::rnbinom(length(eta), 2, mu = exp(eta))) * (stats::runif(length(eta)) > 0.3),
  counts = function(eta) stats::rpois(length(eta), exp(eta)),
  tweedie = function(eta) stats::rgamma(length(eta), 2 * stats::rpois(length(eta), exp(eta - 0.5))),
  ordbeta = function(eta) pmin(pmax(1.6 * stats::plogis(eta - 1 + stats::rnorm(length(eta))) - 0.3, 0), 1),
  # Far from its starting mean of 1, glmmTMB can end at a false mode of the effects.
  lognormal = function(eta) (3 * exp(eta / 3) + stats::rgamma(length(eta), 4, 4)) / 5
)

family_effects <- alist((1 | g), (1 | g), (1 | g / h), (1 | g) + (1 | h), (t | g))
family_forms <- alist(1, x, I(x + 20), log(x) + e, f * t, e + offset(log(u)))

# The call of a fit to `d` with the `fixed` formula, for a `kind` of response with so many `levels`.
family_call <- function(kind, fixed, levels) {
  is_new <- utils::packageVersion("lme4") >= "2"
  effects <- pick(family_effects)
  if (kind == "counts") {
    effects <- call(pick("ar1", "cs", if (is_new) c("homdiag", "homcs", "hetar1")), quote(0 + period | g))
  }
  formula <- call("~", quote(y), call("+", fixed, effects))
  if (kind == "rating") {
    threshold <- pick("flexible", if (levels > 3) c("symmetric", "equidistant"))
    nodes <- if (identical(effects, quote((1 | g)))) pick(1, 5) else 1
    link <- pick("logit", "logit", "probit", "cloglog", "loglog")
    return(bquote(ordinal::clmm(.(formula), d, link = .(link), threshold = .(threshold), nAGQ = .(nodes))))
  }
  if (is_new && rlang::is_call(effects, c("ar1", "cs")) && chance(0.4)) {
    return(bquote(lme4::glmer(.(formula), d, poisson)))
  }
  name <- switch(kind, hurdle = paste0("truncated_", pick("poisson", "nbinom1", "nbinom2")), kind)
  call <- bquote(glmmTMB::glmmTMB(.(formula), d, .(if (kind == "counts") quote(poisson) else call("tmb_family", name))))
  call$ziformula <- if (kind == "hurdle") pick(alist(~1, ~e, ~ t + (1 | g)))
  call$start <- if (kind == "ordbeta") quote(list(psi = c(-1, 1)))
  call
}

family_case <- function(note) {
  kinds <- setdiff(names(case_responses), if (utils::packageVersion("lme4") < "2") "lognormal")
  kind <- pick("rating", "rating", kinds)
  data <- case_rows(pick(12, 16), 9)
  data[c("period", "t", "h", "w")] <- list(
    factor(data$t %/% 3),
    data$t / 8,
    factor(data$h),
    sample(3, nrow(data), TRUE)
  )
  data$g <- factor(pick(list(data$g, paste0("s", data$g), factor(data$g, 20:1))))
  effects <- stats::rnorm(16, sd = 0.6)[data$g] + stats::rnorm(48, sd = 0.4)[interaction(data$g, data$period)]
  data$y <- case_responses[[kind]](0.5 + 0.1 * data$x + effects)
  data <- data[if (chance(0.5)) sample(nrow(data)) else TRUE, ]
  data$x[sample(nrow(data), pick(0, 0, 2))] <- NA
  options(contrasts = c(pick("contr.treatment", "contr.sum"), "contr.poly"))
  fixed <- pick(family_forms)
  call <- family_call(kind, fixed, nlevels(data$y))
  is_counted <- !rlang::is_call(call, "glmer") && chance(0.2)
  type <- pick("parametric", "parametric", "case", "residual")
  note(deparse1(call), type, if (is_counted) "counted", getOption("contrasts")[1])
  fit <- function(d, call) must_fit(eval(call))
  model <- fit(data, if (is_counted) as.call(c(as.list(call), weights = quote(w))) else call)
  if (is.na(stats::logLik(model)) || (kind == "rating" && !all(is.finite(fresh_errors(model))))) {
    end_case("unfitted", "the fit has no Hessian")
  }
  long <- if (is_counted) data[rep(seq_len(nrow(data)), data$w), ] else data
  if (is_counted) {
    run <- function(model) bootstrap(model, criterion_and_beta, "parametric", 1, seed = 1)$observed
    return(must_equal(run(model), run(fit(long, call)), "counted rows", 0.01))
  }
  # By default clmm() finds the modes so roughly that its criterion can be 0.002 below the true minimum.
  call$control <- if (kind == "rating") quote(ordinal::clmm.control(gradTol = 1e-10))
  fresh <- list(fit = function(d) fit(d, call), data = function() data)
  gaps <- against_fresh(fresh, type_options[[type]], 1, model = model)
  if (isTRUE(gaps$converged) && !is.na(gaps$criterion)) {
    must_equal(1 + max(gaps$criterion, 0), 1, "the criterion of a fresh fit, plus one", 1e-3)
    must_equal(1 + max(gaps$beta[abs(gaps$criterion) < 1e-5], 0, na.rm = TRUE), 1, "its fixed effects, plus one", 0.01)
  }
  parameters <- function(.f) bootstrap(model, .f, type, 1, seed = 1)
  table <- parameters(mixed_parameters)
  if (isTRUE(table$converged & !table$singular)) {
    must_equal(table$t, parameters(function(m) do.call(mixed_parameters, list(m)))$t, "a whole model", 1e-3)
  }
}
