# The rows of its data that a nonlinear model can use.

check_model_columns <- function(model, data) {
  absent <- setdiff(c(all.vars(model$formula[[2]]), unlist(lapply(model$covariates, all.vars))), names(data))
  if (length(absent) > 0) {
    refuse("{.arg data} has no column {.field {absent}}.")
  }
}

#' `model` with the rows of `data` that it can use. Says which it cannot.
#' @noRd
with_usable_rows <- function(model, data) {
  data <- with_variables(data, character(), emptyenv())
  formula <- model$formula
  check_model_columns(model, data)
  marks <- c(model$occasions$column, if (length(model$error) > 1) endpoint_column(model, data))
  used <- intersect(c(all.vars(formula), model$group, model_variables(model), marks), names(data))
  check_text_columns(model, data, used)
  complete <- stats::complete.cases(data[used])
  if (!all(complete)) {
    cli::cli_inform("Left out {sum(!complete)} row{?s} with a missing {.field {names(Filter(anyNA, data[used]))}}.")
  }
  rows <- data[complete, , drop = FALSE]
  response <- response_values(model, rows)
  check_no_events(rows, setdiff(used, all.vars(formula[[2]])), response$y)
  warn_of_plain_table(model, rows)
  rows <- with_marks(model, rows)
  model <- with_slots(model, rows)
  offsets <- parameter_offsets(model, rows)
  compiled <- compile_formula(model, rows)
  phi <- trial_parameters(model, nrow(rows))
  lapply(dosing_arguments(model, rows, phi$start, offsets), check_pk_arguments, nrow(rows))
  check_constant_dosing(dosing_arguments(model, rows, phi$beside, offsets), rows[[model$group]], row.names(rows))
  predictions <- lapply(phi, function(values) evaluate_model(compiled, rows, values, nrow(rows)))
  model$data <- rows[is_fittable(model, rows, response, predictions), seq_along(data), drop = FALSE]
  model
}

#' `model` with the table of events in `data`, the rows of that which are `observed`, and what is `varying` in it
#' @noRd
with_usable_events <- function(model, data) {
  check_model_columns(model, data)
  response <- response_variables(model$formula[[2]], names(data))
  table <- with_observed_subjects(with_responses(read_events(data, model, response), response[1]), model$group)
  columns <- names(table$data)
  check_text_columns(model, table$data, intersect(model_variables(model), columns))
  table <- with_needed_values(table, c(unlist(lapply(model$covariates, all.vars)), model$occasions$column))
  model$data <- table$data
  matrices <- covariate_matrices(model, table$data)
  model$varying <- varying_covariates(matrices, table$records$subject)
  table$data <- with_varying_columns(table$data, matrices, model$varying)
  observed <- which(table$records$observes)
  table$data <- with_marks(model, table$data, observed)
  model <- with_slots(model, table$data)
  compiled <- compile_formula(model, table$data, table$columns$time)
  table <- checked_table(table, compiled, observed)
  check_duration_used(table, compiled)
  warn_of_unread(model, table, compiled, observed)
  rows <- table$data[observed, , drop = FALSE]
  phi <- trial_parameters(model, nrow(table$data))
  if (is.null(compiled$system) && length(model$varying) == 0) {
    own <- trial_parameters(model, nrow(rows))$beside
    calls <- dosing_arguments(model, rows, own, parameter_offsets(model, table$data))
    lapply(calls, check_pk_arguments, nrow(rows))
    check_constant_dosing(calls, rows[[model$group]], row.names(rows))
  }
  # Only what comes before any dose is zero whatever the lag.
  prompt <- compiled
  prompt$dosing$outputs <- compiled$dosing$prompt
  predictions <- Map(evaluate_events, list(start = compiled, beside = prompt), list(table), list(observed), phi)
  is_kept <- is_fittable(model, rows, response_values(model, rows), predictions, table$records$cens[observed])
  table$records$observes[observed] <- is_kept
  table <- with_observed_subjects(table, model$group)
  model$data <- table$data[columns]
  model$observed <- which(table$records$observes)
  model
}

#' `table`, in which only rows with a `response`, a column, are observations
#' @noRd
with_responses <- function(table, response) {
  records <- table$records
  values <- table$data[[response]]
  missing <- records$observes & is.na(values)
  problem <- "{.field {response}} is missing where {.field {table$columns$cens}} marks it as censored,"
  check_rows(missing & records$cens != 0, table$data, problem, "Put the limit in {.field {response}}.")
  if (any(missing)) {
    cli::cli_inform("Left out {sum(missing)} observation{?s} with a missing {.field {response}}.")
  }
  both <- records$doses & !values %in% c(0, NA) & !any(c("evid", "mdv") %in% names(table$columns))
  if (any(both)) {
    cli::cli_warn(c(
      "Row {row.names(table$data)[both][1]} of {.arg data} ({sum(both)} in all) has a dose, so its {.field {response}}
       is not fitted.",
      i = "Give an observation a row of its own, before or after the dose."
    ))
  }
  table$records$observes <- records$observes & !missing
  table
}

