# The parameters of a spec or a table of estimates, as users read them.

first_row <- function(table) {
  stats::setNames(table[1, ], colnames(table))
}

#' The standard deviations and correlations of all terms, in the model's order
#'
#' @param estimates A list as `read_estimates()` gives, with any number of rows.
#' @return A matrix with named columns. Its attribute `effect` names the effect of each standard deviation, and is
#'   `NA` for a correlation; `group` names each column's factor; `at` is its place in `theta`.
#' @noRd
sd_cor_table <- function(estimates) {
  entries <- term_entries(estimates$terms)
  sizes <- lengths(lapply(estimates$terms, `[[`, "effects"))
  unit <- if (estimates$relative) estimates$sigma else rep(1, length(estimates$sigma))
  table <- rust_sd_cor(estimates$theta[, entries$at, drop = FALSE], unit, sizes)
  table[is.nan(table)] <- NA
  colnames(table) <- estimates$labels$sd_cor
  effect <- ifelse(entries$row == entries$column, entries$row, NA)
  structure(table, effect = effect, group = entries$group, at = entries$at)
}

#' `mixed_parameters()` for each row of `estimates`
#' @noRd
parameter_table <- function(estimates) {
  sigma <- if (estimates$scaled) cbind(sigma = estimates$sigma)
  cbind(estimates$beta, sd_cor_table(estimates), sigma, estimates$errors)[, reported_order(estimates), drop = FALSE]
}

#' The order of those columns, in which the SDs and correlations of the zeros follow the zeros' coefficients
#' @noRd
reported_order <- function(estimates) {
  is_late <- are_of_zeros(estimates$terms)
  labels <- as.character(colnames(estimates$errors))
  is_last <- seq_along(labels) > max(which(startsWith(labels, "zi.")), if (!any(is_late)) length(labels), 0)
  order(c(integer(ncol(estimates$beta)), is_late, if (estimates$scaled) 0, 2 * is_last))
}

#' Whether each entry of the covariance matrices of some `terms` belongs to the zeros
#' @noRd
are_of_zeros <- function(terms) {
  as.logical(unlist(lapply(terms, function(term) rep(isTRUE(term$of_zeros), length(term$at)))))
}

#' `extract_parameters()` for each row of `estimates`
#' @noRd
variance_table <- function(estimates) {
  if (is.null(estimates$labels$variances)) {
    return(parameter_table(estimates))
  }
  sd_cor <- sd_cor_table(estimates)
  is_late <- are_of_zeros(estimates$terms)
  variances <- sd_cor[, !is.na(attr(sd_cor, "effect")) & !is_late, drop = FALSE]^2
  others <- estimates$errors
  if (any(is_late)) {
    others <- parameter_table(estimates)[,
      -seq_len(ncol(estimates$beta) + sum(!is_late) + estimates$scaled),
      drop = FALSE
    ]
  }
  table <- cbind(estimates$beta, variances, if (estimates$scaled) estimates$sigma^2, others)
  `colnames<-`(table[, seq_along(estimates$labels$variances), drop = FALSE], estimates$labels$variances)
}

#' The asymptotic covariance matrix of the standard deviations and correlations, and then of the errors' parameters
#'
#' @param spec A spec with the `detail` of an engine.
#' @noRd
variance_vcov <- function(spec) {
  sizes <- unlist(lapply(spec$factors, `[[`, "blocks"))
  given <- spec$detail$variance_vcov
  rust_reported_vcov(engine_parameters(spec), sizes, engine_errors(spec), given)
}

#' `new_estimates()` of a nonlinear model, whose subjects go unnamed in the labels
#' @noRd
nlmm_estimates <- function(beta, theta, errors, terms, criterion = NA_real_) {
  entries <- term_entries(terms)
  pairs <- paste0("cor_", entries$column, ".", entries$row)
  sds <- paste0("sd_", entries$row, ifelse(entries$group == entries$group[1], "", paste0("|", entries$group)))
  labels <- list(sd_cor = ifelse(entries$row == entries$column, sds, pairs))
  new_estimates(beta, theta, terms, criterion, errors = errors, labels = labels)
}
