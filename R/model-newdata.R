# The design matrices of a model at other values of its variables. Every prediction of a linear predictor comes from
# here.

#' The expressions of the columns that `x`, `z` and the offset are made from
#' @noRd
predictor_expressions <- function(parts) {
  used <- unlist(lapply(c(list(parts$fixed), parts$random), function(f) names(variables_of(stats::terms(f)))))
  labels <- names(parts$expressions)
  parts$expressions[(labels %in% used | is_offset(labels)) & !duplicated(labels)]
}

is_offset <- function(labels) {
  grepl("^\\(offset\\)$|^offset\\(", labels)
}

predictor_variables <- function(parts, data) {
  intersect(unlist(lapply(predictor_expressions(parts), all.vars)), names(data))
}

#' `x`, `offset` and `z` for the rows of `newdata`
#'
#' The matrices are made for the model's own rows too, which must give those of its `spec`.
#'
#' @param parts A list from `formula_parts()`, and `data`, the data frame that it was given.
#' @param effects An integer vector: the columns of `z` that are wanted, among those of all factors.
#' @return A list of matrices. A row is `NA` where the model cannot estimate it, or has not seen one of its categories.
#'   Those are in the attribute `unseen`.
#' @noRd
design_at <- function(parts, spec, data, newdata, effects = seq_along(effect_rows(spec)$row)) {
  own_z <- do.call(cbind, lapply(spec$factors, `[[`, "z"))[, effects, drop = FALSE]
  colnames(own_z) <- effect_labels(spec)[effects]
  parts$random <- needed_formulas(parts, own_z)
  expressions <- predictor_expressions(parts)
  lapply(intersect(parts$doubtful, names(expressions)), refuse_term)
  check_has(newdata, intersect(unlist(lapply(expressions, free_variables)), names(data)))
  new <- columns_at(
    expressions,
    parts$frame,
    data[setdiff(names(data), parts$guessed)],
    newdata,
    environment(parts$fixed)
  )
  n <- length(spec$y)
  columns <- Map(joined_columns, parts$frame[names(new)], new)
  matrix_of <- function(formula) frame_matrix(formula, columns, n + nrow(newdata), parts$contrasts)
  offset <- Reduce(`+`, lapply(columns[is_offset(names(columns))], as.vector), numeric(n + nrow(newdata)))
  if (!is_close(offset[seq_len(n)], spec$offset)) {
    refuse_term("offset")
  }
  own <- list(x = `colnames<-`(spec$x, colnames(spec$beta)), z = own_z)
  make <- function() {
    list(matrix_of(parts$fixed), do.call(cbind, c(list(matrix(0, length(offset), 0)), lapply(parts$random, matrix_of))))
  }
  are_named <- function(made) all(as.logical(Map(has_columns, made, own)))
  made <- make()
  if (!are_named(made) && !all(vapply(columns, is.numeric, NA))) {
    made <- with_contrasts(fitted_contrasts(function() are_named(make()), parts$contrasts), make())
  }
  matrices <- Map(continued_columns, own, made, is_whole = c(TRUE, FALSE))
  structure(c(matrices, list(offset = cbind(offset[-seq_len(n)]))), unseen = attr(new, "unseen"))
}

#' The random formulas of `parts` that it takes to make the columns of `z`, so that no other variables are asked for
#' @noRd
needed_formulas <- function(parts, z) {
  if (all(colnames(z) == "(Intercept)")) {
    return(if (ncol(z) > 0) list(~1))
  }
  names_of <- function(formula) colnames(frame_matrix(formula, parts$frame, nrow(z), parts$contrasts))
  names <- lapply(parts$random, names_of)
  parts$random[!all(colnames(z) %in% unlist(names)) | vapply(names, function(own) any(own %in% colnames(z)), NA)]
}

#' Whether a matrix that is `made` for the model's rows and for new ones has each of its `own` columns, by name
#' @noRd
has_columns <- function(made, own) {
  all(colnames(own) %in% colnames(made)) &&
    is_close(made[seq_len(nrow(own)), match(colnames(own), colnames(made))], own)
}

