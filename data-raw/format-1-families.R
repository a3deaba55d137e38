# Writes the fixtures of format 1 for families that lme4 refitted then, and Rust does now.
#
# Run it as format-1.R is run.
source("data-raw/format-1-tools.R")

data <- MASS::epil[1:80, c("y", "lbase", "subject")]
stored <- list(
  counts = lme4::glmer.nb(y ~ lbase + (1 | subject), data),
  skewed = lme4::glmer(y + 1 ~ lbase + (1 | subject), data, Gamma("log"))
)
stored$results <- list(
  counts = bootstrap(stored$counts, mixed_parameters, "parametric", 3, seed = 1, control = writing("counts")),
  skewed = bootstrap(stored$skewed, fixef, "case", 3, seed = 1, control = writing("skewed"))
)
types <- c("parametric", "residual")
stored$draws <- sapply(types, function(type) bootstrap(stored$counts, fixef, type, 1, .refit = FALSE, seed = 1))
saveRDS(stored, file.path(folder, "format-1-families.rds"), compress = "xz")
