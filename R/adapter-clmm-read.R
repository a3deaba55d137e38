# Reading the cumulative link models of the package ordinal.
#
# Such a model has no intercept: its thresholds are the `common` submodel of its family, and its `errors`.

# Its frame keeps the rows of weight zero, which nothing else in it has.
#' @export
as_fit.clmm <- function(model) {
  weights <- stats::model.weights(model[["model"]])
  if (any(weights == 0)) {
    model$model <- model$model[weights > 0, ]
  }
  model
}

#' @export
read_estimates.clmm <- function(model) {
  rlang::check_installed("ordinal", "to read this model.")
  terms <- bar_terms(lapply(model$ST, colnames), model$gfList, logical(length(model$ST)))
  theta <- numeric()
  theta[unlist(lapply(terms, `[[`, "at"))] <- unlist(lapply(model$ST, function(root) {
    covariance_theta(tcrossprod(root))
  }))
  ordinal_estimates(model, theta, terms)
}

ordinal_estimates <- function(model, theta, terms) {
  beta <- c(numeric(), model$beta[!is.na(model$beta)])
  labels <- parameter_labels(terms, length(beta), FALSE)
  labels$variances <- c(labels$variances, names(model$alpha))
  labels$fixed <- names(model$alpha)
  new_estimates(beta, theta, terms, -2 * model$logLik, errors = model$alpha, labels = labels)
}

#' @export
fixef.clmm <- function(object, ...) c(object$beta, object$alpha)

#' The frame of a fit, with terms for all its variables. Its own has only those of the fixed effects.
#' @noRd
clmm_frame <- function(model) {
  frame <- model[["model"]]
  if (is.null(frame)) {
    refuse("This fit has not kept its data.", i = "Fit it again, with {.code model = TRUE}.")
  }
  without_bars <- function(e) {
    if (!rlang::is_call(e, c("|", "(", "+", "-", "~"))) {
      return(e)
    }
    as.call(c(if (rlang::is_call(e, "|")) quote(`+`) else e[[1]], lapply(as.list(e)[-1], without_bars)))
  }
  terms <- stats::terms(stats::as.formula(without_bars(model$formula), environment(model$formula)))
  variables <- variables_of(terms)
  for (label in intersect(names(variables), names(frame))) {
    variables[[label]] <- stats::makepredictcall(frame[[label]], variables[[label]])
  }
  known <- variables_of(attr(frame, "terms"), "predvars")
  variables[names(known)] <- known
  `attr<-`(frame, "terms", `attr<-`(terms, "predvars", as.call(c(quote(list), unname(variables)))))
}

#' @export
fitted_response.clmm <- function(model) as.double(match(as.character(model$model[[1]]), model$y.levels))

#' @export
read_spec.clmm <- function(model, ...) {
  estimates <- read_estimates(model)
  frame <- model_frame(model)
  clusters <- vapply(model$gfList, nlevels, 1L)[attr(model$gfList, "assign")]
  sizes <- vapply(model$ST, ncol, 1L)
  starts <- cumsum(c(0, sizes * clusters))
  by_cluster <- clmm_order(sizes, clusters)
  # One random intercept is fitted without that matrix.
  zt <- model[["Zt"]] %||% Matrix::fac2sparse(model$gfList[[1]], drop.unused.levels = FALSE)
  spec <- new_spec(
    estimates,
    fitter = "ordinal",
    y = fitted_response(model),
    rows = attr(frame, "row.names"),
    factors = read_factors(estimates$terms, zt[by_cluster, , drop = FALSE], starts, model$gfList, frame),
    modes = factor_modes(as.vector(model$ranef)[by_cluster], starts, estimates$terms),
    x = ordinal_columns(model, estimates),
    offset = frame_offset(model$model),
    covariates = covariates_of(stats::formula(model))
  )
  reason <- if (model$nAGQ < 0) "its quadrature is not adaptive"
  with_class(with_obstacle(with_thresholds(spec, model, abs(model$nAGQ)), "engine", reason), model, "clmm")
}

#' Where lme4's effects, which go by cluster within a term, are among ordinal's, which go by effect
#'
#' @param sizes,clusters Integer vectors: how many of each a term has.
#' @noRd
clmm_order <- function(sizes, clusters) {
  before <- cumsum(c(0, sizes * clusters))[seq_along(sizes)]
  unlist(Map(function(q, m, before) before + t(matrix(seq_len(q * m), m)), sizes, clusters, before), use.names = FALSE)
}

ordinal_columns <- function(model, estimates) {
  terms <- `attr<-`(stats::delete.response(model$terms), "intercept", 1L)
  x <- stats::model.matrix(terms, model$model, model$contrasts)
  x[, colnames(estimates$beta), drop = FALSE]
}

#' `spec` with the family of an ordinal `model`, which has so many `nodes` of quadrature
#' @noRd
with_thresholds <- function(spec, model, nodes) {
  if (!model$threshold %in% c("flexible", "symmetric", "equidistant")) {
    refuse(
      "Thresholds that are {.val {model$threshold}} are not supported.",
      i = 'Use {.code threshold = "symmetric"}.'
    )
  }
  link <- fitted_link(model, spec)
  spec$family <- list(
    law = "ordinal",
    link = link,
    functions = ordinal_link(link),
    nodes = max(nodes, 1),
    observed = TRUE,
    common = new_submodel(model$tJac),
    categories = model$y.levels
  )
  weights <- stats::model.weights(model$model)
  spec$family$multiplicities <- if (any(weights != 1)) as.double(weights)
  spec <- with_obstacle(spec, "responses", if (is_aggregated(spec)) aggregated_reason)
  with_obstacle(spec, "means", "its response is a category")
}

