# The covariates and offsets of the parameters of a nonlinear model.

#' `expression` with its value in place of each part that sums up a column of `data`, such as `median(Wt)`
#'
#' It then means the same for new or drawn rows, and needs no function from `env`, the environment of its formula.
#' @noRd
frozen <- function(expression, data, env) {
  if (!is.call(expression)) {
    return(expression)
  }
  value <- if (nrow(data) > 1) quietly(eval(expression, data, env))
  if (is.numeric(value) && length(value) == 1) {
    return(as.vector(value))
  }
  head <- quietly(if (is.symbol(expression[[1]])) get(as.character(expression[[1]]), env, mode = "function"))
  is_base <- is.null(head) || identical(head, get0(as.character(expression[[1]]), baseenv()))
  as.call(c(if (is_base) expression[[1]] else head, lapply(as.list(expression)[-1], frozen, data, env)))
}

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
#' @param data A data frame, coded as the model's own data are.
#' @noRd
covariate_matrices <- function(model, data) {
  coding <- model$coding %||% model$data
  Map(
    function(formula, name) {
      own <- stats::model.frame(stats::update(formula, ~ . + 1), coding, drop.unused.levels = TRUE)
      terms <- attr(own, "terms")
      attr(terms, "predvars")[-1] <- lapply(variables_of(terms, "predvars"), frozen, coding, environment(formula))
      contrasts <- attr(stats::model.matrix(terms, own), "contrasts")
      frame <- stats::model.frame(terms, data, na.action = stats::na.pass, xlev = stats::.getXlevels(terms, own))
      x <- stats::model.matrix(terms, frame, contrasts)[, -1, drop = FALSE]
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
    x <- do.call(cbind, unname(covariate_matrices(model, model$data)))
    effects <- -seq_along(model$start)
    identical(colnames(x), colnames(stored_design(model)$beta)[effects]) &&
      is_close(x, unlist(lapply(stored_design(model)$nonlinear$coefficients[effects], `[[`, "values")))
  }
  with_contrasts(if (has_contrasts) fitted_contrasts(reproduces), covariate_matrices(model, data))
}

#' Each coefficient as Rust takes it: the parameters' intercepts, and then the effects of covariates
#' @noRd
nlmm_coefficients <- function(model, index) {
  parameters <- names(model$start)
  entry <- function(name, values, transform = "identity", held = FALSE) {
    list(parameter = match(name, parameters), values = as.vector(values), transform = transform, held = held)
  }
  matrices <- covariate_matrices(model, model$data)
  offsets <- lapply(parameter_offsets(model, model$data), eval, model$data, baseenv())
  effects <- Map(
    function(x, name) {
      columns <- cbind(x, offsets[[name]])
      if (!all(is.finite(columns)) || !is_constant_column(signif(columns, 10), index)) {
        refuse(
          "The covariates of {.val {name}} vary within a subject, or are not finite.",
          i = "Use each subject's baseline value. The formula itself may use a column that varies, but not in the
               arguments of {.fn pk_linear} or {.fn pk_michaelis_menten}, which hold from time 0."
        )
      }
      if (qr(cbind(1, scale(x, scale = FALSE)))$rank <= ncol(x)) {
        refuse("The covariates of {.val {name}} are constant or collinear.", i = "Remove one from {.arg covariates}.")
      }
      lapply(asplit(x, 2), entry, name = name)
    },
    matrices,
    names(matrices)
  )
  c(
    Map(entry, parameters, list(rep(1, length(index))), model$transforms, parameters %in% model$fixed),
    do.call(c, unname(effects))
  )
}
