# Choosing the engine that refits a model, and checking that it fits the user's model.

#' `fit` with its `engine`, `"rust"` or `"r"`; the `observed` table, its refit of the original data; and the estimates
#' that the model has `reported`
#'
#' @param reason A string: why the Rust engine cannot be used, if the caller knows.
#' @noRd
with_engine <- function(fit, control, reason = NULL) {
  if (!is.null(fit$members)) {
    return(with_members(fit, function(member, j) with_member_engine(member, control)))
  }
  spec <- fit$spec
  if (!has_fallback(spec) && control$engine == "r") {
    refuse('A {.fn {spec$fitter}} fit cannot be refitted with {.code engine = "r"}.', i = "Leave {.arg engine} out.")
  }
  reason <- if (control$engine != "r") reason %||% engine_obstacle(fit)
  if (!is.null(reason)) {
    if (control$engine == "rust") {
      refuse(
        "The Rust engine cannot refit this model, because {reason}.",
        i = 'Use {.code bootstrap_control(engine = "auto")}, which refits it with {spec$fitter}.'
      )
    }
    cli::cli_inform(
      "{if (has_simulator(spec)) 'Drawing and refitting' else 'Refitting'} with
       {if (is.null(spec$subclass)) spec$fitter else 'its own update()'}, which is slower:
       the Rust engine cannot refit this model, because {reason}.",
      class = "mixstrap_fallback"
    )
  }
  fit$engine <- if (is.null(reason) && control$engine != "r") "rust" else "r"
  fit$observed <- if (!is_repeatable(spec)) {
    c(spec, list(se = as_row(standard_errors(fit$model))))
  } else {
    check_observed(refit_observed(fit, visit = if (fit$engine == "r") identity), fit)
  }
  fit$reported <- if (is_repeatable(spec) && !is_placeholder(spec)) read_estimates(fit$model)
  fit
}

#' Why the Rust engine cannot refit a model; `NULL` if it can
#' @noRd
engine_obstacle <- function(fit) {
  if (!is_repeatable(fit$spec)) {
    return(NULL)
  }
  obstacle(fit$spec, "engine") %||% criterion_obstacle(fit$spec, engine_handle(fit))
}

refit_observed <- function(fit, ...) {
  start_refits(fit, list(kind = "observed"), list(fit), seed = 0, threads = 1)(1, 1, ...)[[1]]
}

check_observed <- function(observed, fit) {
  gain <- fit$spec$criterion - observed$criterion
  margin <- 0.01 + criterion_tolerance(fit$spec)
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
       and the model has {round(-fit$spec$criterion / 2, 3)}.",
      i = "An object named in the call has changed, or the fit depends on its starting values. Fit it again."
    )
  }
  if (gain > margin) {
    cli::cli_warn(
      c(
        "The model had not converged: a refit raises its log-likelihood by {signif(gain / 2, 3)}.",
        i = "Replicates are drawn from the model as it stands. Refit it, with another optimiser or scaled predictors.",
        i = if (fit$engine == "rust" && is_inflated(fit$spec)) higher_maximum(observed)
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
#' @param spec Its spec with fewer columns of `x`, or with `reml` off.
#' @return A list like `fit`.
#' @noRd
fit_variant <- function(fit, spec) {
  variant <- c(open_model(fit$model, fit$data, spec), engine = fit$engine)
  table <- refit_observed(variant, visit = if (fit$engine == "r") read_spec, least = "whole")
  if (!is.na(table$error)) {
    refuse("A model that the test needs cannot be fitted: {table$error}.")
  }
  if (fit$engine == "r") {
    fitted <- c("beta", "theta", "sigma", "criterion", "modes", "family")
    fitted <- c(fitted, "errors", "structure", "weights", "correlation")
    spec[fitted] <- table$values[[1]][fitted]
    colnames(spec$beta) <- colnames(spec$x)
    table$values <- NULL
  } else {
    spec <- with_estimates(spec, table, 1)
  }
  c(open_model(fit$model, fit$data, spec), engine = fit$engine, list(observed = table, is_variant = TRUE))
}

#' Stop unless `refit`, the model's call evaluated on its own data, is the model of `fit`
#' @noRd
check_same_model <- function(refit, fit) {
  spec <- fit$spec
  if (!is.null(spec$subclass) && !identical(class(refit)[1], spec$subclass)) {
    refuse(
      "{.arg model} has the unknown class {.cls {spec$subclass}},
       and its {.fn update} gives a {.cls {class(refit)[1]}}.",
      i = "Fit it with {spec$fitter} itself, or give the class an {.fn update} method that takes {.arg data}."
    )
  }
  if (is_placeholder(spec)) {
    return(invisible())
  }
  again <- read_spec(refit)
  columns <- function(spec) c(spec$x, unlist(lapply(spec$factors, `[[`, "z")))
  problem <- if (
    !identical(term_names(again), term_names(spec)) || parameter_count(refit) != parameter_count(fit$model)
  ) {
    "other parameters"
  } else if (!is_close(columns(again), columns(spec))) {
    "other model matrices"
  } else if (!is.null(c(spec$subclass, obstacle(spec, "coefficients")))) {
    moved <- abs(read_estimates(refit)$beta - read_estimates(fit$model)$beta)
    if (any(moved > 0.1 * standard_errors(refit), na.rm = TRUE)) "other fixed effects"
  }
  if (!is.null(problem)) {
    refuse(
      "Refitting the model's call to its own data gives {problem}.",
      i = "An object named in the call, or an option, has changed since the fit. Fit it again."
    )
  }
}

#' Stop unless Rust can draw from a `fit` and refit it. The message calls the work `task`, and the fit `whom`.
#' @noRd
check_in_rust <- function(fit, control, task, whom = "this model", cure = NULL) {
  reason <- if (control$engine == "r") 'its engine is set to "r"' else obstacle(fit$spec, "responses")
  reason <- reason %||% engine_obstacle(fit)
  looping <- "Use a simpler model, or write a loop over {.fn simulate}."
  if (!is.null(reason)) {
    refuse("{task} runs in Rust, which cannot take {whom}, because {reason}.", i = cure %||% looping)
  }
}
