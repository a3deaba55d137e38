#' Intervals that cover, by inverting a bootstrap test
#'
#' With few clusters, the usual intervals contain the truth less often than they claim, whether they come from standard
#' errors, a profile of the likelihood or an ordinary bootstrap. With parametric draws, these keep their level if the
#' model is right. A value belongs to the interval if a bootstrap test does not reject it, and each test draws its
#' replicates from the model fitted *with the parameter held at that value*.
#'
#' @section The test:
#' The statistic for a value \eqn{v} is the signed root of the likelihood ratio,
#' \eqn{r = \mathrm{sign}(\hat\psi - v)\sqrt{2(\ell(\hat\psi) - \ell(v))}}. It uses the restricted likelihood for the
#' variance parameters of a REML fit. For a fixed effect or contrast of a linear model it is the t statistic. The value
#' is rejected if \eqn{r} is in either tail of its `B` replicates. Every value uses the same random streams, and a limit
#' is found to within half of its Monte Carlo error, usually in two or three tests. Only the replicates near the tail
#' are refitted exactly. So an interval costs about as much as `B` refits for a fixed effect of a linear model, and `5 *
#' B` for anything else; with few clusters, up to three times that.
#'
#' `vignette("choosing")` has the measured coverage.
#'
#' @section Functions of the parameters:
#' `.f` is written as for [bootstrap()], and each of its values gets an interval. It may use the parameters and the
#' design, but not the responses or the predicted effects. It must be smooth. For a value \eqn{v}, the model is fitted
#' with the function held at \eqn{v}, which takes about a hundred calls of `.f` for each limit. The replicates then hold
#' its tangent plane there, wholly in Rust. A monotone function of one parameter gets that function of its limits.
#'
#' A limit is `NA`, with the reason, if the function is flat, not finite or not smooth where the search goes. A ratio
#' whose denominator may be zero has no limits. Where a function has several extremes over the plausible parameters, the
#' search finds the one that it climbs to from the estimate.
#'
#' @section R-squared and intraclass correlations:
#' With \eqn{F} the variance of the fixed predictor over the rows (without any offset), \eqn{R} the mean over the rows
#' of the variance from the random effects, and \eqn{E} the residual variance:
#' * `"r2_marginal"` is \eqn{F / (F + R + E)}, and `"r2_conditional"` is \eqn{(F + R) / (F + R + E)}. A factor with a
#'   level for each row counts in \eqn{E}.
#' * `"icc|<factor>"` is that factor's part of \eqn{R}, over \eqn{R + E}.
#'
#' In a linear model \eqn{E} is \eqn{\sigma^2}. In a generalised one all are on the scale of the link. For binomial and
#' beta-binomial responses \eqn{E} is that of one trial: \eqn{\pi^2/3}, 1 and \eqn{\pi^2/6} for the logit, probit and
#' cloglog links. Under a log link it is \eqn{\log(1 + V(\mu)/\mu^2)}, for the family's variance \eqn{V} at
#' \eqn{\mu = \exp(\bar\eta + (F + R)/2)}. Otherwise it is \eqn{V(\mu) g'(\mu)^2} at the mean linear predictor
#' \eqn{\bar\eta}, for the link \eqn{g}. For linear models and 0/1 responses these are the values of the package
#' performance. That divides \eqn{\pi^2/3} by the mean number of trials of a `cbind()` response; here a value does not
#' depend on how trials are grouped into rows. Models with a variance function or added zeros have none.
#'
#' @section Robust intervals:
#' The plain interval for a variance relies on normality, and does not improve with more clusters. With `robust = TRUE`,
#' a term that involves the variances gets a second interval, and the result spans both. The second has residual draws,
#' and scales each root by a sandwich standard error from the scores of the outermost clusters. The result is
#' better for skewed or heavy-tailed effects, but no method reaches 95% for every law; `vignette("choosing")` has the
#' figures. It needs one factor or nested ones, and takes several times as long.
#'
#' @section Grids of emmeans:
#' An `emmGrid` of the model keeps its labels. One with `type = "response"` gives means, ratios or odds ratios as
#' emmeans does: all is computed on the scale of the link, where any `null` is given too, and then transformed back. For
#' differences of probabilities or of means, make the grid by `regrid()` or `regrid = "response"`; for their ratios,
#' by `regrid(, "log")`. Covariates that such a grid does not show must be at their default values.
#'
#' @section Simultaneous intervals:
#' With `adjust = "max"`, the intervals for some fixed effects or contrasts all cover at once with the chance `level`.
#' Each is the estimate give or take a multiple of its standard error. The multiple is a quantile of the family's
#' largest t statistic, in draws from the model that holds that term near the limit. In a balanced linear model these
#' are Tukey's and Dunnett's intervals.
#'
#' @section Nonlinear fits:
#' The statistic is the estimate's distance from \eqn{v} in standard errors, on the transformed scale for a fixed effect
#' and as a variance for an SD. To hold it at \eqn{v}, the other parameters are moved along their regression on it, with
#' no new fit. A replicate takes one refit.
#'
#' @section Boundaries:
#' A limit is 0, -1, 1 or infinite where the test does not reject that end of the range, and `note` then says so. A
#' correlation with an effect whose standard deviation (SD) may be 0 often gets all of -1 to 1.
#'
#' A singular fit has a variance of zero or a correlation of one. Its clusters can then be more alike than even a
#' variance of zero explains, and the test would reject every value. To prevent that, a value of an SD, a correlation or
#' an intraclass correlation is rejected there only if \eqn{|r|} also exceeds half the normal quantile, which is 0.98
#' for a 95% interval. So a variance that is estimated as zero always has a positive upper limit.
#'
#' @section Which draws:
#' * `"parametric"` assumes normal effects and errors, and is the most exact with few clusters.
#' * `"residual"` and `"conditional"` draw them from the held fit's own predictions, scaled to its variances. They allow
#'   for skewness and heavy tails, as far as the data show them. With few clusters, their intervals for the standard
#'   deviation of an effect are too narrow, even for normal data: with ten clusters of 20 rows, 95% intervals covered
#'   91% and 92% of 1,000 data sets (`studies/inversion.R`). Generalised models take only the first.
#' * `"wild"` allows for unequal variances and any correlation within the outermost clusters. It cannot impose a value
#'   of a variance, so it is for fixed effects and functions of them. Its weights are Webb's unless `aux.dist` says
#'   otherwise, since they take most values when clusters are few.
#'
#' Everything runs in Rust, so the model must be one that its engines refit; see [bootstrap_control()].
#'
#' @param model A fit by [lme4::lmer()], [lme4::glmer()], [lme4::glmer.nb()], [nlme::lme()],
#'   [nlme::gls()], `glmmTMB::glmmTMB()`, `ordinal::clmm()`, `mmrm::mmrm()`, metafor or [fit_nlmm()]. With `.f`, also
#'   [a chain of fits][bootstrap.list].
#' @param parm A character or numeric vector that picks from the names of [mixed_parameters()]. It may also have
#'   `"r2_marginal"`, `"r2_conditional"` and `"icc|<factor>"`; or for a meta-analysis `"i2"`, its I-squared as a share.
#'   The default is every parameter that `type` can test, or
#'   none if `contrasts` or `.f` is given. Parameters that a covariance structure makes equal are listed once. In
#'   `plot()`, the one term whose p-value curve is wanted.
#' @param .f A function of a fitted model that returns numbers, or its name; or `NULL`.
#' @param robust A logical: whether intervals that involve variances allow for effects and errors that are not normal.
#' @param level A number between 0 and 1.
#' @param type A string, as above; or a [boot_scheme()] that draws new effects and errors with the fit's variances.
#' @param B A whole number: the replicates of each test. The level is exact if `(B + 1) * (1 - level) / 2` is whole.
#'   For a nonlinear fit the default is 199.
#' @param contrasts A numeric matrix with a named row for each linear combination of the fixed effects, and a column for
#'   each fixed effect, or for those that its column names pick. Or an `emmGrid` of the model, from emmeans.
#' @param adjust A string: `"none"`, or `"max"` for simultaneous intervals.
#' @param ... Nothing.
#' @inheritParams bootstrap
#' @return A tibble of class `mixstrap_confint`, with `term`, `estimate`, `lower`, `upper`, `type` (`"inverted"`),
#'   `level` and `note`. The note is `NA`, or says that a limit is an end of the parameter's range, or why it is
#'   missing. A search that fails gives `NA` and a warning. `tidy()` adds the limits as `conf.low` and `conf.high`.
#'
#'   `plot()` returns a ggplot of the intervals, with a dashed line at zero where the sign is in question. With `parm`,
#'   it plots that term's two-sided p-value against the value tested, which takes `points` more tests.
#' @references
#' Carpenter J (1999). Test inversion bootstrap confidence intervals. *Journal of the Royal Statistical Society B* 61.
#'
#' DiCiccio TJ, Martin MA, Stern SE (2001). Simple and accurate one-sided inference from signed roots of likelihood
#' ratios. *Canadian Journal of Statistics* 29.
#'
#' Johnson PCD (2014). Extension of Nakagawa and Schielzeth's R2GLMM to random slopes models. *Methods in Ecology and
#' Evolution* 5.
#'
#' Lee SMS, Young GA (2005). Parametric bootstrapping with nuisance parameters. *Statistics and Probability Letters* 71.
#'
#' Nakagawa S, Johnson PCD, Schielzeth H (2017). The coefficient of determination R2 and intra-class correlation
#' coefficient from generalized linear mixed-effects models revisited and expanded. *Journal of the Royal Society
#' Interface* 14.
#' @seealso [coverage_study()], with `intervals = "inverted"`, to check them on your own design.
#' @examples
#' fit <- lme4::lmer(Yield ~ 1 + (1 | Batch), lme4::Dyestuff)
#' intervals <- bootstrap_confint(fit, c("(Intercept)", "sigma", "icc|Batch"), seed = 1)
#' intervals
#' plot(intervals)
#' plot(intervals, "icc|Batch")
#'
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' bootstrap_confint(fit, contrasts = rbind(`day 9` = c(1, 9)), type = "wild", seed = 1)
#'
#' # The SD between people on the last day, and the share of the variance that the days explain
#' last_day <- function(m) c(`SD on day 9` = sqrt(sum(lme4::VarCorr(m)$Subject * tcrossprod(c(1, 9)))))
#' bootstrap_confint(fit, "r2_marginal", .f = last_day, seed = 1)
#' bootstrap_confint(fit, "sd_Days|Subject", robust = TRUE, seed = 1)
#' @export
bootstrap_confint <- function(
  model,
  parm,
  level = 0.95,
  type = "parametric",
  B = 1999,
  contrasts = NULL,
  ...,
  .f = NULL,
  robust = FALSE,
  adjust = c("none", "max"),
  hccme = NULL,
  aux.dist = NULL,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  fit <- unfolded(open_models(model))
  parm <- if (!missing(parm)) parm
  .f <- if (!is.null(.f)) as_statistic_function(.f, parent.frame())
  plan <- inversion_plan(fit, level, type, if (!missing(B)) B, given_options(), seed, control)
  if (check_choice(adjust, c("none", "max")) == "max") {
    check_that(!is_several(model), adjust, '"none" for a list of fits')
    return(simultaneous_intervals(
      model,
      fit,
      plan,
      level,
      parm,
      contrasts,
      !is.null(.f) || check_flag(robust),
      control
    ))
  }
  asked <- inversion_targets(fit, plan, parm, contrasts, .f, robust_scheme(robust, fit, strata))
  find_limits(fit, asked, function(chunk) new_intervals(chunk, fit$model, asked, level), control)
}

