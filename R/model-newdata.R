# The design matrices of a model with one grouping factor, at other values of its variables.

#' The expressions of the columns that `x`, `z` and the offset are made from
#' @noRd
predictor_expressions <- function(parts) {
  used <- unlist(lapply(c(list(parts$fixed), parts$random), function(f) names(variables_of(stats::terms(f)))))
  offsets <- names(parts$expressions) == "(offset)" | vapply(parts$expressions, rlang::is_call, NA, "offset")
  parts$expressions[(names(parts$expressions) %in% used | offsets) & !duplicated(names(parts$expressions))]
}

predictor_variables <- function(parts, data) {
  intersect(unlist(lapply(predictor_expressions(parts), all.vars)), names(data))
}

#' `x`, `z` and `offset` for the rows of `newdata`
#'
#' They are evaluated together with the model's own rows, which must come out as they were. That catches a column
#' such as `I(t - mean(t))`, whose meaning would change with the rows.
#' @noRd
design_at <- function(parts, design, data, newdata) {
  variables <- predictor_variables(parts, data)
  absent <- setdiff(variables, names(newdata))
  if (length(absent) > 0) {
    refuse("{.arg newdata} lacks {.field {absent}}.")
  }
  stacked <- lapply(stats::setNames(nm = variables), function(name) {
    if (is.factor(data[[name]])) {
      return(factor(c(as.character(data[[name]]), as.character(newdata[[name]])), levels(data[[name]])))
    }
    if (is.matrix(data[[name]])) rbind(data[[name]], newdata[[name]]) else c(data[[name]], newdata[[name]])
  })
  expressions <- predictor_expressions(parts)
  columns <- Map(
    function(expression, own) {
      column <- quietly(eval(expression, stacked, environment(parts$fixed)))
      if (is.factor(own) || is.character(own)) {
        factor(column, levels(as.factor(own)), ordered = is.ordered(own))
      } else {
        column
      }
    },
    expressions,
    parts$frame[names(expressions)]
  )
  size <- nrow(data) + nrow(newdata)
  matrix_of <- function(formula) frame_matrix(formula, columns, size, parts$contrasts)
  offsets <- columns[grepl("^\\(offset\\)$|^offset\\(", names(columns))]
  matrices <- function() {
    list(
      x = matrix_of(parts$fixed)[, colnames(design$beta), drop = FALSE],
      offset = cbind(Reduce(`+`, offsets, numeric(size))),
      z = do.call(cbind, lapply(parts$random, matrix_of))[, unlist(lapply(design$terms, `[[`, "effects")), drop = FALSE]
    )
  }
  is_faithful <- function(all_rows) {
    own <- lapply(all_rows, function(m) m[seq_len(nrow(data)), , drop = FALSE])
    is_close(do.call(cbind, own), cbind(design$x, design$offset, design$factors[[1]]$z))
  }
  contrasts <- fitted_contrasts(function() is_faithful(matrices()), parts$contrasts)
  all_rows <- quietly(with_contrasts(contrasts, matrices()))
  if (is.null(all_rows) || !is_faithful(all_rows)) {
    refuse(
      "The model's formula cannot be evaluated at new values: its variables are gone, or a term depends on all rows.",
      i = "Compute such a term, as {.code t - mean(t)}, in the data. Then refit the model, without {.arg autoscale}."
    )
  }
  lapply(all_rows, function(m) m[-seq_len(nrow(data)), , drop = FALSE])
}

uses_effects <- function(re.form) {
  check_that(is.null(re.form) || identical(re.form, NA), re.form, "{.code NULL} or {.code NA}")
  is.null(re.form)
}

#' The cluster of each row of `newdata`; one past the last for a new one
#' @noRd
match_subjects <- function(grouping, newdata) {
  absent <- setdiff(unlist(grouping$variables), names(newdata))
  if (length(absent) > 0) {
    refuse("{.arg newdata} lacks {.field {absent}}.", i = "Use {.code re.form = NA} to predict for a typical subject.")
  }
  labels <- do.call(paste, c(unname(newdata[unlist(grouping$variables)]), sep = ":"))
  match(labels, grouping$levels, nomatch = length(grouping$levels) + 1)
}

#' The model matrix of `formula`, from the `columns` of a model frame with `size` rows, and any of its `contrasts`
#' @noRd
frame_matrix <- function(formula, columns, size, contrasts) {
  frame <- structure(
    as.list(columns),
    names = as.character(names(columns)),
    row.names = seq_len(size),
    terms = stats::terms(~1),
    class = "data.frame"
  )
  contrasts <- contrasts[intersect(names(contrasts), names(variables_of(stats::terms(formula))))]
  stats::model.matrix(formula, frame, if (length(contrasts) > 0) contrasts)
}
