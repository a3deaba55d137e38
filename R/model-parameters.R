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
  cbind(estimates$beta, sd_cor_table(estimates), if (estimates$scaled) cbind(sigma = estimates$sigma), estimates$errors)
}

#' `extract_parameters()` for each row of `estimates`
#' @noRd
variance_table <- function(estimates) {
  if (is.null(estimates$labels$variances)) {
    return(parameter_table(estimates))
  }
  sd_cor <- sd_cor_table(estimates)
  variances <- sd_cor[, !is.na(attr(sd_cor, "effect")), drop = FALSE]^2
  table <- cbind(estimates$beta, variances, if (estimates$scaled) estimates$sigma^2, estimates$errors)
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

#' `new_estimates()` of a nonlinear model, whose one factor goes unnamed in the labels
#' @noRd
nlmm_estimates <- function(beta, theta, errors, terms, criterion = NA_real_) {
  entries <- term_entries(terms)
  pairs <- paste0("cor_", entries$column, ".", entries$row)
  labels <- list(sd_cor = ifelse(entries$row == entries$column, paste0("sd_", entries$row), pairs))
  new_estimates(beta, theta, terms, criterion, errors = errors, labels = labels)
}