#' New rows for the matrix `own`, from one that is `made` for its rows and then for the new ones
#'
#' Its columns are found by name. Where they are coded otherwise, as when the fitter has scaled them, they are
#' found as combinations.
#'
#' @param is_whole A flag: whether a column of `made` that `own` lacks was dropped as collinear. A new row that does not
#'   keep to that relation cannot be estimated.
#' @noRd
continued_columns <- function(own, made, is_whole) {
  is_named <- has_columns(made, own)
  new <- made[-seq_len(nrow(own)), , drop = FALSE]
  made <- made[seq_len(nrow(own)), , drop = FALSE]
  at <- match(colnames(own), colnames(made))
  if (is_named && (!is_whole || length(at) == ncol(made))) {
    return(new[, at, drop = FALSE])
  }
  if (!is_named) {
    made <- cbind(made, 1)
    new <- cbind(new, 1)
  }
  decomposition <- qr(made)
  coefficients <- function(columns) zero_if_missing(qr.coef(decomposition, columns))
  if (any(colSums(qr.resid(decomposition, own)^2) > 1e-14 * colSums(own^2))) {
    refuse(
      "The model's formula does not give its own model matrix.",
      i = "For a band, bootstrap {.code function(x) predict(x, newdata)}."
    )
  }
  relations <- coefficients(made)
  slack <- 1e-6 * sweep(abs(new) %*% abs(relations), 2, sqrt(colMeans(made^2)), `+`)
  is_blind <- rowSums(abs(new - new %*% relations) > slack) > 0
  continued <- if (is_named) new[, at, drop = FALSE] else new %*% coefficients(own)
  continued[!is_blind %in% FALSE, ] <- NA
  continued
}

zero_if_missing <- function(x) {
  replace(x, is.na(x), 0)
}

uses_effects <- function(re.form) {
  check_that(is.null(re.form) || identical(re.form, NA), re.form, "{.code NULL} or {.code NA}")
  is.null(re.form)
}

#' The cluster of each row of `newdata` in factor `k` of a `spec`; `NA` for one that the model has not seen
#'
#' @param data A data frame: the model's own rows.
#' @param env The environment of its formula.
#' @noRd
clusters_at <- function(spec, k, data, newdata, env) {
  factors <- spec$factors[if (isTRUE(spec$factors[[k]]$qualified)) seq_len(k) else k]
  variables <- unique(unlist(lapply(factors, `[[`, "variables")))
  absent <- setdiff(intersect(variables, names(data)), names(newdata))
  if (length(absent) > 0) {
    refuse(
      "The model cannot predict from {.arg newdata}, which lacks {.field {absent}}.",
      i = "Use {.code re.form = NA} to predict for a typical cluster."
    )
  }
  codes <- function(label) {
    if (label %in% names(data)) {
      check_has(newdata, label)
      return(lapply(list(data[[label]], newdata[[label]]), match_values, data[[label]]))
    }
    own <- quietly(eval(str2lang(label), data, env))
    lapply(list(own, values_at(str2lang(label), own, data, newdata, env, label)), match_values, own)
  }
  pieces <- lapply(unlist(lapply(factors, function(factor) names(factor$variables))), codes)
  keys <- lapply(1:2, function(side) do.call(paste, lapply(pieces, `[[`, side)))
  index <- spec$factors[[k]]$index
  if (length(keys[[1]]) != length(index) || !is_constant(index, keys[[1]])) {
    refuse_term(spec$factors[[k]]$name)
  }
  index[match(keys[[2]], keys[[1]])]
}

#' Stop, or else warn, if some `columns` for new rows have a category that the model has not seen
#' @noRd
check_seen <- function(columns, signal = refuse) {
  unseen <- attr(columns, "unseen")
  if (length(unseen) > 0) {
    signal(c(
      "In {.arg newdata}, {.field {names(unseen)[1]}} has {.val {as.character(unseen[[1]])}}, a new level.",
      i = "The model can predict only at levels that its own rows have."
    ))
  }
  columns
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
