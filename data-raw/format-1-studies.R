# Writes the fixtures of format 1 whose layout has changed since: studies of models without a `sigma`, and a law.
#
# Run it as format-1.R is run, and after it.
stopifnot(packageVersion("mixstrap") == "0.1.0")
library(lme4)
library(mixstrap)

folder <- "tests/testthat/fixtures"
models <- list(
  glmm = glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial),
  nlmm = readRDS(file.path(folder, "format-1.rds"))$results$nlmm$model
)
law <- ranef_mixture(c(1, 2), c(-0.5, 0.5), 0.2)
study <- function(name, ranef) {
  path <- file.path(folder, paste0("format-1-study-", name, ".checkpoint"))
  unlink(path)
  control <- bootstrap_control(checkpoint = path)
  coverage_study(models[[name]], "parametric", 3, 9, 0.8, ranef = ranef, seed = 1, control = control)
}
stored <- list(glmm = models$glmm, law = law, draws = law(4, seed = 1))
stored$studies <- list(glmm = study("glmm", law), nlmm = study("nlmm", NULL))
saveRDS(stored, file.path(folder, "format-1-studies.rds"), compress = "xz")
