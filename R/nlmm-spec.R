# From the arguments of fit_nlmm() to a spec.

#' The spec of a model, with its starting values for estimates
#' @noRd
starting_spec <- function(model) {
  data <- observed_rows(model)
  grouping <- factor(data[[model$group]])
  index <- as.integer(grouping)
  if (nlevels(grouping) < 2) {
    refuse("{.field {model$group}} must have at least two subjects with usable rows.")
  }
  env <- environment(model$formula)
  coefficients <- nlmm_coefficients(model, index)
  structural <- (if (has_events(model)) events_structure else plain_structure)(model, index)
  y <- as.double(eval(model$formula[[2]], data, env))
  if (all(y == y[1])) {
    refuse("The response is constant, so there is nothing to fit.")
  }
  estimates <- starting_estimates(model, names(coefficients), y)
  schedules <- saem_schedules(model, nlevels(grouping))
  events <- structural$kinetics$events
  bytes <- 8 * (length(structural$program) + 20) * length(y) + planned_bytes(events$addl)
  check_size(bytes * ceiling(schedules$fit$units / nlevels(grouping)), "Lower {.arg chains}")
  structural$held <- held_deviations(model, colnames(estimates$errors))
  new_spec(
    estimates,
    fitter = "fit_nlmm",
    y = y,
    rows = attr(data, "row.names"),
    factors = list(list(
      name = model$group,
      levels = levels(grouping),
      index = index,
      z = matrix(0, length(y), 0),
      blocks = lengths(model$blocks),
      variables = stats::setNames(list(model$group), model$group)
    )),
    modes = list(matrix(0, length(unlist(model$blocks)), nlevels(grouping))),
    nonlinear = nonlinear_mean(model, structural, coefficients, schedules),
    covariates = c(all.vars(model$formula), unlist(lapply(model$covariates, all.vars)))
  )
}

#' The parts of `nonlinear_mean()` that come from the formula and the data
#'
#' @param index An integer vector: the subject of each observation.
#' @noRd
plain_structure <- function(model, index) {
  offsets <- parameter_offsets(model, model$data)
  env <- environment(model$formula)
  compiled <- compile_model(model$formula[[3]], model$transforms, model$data, env, index, offsets)
  list(program = compiled$program, columns = model_columns(compiled, model$data), compiled = compiled)
}

#' The same for a table of events
#' @noRd
events_structure <- function(model, index) {
  table <- read_events(model$data, model, is_new = FALSE)
  table$data <- with_varying_columns(table$data, covariate_matrices(model, table$data), model$varying)
  compiled <- compile_events(model, table)
  structural <- c(engine_formula(compiled, table, model$observed, index), list(compiled = compiled))
  structural$limits <- censoring_limits(table, model$observed, model$formula)
  if (any(table$records$cens != 0) && all(table$records$cens[model$observed] != 0)) {
    refuse("Every observation is censored, so there is nothing to fit.", i = "Check {.field {table$columns$cens}}.")
  }
  structural
}

#' The `nonlinear` part of a spec
#'
#' @return A list: the `program` and the `columns` that it reads; all that was `compiled`; the `coefficients`; the
#'   parameters that are `random`; the `error` model; the schedule of a `refit`, and the `draws` for a likelihood; and
#'   the `schedule` of the first fit. Where they apply, it has the `kinetics` of `engine_formula()`, the `limits` of
#'   `censoring_limits()`, and what is `held` by `held_deviations()`.
#' @noRd
nonlinear_mean <- function(model, structural, coefficients, schedules) {
  c(
    structural,
    list(
      coefficients = unname(coefficients),
      random = match(unlist(model$blocks), names(model$start)),
      error = model$error,
      refit = schedules$refit,
      draws = model$control$draws,
      schedule = schedules$fit
    )
  )
}
