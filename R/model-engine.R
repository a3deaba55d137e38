# A description as Rust reads it, and an engine's estimates as a description holds them.

#' All that Rust is told of a model. A checkpoint is known by it, too.
#' @noRd
engine_model <- function(design) {
  list(
    y = design$y,
    weights = design$weights,
    factors = lapply(design$factors, `[`, c("index", "z", "blocks")),
    mean = design$nonlinear[c("program", "columns", "coefficients", "random")] %||% design[c("x", "offset")],
    errors = engine_errors(design),
    family = design$family[c("law", "link")],
    parameters = engine_parameters(design),
    modes = design$modes
  )
}

engine_errors <- function(design) {
  kind <- if (is_generalised(design)) "none" else design$nonlinear$error %||% "scaled"
  list(kind = kind, correlation = design$correlation)
}

#' The criterion that a refit minimises
#' @noRd
engine_method <- function(design) {
  if (is_nonlinear(design)) {
    list(kind = "saem", schedule = c(design$nonlinear$refit, draws = design$nonlinear$draws))
  } else if (is_generalised(design)) {
    list(kind = "laplace", nodes = design$family$nodes)
  } else {
    list(kind = if (design$reml) "reml" else "ml")
  }
}

#' Whether the errors' slice of the parameters begins with `sigma`. That of a generalised model belongs to its family.
#' @noRd
has_scaled_errors <- function(design) {
  design$scaled && !is_generalised(design)
}

#' The slice of the parameters that each part of a model owns
#' @noRd
engine_parameters <- function(design) {
  list(
    mean = c(design$beta),
    effects = c(design$theta),
    errors = c(if (has_scaled_errors(design)) design$sigma, design$errors),
    family = c(numeric(), if (isTRUE(design$family$law %in% known_families()$dispersed)) design$family$dispersion)
  )
}

#' The inverse of `engine_parameters()`, for `parts` that are matrices with a row for each replicate
#' @noRd
from_engine <- function(parts, design) {
  scaled <- has_scaled_errors(design)
  list(
    beta = parts$mean,
    theta = parts$effects,
    errors = parts$errors[, scaled + seq_len(ncol(design$errors)), drop = FALSE],
    sigma = if (scaled) parts$errors[, 1] else replace(rep(1, nrow(parts$mean)), is.na(parts$effects[, 1]), NA)
  )
}

#' For each of `mixed_parameters()`, its place in an engine's vector of parameters
#' @noRd
engine_places <- function(design) {
  p <- ncol(design$beta)
  others <- p + ncol(design$theta) + seq_len(has_scaled_errors(design) + ncol(design$errors))
  c(seq_len(p), p + term_entries(design$terms)$at, if (has_scaled_errors(design)) c(others[-1], others[1]) else others)
}
