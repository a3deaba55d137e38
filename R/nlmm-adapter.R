# Reading and placing a fit_nlmm() fit, which keeps its own spec.

#' @export
read_estimates.mixstrap_nlmm <- function(model) {
  stored_spec(model)
}

#' @export
read_spec.mixstrap_nlmm <- function(model, ...) {
  stored_spec(model)
}

#' @export
model_data.mixstrap_nlmm <- function(model, given = NULL) {
  observed_rows(model)
}

#' @export
rebuilder.mixstrap_nlmm <- function(model, fit) {
  data_of <- replicate_data(fit)
  function(spec) {
    if (!is.null(spec$drawn)) {
      spec$nonlinear <- nonlinear_rows(spec$nonlinear, spec$drawn)
    }
    model$coding <- model$coding %||% model$data
    data <- data_of(spec)
    if (has_events(model)) {
      table <- drawn_table(model, spec, data)
      model$observed <- table$observed
      data <- table$data
    }
    model$call$data <- deferred(data)
    model[c("data", "trace")] <- list(data, NULL)
    model$design <- structure(spec[names(spec) %in% spec_fields], class = "mixstrap_design")
    # A fit before format 5 has a table in which fewer columns were read.
    model$format_version <- max(4L, model$format_version)
    model
  }
}

#' The `nonlinear` part of a spec, for some of its `rows`
#' @noRd
nonlinear_rows <- function(nonlinear, rows) {
  nonlinear$columns <- lapply(nonlinear$columns, `[`, rows)
  nonlinear$coefficients <- lapply(nonlinear$coefficients, function(one) replace(one, "values", list(one$values[rows])))
  if (!is.null(nonlinear$limits)) {
    nonlinear$limits <- lapply(nonlinear$limits, `[`, rows)
  }
  nonlinear$endpoints <- nonlinear[["endpoints"]][rows]
  if (!is.null(nonlinear$occasions)) {
    nonlinear$occasions$of_rows <- nonlinear$occasions$of_rows[rows]
  }
  if (!is.null(nonlinear$kinetics)) {
    nonlinear$kinetics$events$observed <- nonlinear$kinetics$events$observed[rows]
  }
  nonlinear
}

#' The table of events of a replicate, as `data`, and the places in it of the `rows` that are `observed`
#'
#' A subject that is drawn brings all its events. An observation that is not drawn stays without its response, as its
#' covariates still count.
#' @noRd
drawn_table <- function(model, spec, rows) {
  data <- model$data
  response <- response_variables(model$formula[[2]], names(data))
  observed <- model$observed[spec$drawn %||% TRUE]
  if (!is.null(spec$drawn)) {
    factor <- spec$factors[[1]]
    subject <- match(data[[model$group]], data[[model$group]])
    courses <- split(seq_along(subject), subject)[as.character(subject[observed[first_rows(factor)]])]
    record <- c(observed, unlist(courses, use.names = FALSE))
    cluster <- c(factor$index, rep(seq_along(courses), lengths(courses)))
    kept <- which(seq_along(record) <= length(observed) | !duplicated(as.double(cluster) * nrow(data) + record))
    kept <- kept[order(cluster[kept], record[kept])]
    data <- take_rows(data, record[kept])
    data[[model$group]] <- rows[[model$group]][first_rows(factor)][cluster[kept]]
    data[record[kept] %in% model$observed, response] <- NA
    observed <- match(seq_along(observed), kept)
  }
  data[observed, response] <- rows[response]
  for (name in event_columns(model, names(data))$cens) {
    limits <- lapply(stored_spec(model)$nonlinear$limits, `[`, spec$drawn %||% TRUE)
    data[[name]] <- replace(numeric(nrow(data)), observed, censored_sides(spec, limits = limits))
  }
  list(data = data, observed = observed)
}

#' @export
replicate_table.mixstrap_nlmm <- function(model, spec, rows) {
  if (has_events(model)) drawn_table(model, spec, rows)$data else rows
}

#' @export
predicted_rows.mixstrap_nlmm <- function(model, newdata, predictors = character()) {
  endpoint <- if (length(model$error) > 1) endpoint_column(model, newdata %||% model$data)
  if (!has_events(model)) {
    return(c(
      predicted_rows.default(model, newdata, c(predictors, endpoint)),
      list(predictors = c(predictors, endpoint))
    ))
  }
  table <- fitted_table(model, newdata %||% model$data)
  given <- table$data[setdiff(names(table$data), c(endpoint_mark, occasion_mark))]
  shown <- given[table$observed, , drop = FALSE]
  predictors <- c(table$columns$time, setdiff(predictors, unlist(table$columns)), model$group, endpoint)
  list(shown = shown, usable = seq_len(nrow(shown)), given = given, predictors = predictors)
}

#' @export
response_column.mixstrap_nlmm <- function(model, spec) {
  response_form(model)(spec$y, spec$weights)
}

#' @export
own_detail.mixstrap_nlmm <- function(model, spec) {
  spec$detail
}

#' @export
formula_label.mixstrap_nlmm <- function(model) {
  sprintf("%s, with %s", deparse1(model$formula), toString(names(which(is_estimated(stored_spec(model))))))
}

is_estimated <- function(spec) stats::setNames(!is.na(parameter_ranges(spec)[1, ]), colnames(parameter_table(spec)))
