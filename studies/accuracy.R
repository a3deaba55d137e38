# The engines against fresh fits to the very data that `.refit = FALSE` returns.
# Arguments: B (for each model and type; glmer gets a fifth, and plain lme half), threads, and `part`, which is
# "plain", "structured", "families", "responses", "crossed" or "shared". The second needs lme4 2, and so do some models
# of the fourth.
source("studies/tools.R")
source("tests/testthat/helper-models.R")
source("tests/testthat/helper-structures.R")
source("tests/testthat/helper-overdispersed.R")
source("tests/testthat/helper-responses.R")
source("tests/testthat/helper-crossed.R")
source("tests/testthat/helper-wide.R")
part <- argument("part", "plain")
B <- argument("B", if (part == "crossed") 40 else 60)

if (part == "families") {
  zoos <- list(glmer = dispersed_glmer_zoo, glmmTMB = glmmtmb_zoo)
  counts <- ceiling(B * c(glmer = 0.2, glmmTMB = 1))
  tolerances <- c(glmer = 1e-3, glmmTMB = 1e-3)
  types_of <- function(model, zoo) family_types(model)
} else if (part == "responses") {
  zoos <- list(ordinal = clmm_zoo, hurdle = hurdle_zoo, tied = tied_zoo, further = further_zoo)
  counts <- ceiling(B * c(ordinal = 0.6, hurdle = 0.9, tied = 0.7, further = 0.9))
  tolerances <- c(ordinal = 1e-3, hurdle = 1e-3, tied = 1e-3, further = 1e-3)
  types_of <- function(model, zoo) c("parametric", "case")
} else if (part == "crossed") {
  zoos <- list(lmer = crossed_lmer_zoo, glmer = crossed_glmer_zoo)
  counts <- ceiling(B * c(lmer = 1, glmer = 0.4))
  tolerances <- c(lmer = 1e-4, glmer = 1e-3)
  # Drawing three small factors leaves too few different rows for any residual.
  types_of <- function(model, zoo) c("parametric", "residual", if (model != "three") "case")
} else if (part == "shared") {
  zoos <- list(lmer = shared_zoo, glmmTMB = list(binary = wide_binary))
  counts <- ceiling(B * c(lmer = 1, glmmTMB = 0.5))
  tolerances <- c(lmer = 1e-4, glmmTMB = 1e-3)
  types_of <- function(model, zoo) {
    c("parametric", if (model != "binary") "residual", if (!model %in% c("crossed", "three", "binary")) "wild")
  }
} else if (part == "structured") {
  zoos <- list(lme = structured_lme_zoo, gls = gls_zoo, lmer = structured_lmer_zoo)
  counts <- c(lme = B, gls = B, lmer = B)
  tolerances <- c(lme = 1e-4, gls = 1e-4, lmer = 1e-4)
  types_of <- function(model, zoo) structured_types(model)
} else {
  zoos <- list(lmer = lmer_zoo, lme = lme_zoo, glmer = glmer_zoo)
  counts <- ceiling(B * c(lmer = 1, lme = 0.5, glmer = 0.2))
  tolerances <- c(lmer = 1e-4, lme = 1e-4, glmer = 1e-3)
  types_of <- function(model, zoo) names(types_for(model, zoo))
}
jobs <- do.call(
  rbind,
  lapply(names(zoos), function(fitter) {
    do.call(
      rbind,
      lapply(names(zoos[[fitter]]), function(model) {
        data.frame(fitter, model, type = types_of(model, zoos[[fitter]]))
      })
    )
  })
)

table <- over(seq_len(nrow(jobs)), function(i) {
  job <- jobs[i, ]
  gaps <- na.omit(against_fresh(
    zoos[[job$fitter]][[job$model]],
    type_options[[job$type]],
    counts[[job$fitter]],
    seed = i
  ))
  tolerance <- tolerances[[job$fitter]]
  data.frame(
    job,
    compared = nrow(gaps),
    worse = sum(gaps$criterion > tolerance),
    better = sum(gaps$criterion < -tolerance),
    beta_gap_in_se = max(0, gaps$beta[abs(gaps$criterion) <= tolerance & gaps$converged])
  )
})
keep(table, paste0("accuracy", if (part != "plain") paste0("-", part)))
print(merge(
  aggregate(cbind(compared, worse, better) ~ fitter, table, sum),
  aggregate(beta_gap_in_se ~ fitter, table, max)
))
