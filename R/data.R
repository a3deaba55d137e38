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

#' A simulated pain trial with dropout
#'
#' Simulated data, of no real patients. Each of 160 is to be seen four times. The errors of a patient's visits are
#' correlated, and their standard deviation grows from 7 to 13. Patients in more pain are more likely to leave the
#' trial. The true effect of treatment is -2, -4, -6 and -7 at the four visits.
#'
#' @format A data frame with a row for each planned visit:
#' * `id`: the patient.
#' * `arm`: `"placebo"` or `"active"`.
#' * `baseline`: the pain score before treatment.
#' * `visit`: its number, from 1 to 4.
#' * `week`: a factor, with the levels 2, 4, 8 and 12.
#' * `pain`: a score from 0 to 100. It is `NA` once the patient has left.
#' @source Simulated by `data-raw/pain-trial.R` in the package's repository.
#' @examples
#' with(pain_trial, tapply(!is.na(pain), list(arm, week), sum))
"pain_trial"
