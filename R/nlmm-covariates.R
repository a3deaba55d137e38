# The covariates and offsets of the parameters of a nonlinear model.

#' The offset of each parameter that has one, as an expression in the columns of `data`
#' @noRd
parameter_offsets <- function(model, data) {
  offsets <- lapply(model$covariates, function(formula) {
    terms <- attr(stats::model.frame(formula, data), "terms")
    parts <- lapply(variables_of(terms)[attr(terms, "offset")], function(e) frozen(e[[2]], data, environment(formula)))
    Reduce(function(a, b) call("+", a, b), parts)
  })
  Filter(Negate(is.null), offsets)
}

#' The design matrix of each parameter's covariates, without the intercept
#'
#' @param data A data frame: the model's own, or any other rows.
#' @noRd
covariate_matrices <- function(model, data) {
  coding <- model$coding %||% model$data
  Map(
    function(formula, name) {
      own <- stats::model.frame(stats::update(formula, ~ . + 1), coding, drop.unused.levels = TRUE)
      terms <- attr(own, "terms")
      own[] <- lapply(own, function(column) if (is.character(column)) factor(column) else column)
      columns <- if (identical(data, coding)) {
        own
      } else {
        check_seen(columns_at(variables_of(terms, "predvars"), own, coding, data, environment(formula)))
      }
      x <- frame_matrix(terms, columns, nrow(data), NULL)[, -1, drop = FALSE]
      `colnames<-`(x, sprintf("%s.%s", name, colnames(x)))
    },
    model$covariates,
    names(model$covariates)
  )
}

#' `covariate_matrices()` of a fitted model, with the contrasts that it was fitted with
#' @noRd
fitted_covariates <- function(model, data) {
  used <- model$data[unlist(lapply(model$covariates, all.vars))]
  has_contrasts <- !all(vapply(used, is.numeric, NA)) ||
    length(unlist(lapply(model$covariates, factored_variables))) > 0
  reproduces <- function() {
    x <- do.call(cbind, unname(covariate_matrices(model, observed_rows(model))))
    x <- x[, !colnames(x) %in% names(model$varying), drop = FALSE]
    effects <- -seq_along(c(model$start, model$varying))
    identical(as.character(colnames(x)), colnames(stored_spec(model)$beta)[effects]) &&
      is_close(c(x), as.double(unlist(lapply(stored_spec(model)$nonlinear$coefficients[effects], `[[`, "values"))))
  }
  with_contrasts(if (has_contrasts) fitted_contrasts(reproduces), covariate_matrices(model, data))
}

#' The coefficients whose covariates change within a `subject`, as a vector of their parameters
#'
#' In a table of events each is a parameter of the program, which multiplies its covariate row by row.
#' @noRd
varying_covariates <- function(matrices, subject) {
  of_matrix <- function(x, name) {
    changing <- colnames(x)[apply(signif(x, 10), 2, function(column) isFALSE(is_constant(column, subject)))]
    stats::setNames(rep(name, length(changing)), changing)
  }
  unlist(unname(Map(of_matrix, matrices, names(matrices))))
}

varying_label <- function(coefficient) {
  sprintf("covariate(%s)", coefficient)
}

#' `data` with a column for each covariate in `matrices` that is `varying`
#' @noRd
with_varying_columns <- function(data, matrices, varying) {
  for (name in names(varying)) {
    data[[varying_label(name)]] <- unname(matrices[[varying[[name]]]][, name])
  }
  data
}

#' Each coefficient as Rust takes it: the parameters' intercepts, the effects that are `varying`, and the other effects
#' @noRd
nlmm_coefficients <- function(model, index) {
  parameters <- c(names(model$start), names(model$varying))
  entry <- function(label, name, values, transform = "identity") {
    held <- label %in% model$fixed
    list(parameter = match(name, parameters), values = as.vector(values), transform = transform, held = held)
  }
  data <- observed_rows(model)
  matrices <- covariate_matrices(model, data)
  offsets <- if (!has_events(model)) lapply(parameter_offsets(model, data), eval, data, baseenv())
  effects <- Map(
    function(x, name) {
      steady <- x[, !colnames(x) %in% names(model$varying), drop = FALSE]
      columns <- cbind(steady, offsets[[name]])
      if (!all(is.finite(x), is.finite(columns)) || !is_constant_column(signif(columns, 10), index)) {
        refuse(
          "The covariates of {.val {name}} vary within a subject, or are not finite.",
          i = "Use each subject's baseline value, or a table of {.arg events}. The formula itself may use a column that
               varies, but not in the arguments of {.fn pk_linear} or {.fn pk_michaelis_menten}, which hold from
               time 0."
        )
      }
      free <- if (has_events(model)) covariate_matrices(model, model$data)[[name]] else x
      free <- free[, !colnames(x) %in% model$fixed, drop = FALSE]
      if (qr(cbind(1, scale(free, scale = FALSE)))$rank <= ncol(free)) {
        refuse("The covariates of {.val {name}} are constant or collinear.", i = "Remove one from {.arg covariates}.")
      }
      lapply(stats::setNames(nm = colnames(steady)), function(label) entry(label, name, steady[, label]))
    },
    matrices,
    names(matrices)
  )
  transforms <- c(model$transforms, rep("identity", length(model$varying)))
  c(Map(entry, parameters, parameters, list(rep(1, length(index))), transforms), do.call(c, unname(effects)))
}

#' `data`, with numbers in each column of a fit's formula that had numbers. A factor would count by its codes.
#' @noRd
with_fitted_types <- function(model, data) {
  used <- intersect(setdiff(all.vars(model$formula[[3]]), model$group), intersect(names(data), names(model$data)))
  numeric <- Filter(function(name) is.numeric(model$data[[name]]) && !is.numeric(data[[name]]), used)
  replace(data, numeric, Map(as_type_of, data[numeric], model$data[numeric], numeric))
}
