# Reading an rma.uni or rma.mv fit: a linear model whose errors have a known covariance, so that it has no `sigma`.

# The fixed effects of a meta-analysis are its coefficients. metafor itself has no such method.
#' @export
fixef.rma <- function(object, ...) {
  stats::setNames(c(object$beta), rownames(object$beta))
}

#' Stop unless a `model` of metafor is one whose data can be drawn
#' @noRd
check_meta <- function(model) {
  # A saved fit needs its package's methods.
  loadNamespace("metafor")
  kind <- class(model)[1]
  if (!kind %in% c("rma.uni", "rma.mv")) {
    refuse(
      "{.arg model} has the class {.cls {kind}}, which is not a plain model of normal effect sizes.",
      i = "Give the fit of {.fn rma.uni} or {.fn rma.mv}, with no {.arg scale}, that it stands on. Fit counts by
           {.fn lme4::glmer}."
    )
  }
  if (isTRUE(model$withG) || isTRUE(model$withR)) {
    refuse(
      "mixstrap takes only independent random intercepts in {.fn rma.mv}, not {.code ~ inner | outer} or {.arg R}.",
      i = 'With {.code struct = "CS"} and a positive correlation, {.code ~ 1 | outer/inner} is the same model.'
    )
  }
  if (is.null(model$yi) || any(model$vi <= 0)) {
    refuse("Each effect size needs a positive sampling variance.", i = "Leave out those that have none.")
  }
}

is_equal_effects <- function(model) {
  if (inherits(model, "rma.mv")) !model$withS else model$method %in% c("EE", "FE", "CE")
}

#' The random intercepts of a `model`, as a named list of factors
#' @noRd
meta_groups <- function(model) {
  if (is_equal_effects(model)) {
    list()
  } else if (inherits(model, "rma.mv")) {
    stats::setNames(lapply(model$mf.s, function(own) factor(own)), model$s.names)
  } else {
    list(study = meta_studies(model))
  }
}

meta_studies <- function(model) {
  labels <- make.unique(as.character(model$slab[model$not.na]))
  factor(labels, labels)
}

#' The covariance matrix of the sampling errors; `NULL` if it is diagonal
#' @noRd
sampling_covariance <- function(model) {
  covariance <- if (!is.null(model[["V"]])) unname(as.matrix(model[["V"]]))
  if (sum(covariance != 0) > model$k) covariance
}

#' @export
read_estimates.rma <- function(model) meta_estimates(model, meta_layout(model))

meta_estimates <- function(model, layout) {
  force(layout)
  beta <- fixef.rma(model)
  criterion <- meta_constant(model, model$X) - 2 * as.vector(stats::logLik(model))
  sds <- sqrt(if (inherits(model, "rma.mv")) model$sigma2 else model$tau2)
  new_estimates(beta, sds[layout$owners], layout$terms, criterion)
}

#' What the criterion of a `model` with the matrix `x` has beyond minus twice its log-likelihood
#' @noRd
meta_constant <- function(model, x) {
  if (model$method == "REML" && !isFALSE(model$control$REMLf)) c(determinant(crossprod(x))$modulus) else 0
}

#' @export
read_spec.rma <- function(model, ...) {
  layout <- meta_layout(model)
  estimates <- meta_estimates(model, layout)
  data <- model_data(model)
  y <- as.double(model$yi)
  x <- matrix(model$X, model$k, dimnames = list(NULL, colnames(estimates$beta)))
  residuals <- c(y - x %*% c(estimates$beta))
  scores <- if (inherits(model, "rma.mv")) {
    as.vector(Matrix::solve(model$M, residuals))
  } else {
    residuals / (c(model$vi) + model$tau2)
  }
  sizes <- vapply(layout$factors, function(factor) ncol(factor$z), 1)
  variances <- split(c(estimates$theta)^2, factor(rep(seq_along(sizes), sizes), seq_along(sizes)))
  modes <- Map(
    function(factor, own) unname(t(rowsum(factor$z * scores, factor$index))) * own,
    layout$factors,
    variances
  )
  spec <- new_spec(
    estimates,
    fitter = "metafor",
    y = y,
    rows = attr(data, "row.names"),
    factors = layout$factors,
    modes = modes,
    x = x,
    weights = 1 / as.double(model$vi),
    covariates = all.vars(model_formula(model)),
    reml = model$method == "REML"
  )
  spec$structure <- known_structure(sampling_covariance(model), length(y))
  spec <- with_obstacle(spec, "normality", "it is a meta-analysis")
  if (is_folded(spec) && length(spec$factors[[1]]$levels) == 1) {
    spec <- with_obstacle(spec, "rows", "its covariances and crossed factors link all the effect sizes")
  }
  with_obstacle(spec, "engine", meta_obstacle(model))
}