ordinal_link <- function(name) {
  if (name == "ordinal loglog") list(linkinv = function(x) exp(-exp(-x))) else stats::make.link(name)
}

#' The probability of each response of a `spec`, given the thresholds `cuts`, a linear predictor and the inverse link
#' @noRd
observed_probabilities <- function(spec, cuts, eta, below) {
  cuts <- c(-Inf, cuts, Inf)
  pmax(below(cuts[spec$y + 1] - eta) - below(cuts[spec$y] - eta), 1e-300)
}

#' The name of the link that gives the fitted values of an ordinal `model`
#'
#' With one random intercept, `clmm()` fits loglog where it was asked for cloglog, and the reverse.
#' @noRd
fitted_link <- function(model, spec) {
  links <- c(cloglog = "cloglog", loglog = "ordinal loglog")
  if (!model$link %in% names(links) || !inherits(model, "clmm")) {
    return(if (model$link == "loglog") links[["loglog"]] else model$link)
  }
  gap <- function(link) {
    own <- observed_probabilities(spec, model$Theta, linear_predictor(spec), ordinal_link(link)$linkinv)
    sum(abs(own - model$fitted.values))
  }
  found <- links[which.min(vapply(links, gap, 1))]
  if (names(found) != model$link) {
    cli::cli_inform(
      c(
        "{.fn clmm} has fitted the link {.val {names(found)}} in place of {.val {model$link}}, as it does with one
         random intercept. The results are for the model that it fitted.",
        i = "For the other, fit it with {.code control = clmm.control(useMatrix = TRUE)}."
      ),
      class = "mixstrap_swapped_link",
      .frequency = "regularly",
      .frequency_id = "mixstrap_swapped_link"
    )
  }
  unname(found)
}

#' @export
fixed_covariance.clmm <- function(model) {
  quietly(stats::vcov(model)[names(model$beta), names(model$beta), drop = FALSE]) %||% given_variances(model)
}

#' @export
standard_errors.clmm <- function(model) sqrt(diag(given_variances(model)))

#' The covariance matrix of a fit's fixed effects, with its variances taken as known; `NA` if it has no Hessian
#' @noRd
given_variances <- function(model) {
  all <- seq_along(model$coefficients)
  at <- length(model$alpha) + seq_along(model$beta)
  quietly(solve(model$Hessian[all, all])[at, at, drop = FALSE]) %||% diag(NA_real_, length(at))
}

#' @export
coefficient_table.clmm <- function(model) {
  numbers <- wald_numbers(model$beta, sqrt(diag(fixed_covariance(model))))
  matrix(numbers, ncol = 4, dimnames = list(names(model$beta), c("Estimate", "Std. Error", "z value", "Pr(>|z|)")))
}

# A fit without random effects is the smaller model of a test, as in adapter-lm.R.
#' @export
read_reduced.clm <- function(model, like) {
  if (!is.null(model$S.terms) || !is.null(model$nom.terms)) {
    refuse("{.arg reduced} has scale or nominal effects, so it is not nested in a {.fn clmm} fit.")
  }
  model$group <- like$factors[[1]]$name
  estimates <- read_estimates.mixstrap_clm(model)
  counts <- stats::model.weights(model$model)
  is_unfolded <- is.null(like$family$multiplicities) && is_whole(counts) && sum(counts) == length(like$y)
  if (is_unfolded) {
    model$model <- replace(model$model[rep(seq_along(counts), counts), ], "(weights)", NULL)
    row.names(model$model) <- like$rows
  }
  n <- nrow(model$model)
  spec <- new_spec(
    estimates,
    fitter = "clm()",
    y = fitted_response.clmm(model),
    rows = attr(model$model, "row.names"),
    factors = list(placeholder_factor(like, n)),
    modes = list(matrix(0, 1, length(like$factors[[1]]$levels))),
    x = ordinal_columns(model, estimates),
    offset = frame_offset(model$model)
  )
  with_thresholds(spec, model, 1)
}

#' @export
read_estimates.mixstrap_clm <- function(model) ordinal_estimates(model, 0, lay_out_terms(model$group, list(""), 1))

#' @export
fitted_response.mixstrap_clm <- fitted_response.clmm

#' @export
standard_errors.mixstrap_clm <- standard_errors.clmm

#' @export
refitter.clm <- function(model, fit) {
  function(spec) {
    data <- list(
      y = factor(spec$y),
      .x = spec$x,
      known = spec$offset,
      times = spec$family$multiplicities %||% spec$weights
    )
    formula <- if (ncol(spec$x) > 0) y ~ .x + offset(known) else y ~ offset(known)
    refit <- do.call(ordinal::clm, c(list(formula, data = data, weights = quote(times)), model[c("link", "threshold")]))
    names(refit$alpha) <- names(model$alpha)
    structure(c(refit, group = spec$factors[[1]]$name), class = c("mixstrap_clm", class(refit)))
  }
}
