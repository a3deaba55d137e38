# The data of a fit that keeps its model frame, as those of lme4, glmmTMB and ordinal do.

#' That frame, with a column for each variable of all the model's formulas
#' @noRd
model_frame <- function(model) {
  if (isS4(model)) model@frame else model[["frame"]] %||% clmm_frame(model)
}

#' @export
model_data.merMod <- function(model, given = NULL) {
  source <- model_source(model, given)
  named_rows(source$data, source$rows)
}

#' @export
model_source.merMod <- function(model, given = NULL) {
  frame <- model_frame(model)
  env <- environment(stats::formula(model))
  columns <- frame_expressions(model)
  needed <- unique(unlist(lapply(c(columns, stats::getCall(model)$subset), free_variables)))
  for (candidate in list(given, quietly(eval(stats::getCall(model)$data, env)), list())) {
    whole <- quietly(with_variables(candidate, needed, env))
    source <- new_source(whole, attr(frame, "row.names"), attr(frame, "na.action"))
    same <- function(label) {
      column <- quietly(take_rows(list(eval(columns[[label]], whole, env)), source$rows)[[1]])
      is_close(as_plain(column), as_plain(frame[[label]]))
    }
    if (!is.null(source) && all(vapply(names(columns), same, NA))) {
      return(source)
    }
  }
  data <- structure(list(), names = character(), row.names = attr(frame, "row.names"), class = "data.frame")
  for (label in names(columns)[order(lengths(lapply(columns, all.names)))]) {
    data <- solve_into(data, columns[[label]], frame[[label]], env)
  }
  c(new_source(data, attr(frame, "row.names"), attr(frame, "na.action")), solved = TRUE)
}

#' The expression behind each column of a model frame, with the bases of the fit
#' @noRd
frame_expressions <- function(model) {
  extra <- list(`(weights)` = stats::getCall(model)$weights, `(offset)` = stats::getCall(model)$offset)
  c(variables_of(attr(model_frame(model), "terms"), "predvars"), Filter(is.language, extra))
}

#' @export
formula_parts.merMod <- function(model, data, ..., formula = stats::formula(model)) {
  expressions <- frame_expressions(model)
  source <- model_source(model)
  # The frame was computed from all the user's rows, before any were left out.
  whole <- if (isTRUE(source$solved)) data else source$data
  parts <- lme4_parts(formula, model_frame(model), expressions, fixed_contrasts(model), whole)
  if (isTRUE(source$solved)) {
    parts$guessed <- setdiff(names(source$data), names(model_frame(model)))
    parts$doubtful <- doubtful_columns(model, expressions, source$data)
  }
  parts
}

#' The columns that use a constant, as `I(x - centre)` does, and that the data in a model's call no longer give
#'
#' Either may have changed, so the variables that were `solved` for them cannot be trusted.
#' @noRd
doubtful_columns <- function(model, expressions, solved) {
  found <- quietly(rows_named(eval(stats::getCall(model)$data, environment(stats::formula(model))), row.names(solved)))
  is_doubtful <- function(expression) {
    named <- free_variables(expression)
    variables <- intersect(named, intersect(names(solved), names(found)))
    differs <- function(name) !is_close(as_plain(solved[[name]]), as_plain(found[[name]]))
    length(variables) < length(named) && any(vapply(variables, differs, NA))
  }
  names(Filter(is_doubtful, expressions))
}

fixed_contrasts <- function(model) {
  if (inherits(model, "clmm")) {
    return(model$contrasts)
  }
  attr(if (isS4(model)) model@pp$X else lme4::getME(model, "X"), "contrasts")
}

