# Checks that a route gives, on the original data, what the user's own model and statistic give.
#
# A fitter's internals change between versions. These checks turn such a change into a slower run or an error.

#' `fit`, on the fastest engine by which `statistic` is right for the original data
#'
#' @param fit A list from `with_engine()`.
#' @param statistic A list from `new_statistic()`.
#' @param scheme A list from `resolve_scheme()`. If it draws rows, the check draws each of them once.
#' @param control A list from `bootstrap_control()`.
#' @noRd
with_checked_route <- function(fit, statistic, scheme, control) {
  if (is.null(statistic$visit)) {
    return(fit)
  }
  if (!is.null(fit$members)) {
    return(with_members(fit, function(member, j) with_member_route(fit, j, statistic, scheme, control)))
  }
  own <- statistic$observed
  value <- route_value(fit, statistic, scheme)
  tolerance <- route_tolerance(fit)
  if (agrees(value, own, tolerance)) {
    return(with_reference(fit, value))
  }
  # A statistic that gives two values for one model, such as a counter, cannot be checked.
  if (!agrees(statistic_value(statistic, fit$model), own, 0)) {
    return(fit)
  }
  if (fit$engine == "rust" && has_fallback(fit$spec)) {
    slow <- replace(fit, "engine", "r")
    slow_value <- route_value(slow, statistic, scheme)
    # If a fresh fit differs from the model in the same way, the engine is not the cause.
    if (agrees(slow_value, own, route_tolerance(slow)) || !agrees(slow_value, value, route_tolerance(slow))) {
      fit <- with_engine(fit, control, paste(".f", difference(value, own), "on the model that the engine rebuilds"))
      value <- slow_value
    }
  }
  if (!agrees(value, own, route_tolerance(fit))) {
    cli::cli_warn(
      c(
        "{.arg .f} {difference(value, own)} when the model is refitted to its own data.",
        i = "Its replicates may not be comparable with its observed value. Check that the model has converged, and that
             {.arg .f} depends only on the estimates and on the rows that were fitted."
      ),
      class = "mixstrap_unreproduced"
    )
  }
  with_reference(fit, value)
}

#' `fit` with the `reference` value of its statistic, which each worker must reproduce
#' @noRd
with_reference <- function(fit, value) {
  fit["reference"] <- list(value)
  fit
}

#' The statistic of the original data, made into a model as a replicate is; or the error that this gives
#' @noRd
route_value <- function(fit, statistic, scheme) {
  spec <- fit$spec
  draw <- if (draws_rows(scheme)) list(rows = seq_along(spec$y), clusters = lapply(spec$factors, renumbered))
  model <- function() {
    replicate <- drawn_spec(spec, draw)
    if (fit$engine == "r") {
      return(refitter(fit$model, fit)(replicate))
    }
    replicate$detail <- own_detail(fit$model, spec)
    if (!is.null(draw)) {
      in_order <- lapply(spec$factors, function(factor) list(was = unique(factor$index)))
      replicate$modes <- sorted_effects(spec$modes, in_order)
      replicate$detail$spherical <- sorted_effects(replicate$detail$spherical %||% spec$modes, in_order)
    }
    rebuilder(fit$model, fit)(replicate)
  }
  statistic_value(statistic, model(), statistic$apply)
}

#' The clusters of a factor, numbered as their rows come
#' @noRd
renumbered <- function(factor) {
  match(factor$index, unique(factor$index))
}

#' The value of `.f` for `model` in silence, or its error
#' @noRd
statistic_value <- function(statistic, model, .f = statistic$.f) {
  value <- tryCatch(suppressMessages(suppressWarnings(apply_seeded(.f, model, statistic$seed))), error = identity)
  if (is.data.frame(value)) value else effect_numbers(value) %||% value
}

#' The relative difference that two values of a statistic may have
#'
#' A rebuilt linear model is exact. A refit ends only near the same optimum; and before version 2.1, the weights that a
#' glmer fit holds lag its last step, which moves its variances by up to 3%.
#' @noRd
route_tolerance <- function(fit) {
  if (fit$engine == "rust" && !is_generalised(fit$spec)) 1e-4 else 5e-2
}

#' Stop unless this worker reads, refits and summarises the model of `fit` as the session that sent it did
#'
#' @param fit A list from `with_engine()`.
#' @param statistic,scheme As in `with_checked_route()`, if the task has a statistic.
#' @noRd
check_worker <- function(fit, statistic = NULL, scheme = NULL) {
  if (!is.null(fit$members)) {
    return(lapply(fit$members, function(member) check_worker(with_reference(member, NULL))))
  }
  problem <- function(...) {
    refuse(
      paste0("On a worker, ", ..., "."),
      i = "Give the workers the same versions of R's packages as this session, and load on them any whose methods
           {.arg .f} uses. Or leave {.arg distribute} out."
    )
  }
  table <- function(estimates) c(parameter_table(estimates), estimates$criterion)
  if (!is.null(fit$reported) && !agrees(quietly(table(read_estimates(fit$model))), table(fit$reported), 1e-6)) {
    problem("the model reports other estimates")
  }
  if (is_repeatable(fit$spec)) {
    again <- refit_observed(fit)
    if (!is.na(again$error)) {
      problem("the model cannot be refitted to its own data: {again$error}")
    }
    moved <- abs(again$criterion - fit$observed$criterion) > criterion_tolerance(fit$spec)
    if (moved || !agrees(again$beta, fit$observed$beta, route_tolerance(fit))) {
      problem("a refit of the model to its own data gives other estimates")
    }
  }
  if (!is.null(fit$reference)) {
    value <- route_value(fit, statistic, scheme)
    if (!agrees(value, fit$reference, route_tolerance(fit))) {
      problem("{.arg .f} {difference(value, fit$reference)} for the original data")
    }
  }
}
