# The data of an lme or gls fit.

#' @export
model_data.lme <- function(model, given = NULL) {
  source <- model_source(model, given)
  data <- named_rows(source$data, source$rows)
  used <- intersect(lme_variables(model), names(data))
  data[used] <- lapply(data[used], drop_unused)
  data
}

#' @export
model_source.lme <- function(model, given = NULL) {
  nlme_source(model, given, rownames(model$fitted), "Fit it again with {.code keep.data = TRUE}.")
}

#' `model_source()` for a fit whose rows have these `names`. The `cure` is a string for the error.
#' @noRd
nlme_source <- function(model, given, names, cure) {
  env <- environment(model$terms)
  candidate <- model[["data"]] %||% given %||% quietly(eval(model$call$data, env))
  whole <- quietly(with_variables(candidate, lme_variables(model), env))
  new_source(whole, names, model[["na.action"]]) %||% refuse("The data of {.arg model} cannot be found.", i = cure)
}

lme_variables <- function(model) {
  formulas <- list(model$terms, lapply(model$modelStruct, stats::formula), nlme::getGroupsFormula(model))
  unique(unlist(rapply(formulas, all.vars, how = "list")))
}

drop_unused <- function(column) {
  if (is.factor(column) && !all(levels(column) %in% column)) droplevels(column) else column
}

#' @export
formula_parts.lme <- function(model, data, ...) {
  random <- random_formulas(model)
  fixed <- stats::delete.response(model$terms)
  frames <- lapply(c(list(fixed), random), stats::model.frame, data)
  expressions <- do.call(c, lapply(frames, function(frame) variables_of(attr(frame, "terms"), "predvars")))
  list(
    frame = do.call(c, lapply(frames, as.list)),
    # gls() ignores an offset.
    expressions = expressions[!is_offset(names(expressions))],
    fixed = fixed,
    random = random,
    contrasts = model$contrasts
  )
}

#' @export
formula_parts.gls <- formula_parts.lme
