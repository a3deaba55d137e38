# Thai et al. (2013): Tables 2 and 3 in full, the ML tables for the sparse design, and Figure 3's effect of reflation.
# Arguments: K, B, threads.
source("studies/tools.R")
K <- argument("K", 1000)
B <- argument("B", 1000)

years <- c(0, 0.17, 0.33, 0.5, 1, 1.5, 2)
correlated <- c(S0 = 23.99, alpha = 13.97, omega_S0 = 11.08, rho = 0.63, omega_alpha = 12.80, sigma = 5.86)
designs <- list(
  rich = list(subjects = 100, times = years, truth = correlated),
  sparse = list(subjects = 30, times = c(0, 0.17, 2), truth = correlated),
  `large error` = list(
    subjects = 100,
    times = years,
    truth = c(correlated[1:2], omega_S0 = 11.09, omega_alpha = 6.98, sigma = 17.5)
  )
)

schemes <- function(labels, reflate = "cholesky") {
  lapply(setNames(strsplit(labels, "/"), labels), function(s) boot_scheme(s[1], s[2], reflate, divisor = "n-1"))
}
theirs <- published("thai2013")
ten <- setdiff(unique(theirs$method), "asymptotic")

run <- function(name, estimation, types, data_sets = K) {
  design <- designs[[name]]
  set.seed(1)
  data <- expand.grid(time = design$times, id = seq_len(design$subjects))
  data$y <- rnorm(design$subjects)[data$id] + rnorm(design$subjects)[data$id] * data$time + rnorm(nrow(data))
  formula <- if ("rho" %in% names(design$truth)) y ~ time + (time | id) else y ~ time + (time || id)
  fit <- quiet(lmer(formula, data, REML = estimation == "REML"))
  truth <- setNames(design$truth, names(mixed_parameters(fit)))
  study <- coverage_study(fit, types, data_sets, B, truth = truth, seed = 2013, control = bootstrap_control(threads))
  study$term <- names(design$truth)[match(study$term, names(truth))]
  # The paper takes the spread of the estimates about the truth.
  study$se_rel_bias <- study$se_rel_bias_truth
  data.frame(
    estimation,
    design = name,
    study[c("method", "term", "rel_bias", "se_rel_bias", "coverage", "mc_se", "failed", "lost")]
  )
}

sleep_fit <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)
peer <- seconds <- 0
tables <- lapply(names(designs), function(name) {
  peer <<- peer + system.time(quiet(bootMer(sleep_fit, fixef, 200)))[["elapsed"]] / 600
  seconds <<- seconds + system.time(table <- run(name, "REML", schemes(ten)))[["elapsed"]]
  table
})
peak <- as.double(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
table <- beside(do.call(rbind, c(tables, list(run("sparse", "ML", schemes(ten))))), theirs, names(theirs)[1:4])
table$within <- abs(table$coverage - table$published_coverage) <=
  ifelse(table$published_coverage < 0.85, 0.07, 0.04) + 1e-9
keep(table, "thai2013")
print(keep(
  data.frame(
    refits = 30 * K * B,
    threads,
    seconds,
    bootmer_replicates = seconds / peer,
    peak_mb = peak,
    share_within_reml = mean(table$within[table$estimation == "REML"]),
    share_within_ml = mean(table$within[table$estimation == "ML"])
  ),
  "thai2013-summary"
))
print(table[!table$within, ], digits = 3)

reflated <- grep("global|individual", ten, value = TRUE)
raw <- run("rich", "REML", schemes(reflated, "none"), K / 4)
both <- rbind(cbind(reflation = "none", raw), cbind(reflation = "cholesky", tables[[1]]))
print(keep(both[both$term == "sigma" & both$method %in% reflated, -(2:3)], "thai2013-reflation"))