#' `table` without the subjects that have no observation
#' @noRd
with_observed_subjects <- function(table, group) {
  subject <- table$records$subject
  kept <- subject %in% subject[table$records$observes]
  if (!any(kept)) {
    refuse("{.arg data} has no observation.", i = "An observation is a row with a response, and with no dose or MDV.")
  }
  lost <- unique(as.character(table$data[[group]][!kept]))
  if (length(lost) > 0) {
    cli::cli_inform("Left out {length(lost)} subject{?s} with no observation: {.val {lost}}.")
  }
  table_rows(table, kept)
}

#' The parameters of the program for `n` rows: at the `start`, and `beside` it. What holds at both does not depend on
#' them.
#' @noRd
trial_parameters <- function(model, n) {
  start <- lapply(
    c(transformed(model$start, model$transforms), numeric(length(model$varying) + slot_effects(model))),
    rep,
    n
  )
  is_moved <- !seq_along(start) %in% (length(model$start) + seq_along(model$varying))
  list(start = start, beside = Map(`+`, start, 0.3 / seq_along(start) * is_moved))
}

#' Which rows of `data` can be fitted under the model's error. Stops if a row stands in the way.
#'
#' @param response A list from `response_values()`.
#' @param predictions A list of numeric vectors, at the `trial_parameters()`.
#' @param censored A numeric vector of their codes of censoring.
#' @noRd
is_fittable <- function(model, data, response, predictions, censored = 0) {
  y <- response$y
  f <- predictions$start
  endpoints <- data[[endpoint_mark]]
  error <- unname(model$error)[endpoints]
  # A prediction of zero is below a limit for certain.
  below <- censored == 1 & f %in% 0
  zero <- f %in% 0 & predictions$beside %in% 0 & !below
  warn_of_undosed(model, data, zero | below, is_normal(error) & y != 0 & censored != 1)
  # Under combined error, zeros that are predicted exactly make the likelihood grow without bound as `sigma_add` falls.
  exact <- !endpoints %in% endpoints[zero & !y %in% 0]
  zero <- zero & (error %in% c("proportional", "exponential") | (error == "combined" & exact))
  unusable <- function(rows, problem, cure) check_rows(rows & !zero, data, problem, cure)
  cure <- "Change {.arg start}, or guard the formula with {.fn ifelse}."
  unusable(!is.finite(f), "At {.arg start}, the model is not finite", paste(cure, failure_causes(model$formula)))
  unusable(!is.finite(y), "The response is not finite", "Remove such rows.")
  check_outcomes(data, error, y, response$trials, f, censored)
  unusable(
    error == "exponential" & y <= 0,
    "The response is not positive",
    "Exponential error needs its logarithm. Use another {.arg error}."
  )
  unusable(
    error == "proportional" & censored != 0 & y == 0,
    "A censored response is zero",
    "Put the limit in the response."
  )
  unusable(
    ((error == "exponential" & f <= 0) | (error == "proportional" & f == 0)) & !below,
    "At {.arg start}, the prediction is not positive",
    "Change {.arg start}."
  )
  idle <- zero & error == "combined"
  lost <- zero & !idle
  if (any(idle)) {
    cli::cli_inform(
      "Left out {sum(idle)} row{?s} where the response and the prediction are both exactly zero. With them, the
       likelihood under combined error has no maximum."
    )
  }
  if (any(lost)) {
    cli::cli_warn(c(
      "Left out {sum(lost)} row{?s} with a prediction of zero, where {error[lost][1]} error has no variance.",
      i = if (!all(exact[lost])) 'To use them, take {.code error = "combined"}.'
    ))
  }
  !zero
}

#' Warn of subjects in whom a drug was `measured`, though all their rows are predicted to be `zero` for want of a dose
#' @noRd
warn_of_undosed <- function(model, data, zero, measured) {
  subjects <- as.character(data[[model$group]])
  series <- paste(subjects, data[[endpoint_mark]])
  undosed <- unique(subjects[measured %in% TRUE & !series %in% series[!zero]])
  if (length(undosed) > 0 && (has_system(model$formula) || has_regimen(model$formula))) {
    warn_of_table(
      "{cli::qty(length(undosed))}Subject{?s} {.val {undosed}} ha{?s/ve} concentrations and no dose before them. Each is
       predicted to be zero, which distorts the fit.",
      i = "Add the doses, or remove those rows."
    )
  }
}

#' A sentence on why the compartments of a formula may give no prediction; `NULL` if it has none
#' @noRd
failure_causes <- function(formula) {
  if (has_system(formula)) {
    "Compartments give no value if a volume, clearance, lag, bioavailability or duration is negative, if SS asks for a
     steady state that they do not have, or if the solver reaches its limit of steps."
  }
}
