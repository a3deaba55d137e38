# What a model can do. It is asked here, and answered from the spec alone.

# * `engine`: be refitted in Rust.
# * `responses`: have a new response drawn. `rows`: have its rows drawn, or left out.
# * `coefficients`: have its fixed effects tested on the scale on which it reports them.
# * `tests`: be compared with a smaller model. `normality`: have the law of its random effects tested.
# * `predictions`: have its linear predictor made from its fixed and random effects alone.
# * `means`: have its mean response found from that, its link and any added zeros.
abilities <- c("engine", "responses", "rows", "coefficients", "tests", "normality", "predictions", "means")

#' Why a model lacks an ability, as a clause that can follow "because"; `NULL` if nothing is known against it
#'
#' @param spec A spec.
#' @param ability A string, one of `abilities`.
#' @noRd
obstacle <- function(spec, ability) spec$obstacles[[ability]]

#' `spec`, lacking each of some `abilities` for a `reason`, unless that is `NULL`
#' @noRd
with_obstacle <- function(spec, abilities, reason) {
  if (!is.null(reason)) {
    spec$obstacles[abilities] <- reason
  }
  spec
}

is_nonlinear <- function(spec) !is.null(spec$nonlinear)

#' Whether each of some models of the `error` of a nonlinear fit is a normal one
#' @noRd
is_normal <- function(error) !error %in% c("binomial", "poisson", "loglik")

#' The endpoint of each row of a nonlinear model, and the model of its error
#' @noRd
spec_endpoints <- function(spec) spec$nonlinear[["endpoints"]] %||% rep(1L, length(spec$y))

row_errors <- function(spec) unname(spec$nonlinear$error)[spec_endpoints(spec)]

#' How many effects a cluster of a `factor` of a spec has. A nonlinear model has those of its occasions once for each
#' slot.
#' @noRd
effects_of <- function(spec, factor) if (is_nonlinear(spec)) length(spec$nonlinear$random) else sum(factor$blocks)

#' Whether the errors' covariance is wholly known, as in a meta-analysis
#' @noRd
has_known_errors <- function(spec) !spec$scaled && isTRUE(spec$structure$holds_sigma)

#' Whether several factors are folded into one: see adapter-metafor-layout.R
#' @noRd
is_folded <- function(spec) !is.null(spec$factors[[1]]$copies)

is_generalised <- function(spec) !is.null(spec$family)

is_inflated <- function(spec) !is.null(spec$family$zeros)

has_zero_effects <- function(spec) !is.null(spec$family$zeros$z)

is_ordinal <- function(spec) identical(spec$family$law, "ordinal")

#' Whether a row stands for several, as many as its weight says
#' @noRd
is_aggregated <- function(spec) {
  counts <- spec$family$multiplicities
  any(counts > 1) && is_whole(counts)
}

aggregated_reason <- "its weights count rows, and all the rows that one stands for would get the same draw"

#' Whether only the fitter itself can draw a response
#' @noRd
has_simulator <- function(spec) !is.null(spec$family$simulator)

#' Whether the model is an `lm` or `glm` fit, which can only be the smaller model of a test, or in a list
#' @noRd
is_placeholder <- function(spec) isTRUE(spec$factors[[1]]$placeholder)

has_effects <- function(spec) length(spec$terms) > 0 && !is_placeholder(spec)

has_correlated_errors <- function(spec) !is.null(spec$correlation) || !is.null(spec$structure$correlation)

#' Whether the errors' variances differ by more than prior weights
#' @noRd
has_variance_function <- function(spec) {
  length(spec$structure$spreads) > 0 || (!spec$prior_weights && any(spec$weights != 1))
}

#' Whether a refit to the model's own data is quick and gives the same estimates each time, so that it can be a check
#' @noRd
is_repeatable <- function(spec) !is_nonlinear(spec)

#' Whether there is a fitter in R that can refit the model
#' @noRd
has_fallback <- function(spec) !is_nonlinear(spec)

#' Whether `sigma()` of the model is the `sigma` of its spec, and not its other parameters of the errors
#'
#' @param observed The value of `sigma()`. That of a family without a scale is one, or else its dispersion.
#' @noRd
reports_sigma <- function(spec, observed) {
  spec$scaled || ncol(spec$errors) == 0 || (is_generalised(spec) && identical(observed, 1))
}

#' Whether each cluster of every factor lies within one cluster of the factor before it
#' @noRd
is_nested <- function(spec) {
  factors <- spec$factors
  all(vapply(seq_along(factors)[-1], function(k) is_constant(factors[[k - 1]]$index, factors[[k]]$index), NA))
}

#' Whether each factor lies within no earlier one
#' @noRd
are_outer <- function(spec) {
  indices <- lapply(spec$factors, `[[`, "index")
  vapply(seq_along(indices), function(k) !any(vapply(indices[seq_len(k - 1)], is_constant, NA, indices[[k]])), NA)
}

check_one_factor <- function(spec) {
  if (!has_effects(spec)) {
    refuse("The model has no random effects.", i = "Fit it with one for the subject, as by {.fn nlme::lme}.")
  }
  if (length(spec$factors) > 1) {
    refuse(
      "The model has several grouping factors: {.field {factor_names(spec)}}.",
      i = "Fit it with one, the subject."
    )
  }
}
