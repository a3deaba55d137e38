# The coverage of the conditional bootstrap on the sleepstudy design, drawing from the population or by subject.
source("studies/tools.R")
fit <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)
types <- list(population = "conditional", subject = boot_scheme("conditional", "conditional", pool = "subject"))
print(keep(
  as.data.frame(coverage_study(fit, types, 1000, 499, seed = 1, control = bootstrap_control(threads))),
  "conditional-pool"
))
