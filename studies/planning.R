# Power of a planned cluster trial, and the search for its size, against the noncentral t. Arguments: K and threads.
source("studies/tools.R")
K <- argument("K", 2000)
control <- bootstrap_control(threads = threads, progress = FALSE)
design <- transform(expand.grid(pupil = 1:8, school = 1:12), arm = c("control", "treated")[1 + school %% 2])
trial <- planned_model(
  y ~ arm + (1 | school),
  design,
  c("(Intercept)" = 0, armtreated = 0, "icc|school" = 0.2, sigma = 1)
)

exact <- function(control, treated, rows, effect, tails = 2) {
  shift <- effect / sqrt((0.25 + 1 / rows) * (1 / control + 1 / treated))
  degrees <- control + treated - 2
  critical <- qt(1 - 0.05 / tails, degrees)
  pt(critical, degrees, shift, FALSE) + (tails == 2) * pt(-critical, degrees, shift)
}

arms <- list(school = list(c(control = 8, treated = 8), c(control = 16, treated = 6)))
study <- function(...) {
  power_study(trial, "arm", list(armtreated = c(0, 0.6)), arms, K, ..., seed = 1, control = control)
}
compared <- function(table, test, rows, null = 0, tails = 2) {
  theory <- exact(table$school.control, table$school.treated, rows, abs(table$armtreated - null), tails)
  data.frame(test, rows, table[c("school.control", "school.treated", "armtreated", "power", "mc_se")], exact = theory)
}
plain <- study(rows = c(5, 20))
lossy <- compared(study(dropout = ~0.1), "dropout", 8)
table <- rbind(
  compared(plain, "two-sided", plain$rows),
  compared(study(null = 0.6, alternative = "less"), "margin", 8, 0.6, 1),
  lossy[lossy$armtreated == 0, ]
)
print(keep(table, "planning"), row.names = FALSE)

searched <- function(effect, seed) {
  run <- function(...) power_study(trial, "arm", c(armtreated = effect), ..., seed = seed, control = control)
  seconds <- system.time(found <- run(power = 0.8))[["elapsed"]]
  once <- system.time(run(clusters = list(school = found$school)))[["elapsed"]]
  theory <- 1 + which(exact(2:200, 2:200, 8, effect) >= 0.8)[1]
  data.frame(effect, seed, per_arm = found$school / 2, exact = theory, times_one_size = seconds / once)
}
print(keep(do.call(rbind, Map(searched, rep(c(1.2, 0.6, 0.35), each = 2), 1:2)), "planning-search"), row.names = FALSE)