#' What Rust's `procedures()` takes, but for the targets. `B` is `NULL` for the default.
#' @noRd
inversion_plan <- function(fit, level, type, B, options, seed, control) {
  check_level(level)
  B <- check_testable(check_count(B %||% if (is_nonlinear(fit$spec)) 199L else 1999L, name = "B"), level)
  check_size(64 * as.double(B) * check_control(control)$threads)
  lapply(members_of(fit), check_invertible, control)
  scheme <- null_scheme(type, fit, options)
  if (!imposes_null(scheme)$inverted$fixed) {
    refuse(
      "The {scheme$label} bootstrap cannot draw under a null hypothesis, so its test cannot be inverted.",
      i = 'Use {.code type = "parametric"}, {.code "residual"}, {.code "conditional"} or {.code "wild"}.'
    )
  }
  list(
    method = engine_method(fit$spec),
    scheme = scheme,
    B = B,
    tail = (1 - level) / 2,
    seed = resolve_seed(seed, control)
  )
}

#' Find the limits of what was `asked`, a list from `inversion_targets()`, and then any tests of its plan
#' @noRd
find_limits <- function(fit, asked, finish, control) {
  plan <- asked$plan
  fit <- with_engine(fit, control)
  open <- function() rust_limits(population_handles(fit), plan)
  task <- inversion_task(fit, plan, "limit", open, finish, asked$.f, asked$own)
  # A limit takes some 100 values of a function.
  task$forecast <- function(threads) {
    costs <- test_costs(plan$targets, fit$spec, !is.null(plan$robust))
    refits <- plan$B * (tests_per_interval * sum(costs) + sum(costs[plan$tested])) / threads
    sum(vapply(members_of(fit), refit_seconds, 1, refits)) +
      200 * length(asked$own$estimates) * (asked$own$seconds %||% 0)
  }
  task$cure <- "pick terms by {.arg parm}, or lower {.arg B}, which makes the limits less steady."
  run_task(task, 2 * length(plan$targets) + length(plan$tested), control)
}

