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

#' A simulated crossover study of an anticoagulant
#'
#' Simulated data, of no real drug. Each of 24 subjects takes 50 mg and 100 mg by mouth, two weeks apart. The drug has
#' one compartment, with `ka` = 1 per hour, `V` = 8 L for 70 kg and `CL` = 0.2 L/h. It slows the making of a clotting
#' factor, by half at `ic50` = 1.5 mg/L. The factor's activity is `e0` = 100 at rest, and turns over at `kout` = 0.05
#' per hour. On the log scale, subjects' SDs are 0.2 for `V`, 0.25 for `CL`, 0.06 for `e0` and 0.35 for `ic50`, and `CL`
#' has an SD of 0.15 between periods. The errors' SDs are 12% of a concentration, and 4 for an activity.
#'
#' @format A table of events, as [pk_events()] describes it:
#' * `ID`, `PERIOD`: the subject, and its first or second period.
#' * `TIME`: in hours.
#' * `AMT`: the dose in mg, or 0 for an observation.
#' * `DVID`, `DV`: what is observed, `"conc"` in mg/L or `"activity"` in percent; and its value.
#' * `WT`: the weight in kg.
#' @source Simulated by `data-raw/anticoagulant.R` in the package's repository.
#' @examples
#' head(anticoagulant)
"anticoagulant"
