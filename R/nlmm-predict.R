# The predictions of a nonlinear fit, for its own rows or for new ones.
#
# A *frame* holds some rows as Rust evaluates them. Each belongs to a *unit*, which has one value of each parameter: a
# subject in a table of events, and otherwise the row itself.

#' The frame of `newdata`, or else of a fit's own rows
#'
#' @param table A list from `fitted_table()`, if the fit has events.
#' @return A list: the `model`, with enough slots; all the `data`; the `rows` that are predicted, the `formula` for
#'   them, and the `index` of each one's unit. For each unit it has its `first` row in `data`, its `subject`, and a row
#'   of the `matrices` of the covariates.
#' @noRd
prediction_frame <- function(object, newdata, table = fitted_table(object, newdata)) {
  compiled <- stored_spec(object)$nonlinear$compiled
  needed <- unlist(lapply(c(compiled$sources, object$covariates), all.vars))
  made <- c(varying_label(names(object$varying)), endpoint_mark, occasion_mark)
  absent <- setdiff(needed, c(names(newdata %||% object$data), made))
  if (length(absent) > 0) {
    refuse("{.arg newdata} lacks {.field {absent}}.")
  }
  if (!has_events(object)) {
    data <- with_marks(object, with_fitted_types(object, as.data.frame(newdata %||% object$data)))
    table <- list(data = data, observed = seq_len(nrow(data)), matrices = fitted_covariates(object, data))
  }
  data <- table$data <- with_varying_columns(table$data, table$matrices, object$varying)
  model <- with_slots(object, data)
  if (slot_effects(model) > slot_effects(object)) {
    compiled <- recompiled(model, compiled, data, table$columns$time)
  }
  check_size(planned_bytes(table$records$addl[table$records$doses]), "Take fewer subjects at a time")
  units <- table$records$subject[table$observed] %||% table$observed
  first <- table$observed[!duplicated(units)]
  list(
    model = model,
    data = data,
    rows = data[table$observed, , drop = FALSE],
    formula = if (length(first) > 0) engine_formula(compiled, table, table$observed),
    index = match(units, unique(units)),
    first = first,
    subject = row_classes(table_subjects(object, data)[first]),
    matrices = lapply(table$matrices, function(x) x[first, !colnames(x) %in% names(object$varying), drop = FALSE])
  )
}

#' A model's formula, compiled again with the constants and the offsets that it had in `compiled`
#' @noRd
recompiled <- function(model, compiled, data, time) {
  offsets <- stats::setNames(compiled$sources[offset_label(names(model$start))], names(model$start))
  compile_model(
    model$formula[[3]],
    model$transforms,
    data,
    list2env(model$occasions$constants, parent = emptyenv()),
    offsets = Filter(Negate(is.null), offsets),
    varying = model$varying,
    time = time,
    occasions = model$occasions
  )
}

#' Each parameter of a fit's program, for `n` typical subjects with these `matrices` of covariates, before any offset
#' @noRd
typical_parameters <- function(model, n, matrices, beta = fixef(model)) {
  own <- Map(
    function(name, intercept) {
      x <- matrices[[name]] %||% matrix(0, n, 0)
      intercept + as.vector(x %*% beta[colnames(x)])
    },
    names(model$start),
    transformed(beta[names(model$start)], model$transforms)
  )
  c(own, lapply(c(beta[names(model$varying)], numeric(slot_effects(model))), rep, n))
}

frame_parameters <- function(frame, beta = fixef(frame$model)) {
  typical_parameters(frame$model, length(frame$first), frame$matrices, beta)
}

#' The predicted effects of each unit of a `frame`, in a column. They are zero for a subject or an occasion that is new.
#' @noRd
known_effects <- function(object, frame) {
  spec <- stored_spec(object)
  data <- frame$data
  subject <- clusters_at(spec, 1, observed_rows(object), data, emptyenv())
  effects <- spec$modes[[1]][seq_along(unlist(object$blocks)), subject[frame$first], drop = FALSE]
  if (!is.null(object$occasions)) {
    fitted <- fitted_occasions(object)
    keys <- paste(subject, match_values(occasion_labels(object, data), fitted$label))
    known <- match(keys, paste(fitted$subject, match(fitted$label, fitted$label)))
    owner <- table_subjects(object, data)
    slots <- seq_len(frame$model$occasions$slots)
    rows <- match(paste(rep(owner[frame$first], each = length(slots)), slots), paste(owner, data[[occasion_mark]]))
    effects <- rbind(effects, matrix(t(fitted$effects[known[rows], , drop = FALSE]), ncol = ncol(effects)))
  }
  replace(effects, is.na(effects), 0)
}

#' The predictions for the rows of a `frame`, with a column for each set of `effects`
#'
#' @param phi A list from `frame_parameters()`.
#' @param effects A matrix with a column for each unit, set by set; or `NULL` for none.
#' @noRd
frame_predictions <- function(frame, phi, effects = NULL) {
  if (length(frame$index) == 0) {
    return(matrix(0, 0, 1))
  }
  if (!is.null(effects)) {
    random <- random_parameters(frame$model)
    phi <- lapply(phi, rep_len, ncol(effects))
    phi[random] <- lapply(seq_along(random), function(a) phi[[random[a]]] + effects[a, ])
  }
  matrix(rust_evaluate(frame$formula, phi, frame$index), length(frame$index))
}

#' The numbers from 1 to `count`, in runs whose `size` in all stays moderate
#' @noRd
in_runs <- function(count, size) {
  split(seq_len(count), (seq_len(count) - 1) %/% max(1, 1e6 %/% max(size, 1)))
}

#' A fit's predictions for `newdata`, or else for its own rows
#'
#' @param with_effects A flag: whether known subjects get their predicted effects.
#' @noRd
nlmm_predictions <- function(object, newdata, with_effects, frame = prediction_frame(object, newdata)) {
  phi <- frame_parameters(frame)
  if (!is.null(newdata) && !has_events(object)) {
    # The formula's constants may be gone. The fit's own program does not need them.
    lapply(quietly(dosing_arguments(frame$model, frame$data, phi, list())), check_pk_arguments, nrow(frame$data))
  }
  effects <- if (with_effects && length(frame$index) > 0) known_effects(object, frame)
  stats::setNames(c(frame_predictions(frame, phi, effects)), row.names(frame$rows))
}
