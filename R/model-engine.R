# A description as Rust reads it, and an engine's estimates as a description holds them.

#' All that Rust is told of a model. A checkpoint is known by it, too.
#' @noRd
engine_model <- function(design) {
  list(
    y = design$y,
    weights = design$weights,
    factors = lapply(design$factors, function(factor) {
      factor[intersect(c("index", "z", "blocks", "ties"), names(factor))]
    }),
    mean = engine_mean(design),
    errors = engine_errors(design),
    family = engine_family(design),
    parameters = engine_parameters(design),
    modes = design$modes
  )
}

engine_mean <- function(design) {
  parts <- c("program", "columns", "coefficients", "random", "kinetics", "limits", "held")
  design$nonlinear[intersect(parts, names(design$nonlinear))] %||% design[c("x", "offset")]
}

#' Rust reads nothing of a simulator. All its estimates are here so that a checkpoint is known by them.
#' @noRd
engine_family <- function(design) {
  family <- design$family[intersect(c("law", "link", "dispersion", "zeros", "multiplicities"), names(design$family))]
  if (has_simulator(design)) c(family, list(simulated = c(design$errors, design$criterion))) else family
}

engine_errors <- function(design) {
  kind <- if (is_generalised(design)) "none" else design$nonlinear$error %||% "scaled"
  c(list(kind = kind, correlation = design$correlation), if (!is.null(design$structure)) design["structure"])
}

#' The criterion that a refit minimises
#' @noRd
engine_method <- function(design) {
  if (is_nonlinear(design)) {
    list(kind = "saem", schedule = c(design$nonlinear$refit, draws = design$nonlinear$draws))
  } else if (is_generalised(design)) {
    own <- design$family[intersect(c("nodes", "observed", "moments"), names(design$family))]
    c(list(kind = "laplace", restricted = design$reml), own)
  } else {
    list(
      kind = if (!design$reml) {
        "ml"
      } else if (isTRUE(design$structure$tilted)) {
        "tilted"
      } else {
        "reml"
      }
    )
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
  is_given <- is_generalised(design) || (design$scaled && is.null(design$structure))
  list(
    mean = c(design$beta),
    effects = c(design$theta),
    errors = c(numeric(), if (has_scaled_errors(design)) design$sigma, if (!is_given) design$errors),
    family = as.double(family_parameters(design, design))
  )
}

#' The inverse of `engine_parameters()`, for `parts` that are matrices with a row for each replicate
#' @noRd
from_engine <- function(parts, design) {
  scaled <- design$scaled
  others <- if (is_generalised(design)) parts$family else parts$errors
  list(
    beta = parts$mean,
    theta = parts$effects,
    errors = others[, scaled + seq_len(ncol(design$errors)), drop = FALSE],
    sigma = if (scaled) others[, 1] else ifelse(is.na(cbind(parts$mean, parts$effects, others)[, 1]), NA_real_, 1)
  )
}

#' For each of `mixed_parameters()`, its place in an engine's vector of parameters
#' @noRd
engine_places <- function(design) {
  p <- ncol(design$beta)
  others <- p + ncol(design$theta) + seq_len(design$scaled + ncol(design$errors))
  c(seq_len(p), p + term_entries(design$terms)$at, others)
}

#' The least and the greatest value of each of a linear or generalised model's `mixed_parameters()`, in a column; `NaN`
#' for one that it holds fixed
#' @noRd
parameter_ranges <- function(design) {
  unwrap(.Call(wrap__rs_ranges, new_model_handle(design)))[, engine_places(design), drop = FALSE]
}

#' How far two evaluations of one criterion may differ. lme4 finds the modes of a generalised model only roughly.
#' @noRd
criterion_tolerance <- function(design) {
  if (!is_generalised(design)) 1e-3 + 1e-8 * abs(design$criterion) else 0.05 + 1e-5 * abs(design$criterion)
}

new_model_handle <- function(design) {
  unwrap(.Call(wrap__rs_model, engine_model(design)))
}

#' The refits of an `informed` engine also give the information that `misspecification_test()` compares
#' @noRd
new_engine_handle <- function(design, model = new_model_handle(design), informed = FALSE) {
  method <- engine_method(design)
  unwrap(if (informed) .Call(wrap__rs_informed_engine, model, method) else .Call(wrap__rs_engine, model, method))
}

#' Why an `engine`, a handle, does not give the criterion of a `design` at its estimates; `NULL` if it does
#' @noRd
criterion_obstacle <- function(design, engine = new_engine_handle(design)) {
  criterion <- tryCatch(unwrap(.Call(wrap__rs_criterion, engine)), mixstrap_unsupported = function(e) e$reason)
  if (is.character(criterion)) {
    criterion
  } else if (isTRUE(abs(criterion - design$criterion) <= criterion_tolerance(design))) {
    NULL
  } else if (identical(design$family$law, "binomial") && !is_whole(design$y * design$weights)) {
    "its response and weights do not make whole numbers of successes"
  } else {
    text <- "it gets a log-likelihood of %.4f at the model's estimates, and the model has %.4f"
    sprintf(text, -criterion / 2, -design$criterion / 2)
  }
}
