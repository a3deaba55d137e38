# A spec as Rust reads it, and an engine's estimates as a spec holds them.
#
# Both list the parameters in one order, and differ in where they cut it: a spec has `sigma` and `errors`, and Rust the
# errors' slice and the family's. Stored fits fix the first and checkpoints the second, so this file alone knows both.

#' All that Rust is told of a model. A checkpoint is known by it, too.
#' @noRd
engine_model <- function(spec) {
  list(
    y = spec$y,
    weights = spec$weights,
    factors = lapply(spec$factors, function(factor) {
      factor[intersect(c("index", "z", "blocks", "ties"), names(factor))]
    }),
    mean = engine_mean(spec),
    errors = engine_errors(spec),
    family = engine_family(spec),
    parameters = engine_parameters(spec),
    modes = spec$modes
  )
}

engine_mean <- function(spec) {
  parts <- c("program", "columns", "coefficients", "random", "kinetics", "limits", "held", "occasions")
  spec$nonlinear[intersect(parts, names(spec$nonlinear))] %||% spec[c("x", "offset")]
}

#' Rust reads nothing of a simulator. All its estimates are here so that a checkpoint is known by them.
#' @noRd
engine_family <- function(spec) {
  fields <- c("law", "link", "dispersion", "zeros", "common", "multiplicities")
  family <- spec$family[intersect(fields, names(spec$family))]
  if (has_simulator(spec)) c(family, list(simulated = c(spec$errors, spec$criterion))) else family
}

engine_errors <- function(spec) {
  if (length(spec$nonlinear$error) > 1) {
    return(list(kind = "endpoints", models = as.list(unname(spec$nonlinear$error)), of_rows = spec_endpoints(spec)))
  }
  kind <- if (is_generalised(spec)) "none" else unname(spec$nonlinear$error) %||% "scaled"
  c(list(kind = kind, correlation = spec$correlation), if (!is.null(spec$structure)) spec["structure"])
}

#' The criterion that a refit minimises
#' @noRd
engine_method <- function(spec) {
  if (is_nonlinear(spec)) {
    schedule <- c(spec$nonlinear$refit, draws = spec$nonlinear$draws)
    c(list(kind = "saem", schedule = schedule), likelihood = spec$nonlinear[["likelihood"]])
  } else if (is_generalised(spec)) {
    own <- spec$family[intersect(c("nodes", "observed", "moments"), names(spec$family))]
    c(list(kind = "laplace", restricted = spec$reml), own)
  } else if (spec$reml) {
    list(kind = if (isTRUE(spec$structure$tilted)) "tilted" else "reml")
  } else {
    list(kind = "ml")
  }
}

#' Whether the errors' slice of the parameters begins with `sigma`. That of a generalised model belongs to its family.
#' @noRd
has_scaled_errors <- function(spec) {
  has_known_errors(spec) || (spec$scaled && !is_generalised(spec))
}

#' The slice of the parameters that each part of a model owns
#' @noRd
engine_parameters <- function(spec) {
  is_given <- is_generalised(spec) || (spec$scaled && is.null(spec$structure))
  list(
    mean = c(spec$beta),
    effects = c(spec$theta)[spec$factors[[1]]$copies %||% seq_along(spec$theta)],
    errors = c(numeric(), if (has_scaled_errors(spec)) spec$sigma, if (!is_given) spec$errors),
    family = as.double(family_parameters(spec, spec))
  )
}

#' The inverse of `engine_parameters()`, for `parts` that are matrices with a row for each replicate
#' @noRd
from_engine <- function(parts, spec) {
  scaled <- spec$scaled
  others <- if (is_generalised(spec)) parts$family else parts$errors
  list(
    beta = parts$mean,
    theta = parts$effects,
    errors = others[, scaled + seq_len(ncol(spec$errors)), drop = FALSE],
    sigma = if (scaled) others[, 1] else ifelse(is.na(cbind(parts$mean, parts$effects, others)[, 1]), NA_real_, 1)
  )
}

#' For each of `mixed_parameters()`, its place in an engine's vector of parameters
#' @noRd
engine_places <- function(spec) {
  p <- ncol(spec$beta)
  others <- p + ncol(spec$theta) + seq_len(spec$scaled + ncol(spec$errors))
  c(seq_len(p), p + term_entries(spec$terms)$at, others)[reported_order(spec)]
}

#' The least and the greatest value of each of a model's `mixed_parameters()`, in a column; `NaN` for one that it holds
#' fixed
#' @noRd
parameter_ranges <- function(spec) rust_ranges(new_model_handle(spec))[, engine_places(spec), drop = FALSE]

#' How far two evaluations of one criterion may differ. lme4 finds the modes of a generalised model only roughly.
#' @noRd
criterion_tolerance <- function(spec) {
  if (!is_generalised(spec)) 1e-3 + 1e-8 * abs(spec$criterion) else 0.05 + 1e-5 * abs(spec$criterion)
}

new_model_handle <- function(spec) {
  rust_model(engine_model(spec))
}

#' @param information A flag: whether refits also give the information that `misspecification_test()` compares.
#' @noRd
new_engine_handle <- function(spec, model = new_model_handle(spec), information = FALSE) {
  rust_engine(model, engine_method(spec), information)
}

#' Why an `engine`, a handle, does not give the criterion of a `spec` at its estimates; `NULL` if it does
#' @noRd
criterion_obstacle <- function(spec, engine = new_engine_handle(spec)) {
  criterion <- tryCatch(rust_criterion(engine), mixstrap_unsupported = function(e) e$reason)
  if (is.character(criterion)) {
    criterion
  } else if (isTRUE(abs(criterion - spec$criterion) <= criterion_tolerance(spec))) {
    NULL
  } else if (identical(spec$family$law, "binomial") && !is_whole(spec$y * spec$weights)) {
    "its response and weights do not make whole numbers of successes"
  } else {
    text <- "it gets a log-likelihood of %.4f at the model's estimates, and the model has %.4f"
    is_higher <- is_generalised(spec) && isTRUE(criterion < spec$criterion)
    doubt <- if (is_higher) ". Its fitter may have missed the best predicted effects, so try it from another start"
    paste0(sprintf(text, -criterion / 2, -spec$criterion / 2), doubt)
  }
}
