#' A simulated depression trial
#'
#' Simulated data, of no real patients. Each of 120 has two baseline visits and four weekly visits on treatment, and
#' misses about 6% of all but the first. The scores come from a linear model with a quadratic trend and a normal random
#' intercept and slope, and are rounded.
#'
#' @format A data frame with a row for each visit:
#' * `id`: the patient.
#' * `endogenous`: 1 for endogenous depression, and otherwise 0.
#' * `age`: in years. It has no effect.
#' * `week`: the visit, from 0 to 5.
#' * `time`: weeks on treatment, which is 0 at both baseline visits.
#' * `hamd`: the Hamilton depression score. A score of 7 or less is remission.
#' @source Simulated by `data-raw/depression.R` in the package's repository.
#' @examples
#' head(depression)
"depression"
