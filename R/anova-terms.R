# The fixed terms of a model, and which of them can be tested.

#' The fixed terms of a `fit` from `open_model()`
#'
#' @param anova_type 2, 3 or `NULL`, as in `bootstrap_anova()`.
#' @return A list: the `labels` of all terms; those that are `free` to be tested; and `without`, a function of a
#'   label that gives the spec of the model that lacks that term.
#' @noRd
fixed_terms <- function(fit, anova_type = NULL) {
  spec <- fit$spec
  parts <- formula_parts(fit$model, data_of_fit(fit))
  terms <- stats::terms(parts$fixed)
  labels <- attr(terms, "term.labels")
  matrix_of <- function(labels) {
    formula <- stats::reformulate(c("1", labels), NULL, attr(terms, "intercept") == 1, environment(terms))
    frame_matrix(formula, parts$frame, length(spec$y), parts$contrasts)
  }
  whole <- list(x = quietly(matrix_of(labels)), offset = spec$offset)
  if (NROW(whole$x) != length(spec$y) || !spans(whole, spec) || !spans(with_constant(spec), whole)) {
    refuse(
      "The model's formula and data no longer give its fixed effects, so no term can be taken out.",
      i = "Fit the model without the term, and compare the two by {.fn bootstrap_lrt}."
    )
  }
  if (!is.null(anova_type) && length(labels) > 0) {
    design <- indicator_design(terms, parts$frame, length(spec$y))
    confined <- if (anova_type == 2) type_2_columns(design) else type_3_columns(design)
    without <- function(label) {
      x <- confined(match(label, labels))
      with_columns(spec, `colnames<-`(x, sprintf("free%d", seq_len(ncol(x)))))
    }
    return(list(labels = labels, free = labels, without = without))
  }
  list(
    labels = labels,
    free = if (length(labels) > 0) stats::drop.scope(terms) else character(),
    # Dropping the term's columns would not do: others may be coded anew, or cease to be aliased.
    without = function(label) with_columns(spec, matrix_of(setdiff(labels, label)))
  )
}

#' The labels of the `terms` to test, among the `fixed` ones of `fixed_terms()`. Any `coefficients` were a choice too.
#' @noRd
check_terms <- function(terms, fixed, coefficients = NULL) {
  if (length(c(fixed$labels, coefficients)) == 0) {
    refuse("{.arg model} has no fixed term to test.", i = "To test its intercept, use {.fn bootstrap_pvals}.")
  }
  if (is.null(terms)) {
    return(fixed$free)
  }
  check_that(is.character(terms) && length(terms) > 0, terms, "a character vector of term labels")
  # An interaction may be written in any order.
  key <- function(labels) vapply(strsplit(labels, ":", fixed = TRUE), function(parts) toString(sort(trimws(parts))), "")
  at <- match(terms, fixed$labels)
  at[is.na(at)] <- match(key(terms), key(fixed$labels))[is.na(at)]
  if (anyNA(at)) {
    or_coefficients <- if (!is.null(coefficients)) " or coefficients"
    refuse(
      paste0("{.val {terms[is.na(at)]}} {?is/are} not among the fixed terms", or_coefficients, "."),
      i = "They are {.val {union(fixed$labels, coefficients)}}."
    )
  }
  bound <- setdiff(fixed$labels[at], fixed$free)
  if (length(bound) > 0) {
    refuse(
      "{.val {bound}} {?is/are} part of an interaction, so a test would depend on how the other variables are coded.",
      i = "Test {.val {fixed$free}}, or fit the model without the interaction.
           {.fn bootstrap_anova} also takes {.arg anova_type}."
    )
  }
  unique(fixed$labels[at])
}

#' Those of the reduced `specs` that are smaller than the `full` one. The others are an error unless `skip`.
#' @noRd
testable <- function(specs, full, skip) {
  aliased <- vapply(specs, function(spec) ncol(spec$x) == ncol(full$x), NA)
  problem <- "{.val {names(specs)[aliased]}} cannot be tested: the other terms can take {?its/their} place."
  if (all(aliased) || (any(aliased) && !skip)) {
    refuse(problem, i = "Take such a term out of the model, or pick other {.arg terms}.")
  }
  if (any(aliased)) {
    cli::cli_inform(problem)
  }
  specs[!aliased]
}