#' The list of `formula_parts()` for a `formula` with bars, whose `frame` was computed from the data frame `whole`
#' @noRd
lme4_parts <- function(formula, frame, expressions, contrasts, whole) {
  terms <- stats::terms(formula, data = frame[!startsWith(names(frame), "(")])
  variables <- variables_of(terms)
  bars <- !names(variables) %in% names(frame)
  kept <- if (length(attr(terms, "factors")) > 0) colSums(attr(terms, "factors")[bars, , drop = FALSE]) == 0
  one_sided <- function(e) stats::as.formula(call("~", e), environment(formula))
  # A frame may also hold the offsets of other predictors.
  labels <- names(expressions)
  expressions <- expressions[!is_offset(labels) | labels %in% c("(offset)", names(variables))]
  if (nrow(whole) != nrow(frame)) {
    expressions <- lapply(expressions, frozen, whole, environment(formula))
  }
  list(
    frame = frame,
    expressions = expressions,
    contrasts = contrasts,
    fixed = stats::reformulate(
      c("1", attr(terms, "term.labels")[kept]),
      NULL,
      attr(terms, "intercept") == 1,
      environment(formula)
    ),
    random = lapply(unlist(lapply(unname(variables[bars]), left_of_bars)), one_sided)
  )
}

#' @export
stored_data.merMod <- function(model) {
  model_frame(model)
}

#' @export
omitted_rows.merMod <- function(model) {
  attr(model_frame(model), "na.action")
}

#' @export
own_response.merMod <- function(model, data) {
  model_frame(model)[[1]]
}

#' @export
response_column.merMod <- function(model, spec) {
  y <- spec$y
  own <- .subset2(model_frame(model), 1)
  if (is.matrix(own) && ncol(own) == 2) {
    trials <- as.vector(rowSums(own))[spec$drawn %||% TRUE]
    return(matrix(c(round(y * trials), trials - round(y * trials)), ncol = 2, dimnames = list(NULL, colnames(own))))
  }
  if (is_ordinal(spec)) {
    return(structure(match(spec$family$categories, levels(own))[y], levels = levels(own), class = class(own)))
  }
  if (is.object(own) && is.factor(own) && all(y %in% 0:1)) {
    return(structure(as.integer(y) + 1L, levels = levels(own), class = class(own)))
  }
  y
}

#' @export
replicate_terms.merMod <- function(model, spec, data) {
  expressions <- frame_expressions(model)
  frame <- replicate_frame(model, drawn_frame(model, spec), spec)
  list(expressions = expressions, values = frame[names(expressions)], frame = frame)
}

#' The model frame of a replicate's rows
#' @noRd
drawn_frame <- function(model, spec) {
  drawn_rows(model_frame(model), spec)
}

#' That `frame` with the replicate's response
#' @noRd
replicate_frame <- function(model, frame, spec) {
  if (!spec$responded) {
    return(frame)
  }
  columns <- unclass(frame)
  columns[[1]] <- response_column.merMod(model, spec)
  oldClass(columns) <- oldClass(frame)
  columns
}

#' @export
model_data.glmmTMB <- model_data.merMod

#' @export
model_source.glmmTMB <- model_source.merMod

#' @export
formula_parts.glmmTMB <- function(model, data, ..., submodel = NULL) {
  if (is.null(submodel)) {
    return(formula_parts.merMod(model, data))
  }
  formula <- tmb_formulas(model)[[c(zeros = "ziformula", dispersion = "dispformula")[[submodel]]]]
  environment(formula) <- environment(stats::formula(model))
  parts <- formula_parts.merMod(model, data, formula = formula)
  parts$expressions[["(offset)"]] <- NULL
  c(parts, power = if (submodel == "zeros") 1 else tmb_powers(model)[["predictor"]])
}

#' @export
stored_data.glmmTMB <- stored_data.merMod

#' @export
omitted_rows.glmmTMB <- omitted_rows.merMod

#' @export
own_response.glmmTMB <- own_response.merMod

#' @export
response_column.glmmTMB <- response_column.merMod

#' @export
replicate_terms.glmmTMB <- replicate_terms.merMod

#' @export
without_weights.glmmTMB <- function(model) {
  model$frame <- replace(model_frame(model), "(weights)", NULL)
  model$call$weights <- NULL
  model
}

#' @export
model_data.clmm <- model_data.merMod

#' @export
model_source.clmm <- model_source.merMod

#' @export
formula_parts.clmm <- formula_parts.merMod

#' @export
stored_data.clmm <- stored_data.merMod

#' @export
omitted_rows.clmm <- omitted_rows.merMod

#' @export
own_response.clmm <- own_response.merMod

#' @export
response_column.clmm <- response_column.merMod

#' @export
replicate_terms.clmm <- replicate_terms.merMod

#' @export
without_weights.clmm <- without_weights.glmmTMB
