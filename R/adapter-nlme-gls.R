# gls fits, which have no random effects. A cluster is a group of the correlation structure, or a row if there is none.

# The fixed effects of a gls fit are its coefficients. nlme itself has no such method.
#' @importFrom nlme fixef
#' @export
fixef.gls <- function(object, ...) {
  stats::coef(object)
}

#' @export
read_estimates.gnls <- function(model) {
  refuse_class(model)
}

#' @export
read_estimates.gls <- function(model) {
  nlme_estimates(model, stats::coef(model), numeric(), list(), character())
}

#' @export
read_spec.gls <- function(model, ...) {
  estimates <- read_estimates(model)
  data <- model_data(model)
  struct <- model$modelStruct
  misread <- nlme_misread(estimates, model$coefficients, model)
  estimates$beta <- as_row(model$coefficients)
  frame <- stats::model.frame(model$terms, data, na.action = stats::na.pass, drop.unused.levels = TRUE)
  columns <- function(contrasts = NULL) stats::model.matrix(model$terms, frame, contrasts)
  recorded <- function() quietly(columns(model$contrasts[intersect(names(model$contrasts), names(frame))]))
  y <- as.double(stats::model.response(frame))
  names <- names(model$coefficients)
  is_own <- function(x) {
    all(names %in% colnames(x)) &&
      is_close(cbind(y, x[, names, drop = FALSE] %*% model$coefficients), cbind(fitted_response(model), model$fitted))
  }
  # The fit records no contrasts for a column of text.
  x <- with_contrasts(fitted_contrasts(function() is_own(recorded())), recorded())
  check_unchanged(is_own(x))
  clusters <- gls_clusters(struct$corStruct, data)
  spec <- new_spec(
    estimates,
    fitter = "nlme",
    y = y,
    rows = attr(data, "row.names"),
    factors = list(clusters),
    modes = list(matrix(0, 0, length(clusters$levels))),
    x = if (identical(names, colnames(x))) x else x[, names, drop = FALSE],
    weights = fitted_weights(model),
    prior_weights = FALSE,
    covariates = union(all.vars(model$terms), variance_variables(struct)),
    reml = model$method == "REML"
  )
  spec$contrasts <- fitted_contrasts(function() identical(c(columns()), c(x)))
  with_misread(with_class(with_nlme_errors(spec, model, data), model, "gls"), misread, model$fitted)
}

#' The one factor of a gls fit's spec, which has no effects
#' @noRd
gls_clusters <- function(correlation, data) {
  groups <- if (!is.null(correlation)) finest_groups(correlation, data)
  name <- if (is.null(correlation)) "row" else "series"
  if (!is.null(groups)) {
    name <- paste(names(nlme::getGroupsFormula(correlation, asList = TRUE)), collapse = ":")
  }
  labels <- if (is.null(correlation)) row.names(data) else rep("1", nrow(data))
  grouping <- if (is.null(groups)) factor(labels, unique(labels)) else droplevels(groups)
  list(
    name = name,
    levels = levels(grouping),
    index = as.integer(grouping),
    z = matrix(0, nrow(data), 0),
    blocks = integer(),
    variables = if (is.null(groups)) list() else grouping_variables(name, data)
  )
}

#' What gls() multiplies the covariance of the coefficients by. Under ML it takes an unbiased residual variance.
#' @noRd
gls_inflation <- function(n, p, reml) {
  if (reml) 1 else n / (n - p)
}

#' @export
own_detail.gls <- function(model, spec) {
  inflation <- gls_inflation(model$dims$N, model$dims$p, model$method == "REML")
  list(vcov = model$varBeta / inflation, natural_vcov = model$apVar)
}

#' @export
standard_errors.gls <- function(model) {
  sqrt(diag(own_detail(model)$vcov))
}

#' @export
rebuilder.gls <- function(model, fit) {
  call_of <- nlme_caller(model, fit)
  place_errors <- error_placer(model, fit)
  function(spec) {
    replicate <- call_of(spec)
    errors <- place_errors(spec, replicate$data)
    n <- length(spec$y)
    if (!is.null(spec$drawn)) {
      model$dims$N <- n
      model["groups"] <- list(if (!is.null(model$groups)) finest_groups(errors$struct$corStruct, replicate$data))
    }
    model$fitted <- stats::setNames(linear_predictor(spec), spec$rows)
    model$residuals <- structure(spec$y - model$fitted, std = errors$std)
    model$coefficients[] <- spec$beta
    model$varBeta[] <- spec$detail$vcov * gls_inflation(n, length(spec$beta), spec$reml)
    attr(model$parAssign, "varBetaFact")[] <- sequential_root(model$varBeta) %||% NA
    with_nlme_replicate(model, spec, errors$struct, replicate)
  }
}

#' @export
fitted_response.gls <- function(model) {
  c(model$fitted + model$residuals)
}

#' @export
coefficient_table.gls <- function(model) {
  summary(model)$tTable
}

#' @export
model_data.gls <- model_data.lme

#' @export
model_source.gls <- function(model, given = NULL) {
  nlme_source(
    model,
    given,
    names(model$fitted),
    "A {.fn gls} fit keeps none, so load them under the name that its call has."
  )
}

#' @export
call_recipe.gls <- call_recipe.lme

#' @export
refitter.gls <- refitter.lme
