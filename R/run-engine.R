# Choosing the engine that refits a model, and checking that it fits the user's model.

#' A model, ready for the pipeline
#'
#' @param model A fitted model.
#' @param data A data frame or `NULL`: the user's `orig_data`.
#' @param design A description from `read_design()`.
#' @return A list of those, and of an environment that caches handles on Rust's objects.
#' @noRd
open_model <- function(model, data = NULL, design = read_design(model)) {
  model <- as_fit(model)
  list(model = model, data = data, design = check_design(design), handles = new.env(parent = emptyenv()))
}

model_handle <- function(fit) {
  if (!is_live(fit$handles$model)) {
    fit$handles$model <- new_model_handle(fit$design)
  }
  fit$handles$model
}

engine_handle <- function(fit) {
  if (!is_live(fit$handles$engine)) {
    fit$handles$engine <- new_engine_handle(fit$design, model_handle(fit), isTRUE(fit$informed))
  }
  fit$handles$engine
}

#' The engine's criterion at the model's estimates
#' @noRd
engine_criterion <- function(fit) {
  unwrap(.Call(wrap__rs_criterion, engine_handle(fit)))
}

#' `fit` with its `engine`, `"rust"` or `"r"`; the `observed` table, its refit of the original data; and the estimates
#' that the model has `reported`
#'
#' @param reason A string: why the Rust engine cannot be used, if the caller knows.
#' @noRd
with_engine <- function(fit, control, reason = NULL) {
  design <- fit$design
  if (!has_fallback(design) && control$engine == "r") {
    refuse('A {.fn {design$fitter}} fit cannot be refitted with {.code engine = "r"}.', i = "Leave {.arg engine} out.")
  }
  reason <- if (control$engine != "r") reason %||% engine_obstacle(fit)
  if (!is.null(reason)) {
    if (control$engine == "rust") {
      refuse(
        "The Rust engine cannot refit this model, because {reason}.",
        i = 'Use {.code bootstrap_control(engine = "auto")}, which refits it with {design$fitter}.'
      )
    }
    cli::cli_inform(
      "{if (has_simulator(design)) 'Drawing and refitting' else 'Refitting'} with
       {if (is.null(design$subclass)) design$fitter else 'its own update()'}, which is slower:
       the Rust engine cannot refit this model, because {reason}.",
      class = "mixstrap_fallback"
    )
  }
  fit$engine <- if (is.null(reason) && control$engine != "r") "rust" else "r"
  fit$observed <- if (!is_repeatable(design)) {
    c(design, list(se = as_row(standard_errors(fit$model))))
  } else {
    check_observed(refit_observed(fit, visit = if (fit$engine == "r") identity), fit)
  }
  fit$reported <- if (is_repeatable(design) && !is_placeholder(design)) read_estimates(fit$model)
  fit
}

#' Why the Rust engine cannot refit a model; `NULL` if it can
#' @noRd
engine_obstacle <- function(fit) {
  if (!is_repeatable(fit$design)) {
    return(NULL)
  }
  obstacle(fit$design, "engine") %||% criterion_obstacle(fit$design, engine_handle(fit))
}

refit_observed <- function(fit, ...) {
  start_refits(fit, list(kind = "observed"), list(fit), seed = 0, threads = 1)(1, 1, ...)[[1]]
}

check_observed <- function(observed, fit) {
  gain <- fit$design$criterion - observed$criterion
  margin <- 0.01 + criterion_tolerance(fit$design)
  if (!is.na(observed$error)) {
    refuse(
      "The model cannot be refitted to its own data: {observed$error}.",
      i = "Check the fit, and that the objects named in its call still exist."
    )
  }
  if (fit$engine == "r") {
    check_same_model(observed$values[[1]], fit)
    observed$values <- NULL
  }
  if (fit$engine == "r" && abs(gain) > 10 * margin) {
    refuse(
      "Refitting the model's call to its own data gives a log-likelihood of {round(-observed$criterion / 2, 3)},
       and the model has {round(-fit$design$criterion / 2, 3)}.",
      i = "An object named in the call has changed, or the fit depends on its starting values. Fit it again."
    )
  }
  if (gain > margin) {
    cli::cli_warn(
      c(
        "The model had not converged: a refit raises its log-likelihood by {signif(gain / 2, 3)}.",
        i = "Replicates are drawn from the model as it stands. Refit it, with another optimiser or scaled predictors.",
        i = if (fit$engine == "rust" && is_inflated(fit$design)) higher_maximum(observed)
      ),
      class = "mixstrap_not_converged"
    )
  }
  observed
}

#' How to reach the `estimates` of a zero-inflated model that are better than its own
#' @noRd
higher_maximum <- function(estimates) {
  listed <- function(values) deparse1(signif(unname(values), 3))
  errors <- first_row(estimates$errors)
  paste0(
    "A zero-inflated likelihood can have several maxima. For the higher one, give {.code start = list(beta = ",
    listed(c(estimates$beta)),
    ", betazi = ",
    listed(errors[startsWith(names(errors), "zi.")]),
    ")}."
  )
}

#' A variant of a model, fitted to the observed data by the same engine
#'
#' @param fit A list from `with_engine()`.
#' @param design Its design with fewer columns of `x`, or with `reml` off.
#' @return A list like `fit`. It also keeps what was `asked` for, from which `format_1_identity()` may fit it again.
#' @noRd
fit_variant <- function(fit, design) {
  asked <- list(fit = fit[c("model", "data")], design = design)
  design$former <- NULL
  variant <- c(open_model(fit$model, fit$data, design), engine = fit$engine)
  table <- refit_observed(variant, visit = if (fit$engine == "r") read_design, detail = TRUE)
  if (!is.na(table$error)) {
    refuse("A model that the test needs cannot be fitted: {table$error}.")
  }
  if (fit$engine == "r") {
    fitted <- c("beta", "theta", "sigma", "criterion", "modes", "family", "former")
    fitted <- c(fitted, "errors", "structure", "weights", "correlation")
    design[fitted] <- table$values[[1]][fitted]
    colnames(design$beta) <- colnames(design$x)
    table$values <- NULL
  } else {
    design <- with_estimates(design, table, 1)
  }
  c(open_model(fit$model, fit$data, design), engine = fit$engine, list(observed = table, asked = asked))
}

#' Why a task that runs wholly in Rust cannot take a model; `NULL` if it can
#' @noRd
rust_obstacle <- function(fit, control) {
  if (control$engine == "r") 'its engine is set to "r"' else obstacle(fit$design, "responses") %||% engine_obstacle(fit)
}