#' `bootstrap_confint(adjust = "max")`. `is_mixed` says whether it was also given `.f` or `robust`.
#' @noRd
simultaneous_intervals <- function(model, fit, plan, level, parm, contrasts, is_mixed, control) {
  others <- setdiff(c(names(parameter_targets(fit$spec)), share_names(fit$spec)), colnames(fit$spec$beta))
  if (is_mixed || any(parm %in% others) || is_nonlinear(fit$spec) || ncol(fit$spec$beta) == 0) {
    refuse(
      "Simultaneous intervals are for the fixed effects of a linear or generalised model, and for their contrasts.",
      i = "For other terms, raise {.arg level} to {.code 1 - 0.05 / k} for {.code k} intervals."
    )
  }
  family <- contrast_family(fit, parm, contrasts)
  target <- function(estimate) list(estimate = estimate, range = c(-Inf, Inf))
  plan$targets <- stats::setNames(lapply(family_values(family, fit$spec$beta), target), family$labels)
  plan$adjust <- "max"
  finish <- function(chunk, B) {
    new_intervals(
      chunk,
      model,
      list(plan = replace(plan, "B", B), family = family, at = seq_along(family$labels)),
      level
    )
  }
  run_task(simultaneous_task(with_engine(fit, control), family, plan, finish), plan$B, control)
}

