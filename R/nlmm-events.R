# A model on a table of events: the rows that it can use, and its predictions.
#
# Such a fit keeps the whole table as its `data`, and has the places of the rows that it fits in `observed`.

has_events <- function(model) {
  !is.null(model[["events"]])
}

#' The rows of a model's data that it is fitted to
#' @noRd
observed_rows <- function(model) {
  if (has_events(model)) model$data[model$observed, , drop = FALSE] else model$data
}

#' The variables of a model's covariates, and of the right side of its formula
#' @noRd
model_variables <- function(model) {
  unique(c(all.vars(model$formula[[length(model$formula)]]), unlist(lapply(model$covariates, all.vars))))
}

#' Some `rows` of a `table` from `read_events()`. They must be whole subjects.
#' @noRd
table_rows <- function(table, rows) {
  table$data <- table$data[rows, , drop = FALSE]
  table$records <- lapply(table$records, `[`, rows)
  table
}

#' `table` with a value in each of the columns `names`, in the rows where that is `needed`
#'
#' A subject with just one value has it throughout. Any other gap is an error.
#' @noRd
with_needed_values <- function(table, names, needed = TRUE) {
  subject <- table$records$subject
  for (name in intersect(names, names(table$data))) {
    values <- table$data[[name]]
    gaps <- is.na(values) & needed
    if (NCOL(values) > 1 || !any(gaps)) {
      next
    }
    known <- which(!is.na(values))
    first <- known[match(subject, subject[known])]
    changing <- subject %in% subject[known][values[known] != values[first[known]]]
    check_rows(
      gaps & (is.na(first) | changing),
      table$data,
      "{.field {name}} is missing",
      "Fill it in, or remove the subject. A row cannot be left out, as later ones depend on it."
    )
    cli::cli_inform("Gave {sum(gaps)} row{?s} with a missing {.field {name}} the subject's one value of it.")
    table$data[[name]][gaps] <- values[first[gaps]]
  }
  table
}

source_variables <- function(part) {
  unlist(lapply(part$sources, all.vars))
}

#' `table`, once it has all that a `compiled` formula needs of it at the rows that are `observed`
#' @noRd
checked_table <- function(table, compiled, observed) {
  table <- with_needed_values(table, source_variables(compiled$body))
  table <- with_needed_values(table, source_variables(compiled$dosing), table$records$doses)
  needed <- seq_len(nrow(table$data)) %in% observed
  table <- with_needed_values(table, source_variables(compiled$result %||% compiled), needed)
  if (!is.null(compiled$system)) {
    check_compartments(table, compiled)
  }
  table
}

check_compartments <- function(table, compiled) {
  records <- table$records
  column <- table$columns[["cmt"]]
  # A formula that reads the column may give it its own meaning in observations.
  counted <- records$doses | (records$observes & !any(column %in% source_variables(compiled$result)))
  check_rows(
    counted & records$cmt > length(compiled$timed),
    table$data,
    "{.field {column}} has the unknown compartment {records$cmt[at]}",
    "The model has {length(compiled$timed)}. See {.code ?pk_events} for how they are numbered."
  )
  check_rows(
    records$doses & records$rate == -2 & !compiled$timed[pmax(1, records$cmt)],
    table$data,
    "{.field {table$columns$rate}} is -2, and the formula gives no duration for that compartment,",
    "Give {.fn pk_events} a {.arg duration}, or set {.code duration(x)} beside {.code d(x)}."
  )
  if (is.null(table$columns$rate)) {
    check_duration_used(table, compiled)
  }
}

#' Stop if a `compiled` formula gives a duration, and all doses are boluses. Warn if they all have rates of their own.
#' @noRd
check_duration_used <- function(table, compiled) {
  rates <- table$records$rate[table$records$doses]
  if (any(compiled$timed) && !any(rates == -2) && (length(rates) > 0 || is.null(table$columns$rate))) {
    (if (all(rates == 0)) refuse else warn_of_table)(
      "The formula gives a duration, and no dose uses it.",
      i = "Give those doses -2 in a column RATE."
    )
  }
}

#' A `table` for predictions. If it has no observation, it is a grid, and each row that is no dose or reset gets one.
#' @noRd
with_predicted_rows <- function(table) {
  if (!any(table$records$observes)) {
    table$records$observes <- table$records$evid %in% c(0, 2)
  }
  table
}

