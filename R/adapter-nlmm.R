# Reading and placing a fit_nlmm() fit, which keeps its own description.

#' `new_estimates()` of a nonlinear model, whose one factor goes unnamed in the labels
#' @noRd
nlmm_estimates <- function(beta, theta, errors, terms, criterion = NA_real_) {
  entries <- term_entries(terms)
  pairs <- paste0("cor_", entries$column, ".", entries$row)
  labels <- list(sd_cor = ifelse(entries$row == entries$column, paste0("sd_", entries$row), pairs))
  new_estimates(beta, theta, terms, criterion, errors = errors, labels = labels)
}

#' @export
read_estimates.mixstrap_nlmm <- function(model) {
  stored_design(model)
}

#' @export
read_design.mixstrap_nlmm <- function(model, ...) {
  stored_design(model)
}

#' @export
model_data.mixstrap_nlmm <- function(model, given = NULL) {
  observed_rows(model)
}

#' @export
rebuilder.mixstrap_nlmm <- function(model, fit) {
  data_of <- replicate_data(fit)
  function(design) {
    if (!is.null(design$drawn)) {
      design$nonlinear <- nonlinear_rows(design$nonlinear, design$drawn)
    }
    model$coding <- model$coding %||% model$data
    data <- data_of(design)
    if (has_events(model)) {
      table <- drawn_table(model, design, data)
      model$observed <- table$observed
      data <- table$data
    }
    model$call$data <- deferred(data)
    model[c("data", "trace")] <- list(data, NULL)
    model$design <- structure(design[names(design) %in% design_fields], class = "mixstrap_design")
    model$format_version <- format_versions[["mixstrap_nlmm"]]
    model
  }
}

#' The `nonlinear` part of a description, for some of its `rows`
#' @noRd
nonlinear_rows <- function(nonlinear, rows) {
  nonlinear$columns <- lapply(nonlinear$columns, `[`, rows)
  nonlinear$coefficients <- lapply(nonlinear$coefficients, function(one) replace(one, "values", list(one$values[rows])))
  if (!is.null(nonlinear$limits)) {
    nonlinear$limits <- lapply(nonlinear$limits, `[`, rows)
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
drawn_table <- function(model, design, rows) {
  data <- model$data
  response <- response_variables(model$formula[[2]], names(data))
  observed <- model$observed[design$drawn %||% TRUE]
  if (!is.null(design$drawn)) {
    factor <- design$factors[[1]]
    subject <- match(data[[model$group]], data[[model$group]])
    courses <- split(seq_along(subject), subject)[as.character(subject[observed[first_rows(factor)]])]
    record <- c(observed, unlist(courses, use.names = FALSE))
    cluster <- c(factor$index, rep(seq_along(courses), lengths(courses)))
    kept <- which(seq_along(record) <= length(observed) | !duplicated(as.double(cluster) * nrow(data) + record))
    kept <- kept[order(cluster[kept], record[kept])]
    data <- take_rows(data, record[kept])
    data[[model$group]] <- rows[[model$group]][first_rows(factor)][cluster[kept]]
    data[[response]][record[kept] %in% model$observed] <- NA
    observed <- match(seq_along(observed), kept)
  }
  data[[response]][observed] <- rows[[response]]
  for (name in event_columns(model, names(data))$cens) {
    limits <- lapply(stored_design(model)$nonlinear$limits, `[`, design$drawn %||% TRUE)
    data[[name]] <- replace(numeric(nrow(data)), observed, censored_sides(design, limits = limits))
  }
  list(data = data, observed = observed)
}

#' @export
replicate_table.mixstrap_nlmm <- function(model, design, rows) {
  if (has_events(model)) drawn_table(model, design, rows)$data else rows
}

#' @export
predicted_rows.mixstrap_nlmm <- function(model, newdata, predictors = character()) {
  if (!has_events(model)) {
    return(NextMethod())
  }
  table <- fitted_table(model, newdata %||% model$data)
  shown <- table$data[table$observed, , drop = FALSE]
  predictors <- c(table$columns$time, setdiff(predictors, unlist(table$columns)), model$group)
  list(shown = shown, usable = seq_len(nrow(shown)), given = table$data, predictors = predictors)
}

#' @export
own_detail.mixstrap_nlmm <- function(model, design) {
  design$detail
}
