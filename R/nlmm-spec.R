# From the arguments of fit_nlmm() to a spec.

#' The spec of a model, with its starting values for estimates
#' @noRd
starting_spec <- function(model) {
  data <- with_marks(model, model$data, model$observed %||% seq_len(nrow(model$data)))[model$observed %||% TRUE, ]
  grouping <- factor(data[[model$group]])
  index <- as.integer(grouping)
  if (nlevels(grouping) < 2) {
    refuse("{.field {model$group}} must have at least two subjects with usable rows.")
  }
  coefficients <- nlmm_coefficients(model, index)
  structural <- (if (has_events(model)) events_structure else plain_structure)(model, index)
  response <- response_values(model, data)
  y <- response$y
  endpoints <- data[[endpoint_mark]]
  check_informative(model, y, endpoints, censored_sides(NULL, y, structural$limits))
  estimates <- starting_estimates(model, names(coefficients), y, endpoints)
  schedules <- saem_schedules(model, nlevels(grouping))
  events <- structural$kinetics$events
  bytes <- 8 * (length(structural$program) + 20) * length(y) + planned_bytes(events$addl)
  check_size(bytes * ceiling(schedules$fit$units / nlevels(grouping)), "Lower {.arg chains}")
  structural$held <- held_deviations(model, colnames(estimates$errors))
  structural$endpoints <- if (length(model$error) > 1) endpoints
  structural$occasions <- engine_occasions(model, data, index)
  spec <- new_spec(
    estimates,
    fitter = "fit_nlmm",
    y = y,
    rows = attr(data, "row.names"),
    factors = list(list(
      name = model$group,
      levels = levels(grouping),
      index = index,
      z = matrix(0, length(y), 0),
      blocks = c(lengths(model$blocks), rep(1L, length(model$occasions$parameters))),
      variables = stats::setNames(list(model$group), model$group)
    )),
    modes = list(matrix(0, length(random_parameters(model)), nlevels(grouping))),
    nonlinear = nonlinear_mean(model, structural, coefficients, schedules),
    weights = response$trials,
    covariates = c(all.vars(model$formula), unlist(lapply(model$covariates, all.vars)))
  )
  reason <- "its formula gives a log-likelihood, and no law to draw a response from"
  with_obstacle(spec, "responses", if ("loglik" %in% model$error) reason)
}

#' Stop unless each endpoint of a `model` has responses `y` that can be fitted, given the `sides` of their censoring
#' @noRd
check_informative <- function(model, y, endpoints, sides) {
  for (k in seq_along(model$error)) {
    own <- y[endpoints == k]
    of <- if (length(model$error) > 1) " of {.val {names(model$error)[k]}}"
    if (length(own) == 0) {
      refuse(
        paste0("There is no usable observation", of, "."),
        i = "Check DVID, or take that endpoint out of the formula."
      )
    }
    if (all(sides[endpoints == k] != 0)) {
      refuse(paste0("Every observation", of, " is censored, so there is nothing to fit."), i = "Check {.field CENS}.")
    }
    if (all(own == own[1]) && model$error[k] != "loglik") {
      refuse(paste0("The response", of, " is constant, so there is nothing to fit."))
    }
  }
}

#' The parts of `nonlinear_mean()` that come from the formula and the data
#'
#' @param index An integer vector: the subject of each observation.
#' @noRd
plain_structure <- function(model, index) {
  data <- with_marks(model, model$data)
  compiled <- compile_formula(model, data, index = index)
  list(program = compiled$program, columns = model_columns(compiled, data), compiled = compiled)
}

#' The same for a table of events
#' @noRd
events_structure <- function(model, index) {
  table <- read_events(model$data, model, is_new = FALSE)
  table$data <- with_varying_columns(table$data, covariate_matrices(model, table$data), model$varying)
  table$data <- with_marks(model, table$data, model$observed)
  compiled <- compile_formula(model, table$data, table$columns$time)
  structural <- c(engine_formula(compiled, table, model$observed, index), list(compiled = compiled))
  structural$limits <- censoring_limits(table, model$observed, model)
  structural
}

#' The `nonlinear` part of a spec
#'
#' @return A list: the `program` and the `columns` that it reads; all that was `compiled`; the `coefficients`; the
#'   parameters that are `random`; the `error` model; the schedule of a `refit`, and the `draws` for a likelihood; and
#'   the `schedule` of the first fit. Where they apply, it has the `kinetics` of `engine_formula()`, the `limits` of
#'   `censoring_limits()`, what is `held` by `held_deviations()`, each row's place among several `endpoints`, and the
#'   `occasions` of `engine_occasions()`.
#' @noRd
nonlinear_mean <- function(model, structural, coefficients, schedules) {
  c(
    structural,
    list(
      coefficients = unname(coefficients),
      random = random_parameters(model),
      error = model$error,
      refit = schedules$refit,
      draws = model$control$draws,
      schedule = schedules$fit
    )
  )
}
