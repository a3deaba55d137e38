# How the case bootstrap of crossed factors covers, beside the parametric one, when the model is true.
# Arguments: K (data sets), B, threads.
source("studies/tools.R")
source("tests/testthat/helper-crossed.R")
K <- argument("K", 400)
B <- argument("B", 399)

designs <- list(
  `30 by 20, intercepts` = lmer(y ~ a + (1 | s) + (1 | i), experiment(30, 20, c(0.8, 0, 0))),
  `30 by 20, slopes` = lmer(y ~ a + (a | s) + (a | i), experiment(30, 20, c(0.8, 0.6, 0), seed = 2)),
  `60 by 40, a fifth of the cells` = lmer(y ~ a + (1 | s) + (1 | i), thinned(0.3, 60, 40, c(0.8, 0, 0)))
)
draws <- list(
  parametric = list("parametric"),
  `case, both` = list("case", intervals = c("perc", "bca")),
  `case, subjects` = list("case", resample = c(s = TRUE))
)

rows <- list()
for (design in names(designs)) {
  for (draw in names(draws)) {
    options <- list(K = K, B = B, seed = 1, control = bootstrap_control(threads))
    study <- as.data.frame(quiet(do.call(coverage_study, c(list(designs[[design]]), draws[[draw]], options))))
    columns <- c("interval", "term", "truth", "rel_bias", "se_rel_bias", "coverage", "mc_se", "lost")
    rows <- c(rows, list(data.frame(design, draw, study[study$method != "asymptotic", columns])))
  }
}
print(keep(do.call(rbind, rows), "crossed-case"), row.names = FALSE)
