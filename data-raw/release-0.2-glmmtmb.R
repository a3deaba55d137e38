# Writes tests/testthat/fixtures/release-0.2-hurdle*: runs of a model that glmmTMB drew and refitted in release 0.2.0.
#
# Run it as release-0.2.R is run.
stopifnot(packageVersion("mixstrap") == "0.2.0")
library(mixstrap)

stored <- function(name) file.path("tests/testthat/fixtures", paste0("release-0.2-hurdle", name))
into <- function(name) {
  unlink(stored(name))
  bootstrap_control(checkpoint = stored(name))
}
fitting <- quote(glmmTMB::glmmTMB(
  count ~ mined + (1 | site),
  subset(glmmTMB::Salamanders, spp %in% c("GP", "DM")),
  glmmTMB::truncated_nbinom2,
  ~mined
))
fit <- eval(fitting)
results <- list(
  fitting = fitting,
  t = bootstrap(fit, mixed_parameters, "parametric", 3, seed = 1, control = into(".checkpoint"))$t,
  coefficients = bootstrap_pvals(fit, "case", 3, seed = 1, control = into("-pvals.checkpoint"))$coefficients
)
saveRDS(results, stored(".rds"))
