# The engines against fresh lmer(), lme() and glmer() fits to the very data that `.refit = FALSE` returns.
# Arguments: B (for each lmer model and type; lme gets half and glmer a fifth), threads.
source("studies/tools.R")
source("tests/testthat/helper-models.R")
B <- argument("B", 100)

zoos <- list(lmer = lmer_zoo, lme = lme_zoo, glmer = glmer_zoo)
counts <- ceiling(B * c(lmer = 1, lme = 0.5, glmer = 0.2))
tolerances <- c(lmer = 1e-4, lme = 1e-4, glmer = 1e-3)
jobs <- do.call(
  rbind,
  lapply(names(zoos), function(fitter) {
    do.call(
      rbind,
      lapply(names(zoos[[fitter]]), function(model) {
        data.frame(fitter, model, type = names(types_for(model, zoos[[fitter]])))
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
keep(table, "accuracy")
print(merge(
  aggregate(cbind(compared, worse, better) ~ fitter, table, sum),
  aggregate(beta_gap_in_se ~ fitter, table, max)
))
