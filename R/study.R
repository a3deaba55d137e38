#' How well does each bootstrap work for this design?
#'
#' Takes a model's design and estimates as the truth, and simulates `K` data sets from it. Each is fitted, and
#' bootstrapped by every entry of `types`. The result tells how often each method's interval covers the truth, for
#' every one of [mixed_parameters()], or for what `parm` and `.f` pick.
#'
#' `intervals` picks those of [confint.mixstrap()] and the `"inverted"` one of [bootstrap_confint()]. Each type gets
#' those that it can give: `"stud"` is for fixed effects, and `"inverted"` for types that can draw under a null. An
#' inverted interval covers the truth exactly when its test accepts the truth, so that one test is all that its coverage
#' takes. Its limits are `searched` for in the first data sets only, for the width.
#'
#' The `"asymptotic"` method is the Wald interval, the estimate plus or minus a
#' normal quantile times its standard error from the information matrix, on the scale of the reported parameter. For a
#' function it is the delta method's, with the fixed effects taken as independent of the variances.
#' The measures are these:
#' * `rel_bias`: the mean of \eqn{100(\bar\theta^* - \hat\theta)/\hat\theta}, so the bootstrap's bias about each data
#'   set's own estimate. For `"asymptotic"` it is the estimator's bias, \eqn{100(\hat\theta - \theta)/\theta}.
#' * `se_rel_bias`: how far the mean standard error is from the standard deviation of the `K` estimates, in %.
#' * `coverage`, and its Monte Carlo standard error `mc_se`.
#' * `miss_low`, `miss_high`: the shares of intervals that lie wholly below, or wholly above, the truth.
#' * `failed`: how many data sets gave no interval, and are left out of those shares. A Wald interval fails for a
#'   variance that is estimated as zero.
#' * `lost`: the share of bootstrap replicates without a value.
#' * `interval`: its type, or `"wald"`. `width`: its median width.
#' * `rel_bias_truth`: the bias about the truth, the mean of \eqn{100(\bar\theta^* - \theta)/\theta}.
#' * `se_rel_bias_truth`: as `se_rel_bias`, with the spread of the estimates taken about the truth and not their mean.
#'
#' The papers differ. Thai et al. (2013) report `rel_bias` and `se_rel_bias_truth`. Thai et al. (2014) report `rel_bias`
#' and `se_rel_bias`, with `centre = "median"` and `quantile_type = 6`. Kaisaridi et al. (2026) report both measures
#' about the truth.
#'
#' The whole loop runs in Rust, so the model must be one that the Rust engine can refit; see [bootstrap_control()].
#' For a nonlinear model each data set is fitted as a replicate is: from the truth, with the `refit_iterations` and
#' `refit_chains` of [saem_control()].
#'
#' @inheritParams bootstrap
#' @param types A character vector of types; or a named list of types, [boot_scheme()]s, and lists of arguments of
#'   [bootstrap()] such as `list(type = "wild", hccme = "hc3")`.
#' @param K,B Whole numbers: how many data sets, and how many replicates of each.
#' @param level A number between 0 and 1.
#' @param model A fit as for [bootstrap()], or a [planned_model()].
#' @param truth A numeric vector, named as [mixed_parameters()], that overrides true values; or `NULL`. A value also
#'   sets those that a covariance structure ties to it. `"icc|<factor>"` may stand for the standard deviation of an
#'   intercept.
#' @param ranef A law such as [ranef_t()] for the true random effects, or `NULL` for the normal one.
#' @param ... `resample`, `reb_type`, `hccme`, `aux.dist`, `rbootnoise` or `strata`, for each type that uses it.
#' @param parm,.f,robust As in [bootstrap_confint()]. `robust` applies to the inverted intervals.
#' @param intervals A character vector of `"norm"`, `"basic"`, `"perc"`, `"bca"`, `"stud"` and `"inverted"`.
#' @param searched A whole number: in how many data sets the limits of inverted intervals are found. Each costs about
#'   five times as much as another.
#' @param errors A law such as [ranef_exponential()] for the true errors, or `NULL` for the normal one.
#' @param error_sd A one-sided formula such as `~ 1 + Days`, or a numeric vector with a value for each row: what the
#'   true errors' standard deviations are proportional to. The true `sigma` is their root mean square. The fits still
#'   assume that the errors are normal and alike.
#' @param quantile_type The number 7 or 6; see [confint.mixstrap()].
#' @param centre A string: whether a bootstrap's estimate \eqn{\bar\theta^*} is the `"mean"` or the `"median"` of its
#'   replicates.
#' @return A tibble of class `mixstrap_study`, with a row for each `method` and `term`, the `truth`, and the measures
#'   above. With inverted intervals, its attribute `searches` counts the data sets whose limits were `searched`, and
#'   those in which they `disagreed` with the test at the truth. [plot()][plot.mixstrap_study] shows the coverages
#'   or the biases, and `tidy()` gives the plain table.
#' @inherit boot_scheme references
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' types <- c("parametric", "case")
#' study <- coverage_study(fit, types, K = 100, B = 199, ranef = ranef_t(5), seed = 1)
#' study
#' plot(study)
#'
#' # Errors whose spread grows with time
#' fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
#' coverage_study(fit, "wild", 100, 199, intervals = "inverted", error_sd = ~ 1 + Days, seed = 1)
#' @export
coverage_study <- function(
  model,
  types = "parametric",
  K = 1000,
  B = 999,
  level = 0.95,
  truth = NULL,
  ranef = NULL,
  ...,
  parm = NULL,
  .f = NULL,
  robust = FALSE,
  intervals = "perc",
  searched = 50,
  errors = NULL,
  error_sd = NULL,
  quantile_type = 7,
  centre = c("mean", "median"),
  seed = NULL,
  control = bootstrap_control()
) {
  fit <- unfolded(open_study(model))
  check_control(control)
  intervals <- unique(check_intervals(intervals))
  bootstraps <- study_bootstraps(types, fit, list(...), intervals)
  K <- check_count(K, least = 2)
  B <- check_count(B, least = 2)
  check_level(level)
  check_that(is_number(quantile_type) && quantile_type %in% 6:7, quantile_type, "6 or 7")
  law <- true_law(ranef)
  check_in_rust(fit, control, "A coverage study")
  if ("inverted" %in% intervals) {
    check_invertible(fit, control)
    check_testable(B, level)
  }
  warn_of_few(B, level)
  .f <- if (!is.null(.f)) as_statistic_function(.f, parent.frame())
  if (check_flag(robust) && !"inverted" %in% intervals) {
    refuse("{.arg robust} is for inverted intervals.", i = "Add {.val inverted} to {.arg intervals}.")
  }
  plan <- list(
    bootstraps = bootstraps,
    law = law,
    misfit = true_errors(fit, errors, error_sd),
    B = B,
    tail = (1 - level) / 2,
    quantile_type = quantile_type,
    searched = check_count(searched, least = 0),
    seed = resolve_seed(seed, control)
  )
  plan$median <- if (check_choice(centre, c("mean", "median")) == "median") TRUE
  plan$robust <- robust_scheme(robust, fit)
  true_fit <- open_model(NULL, spec = study_truth(fit, truth, plan$law))
  own <- if (!is.null(.f)) parameter_function(.f, fit, plan$seed)
  if (!is.null(parm) || !is.null(.f)) {
    plan$targets <- study_targets(fit, true_fit$spec, parm, own)
  }
  width <- length(plan$targets %||% engine_places(fit$spec))
  check_size(
    8 * width * (6 * as.double(K) * length(study_blocks(bootstraps)$method) + 2 * B * control$threads),
    "Lower {.arg K} or {.arg B}"
  )
  run_task(study_task(fit, true_fit, plan, K, .f, own), K, control)
}

