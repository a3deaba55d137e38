# Every call of Rust. Each entry point is described in src/rust/bindings, under its name with `rs_` for `rust_`.

# Models and their engines
rust_names <- function() unwrap(.Call(wrap__rs_names))
rust_cores <- function() unwrap(.Call(wrap__rs_cores))
rust_model <- function(model) unwrap(.Call(wrap__rs_model, model))
rust_engine <- function(model, method, information) unwrap(.Call(wrap__rs_engine, model, method, information))
rust_criterion <- function(engine) unwrap(.Call(wrap__rs_criterion, engine))
rust_ranges <- function(model) unwrap(.Call(wrap__rs_ranges, model))
rust_limits_reached <- function(model, parameters) unwrap(.Call(wrap__rs_limits_reached, model, parameters))

# Schemes, and jobs that draw and refit
rust_obstacle <- function(model, scheme) unwrap(.Call(wrap__rs_obstacle, model, scheme))
rust_imposes_null <- function(scheme) unwrap(.Call(wrap__rs_imposes_null, scheme))
rust_jackknife <- function(model, scheme) unwrap(.Call(wrap__rs_jackknife, model, scheme))
rust_job <- function(model, scheme, engines, seed, threads) {
  unwrap(.Call(wrap__rs_job, model, scheme, engines, seed, threads))
}
rust_refit <- function(job, first, count, ahead, depth) unwrap(.Call(wrap__rs_refit, job, first, count, ahead, depth))
rust_refit_statistic <- function(job, first, count, ahead, statistic) {
  unwrap(.Call(wrap__rs_refit_statistic, job, first, count, ahead, statistic))
}
rust_revisit <- function(job, number, depth) unwrap(.Call(wrap__rs_revisit, job, number, depth))
rust_draw <- function(job, first, count) unwrap(.Call(wrap__rs_draw, job, first, count))
rust_drawn_effects <- function(job, first, count) unwrap(.Call(wrap__rs_drawn_effects, job, first, count))
rust_respond <- function(family, means, weights, seed, number) {
  unwrap(.Call(wrap__rs_respond, family, means, weights, seed, number))
}
rust_effects <- function(law, root, count, seed) unwrap(.Call(wrap__rs_effects, law, root, count, seed))

# Procedures
rust_limits <- function(models, plan) unwrap(.Call(wrap__rs_limits, models, plan))
rust_tests <- function(models, plan, values) unwrap(.Call(wrap__rs_tests, models, plan, values))
rust_study <- function(model, method, plan) unwrap(.Call(wrap__rs_study, model, method, plan))
rust_power <- function(full, reduced, plan) unwrap(.Call(wrap__rs_power, full, reduced, plan))
rust_advance <- function(procedures, first, count, threads, reply) {
  unwrap(.Call(wrap__rs_advance, procedures, first, count, threads, reply))
}

# Statistics
rust_sd_cor <- function(theta, unit, sizes) unwrap(.Call(wrap__rs_sd_cor, theta, unit, sizes))
rust_reported_vcov <- function(parameters, sizes, errors, vcov) {
  unwrap(.Call(wrap__rs_reported_vcov, parameters, sizes, errors, vcov))
}
rust_cholesky <- function(covariance) unwrap(.Call(wrap__rs_cholesky, covariance))
rust_quantiles <- function(values, probs, type) unwrap(.Call(wrap__rs_quantiles, values, probs, type))
rust_interval <- function(sample, interval, tail, type) unwrap(.Call(wrap__rs_interval, sample, interval, tail, type))
rust_influence <- function(estimates, strata) unwrap(.Call(wrap__rs_influence, estimates, strata))
rust_tally <- function(observed, replicates, unit) unwrap(.Call(wrap__rs_tally, observed, replicates, unit))
rust_uncertainty <- function(model) unwrap(.Call(wrap__rs_uncertainty, model))
rust_effect_covariances <- function(handle, theta, weights) {
  unwrap(.Call(wrap__rs_effect_covariances, handle, theta, weights))
}
rust_posterior_means <- function(model, nodes) unwrap(.Call(wrap__rs_posterior_means, model, nodes))
rust_probits <- function(scenario, model) unwrap(.Call(wrap__rs_probits, scenario, model))
rust_mixture <- function(mu, gamma, probs) unwrap(.Call(wrap__rs_mixture, mu, gamma, probs))
rust_bqq <- function(scenario, model) unwrap(.Call(wrap__rs_bqq, scenario, model))

# The package's own fitters
rust_evaluate <- function(formula, parameters, index) unwrap(.Call(wrap__rs_evaluate, formula, parameters, index))
rust_start_saem <- function(model, schedule, seed, threads) {
  unwrap(.Call(wrap__rs_start_saem, model, schedule, seed, threads))
}
rust_await_saem <- function(handle) unwrap(.Call(wrap__rs_await_saem, handle))
rust_abandon_saem <- function(handle) unwrap(.Call(wrap__rs_abandon_saem, handle))
rust_conditional <- function(model, count, seed) unwrap(.Call(wrap__rs_conditional, model, count, seed))
rust_qif <- function(panel, lambda1, lambda2) unwrap(.Call(wrap__rs_qif, panel, lambda1, lambda2))
rust_qif_errors <- function(panel, visit, grid, lambda2) unwrap(.Call(wrap__rs_qif_errors, panel, visit, grid, lambda2))

#' The value of a call into Rust, or its error
#'
#' @param answer A list from an entry point: its value as `ok`, or an `err` with a `kind` and a `message`.
#' @noRd
unwrap <- function(answer) {
  error <- .subset2(answer, "err")
  if (!is.null(error)) {
    rlang::abort(error$message, class = paste0("mixstrap_", error$kind), call = NULL, reason = error$message)
  }
  .subset2(answer, "ok")
}

#' Whether a handle still points to something. One that was serialised does not.
#'
#' @param handle An external pointer, or `NULL`.
#' @noRd
is_live <- function(handle) !is.null(handle) && !identical(handle, methods::new("externalptr"))
