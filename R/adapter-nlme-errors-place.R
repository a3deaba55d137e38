# Placing the corStruct and the varFunc of an lme or gls fit at given estimates, and on drawn rows.

#' A function that gives a replicate's `modelStruct`, with its errors placed, and the `std` of its residuals
#'
#' It takes the replicate's spec and its data.
#' @noRd
error_placer <- function(model, fit) {
  for_rows <- error_mover(model, fit)
  function(spec, data) {
    moved <- for_rows(spec, data)
    struct <- moved$struct
    values <- free_coefficients(struct, c(spec$errors))
    for (name in names(Filter(length, values))) {
      struct[[name]] <- nlme::`coef<-`(struct[[name]], value = values[[name]])
    }
    weights <- if (is.null(struct$varStruct)) 1 else as.vector(nlme::varWeights(struct$varStruct))[moved$unsorted]
    list(struct = struct, std = rep_len(spec$sigma / weights, length(spec$y)))
  }
}

#' A function of a replicate's spec and data. It gives the model's `struct` for those rows, and their places in nlme's
#' order, as `unsorted`.
#'
#' A varIdent keeps its reference stratum. A fresh one would take that of the first row, and so change what sigma means.
#' @noRd
error_mover <- function(model, fit) {
  struct <- model$modelStruct
  delayedAssign("unsorted", order(nlme_order(struct, data_of_fit(fit))))
  function(spec, data) {
    if (is.null(struct$corStruct) && is.null(struct$varStruct)) {
      return(list(struct = struct))
    }
    if (is.null(spec$drawn)) {
      return(list(struct = struct, unsorted = unsorted))
    }
    sorted <- nlme_order(struct, data)
    if (!is.null(struct$corStruct)) {
      struct$corStruct <- nlme::Initialize(unfitted(struct$corStruct), take_rows(data, sorted))
    }
    if (!is.null(struct$varStruct)) {
      struct$varStruct <- variances_of_rows(struct$varStruct, unsorted[spec$drawn][sorted])
    }
    list(struct = struct, unsorted = order(sorted))
  }
}

#' A fitted varFunc for some of its `rows`
#' @noRd
variances_of_rows <- function(variances, rows) {
  if (inherits(variances, "varComb")) {
    variances[] <- lapply(variances, variances_of_rows, rows)
    return(variances)
  }
  for (name in intersect(c("groups", "covariate", "weights"), names(attributes(variances)))) {
    attr(variances, name) <- attr(variances, name)[rows]
  }
  structure(variances, logLik = sum(log(attr(variances, "weights"))))
}

has_reference <- function(part) {
  inherits(part, "varIdent") && length(stats::coef(part)) > 0
}

#' The `weights` argument that fits drawn rows with the reference strata of `variances`, from `variances_of_rows()`
#'
#' nlme takes a varIdent that has coefficients as it is.
#' @noRd
with_same_reference <- function(variances) {
  if (inherits(variances, "varComb")) {
    do.call(nlme::varComb, lapply(variances, with_same_reference))
  } else if (!has_reference(variances)) {
    unfitted(variances)
  } else if (all(attr(variances, "groupNames") %in% attr(variances, "groups"))) {
    nlme::`coef<-`(variances, value = 0 * stats::coef(variances))
  } else {
    stop("a stratum of the variance function is absent from this resample")
  }
}

#' The `values` of `error_coefficients()` on nlme's unconstrained scales, as a list with one vector for each structure
#'
#' @param natural A flag: whether a corSymm is taken as a corNatural, as in `apVar`.
#' @noRd
free_coefficients <- function(struct, values, natural = FALSE) {
  count <- function(part) if (is.null(part)) 0 else length(stats::coef(part))
  is_correlation <- seq_along(values) <= count(struct$corStruct)
  is_positive <- function(part) {
    positive <- if (inherits(part, "varConstPower")) length(part$const) else count(part) * inherits(part, "varIdent")
    seq_len(count(part)) <= positive
  }
  spreads <- values[!is_correlation]
  logged <- as.logical(unlist(lapply(variance_parts(struct$varStruct), is_positive)))
  list(
    corStruct = if (any(is_correlation)) free_correlation(struct$corStruct, values[is_correlation], natural),
    varStruct = replace(spreads, logged, log(spreads[logged]))
  )
}

