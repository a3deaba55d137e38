# Variation between the occasions of a subject.
#
# A subject's occasions are numbered as they appear, and each number is a *slot*. The compiled formula has a parameter
# for each such effect in each slot, and a subject's effects are its own followed by those of each slot.

# The column in which a compiled formula reads each row's slot.
occasion_mark <- "(occasion)"

#' The `occasions` of a model: its `column` of `data`, and the `parameters` that vary. `NULL` if it has none.
#'
#' @param model A list from `nlmm_structure()`, with the `group`.
#' @noRd
check_occasions <- function(occasion, parameters, model, data) {
  if (is.null(occasion) && is.null(parameters)) {
    return(NULL)
  }
  wanted <- "the name of the column of occasions, which is not that of the subjects"
  check_that(rlang::is_string(occasion, setdiff(names(data), model$group)), occasion, wanted)
  known <- names(model$start)
  if (!is.character(parameters) || length(parameters) == 0 || !all(parameters %in% known)) {
    refuse(
      "{.arg occasion_random} must name the parameters that vary between occasions, not {describe(parameters)}.",
      i = "The model has {.val {known}}."
    )
  }
  list(column = occasion, parameters = intersect(known, parameters))
}

#' `model` with some `occasions`, less any effect whose standard deviation is held at zero
#'
#' They keep the `constants` of the formula, which is compiled again for a table with more of them.
#' @noRd
with_occasions <- function(model, occasions) {
  terms <- occasion_terms(occasions)
  absent <- intersect(intersect(terms, model$fixed), names(model$given)[model$given == 0])
  model$given <- model$given[!names(model$given) %in% absent]
  model["fixed"] <- list(setdiff(model$fixed, absent))
  check_given_values(model$given, model$fixed)
  if (!all(terms %in% absent)) {
    occasions$parameters <- occasions$parameters[!terms %in% absent]
    values <- mget(all.vars(model$formula[[3]]), environment(model$formula), ifnotfound = list(NULL), inherits = TRUE)
    model$occasions <- c(
      occasions,
      list(constants = Filter(function(own) is_number(own) || rlang::is_bool(own), values))
    )
  }
  model
}

#' The names of the standard deviations of the effects of some `occasions`
#' @noRd
occasion_terms <- function(occasions) {
  paste0("sd_", occasions$parameters, "|", occasions$column, recycle0 = TRUE)
}

#' The subject of each row of `data`, as a number. Without that column, all are one.
#' @noRd
table_subjects <- function(model, data) {
  ids <- data[[model$group]] %||% rep(1, nrow(data))
  match(ids, unique(ids))
}

#' The occasion of each row of `data`, as a label. Without that column, all are one that no fit has seen.
#' @noRd
occasion_labels <- function(model, data) {
  labels <- as_plain(data[[model$occasions$column]]) %||% rep(NA, nrow(data))
  if (is.character(labels)) trimws(labels) else labels
}

occasion_slots <- function(model, data) {
  subject <- table_subjects(model, data)
  pair <- row_classes(data.frame(subject, label = occasion_labels(model, data)))
  stats::ave(pair, subject, FUN = function(own) match(own, unique(own)))
}

#' `model` with as many `slots` as the rows of `data` need, which are `with_marks()`
#' @noRd
with_slots <- function(model, data) {
  if (is.null(model$occasions)) {
    return(model)
  }
  model$occasions$slots <- max(data[[occasion_mark]], model$occasions$slots)
  most <- (62 - length(model$start) - length(model$varying)) %/% length(model$occasions$parameters)
  if (model$occasions$slots > most) {
    refuse(
      "A subject has {model$occasions$slots} values of {.field {model$occasions$column}}, and this model has room for
       {most} occasions.",
      i = "Join neighbouring occasions, or let fewer parameters vary between them."
    )
  }
  model
}

slot_effects <- function(model) {
  length(model$occasions$parameters) * (model$occasions$slots %||% 0)
}

#' The parameter of the program to which each of a subject's effects is added
#' @noRd
random_parameters <- function(model) {
  own <- match(unlist(model$blocks), names(model$start))
  c(own, length(model$start) + length(model$varying) + seq_len(slot_effects(model)))
}

#' The occasions as Rust takes them, for the `rows` that are fitted, whose subjects are `index`
#' @noRd
engine_occasions <- function(model, rows, index) {
  if (is.null(model$occasions)) {
    return(NULL)
  }
  if (is_constant(rows[[occasion_mark]], index)) {
    refuse(
      "No subject is observed on two occasions, so their variation cannot be told from that between subjects.",
      i = "Check {.field {model$occasions$column}}, or leave out {.arg occasion}."
    )
  }
  parents <- match(model$occasions$parameters, names(model$start))
  list(parents = parents, slots = model$occasions$slots, of_rows = rows[[occasion_mark]])
}

#' A data frame with the `subject` and the `label` of each occasion of a fit, and a matrix of its predicted `effects`
#' @noRd
fitted_occasions <- function(object) {
  spec <- stored_spec(object)
  data <- object$data
  subject <- spec$factors[[1]]$index[match(data[[object$group]], observed_rows(object)[[object$group]])]
  slot <- if (has_events(object)) occasion_slots(object, data) else spec$nonlinear$occasions$of_rows
  table <- vctrs::vec_unique(data.frame(subject, slot, label = occasion_labels(object, data)))
  table <- table[order(table$subject, table$slot), ]
  parameters <- object$occasions$parameters
  all <- matrix(spec$modes[[1]][-seq_along(unlist(object$blocks)), ], length(parameters), dimnames = list(parameters))
  table$effects <- t(all[, (table$subject - 1) * object$occasions$slots + table$slot, drop = FALSE])
  table
}

#' The lower Cholesky factor of the covariance of all the effects of a subject of a `model`, at the estimates of a
#' `spec`
#' @noRd
effects_root <- function(model, spec) {
  root <- diag(0, sum(spec$factors[[1]]$blocks))
  for (term in spec$terms) {
    root[term$columns, term$columns] <- term_factor(term, spec$theta)
  }
  own <- seq_along(unlist(model$blocks))
  all <- diag(c(diag(root)[own], rep_len(diag(root)[-own], slot_effects(model))), length(own) + slot_effects(model))
  all[own, own] <- root[own, own]
  all
}
