# What a model can do. It is asked here, and answered from the description alone.

# * `engine`: be refitted in Rust.
# * `responses`: have a new response drawn. `rows`: have its rows drawn, or left out.
# * `coefficients`: have its fixed effects tested on the scale on which it reports them.
# * `normality`: have the law of its random effects tested.
# * `predictions`: have its linear predictor made from its fixed and random effects alone.
abilities <- c("engine", "responses", "rows", "coefficients", "normality", "predictions")

#' Why a model lacks an ability, as a clause that can follow "because"; `NULL` if nothing is known against it
#'
#' @param design A description.
#' @param ability A string, one of `abilities`.
#' @noRd
obstacle <- function(design, ability) {
  design$obstacles[[ability]]
}

#' `design`, lacking each of some `abilities` for a `reason`, unless that is `NULL`
#' @noRd
with_obstacle <- function(design, abilities, reason) {
  if (!is.null(reason)) {
    design$obstacles[abilities] <- reason
  }
  design
}

is_nonlinear <- function(design) {
  !is.null(design$nonlinear)
}

is_generalised <- function(design) {
  !is.null(design$family)
}

is_inflated <- function(design) {
  !is.null(design$family$zeros)
}

#' Whether a row stands for several, as many as its weight says
#' @noRd
is_aggregated <- function(design) {
  counts <- design$family$multiplicities
  any(counts > 1) && is_whole(counts)
}

aggregated_reason <- "its weights count rows, and all the rows that one stands for would get the same draw"

#' Whether only the fitter itself can draw a response
#' @noRd
has_simulator <- function(design) {
  !is.null(design$family$simulator)
}

#' Whether the model is an `lm` or `glm` fit, which can only be the smaller model of a test
#' @noRd
is_placeholder <- function(design) {
  isTRUE(design$factors[[1]]$placeholder)
}

has_effects <- function(design) {
  length(design$terms) > 0 && !is_placeholder(design)
}

has_correlated_errors <- function(design) {
  !is.null(design$correlation) || !is.null(design$structure$correlation)
}

#' Whether the errors' variances differ by more than prior weights
#' @noRd
has_variance_function <- function(design) {
  length(design$structure$spreads) > 0 || (!design$prior_weights && any(design$weights != 1))
}

#' Whether a refit to the model's own data is quick and gives the same estimates each time, so that it can be a check
#' @noRd
is_repeatable <- function(design) {
  !is_nonlinear(design)
}

#' Whether there is a fitter in R that can refit the model
#' @noRd
has_fallback <- function(design) {
  !is_nonlinear(design)
}

#' Whether `sigma()` of the model is the `sigma` of its description, and not its other parameters of the errors
#'
#' @param observed The value of `sigma()`. That of a family without a scale is one, or else its dispersion.
#' @noRd
reports_sigma <- function(design, observed) {
  design$scaled || ncol(design$errors) == 0 || (is_generalised(design) && identical(observed, 1))
}

#' Whether each cluster of every factor lies within one cluster of the factor before it
#' @noRd
is_nested <- function(design) {
  factors <- design$factors
  all(vapply(seq_along(factors)[-1], function(k) is_constant(factors[[k - 1]]$index, factors[[k]]$index), NA))
}

#' Whether each factor lies within no earlier one
#' @noRd
are_outer <- function(design) {
  indices <- lapply(design$factors, `[[`, "index")
  vapply(seq_along(indices), function(k) !any(vapply(indices[seq_len(k - 1)], is_constant, NA, indices[[k]])), NA)
}

check_one_factor <- function(design) {
  if (!has_effects(design)) {
    refuse("The model has no random effects.", i = "Fit it with one for the subject, as by {.fn nlme::lme}.")
  }
  if (length(design$factors) > 1) {
    refuse(
      "The model has several grouping factors: {.field {factor_names(design)}}.",
      i = "Fit it with one, the subject."
    )
  }
}

#' Why a scheme cannot draw from a model, as the end of a sentence that begins with its name; `NULL` if it can
#'
#' Rust knows what each scheme needs of a model's form. The description knows what its fitter stands in the way of.
#'
#' @param scheme A list from `with_options()`.
#' @param fit A list from `open_model()`.
#' @noRd
scheme_obstacle <- function(scheme, fit) {
  is_parametric <- identical(c(scheme$between, scheme$within), c("parametric", "parametric"))
  reasons <- c(
    if (draws_response(scheme)) obstacle(fit$design, "responses"),
    if (draws_response(scheme) && !is_parametric && has_simulator(fit$design)) {
      "only its own simulate() can draw a response, and that draws all the random effects too"
    },
    if (draws_rows(scheme)) obstacle(fit$design, "rows")
  )
  unwrap(.Call(wrap__rs_obstacle, model_handle(fit), scheme)) %||%
    if (length(reasons) > 0) paste("cannot draw from this model, because", reasons[1])
}
