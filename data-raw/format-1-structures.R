# Writes the fixtures of format 1 for a model that nlme refitted then, and Rust does now.
#
# Run it as format-1.R is run.
source("data-raw/format-1-tools.R")

data <- as.data.frame(nlme::Orthodont)[order(sin(1:108)), ]
reduced <- nlme::lme(distance ~ age, data, ~ 1 | Subject, nlme::corCAR1(form = ~age), nlme::varPower(form = ~age))
full <- nlme::lme(distance ~ age + Sex, data, ~ 1 | Subject, nlme::corCAR1(form = ~age), nlme::varPower(form = ~age))
stored <- list(reduced = reduced, full = full)
stored$result <- bootstrap(full, mixed_parameters, "residual", 12, seed = 1, control = writing("structured"))
stored$lrt <- bootstrap_lrt(full, reduced, B = 5, seed = 1, control = writing("structured-lrt"))
types <- c("parametric", "residual", "wild", "reb", "conditional")
stored$draws <- sapply(types, function(type) {
  suppressWarnings(bootstrap(full, fixef, type, 1, .refit = FALSE, seed = 1))
})
saveRDS(stored, file.path(folder, "format-1-structures.rds"), compress = "xz")
