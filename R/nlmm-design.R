# From the arguments of fit_nlmm() to a design.

#' The rows of `data` that the model can use. Says which it cannot.
#' @noRd
usable_rows <- function(model, data) {
  data <- with_variables(data, character(), emptyenv())
  formula <- model$formula
  absent <- setdiff(c(all.vars(formula[[2]]), unlist(lapply(model$covariates, all.vars))), names(data))
  if (length(absent) > 0) {
    refuse("{.arg data} has no column {.field {absent}}.")
  }
  used <- intersect(c(all.vars(formula), model$group, unlist(lapply(model$covariates, all.vars))), names(data))
  check_text_columns(model, data, used)
  complete <- stats::complete.cases(data[used])
  if (!all(complete)) {
    cli::cli_inform("Left out {sum(!complete)} row{?s} with a missing {.field {names(Filter(anyNA, data[used]))}}.")
  }
  data <- data[complete, , drop = FALSE]
  y <- eval(formula[[2]], data, environment(formula))
  check_that(is.numeric(y) && length(y) == nrow(data), y, "one numeric column", "The response")
  check_no_events(data, setdiff(used, all.vars(formula[[2]])), y)
  offsets <- parameter_offsets(model, data)
  compiled <- compile_model(formula[[3]], model$transforms, data, environment(formula), NULL, offsets)
  # What holds both at the start and beside it does not depend on the parameters.
  at_start <- lapply(transformed(model$start, model$transforms), rep, nrow(data))
  beside <- Map(`+`, at_start, 0.3 / seq_along(at_start))
  lapply(dosing_arguments(model, data, at_start, offsets), check_pk_arguments, nrow(data))
  check_constant_dosing(dosing_arguments(model, data, beside, offsets), data[[model$group]], row.names(data))
  f <- evaluate_model(compiled, data, at_start, nrow(data))
  zero <- f %in% 0 & evaluate_model(compiled, data, beside, nrow(data)) %in% 0
  # Under combined error, zeros that are predicted exactly make the likelihood grow without bound as `sigma_add` falls.
  exact <- all(y[zero] %in% 0)
  zero <- zero & (model$error %in% c("proportional", "exponential") || (model$error == "combined" && exact))
  unusable <- function(rows, problem, cure) {
    if (any(rows & !zero)) {
      refuse(
        paste0(
          problem,
          " in row {row.names(data)[which(rows & !zero)[1]]} of {.arg data} ({sum(rows & !zero)} in all)."
        ),
        i = cure
      )
    }
  }
  unusable(
    !is.finite(f),
    "At {.arg start}, the model is not finite",
    "Change {.arg start}, or guard the formula with {.fn ifelse}."
  )
  unusable(!is.finite(y), "The response is not finite", "Remove such rows.")
  unusable(
    model$error == "exponential" & y <= 0,
    "The response is not positive",
    "Exponential error needs its logarithm. Use another {.arg error}."
  )
  unusable(
    (model$error == "exponential" & f <= 0) | (model$error == "proportional" & f == 0),
    "At {.arg start}, the prediction is not positive",
    "Change {.arg start}."
  )
  if (any(zero) && model$error == "combined") {
    cli::cli_inform(
      "Left out {sum(zero)} row{?s} where the response and the prediction are both exactly zero. With them, the
       likelihood under combined error has no maximum."
    )
  } else if (any(zero)) {
    cli::cli_warn(c(
      "Left out {sum(zero)} row{?s} with a prediction of zero, where {model$error} error has no variance.",
      i = if (!exact) 'To use them, take {.code error = "combined"}.'
    ))
  }
  data[!zero, , drop = FALSE]
}

#' The design of a model, with its starting values for estimates
#' @noRd
starting_design <- function(model) {
  data <- model$data
  grouping <- factor(data[[model$group]])
  index <- as.integer(grouping)
  if (nlevels(grouping) < 2) {
    refuse("{.field {model$group}} must have at least two subjects with usable rows.")
  }
  env <- environment(model$formula)
  coefficients <- nlmm_coefficients(model, index)
  compiled <- compile_model(model$formula[[3]], model$transforms, data, env, index, parameter_offsets(model, data))
  y <- as.double(eval(model$formula[[2]], data, env))
  if (all(y == y[1])) {
    refuse("The response is constant, so there is nothing to fit.")
  }
  # Wide starting variances let the first iterations roam.
  sds <- ifelse(model$transforms == "identity" & model$start != 0, abs(model$start), 1)
  sds[names(model$initial$sd)] <- pmax(2 * model$initial$sd, 0.01 * sds[names(model$initial$sd)])
  errors <- switch(model$error,
    constant = c(sigma_add = stats::sd(y)), proportional = c(sigma_prop = 1), exponential = c(sigma_add = 1),
    combined = c(sigma_add = 0.3 * stats::sd(y), sigma_prop = 0.5)
  )
  theta <- unlist(lapply(model$blocks, function(block) covariance_theta(diag(sds[block]^2, length(block)))))
  beta <- stats::setNames(c(model$start, numeric(length(coefficients) - length(model$start))), names(coefficients))
  known <- intersect(names(model$initial$beta), setdiff(names(beta), names(model$start)))
  beta[known] <- model$initial$beta[known]
  schedules <- saem_schedules(model, nlevels(grouping))
  check_size(
    8 * (length(compiled$program) + 20) * length(y) * ceiling(schedules$fit$units / nlevels(grouping)),
    "Lower {.arg chains}"
  )
  terms <- lay_out_terms(rep(model$group, length(model$blocks)), model$blocks, rep(1, length(model$blocks)))
  new_design(
    nlmm_estimates(beta, theta, errors, terms),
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
    nonlinear = nonlinear_mean(model, compiled, coefficients, schedules),
    covariates = c(all.vars(model$formula), unlist(lapply(model$covariates, all.vars)))
  )
}

#' The `nonlinear` part of a description
#'
#' @return A list: the `program` and the `columns` that it reads; the `coefficients`; the parameters that are `random`;
#'   the `error` model; the schedule of a `refit`, and the `draws` for a likelihood; all that was `compiled`; and the
#'   `schedule` of the first fit.
#' @noRd
nonlinear_mean <- function(model, compiled, coefficients, schedules) {
  list(
    program = compiled$program,
    columns = model_columns(compiled, model$data),
    coefficients = unname(coefficients),
    random = match(unlist(model$blocks), names(model$start)),
    error = model$error,
    refit = schedules$refit,
    draws = model$control$draws,
    compiled = compiled,
    schedule = schedules$fit
  )
}
