# Reading lmer and glmer fits.

#' @export
read_estimates.merMod <- function(model) {
  if (lme4::isNLMM(model)) {
    refuse("{.fn lme4::nlmer} fits cannot be bootstrapped.", i = "Fit the model with {.fn fit_nlmm}.")
  }
  terms <- lme4_terms(model)
  sigma <- stats::sigma(model)
  if (is.na(sigma)) {
    refuse("lme4 has not completed this fit: its {.fn sigma} is {sigma}.", i = "Fit it with another optimiser.")
  }
  covariances <- lme4::VarCorr(model)
  # lme4 1 multiplies the covariances of a Gamma model by its dispersion, and lme4 2 does not.
  relative <- isTRUE(attr(covariances, "useSc"))
  covariances <- lapply(covariances, function(v) if (relative && sigma > 0) v / sigma^2 else v)
  at <- unlist(lapply(terms, `[[`, "at"))
  theta <- numeric(length(at))
  theta[at] <- if (all(term_structures(model) == "us") && is_held_theta(model, covariances)) {
    model@theta
  } else {
    unlist(Map(function(v, term) covariance_root(v)[term$entries], covariances, joined_terms(terms)))
  }
  scaled <- as.logical(model@devcomp$dims[["useSc"]])
  size <- c(numeric(), dispersion = if (is_by_glmer_nb(model)) lme4::getME(model, "glmer.nb.theta"))
  new_estimates(lme4::fixef(model), theta, terms, lme4_criterion(model), if (scaled) sigma, relative, size)
}

#' `glmer.nb()` leaves a call to `glmer()` with its size fixed, and marks the fit
#' @noRd
is_by_glmer_nb <- function(model) {
  !is.null(attr(model, "nevals"))
}

#' Whether the weights of a generalised fit include its dispersion, as they do from lme4 2.1
#' @noRd
weighs_by_dispersion <- function(model) {
  isTRUE(model@devcomp$dims["dispProfile"] == 1)
}

#' How a fit with a scaled family takes its dispersion from its deviance, as Rust's `Moments` has it
#' @noRd
lme4_moments <- function(model) {
  dims <- model@devcomp$dims
  iterates <- weighs_by_dispersion(model)
  list(iterations = if (iterates) dims[["maxPhiIter"]] else 0, corrected = iterates && !is.na(dims[["qEff"]]))
}

#' Whether `covariances`, a matrix for each term, are those of the factors that the fit holds
#' @noRd
is_held_theta <- function(model, covariances) {
  roots <- if (all(term_structures(model) == "us")) {
    sizes <- lengths(model@cnms, FALSE)
    entries <- split(model@theta, rep(seq_along(sizes), choose(sizes + 1, 2)))
    Map(function(size, values) replace(diag(size), lower_entries(size), values), sizes, entries)
  } else {
    lme4::getME(model, "Tlist")
  }
  stats::sigma(model) == 0 || is_same_estimate(unlist(lapply(roots, tcrossprod)), unlist(covariances))
}

#' A function of a response module that gives what lme4's criterion lacks of minus twice the log-likelihood
#'
#' Before version 2.1, quadrature leaves out the saturated model, and the criterion of a scaled family is too large by
#' 2.
#' @noRd
omitted_constant <- function(model) {
  cmp <- model@devcomp$cmp
  dims <- model@devcomp$dims
  own <- model@resp
  constant <- 0
  if (isGLMM(model) && dims[["nAGQ"]] > 1 && !dims[["useSc"]]) {
    # At a mean of exactly zero, the negative binomial's is NaN.
    saturated <- function(r) r$family$aic(r$y, r$n, pmax(r$y, .Machine$double.xmin), r$weights, 0)
    excess <- cmp[["dev"]] - sum(cmp[c("drsum", "ussq", "ldL2")])
    if (abs(excess) < abs(excess - saturated(own))) {
      return(saturated)
    }
  } else if (isGLMM(model) && dims[["nAGQ"]] <= 1 && own$family$family %in% rust_names()$scaled) {
    aic <- own$family$aic(own$y, own$n, own$mu, own$weights, cmp[["drsum"]])
    constant <- if (isTRUE(abs(cmp[["dev"]] - aic - sum(cmp[c("ussq", "ldL2")])) < 1)) -2 else 0
  }
  function(r) constant
}