#' Why Rust cannot refit a meta-analysis; `NULL` if it can
#' @noRd
meta_obstacle <- function(model) {
  if (!model$method %in% c("ML", "REML") && !is_equal_effects(model)) {
    paste("it estimates the heterogeneity by", model$method, "and not by ML or REML")
  } else if (!is.null(model[["weights"]] %||% model[["W"]]) || !model$weighted) {
    "its weights are not those of the likelihood"
  } else if (any(model[["tau2.fix"]], model[["vc.fix"]]$sigma2) && !is_equal_effects(model)) {
    "it holds a variance fixed"
  }
}

#' The user's data, with the effect sizes and their variances as `yi` and `vi` unless they are columns there already
#' @export
#' @noRd
model_data.rma <- function(model, given = NULL) {
  rows <- model$ids[model$not.na]
  needed <- c(all.vars(meta_moderators(model)), unlist(lapply(model[["random"]], all.vars)))
  # Without data, a fit keeps the environment of its call.
  kept <- model[["data"]]
  data <- if (is.list(kept)) as.data.frame(kept) else given %||% data.frame(row.names = seq_len(model$k.all))
  home <- if (is.environment(kept)) kept else environment(meta_moderators(model))
  data <- named_rows(with_variables(data, needed, home), rows)
  data[[meta_response(model)]] <- as.double(model$yi)
  if (is.null(data[["vi"]])) {
    data$vi <- as.double(model$vi)
  }
  data
}

#' The name of the column of effect sizes
#' @noRd
meta_response <- function(model) {
  given <- model[["formula.yi"]][[2]] %||% model$call[["yi"]]
  if (is.symbol(given)) as.character(given) else "yi"
}

#' The moderators as a one-sided formula
#' @noRd
meta_moderators <- function(model) {
  formula <- model[["formula.mods"]] %||% model[["formula.yi"]]
  if (is.null(formula)) {
    return(stats::as.formula(call("~", if (model$int.only) 1 else model$call[["mods"]]), globalenv()))
  }
  if (length(formula) == 3) formula[-2] else formula
}

#' @export
model_formula.rma <- function(model) {
  moderators <- meta_moderators(model)
  stats::as.formula(call("~", as.name(meta_response(model)), moderators[[2]]), environment(moderators))
}

#' @export
formula_label.rma <- function(model) {
  paste(c(deparse1(model_formula(model)), sprintf("(1 | %s)", names(meta_groups(model)))), collapse = " + ")
}

#' @export
fitted_response.rma <- function(model) as.double(model$yi)

#' @export
omitted_rows.rma <- function(model) {
  if (!all(model$not.na)) structure(unname(which(!model$not.na)), class = "omit")
}

#' @export
row_count.rma <- function(model) model$k

#' @export
standard_errors.rma <- function(model) sqrt(diag(own_detail(model)$vcov))

#' @export
coefficient_table.rma <- function(model) {
  as.matrix(stats::coef(summary(model))[c("estimate", "se", if (model$test == "z") "zval" else "tval", "pval")])
}

#' @export
formula_parts.rma <- function(model, data, ...) {
  frame <- stats::model.frame(meta_moderators(model), data)
  terms <- attr(frame, "terms")
  list(frame = as.list(frame), expressions = variables_of(terms, "predvars"), fixed = terms, random = list())
}

# Without moderators, every study has the same prediction.
#' @export
predicted_rows.rma <- function(model, newdata, predictors = character()) {
  predicted_rows.default(model, newdata %||% if (model$int.only) data.frame(row.names = 1L), predictors)
}