#' The scheme of the second test of a `robust` interval; `NULL` if that flag is off
#' @noRd
robust_scheme <- function(robust, fit, strata = NULL) {
  if (!check_flag(robust)) {
    return(NULL)
  }
  spec <- fit$spec
  problem <- if (is_nonlinear(spec)) {
    "is nonlinear"
  } else if (has_zero_effects(spec)) {
    "has random effects in its zero-inflation"
  } else if (!is_nested(spec)) {
    "has crossed factors, so that no clusters are independent"
  } else if (length(spec$factors[[1]]$levels) < 3) {
    "has fewer than three independent clusters"
  }
  if (!is.null(problem)) {
    refuse("There are no robust intervals for a model that {problem}.", i = 'Use {.code type = "residual"} alone.')
  }
  suppressWarnings(null_scheme("residual", fit, if (!is.null(strata)) list(strata = strata)))
}

#' `B`, if a test with so many replicates can reject at all
#' @noRd
check_testable <- function(B, level) {
  least <- ceiling(2 / (1 - level) - 1e-9) - 1
  if (B < least) {
    refuse(
      "With {.arg B} = {B}, a test at {.arg level} = {level} can reject nothing.",
      i = "Use at least {least} replicates, and many more for stable limits."
    )
  }
  B
}

check_invertible <- function(fit, control) {
  cure <- "Use {.fn confint} of a {.fn bootstrap}, or {.fn bootstrap_lrt} for one hypothesis."
  check_in_rust(fit, control, "Inverting a test", cure = cure)
}

#' `resolve_scheme()` for draws under a null hypothesis. Wild weights are then Webb's by default.
#' @noRd
null_scheme <- function(type, fit, options) {
  defaults <- switch(as_scheme(type, fit$spec)$kind, wild = list(aux.dist = "webb"), reb = list(reb_type = 0))
  resolve_scheme(type, fit, c(options, defaults[!names(defaults) %in% names(c(options, attr(type, "options")))]))
}

#' The task whose units are the limits or the tests of one fit
#'
#' @param fit A list from `with_engine()`, and `plan`, one as Rust's `read_plan()` takes it.
#' @param unit A string, `"limit"` or `"test"`. A chunk has a row of `answers` for each.
#' @param open,finish Functions: one that calls Rust for a handle on the procedures, and one as in `new_task()`.
#' @param .f A function or `NULL`, and `own`, its `parameter_function()`.
#' @noRd
inversion_task <- function(fit, plan, unit, open, finish, .f, own) {
  fields <- rust_names()[[unit]]
  # A test's answer is shorter than a limit's.
  as_chunk <- function(answers) {
    list(answers = `colnames<-`(cbind(answers[[1]], NA)[, seq_along(fields), drop = FALSE], fields))
  }
  identity <- function(of_fit) c(list(unit, of_fit(fit), plan), function_identity(.f))
  force(open)
  procedure_task(
    function() list(open()),
    as_chunk,
    finish,
    plan$seed,
    identity,
    members_of(fit),
    unit,
    2^10,
    reply = target_reply(fit, own),
    .f = .f
  )
}

population_handles <- function(fit) lapply(members_of(fit), function(own) model_handle(population_of(own)))

#' What tells a checkpoint one `.f` from another, as a list; `NULL` if there is none
#' @noRd
function_identity <- function(.f) if (!is.null(.f)) list(code_leaves(list(formals(.f), body(.f))), reach_identity(.f))