#' Compile the formula of a `model` for a `table` from `read_events()`, which has any `with_varying_columns()`
#' @noRd
compile_events <- function(model, table) {
  formula <- model$formula
  offsets <- parameter_offsets(model, table$data)
  compile_model(
    formula[[length(formula)]],
    model$transforms,
    table$data,
    environment(formula),
    offsets = offsets,
    varying = model$varying,
    time = table$columns$time
  )
}

#' A `compiled` formula and a `table`, as Rust takes them for the rows that are `observed`
#'
#' @param index An integer vector, the subject of each of those; or `NULL` to treat every column as per row.
#' @noRd
engine_formula <- function(compiled, table, observed, index = NULL) {
  rows <- table$data[observed, , drop = FALSE]
  result <- compiled$result %||% compiled
  if (!is.null(index)) {
    varies <- function(source) !is_constant(eval(source, rows, baseenv()), index)
    result <- result_program(result, length(result$program), varies)
  }
  formula <- list(program = result$program, columns = model_columns(result, rows))
  if (is.null(compiled$system)) {
    return(formula)
  }
  ordered <- ordered_records(table, compiled)
  records <- ordered$records
  of_doses <- lapply(records[c("amt", "rate", "ii", "cmt", "addl")], replace, !records$doses, 0)
  places <- list(starts = which(!duplicated(records$subject)), observed = ordered$place[observed])
  events <- c(records[c("time", "resets", "doses", "steady")], of_doses, places)
  c(formula, list(kinetics = c(list(events = events, system = compiled$system), ordered[c("body", "dosing")])))
}

#' The result of a `compiled` formula at the rows of a `table` that are `observed`
#'
#' @param phi A list with each parameter's value in each row of the table, on the transformed scale.
#' @noRd
evaluate_events <- function(compiled, table, observed, phi, shifts = NULL) {
  if (length(observed) == 0) {
    return(numeric())
  }
  subject <- table$records$subject[observed]
  check_size(planned_bytes(table$records$addl[table$records$doses]), "Take fewer subjects at a time")
  phi <- lapply(phi, function(values) values[observed[!duplicated(subject)]])
  shifted_mean(engine_formula(compiled, table, observed), phi, match(subject, unique(subject)), shifts)
}

#' About the memory in which Rust lists the doses of rows with these numbers of `additional` ones
#' @noRd
planned_bytes <- function(additional) {
  100 * sum(additional + 1)
}

#' The table of a fit's observations in `newdata`, or else of its own
#'
#' @return A list from `read_events()`, with the rows that are `observed`, and the `matrices` of its covariates.
#' @noRd
fitted_table <- function(object, newdata = NULL) {
  compiled <- stored_spec(object)$nonlinear$compiled
  is_new <- !is.null(newdata) && !identical(newdata, object$data)
  table <- with_predicted_rows(read_events(newdata %||% object$data, object, is_new = is_new))
  table$data <- with_fitted_types(object, table$data)
  observed <- if (is.null(newdata)) object$observed else which(table$records$observes)
  table <- with_needed_values(table, unlist(lapply(object$covariates, all.vars)))
  table <- checked_table(table, compiled, observed)
  matrices <- fitted_covariates(object, table$data)
  if (is_new) {
    whole <- replace(table, "data", list(with_varying_columns(table$data, matrices, object$varying)))
    warn_of_unread(object, whole, compiled, observed)
  }
  changing <- setdiff(names(varying_covariates(matrices, table$records$subject)), names(object$varying))
  if (length(changing) > 0) {
    refuse(
      "The covariate of {.field {changing[1]}} changes within a subject of {.arg newdata}, as it did in none that was
       fitted.",
      i = "Keep it constant, or write its effect into the formula."
    )
  }
  c(table, list(observed = observed, matrices = matrices))
}

#' A fit's predictions at the observations of `newdata`, or else at its own
#' @noRd
predict_events <- function(object, newdata, with_effects, shifts) {
  spec <- stored_spec(object)
  table <- fitted_table(object, newdata)
  data <- table$data
  subjects <- if (with_effects) clusters_at(spec, 1, observed_rows(object), data, emptyenv())
  subjects <- subjects %||% rep(NA_integer_, nrow(data))
  steady <- lapply(table$matrices, function(x) x[, !colnames(x) %in% names(object$varying), drop = FALSE])
  slopes <- lapply(fixef(object)[names(object$varying)], rep, nrow(data))
  table$data <- with_varying_columns(data, table$matrices, object$varying)
  phi <- c(row_parameters(object, data, subjects, steady), slopes)
  values <- evaluate_events(spec$nonlinear$compiled, table, table$observed, phi, shifts)
  stats::setNames(values, row.names(data)[table$observed])
}
