# A model's spec is its one description: a mean, a covariance of the effects, a covariance of the errors, and a family.
#
# An adapter makes it, and everything else works from it.

#' The estimates of a model, as a table of one row
#'
#' An engine returns the same fields with a row for each replicate.
#'
#' @param beta A named numeric vector: the fixed effects.
#' @param theta A numeric vector: the lower triangles of the terms' relative covariance factors, in the engine's order.
#' @param terms A list from `lay_out_terms()`.
#' @param criterion A number: minus twice the log-likelihood, restricted or not as the fit is.
#' @param sigma A number: the common scale of the errors or the family. `NULL` if the model has none.
#' @param relative A flag: whether `sigma` multiplies the covariance factors.
#' @param errors A named numeric vector: any other parameters of the errors or the family that are estimated.
#' @param labels A list from `parameter_labels()`.
#' @return A list of those, with `beta`, `theta` and `errors` as matrices. `scaled` says whether there is a `sigma`; if
#'   not, that is one.
#' @noRd
new_estimates <- function(
  beta,
  theta,
  terms,
  criterion,
  sigma = NULL,
  relative = TRUE,
  errors = numeric(),
  labels = parameter_labels(terms, length(beta), !is.null(sigma))
) {
  list(
    beta = as_row(beta),
    theta = as_row(unname(theta)),
    errors = as_row(errors),
    sigma = sigma %||% 1,
    scaled = !is.null(sigma),
    relative = relative,
    criterion = criterion,
    terms = terms,
    labels = labels
  )
}

#' The spec of a model
#'
#' @param estimates A list from `new_estimates()`, whose fields it gets.
#' @param fitter A string: what messages call the function or package that made the fit.
#' @param y A numeric vector, and `rows`, the names of its rows.
#' @param factors A list, fewest clusters first. Each has a `name`, `levels`, an `index` for each row, the matrix `z`,
#'   the sizes of its `blocks`, and the `variables` that define it. It is `qualified` if its labels begin with those of
#'   the factor outside it, and a `placeholder` for an `lm` or `glm` fit. It may have `ties`: see `tied_parameters()`.
#'   The one factor of a `gls` fit has no effects. A folded one says which entry of `theta` each `copies`.
#' @param modes A list: each factor's predicted effects, as a matrix with a column for each cluster.
#' @param x A matrix, and `offset`, a numeric vector: a linear mean.
#' @param nonlinear A list in their place: see `nonlinear_mean()`.
#' @param weights A numeric vector. They are `prior_weights` unless they were estimated.
#' @param covariates A character vector: the variables that are used other than for grouping.
#' @param reml A flag.
#' @return A list of class `mixstrap_design`. It also has these, which are `NULL`, empty or `FALSE` until they are set:
#' * `structure`: the form of the errors' covariance, as Rust's `read_structure()` takes it. `weights` are then only the
#'   known part of that. Errors of a form that Rust lacks have fitted `weights` in its place, and as their `correlation`
#'   a matrix for each innermost cluster.
#' * `family`: see model-family.R. `distorted`: whether draws need `with_likely_variances()`.
#' * `obstacles`: see `obstacle()`. `subclass`: see `with_class()`.
#' * `contrasts`: the option under which to refit it.
#' * `reduced`: whether `x` has lost a column of the model's formula.
#' * `detail` and `evaluations`: from an engine, where that made the estimates.
#' @noRd
new_spec <- function(
  estimates,
  fitter,
  y,
  rows,
  factors,
  modes,
  x = NULL,
  offset = numeric(length(y)),
  nonlinear = NULL,
  weights = rep(1, length(y)),
  prior_weights = TRUE,
  covariates = NULL,
  reml = FALSE
) {
  given <- mget(names(formals())[-1])
  unset <- list(structure = NULL, correlation = NULL, family = NULL, distorted = FALSE, obstacles = list())
  notes <- list(subclass = NULL, contrasts = NULL, reduced = FALSE, detail = NULL, evaluations = NULL)
  check_spec(structure(c(estimates, given, unset, notes), class = "mixstrap_design"))
}

#' Stop unless `spec` has only the fields of a spec, and they agree
#'
#' `open_model()` calls it again, since a spec may be changed to a variant of its model.
#' @noRd
check_spec <- function(spec) {
  n <- length(spec$y)
  has_shape <- function(x, height, width = ncol(x)) is.matrix(x) && is.numeric(x) && all(dim(x) == c(height, width))
  optional <- function(x, test) is.null(x) || test(x)
  is_factor <- function(factor, modes) {
    q <- effects_of(spec, factor)
    length(factor$index) == n &&
      has_shape(factor$z, n, if (is.null(spec$nonlinear)) q else 0) &&
      has_shape(modes, q, length(factor$levels))
  }
  blocks <- unlist(lapply(spec$factors, `[[`, "blocks"))
  flags <- spec[c("scaled", "relative", "reml", "prior_weights", "distorted", "reduced")]
  valid <- c(
    fields = inherits(spec, "mixstrap_design") && all(names(spec) %in% spec_fields),
    response = is.numeric(spec$y) && all(lengths(spec[c("rows", "offset", "weights")]) == n),
    mean = has_shape(spec$beta, 1) &&
      if (is.null(spec$nonlinear)) has_shape(spec$x, n, ncol(spec$beta)) else is.null(spec$x),
    effects = has_shape(spec$theta, 1, sum(choose(blocks + 1, 2))) &&
      length(spec$factors) == length(spec$modes) &&
      all(as.logical(Map(is_factor, spec$factors, spec$modes))),
    errors = has_shape(spec$errors, 1) && length(spec$sigma) == 1 && optional(spec$correlation, is.list),
    family = optional(spec$family, function(family) all(lengths(family[c("law", "link")]) == 1)),
    flags = all(vapply(flags, rlang::is_bool, NA)),
    obstacles = all(names(spec$obstacles) %in% abilities)
  )
  if (!all(valid)) {
    refuse(
      "The fit was not read correctly: its description has invalid {.field {names(valid)[!valid]}}.",
      i = "Fit the model again. If that does not help, report this with the model's call and its package's version."
    )
  }
  spec
}

spec_fields <- c(
  names(formals(new_estimates)),
  "scaled",
  names(formals(new_spec))[-1],
  c("structure", "correlation", "family", "distorted", "obstacles", "subclass"),
  c("contrasts", "reduced", "detail", "evaluations")
)
