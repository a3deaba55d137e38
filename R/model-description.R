# The one description of a model: a mean, a covariance of the effects, a covariance of the errors, and a family.
#
# An adapter makes it, and everything else works from it. In the code it is called a `design`.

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

#' The description of a model
#'
#' @param estimates A list from `new_estimates()`, whose fields it gets.
#' @param fitter A string: what messages call the function or package that made the fit.
#' @param y A numeric vector, and `rows`, the names of its rows.
#' @param factors A list, fewest clusters first. Each has a `name`, `levels`, an `index` for each row, the matrix `z`,
#'   the sizes of its `blocks`, and the `variables` that define it. It is `qualified` if its labels begin with those of
#'   the factor outside it, and a `placeholder` for an `lm` or `glm` fit. It may have `ties`: see `tied_parameters()`.
#'   The one factor of a `gls` fit has no effects.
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
#' * `contrasts`: the option under which to refit it. `former`: see `format_1_identity()`.
#' * `reduced`: whether `x` has lost a column of the model's formula.
#' * `detail` and `evaluations`: from an engine, where that made the estimates.
#' @noRd
new_design <- function(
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
  notes <- list(subclass = NULL, contrasts = NULL, former = NULL, reduced = FALSE, detail = NULL, evaluations = NULL)
  check_design(structure(c(estimates, given, unset, notes), class = "mixstrap_design"))
}

#' Stop unless `design` has only the fields of a description, and they agree
#'
#' `open_model()` calls it again, since a description may be changed to a variant of its model.
#' @noRd
check_design <- function(design) {
  n <- length(design$y)
  has_shape <- function(x, height, width = ncol(x)) is.matrix(x) && is.numeric(x) && all(dim(x) == c(height, width))
  optional <- function(x, test) is.null(x) || test(x)
  is_factor <- function(factor, modes) {
    q <- sum(factor$blocks)
    length(factor$index) == n &&
      has_shape(factor$z, n, if (is.null(design$nonlinear)) q else 0) &&
      has_shape(modes, q, length(factor$levels))
  }
  blocks <- unlist(lapply(design$factors, `[[`, "blocks"))
  flags <- design[c("scaled", "relative", "reml", "prior_weights", "distorted", "reduced")]
  valid <- c(
    fields = inherits(design, "mixstrap_design") && all(names(design) %in% design_fields),
    response = is.numeric(design$y) && all(lengths(design[c("rows", "offset", "weights")]) == n),
    mean = has_shape(design$beta, 1) &&
      if (is.null(design$nonlinear)) has_shape(design$x, n, ncol(design$beta)) else is.null(design$x),
    effects = has_shape(design$theta, 1, sum(choose(blocks + 1, 2))) &&
      length(design$factors) == length(design$modes) &&
      all(as.logical(Map(is_factor, design$factors, design$modes))),
    errors = has_shape(design$errors, 1) && length(design$sigma) == 1 && optional(design$correlation, is.list),
    family = optional(design$family, function(family) all(lengths(family[c("law", "link")]) == 1)),
    flags = all(vapply(flags, rlang::is_bool, NA)),
    obstacles = all(names(design$obstacles) %in% abilities)
  )
  if (!all(valid)) {
    refuse(
      "The fit was not read correctly: its description has invalid {.field {names(valid)[!valid]}}.",
      i = "Fit the model again. If that does not help, report this with the model's call and its package's version."
    )
  }
  design
}

design_fields <- c(
  names(formals(new_estimates)),
  "scaled",
  names(formals(new_design))[-1],
  c("structure", "correlation", "family", "distorted", "obstacles", "subclass"),
  c("contrasts", "former", "reduced", "detail", "evaluations")
)
