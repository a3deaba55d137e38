# The bands of an ordinal model: one for the probability of each category.

#' A band as from `prediction_errors()`, of the log odds of each category in each row in turn
#'
#' @param population A flag: whether the probabilities are averaged over all clusters.
#' @noRd
category_band <- function(object, fit, asked, population, control) {
  spec <- fit$spec
  band <- prediction_errors(object, fit, asked, TRUE, control)
  replicates <- c(band$replicates, spec["relative"])
  own <- submodel_values("common", spec, spec)
  cuts <- submodel_values("common", replicates, spec)
  log_odds <- function(eta, cuts, estimates) {
    variances <- if (population) effect_variances(asked$rows$z, estimates, spec) else 0 * eta
    is_known <- !is.na(eta)
    below <- function(j) {
      gaps <- rep(cuts[j, ], each = nrow(eta)) - eta
      link <- spec$family$link
      replace(gaps, is_known, normal_mean(gaps[is_known], variances[is_known], link, spec$family$functions$linkinv))
    }
    cumulative <- do.call(rbind, c(0, lapply(seq_len(nrow(cuts)), function(j) c(below(j))), 1))
    stats::qlogis(matrix(pmin(pmax(diff(cumulative), .Machine$double.eps), 1 - .Machine$double.eps), ncol = ncol(eta)))
  }
  list(
    estimate = c(log_odds(cbind(band$estimate), own, spec)),
    # Where the linear predictor has its error taken off, so have the thresholds.
    draws = log_odds(band$draws, if (band$is_error) 2 * c(own) - cuts else cuts, replicates)
  )
}

#' Each row of `newdata` once for each category
#' @noRd
with_categories <- function(newdata, spec) {
  if ("category" %in% names(newdata)) {
    refuse("{.arg newdata} has {.field category}, which the result would overwrite.", i = "Rename that column.")
  }
  labels <- spec$family$categories
  rows <- vctrs::vec_rep_each(as.data.frame(newdata), length(labels))
  replace(rows, "category", list(factor(rep_len(labels, nrow(rows)), labels, ordered = TRUE)))
}
