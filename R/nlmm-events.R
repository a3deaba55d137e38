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
  counted <- records$doses | (records$observes & !any(c(column, endpoint_mark) %in% source_variables(compiled$result)))
  check_rows(
    counted & records$cmt > length(compiled$timed),
    table$data,
    "{.field {column}} has the unknown compartment {records$cmt[at]}",
    "The model has {length(compiled$timed)}. See {.code ?pk_events} for how they are numbered."
  )
  for (kind in names(modelled_codes)) {
    check_rows(
      records$doses & records$rate == modelled_codes[[kind]] & !records$cmt %in% modelled_compartments(compiled, kind),
      table$data,
      "{.field {table$columns$rate %||% table$columns$dur}} is {records$rate[at]}, and the formula gives no {kind} for
       that compartment,",
      "Give {.fn pk_events} a {.arg {kind}}, or set {.code {kind}(x)} beside {.code d(x)}."
    )
  }
  if (is.null(table$columns$rate)) {
    check_duration_used(table, compiled)
  }
}

# The values of RATE that leave a setting of an infusion to the formula.
modelled_codes <- c(duration = -2, rate = -1)

modelled_compartments <- function(compiled, kind) {
  which(as.logical(compiled[[if (kind == "rate") "rated" else "timed"]]))
}

#' Stop if a `compiled` formula gives a duration or a rate, and all doses are boluses. Warn if they have other rates.
#' @noRd
check_duration_used <- function(table, compiled) {
  rates <- table$records$rate[table$records$doses]
  for (kind in names(modelled_codes)) {
    is_unused <- length(modelled_compartments(compiled, kind)) > 0 && !any(rates == modelled_codes[[kind]])
    if (is_unused && (length(rates) > 0 || is.null(table$columns$rate))) {
      (if (all(rates == 0, table$records$dur == 0)) refuse else warn_of_table)(
        "The formula gives a {kind}, and no dose uses it.",
        i = "Give those doses {modelled_codes[[kind]]} in a column RATE."
      )
    }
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

#' Compile the formula of a `model` for `data`, which has its `with_marks()` and any `with_varying_columns()`
#'
#' @param time,index As for `build_model()`.
#' @noRd
compile_formula <- function(model, data, time = NULL, index = NULL) {
  formula <- model$formula
  compile_model(
    formula[[length(formula)]],
    model$transforms,
    data,
    environment(formula),
    index,
    parameter_offsets(model, data),
    varying = model$varying,
    time = time,
    occasions = model$occasions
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
  of_doses$dur <- if (any(records$dur > 0)) records$dur
  places <- list(starts = which(!duplicated(records$subject)), observed = ordered$place[observed])
  events <- c(records[c("time", "resets", "doses", "steady")], of_doses, places)
  c(formula, list(kinetics = c(list(events = events, system = compiled$system), ordered[c("body", "dosing")])))
}

#' The result of a `compiled` formula at the rows of a `table` that are `observed`
#'
#' @param phi A list with each parameter's value in each row of the table, on the transformed scale.
#' @noRd
evaluate_events <- function(compiled, table, observed, phi) {
  if (length(observed) == 0) {
    return(numeric())
  }
  subject <- table$records$subject[observed]
  check_size(planned_bytes(table$records$addl[table$records$doses]), "Take fewer subjects at a time")
  phi <- lapply(phi, function(values) as.double(values[observed[!duplicated(subject)]]))
  rust_evaluate(engine_formula(compiled, table, observed), phi, match(subject, unique(subject)))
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
  if (!is_new && object$format_version < 5) {
    object$events[unlist(later_roles)] <- NA
  }
  table <- with_predicted_rows(read_events(newdata %||% object$data, object, is_new = is_new))
  table$data <- with_fitted_types(object, table$data)
  observed <- if (is.null(newdata)) object$observed else which(table$records$observes)
  table <- with_needed_values(table, c(unlist(lapply(object$covariates, all.vars)), object$occasions$column))
  table$data <- with_marks(object, table$data, observed)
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