#' The scales are those of Pinheiro and Bates (2000, section 5.3). A value on a boundary is put just inside it.
#' @noRd
free_correlation <- function(correlation, values, natural) {
  logit <- function(value, least = -1) stats::qlogis(pmin(pmax((value - least) / (1 - least), 1e-300), 1 - 1e-12))
  bounded <- function(value, least = -1) pmax(logit(value, least), -30)
  is_ar <- seq_along(values) <= (attr(correlation, "p") %||% 1)
  switch(correlation_forms[[class(correlation)[1]]],
    arma = bounded(c(partial_correlations(values[is_ar]), -partial_correlations(-values[!is_ar]))),
    continuous = logit(values, 0),
    exchangeable = bounded(values, attr(correlation, "inf")),
    general = if (natural) bounded(values) else bounded(spherical_angles(values, attr(correlation, "maxCov")) / pi, 0),
    spatial = c(log(values[1]), bounded(values[-1], 0))
  )
}

#' The partial autocorrelations of an autoregression with the coefficients `phi`, by the Durbin-Levinson recursion
#' @noRd
partial_correlations <- function(phi) {
  for (order in rev(seq_along(phi)[-1])) {
    lower <- seq_len(order - 1)
    last <- min(max(phi[order], -1 + 1e-9), 1 - 1e-9)
    phi[lower] <- (phi[lower] + last * phi[rev(lower)]) / (1 - last^2)
  }
  phi
}

#' The angles of each row of the Cholesky factor of a correlation matrix, given its lower triangle and its `size`
#' @noRd
spherical_angles <- function(values, size) {
  correlations <- diag(size)
  correlations[lower.tri(correlations)] <- values
  root <- covariance_root(correlations + t(correlations) - diag(size))
  of_row <- function(i) atan2(sqrt(rev(cumsum(root[i, i:2]^2))), root[i, seq_len(i - 1)])
  unlist(lapply(2:size, of_row))
}

#' A corStruct or varFunc like `fitted`, with the values that it holds fixed and no others
#'
#' `check_observed()` stops the run if this is another model.
#' @noRd
unfitted <- function(fitted) {
  if (inherits(fitted, "varComb")) {
    return(do.call(nlme::varComb, lapply(fitted, unfitted)))
  }
  make <- get0(class(fitted)[1], asNamespace("nlme"), mode = "function", ifnotfound = function(...) NULL)
  options <- attributes(fitted)[intersect(c("p", "q", "nugget", "metric"), names(formals(make)))]
  form <- stats::setNames(list(stats::formula(fitted)), if (inherits(fitted, "varFixed")) "value" else "form")
  do.call(make, c(form, options, held_values(fitted)))
}

#' The arguments by which a corStruct or one variance function holds its fixed values
#' @noRd
held_values <- function(part) {
  fixed <- attr(part, "fixed")
  if (!is_nlme_class(part)) {
    NULL
  } else if (isTRUE(fixed)) {
    list(value = unname(stats::coef(part, unconstrained = FALSE)), fixed = TRUE)
  } else if (is.numeric(fixed) && inherits(part, c("varIdent", "varPower", "varExp"))) {
    list(fixed = if (inherits(part, "varIdent")) exp(fixed) else fixed)
  } else if (inherits(part, "varConstPower") && any(attr(part, "whichFix"))) {
    held <- list(const = exp(c(numeric(), attr(part$const, "fixed"))), power = attr(part$power, "fixed"))
    list(fixed = Filter(length, held))
  }
}
