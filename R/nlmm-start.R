# The starting values of a nonlinear model, beyond those of its parameters.

#' For each name of `start`, whether it is that of a standard deviation, a correlation or the effect of a covariate
#'
#' @param used A character vector: the variables of the formula, which are parameters whatever they are called.
#' @noRd
is_extra_start <- function(names, used, covariates) {
  of_covariate <- vapply(names, function(name) any(startsWith(name, sprintf("%s.", names(covariates)))), NA)
  !names %in% used & (grepl("^(sd|cor|sigma)_", names) | of_covariate)
}

#' The `new_estimates()` from which a model's fit starts
#'
#' @param labels A character vector: the names of the coefficients.
#' @param y,endpoints Vectors: each row's response, and its endpoint.
#' @noRd
starting_estimates <- function(model, labels, y, endpoints) {
  given <- model$given
  with_given <- function(values, terms = names(values)) {
    replace(values, terms %in% names(given), given[intersect(terms, names(given))])
  }
  # Wide starting variances let the first iterations roam.
  sds <- ifelse(model$transforms == "identity" & model$start != 0, abs(model$start), 1)
  sds[names(model$initial$sd)] <- pmax(2 * model$initial$sd, 0.01 * sds[names(model$initial$sd)])
  varied <- model$occasions$parameters
  of_occasions <- with_given(unname(0.5 * sds[varied]), occasion_terms(model$occasions))
  sds <- with_given(sds, paste0("sd_", names(sds)))
  of_endpoint <- function(error, sd) {
    switch(error, constant = sd, proportional = , exponential = 1, combined = c(0.3 * sd, 0.5))
  }
  errors <- unlist(Map(of_endpoint, model$error, lapply(split(y, endpoints), stats::sd)))
  errors <- stats::setNames(as.double(errors), unlist(error_terms(model$error)))
  theta_of <- function(block) {
    correlations <- diag(length(block))
    pairs <- outer(block, block, function(row, column) paste0("cor_", column, ".", row))
    lower <- with_given(correlations * lower.tri(pairs), pairs)
    correlations <- correlations + lower + t(lower)
    if (is.null(quietly(chol(correlations)))) {
      refuse("The correlations of {.val {block}} in {.arg start} are impossible.", i = "Move them toward zero.")
    }
    covariance_theta(correlations * tcrossprod(sds[block]))
  }
  beta <- stats::setNames(c(model$start, numeric(length(labels) - length(model$start))), labels)
  known <- intersect(names(model$initial$beta), setdiff(names(beta), names(model$start)))
  beta[known] <- model$initial$beta[known]
  groups <- c(rep(model$group, length(model$blocks)), rep(model$occasions$column, length(varied)))
  terms <- lay_out_terms(groups, c(model$blocks, varied), rep(1, length(groups)))
  theta <- c(unlist(lapply(model$blocks, theta_of)), of_occasions)
  estimates <- nlmm_estimates(with_given(beta), theta, with_given(errors), terms)
  check_given(given, c(labels, estimates$labels$sd_cor, names(errors)))
  estimates
}

check_given <- function(given, terms) {
  if (!all(names(given) %in% terms)) {
    refuse(
      "{.arg start} has {.val {setdiff(names(given), terms)}}, which the model does not.",
      i = "Its terms are {.val {terms}}."
    )
  }
}

#' The standard deviations that are held, as places among the random `effects` and among the `errors`; `NULL` if none is
#' @noRd
held_deviations <- function(model, errors) {
  fixed <- intersect(model$fixed, names(model$given))
  effects <- c(paste0("sd_", unlist(model$blocks)), occasion_terms(model$occasions))
  held <- list(effects = which(effects %in% fixed), errors = which(errors %in% fixed))
  if (length(unlist(held)) > 0) held
}