#' The criterion with all its constants, and for the user's columns
#' @noRd
lme4_criterion <- function(model) {
  shift <- if (lme4::isREML(model)) scaling_shift(scaling_map(model@pp$X)) else 0
  -2 * as.vector(stats::logLik(model)) + omitted_constant(model)(model@resp) - shift
}

#' @export
read_spec.merMod <- function(model, ...) {
  estimates <- read_estimates(model)
  frame <- model@frame
  response <- model@resp
  tied <- setdiff(term_structures(model), c("us", "diag"))
  spec <- new_spec(
    estimates,
    fitter = "lme4",
    y = as.vector(response$y),
    rows = attr(frame, "row.names"),
    factors = read_factors(estimates$terms, model@pp$Zt, model@Gp, model@flist, frame),
    modes = factor_modes(lme4::getME(model, "b"), model@Gp, estimates$terms),
    x = unscaled_columns(model@pp$X),
    offset = frame_offset(frame),
    weights = as.vector(response$weights),
    covariates = covariates_of(stats::formula(model)),
    reml = lme4::isREML(model)
  )
  spec$factors <- with_ties(spec$factors, term_structures(model), spec$terms)
  spec <- with_obstacle(spec, "engine", structure_obstacle(tied))
  misread <- lme4_misread(model, spec)
  if ("fixef" %in% misread) {
    spec[c("beta", "x")] <- list(as_row(stats::setNames(model@beta, colnames(model@pp$X))), model@pp$X)
  }
  if (isGLMM(model)) {
    spec <- with_glmer_family(spec, model, length(tied) > 0)
  } else if (any(spec$weights <= 0)) {
    refuse(
      "{.arg model} has prior weights of zero, for which its likelihood is not defined.",
      i = "Refit it without those rows."
    )
  }

  spec <- with_class(spec, model, c("lmerMod", "glmerMod", "lmerModLmerTest"))
  with_misread(spec, misread, if (isGLMM(model)) response$eta else response$mu)
}

#' `spec` with the family of a `glmer()` fit, which has a `structured` term or not
#' @noRd
with_glmer_family <- function(spec, model, structured) {
  response <- model@resp
  nodes <- model@devcomp$dims[["nAGQ"]]
  spec <- with_family(spec, stats::family(model), nodes, response$n, response$eta, response$mu)
  if (!is.null(spec$family$moments)) {
    spec$family$moments <- lme4_moments(model)
  }
  if (is_by_glmer_nb(model) && omitted_constant(model)(response) != 0) {
    reason <- "under quadrature, this version of lme4 estimates the size from only a part of the likelihood"
    spec <- with_obstacle(spec, "engine", reason)
  }
  spec$distorted <- spec$scaled && !weighs_by_dispersion(model)
  reason <- "it has a structured term, and was fitted as if its dispersion were 1"
  with_obstacle(spec, "responses", if (spec$distorted && structured) reason)
}

#' The names of the accessors whose values, as `spec` has them, are not those in the fit's slots
#' @noRd
lme4_misread <- function(model, spec) {
  map <- scaling_map(model@pp$X)
  sigma <- if (spec$scaled) model@devcomp$cmp[[if (spec$reml) "sigmaREML" else "sigmaML"]] else 1
  covariances <- lapply(lme4::VarCorr(model), `/`, if (spec$relative || !isGLMM(model)) sigma^2 else 1)
  c(
    if (!is_same_estimate(spec$beta, if (is.null(map)) model@beta else map %*% model@beta)) "fixef",
    if (!is_same_estimate(spec$sigma, sigma)) "sigma",
    if (!is_held_theta(model, covariances)) "VarCorr"
  )
}

#' @export
standard_errors.merMod <- function(model) {
  if (!class(model)[1] %in% c("lmerMod", "glmerMod")) {
    return(standard_errors.default(model))
  }
  if (length(model@beta) == 0) {
    return(numeric())
  }
  covariance <- chol2inv(lme4::getME(model, "RX"))
  map <- scaling_map(model@pp$X)
  unit <- if (weighs_by_dispersion(model)) 1 else stats::sigma(model)
  unit * sqrt(diag(if (is.null(map)) covariance else map %*% covariance %*% t(map)))
}

#' @export
fitted_response.merMod <- function(model) {
  model@resp$y
}

#' @export
own_estimates.merMod <- function(model) {
  replace(NextMethod(), "theta", list(lme4::getME(model, "theta")))
}