#' The targets that `parm` and `own` pick, with their true values for estimates. All but parameters are `asked` for.
#' @noRd
study_targets <- function(fit, true_spec, parm, own) {
  as_asked <- function(target) if (is.null(target$icc)) target else c(target, asked = 2 + target$icc, fixed = FALSE)
  with_values_at(lapply(pick_targets(true_spec, parm, NULL, TRUE, own), as_asked), true_spec, target_reply(fit, own))
}

study_task <- function(fit, true_fit, plan, K, .f, own) {
  targets <- plan$targets %||% parameter_targets(true_fit$spec)
  # Without a choice of terms, a stored chunk has them in Rust's order.
  in_rust <- if (is.null(plan$targets)) order(engine_places(true_fit$spec)) else seq_along(targets)
  whole <- replace(plan, "targets", list(targets[in_rust]))
  open <- function() list(rust_study(model_handle(true_fit), engine_method(true_fit$spec), whole))
  finish <- function(chunk) summarise_study(chunk$values, targets, order(in_rust), true_fit$spec, plan)
  identity <- function(of_fit) c(list("study", of_fit(true_fit), plan), function_identity(.f))
  as_chunk <- function(answers) list(values = answers[[1]])
  forecast <- function(threads) {
    counts <- rowSums(vapply(
      plan$bootstraps,
      function(one) c(length(one$intervals) > 0, !is.null(one$inverted)),
      c(NA, NA)
    ))
    tests <- counts[2] * (K + tests_per_interval * min(K, plan$searched))
    refits <- plan$B * (K * counts[1] + tests * sum(test_costs(targets, true_fit$spec, !is.null(plan$robust))))
    values <- K * counts[1] * plan$B + length(own$estimates) * 50 * (K + tests)
    max(refit_seconds(true_fit, refits / threads), values * (own$seconds %||% 0))
  }
  procedure_task(
    open,
    as_chunk,
    finish,
    plan$seed,
    identity,
    if (!is.null(.f)) list(replace(fit, "engine", "rust")) else list(),
    unit = "data set",
    longest = 2^12,
    reply = if (!is.null(plan$targets)) target_reply(fit, own),
    .f = .f,
    check = function() NULL,
    forecast = forecast,
    cure = "lower {.arg K}, {.arg B} or {.arg searched}, or pick terms by {.arg parm}."
  )
}
