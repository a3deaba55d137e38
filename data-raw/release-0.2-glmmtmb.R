# Writes tests/testthat/fixtures/release-0.2-hurdle*: runs of a model that glmmTMB drew and refitted in release 0.2.0.
#
# Run it as release-0.2.R is run. The fit is stored too, as the draws follow its last digits.
stopifnot(packageVersion("mixstrap") == "0.2.0")
library(mixstrap)

folder <- "tests/testthat/fixtures"
data <- droplevels(subset(glmmTMB::Salamanders, spp %in% c("GP", "DM"), c(count, mined, site)))
fit <- do.call(glmmTMB::glmmTMB, list(count ~ mined + (1 | site), data, glmmTMB::truncated_nbinom2, ~mined))
runs <- alist(
  hurdle = bootstrap(fit, mixed_parameters, "parametric", 3),
  `hurdle-pvals` = bootstrap_pvals(fit, "case", 3)
)
results <- lapply(setNames(nm = names(runs)), function(name) {
  path <- file.path(folder, paste0("release-0.2-", name, ".checkpoint"))
  unlink(path)
  run <- runs[[name]]
  run[c("seed", "control")] <- list(1, bquote(bootstrap_control(checkpoint = .(path))))
  eval(run, globalenv())
})
saveRDS(list(runs = runs, results = results), file.path(folder, "release-0.2-hurdle.rds"), compress = "xz")
