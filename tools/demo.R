# The README's example. The plot goes to the file that is named on the command line.
library(lme4)
library(mixstrap)

fit <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)
print(bootstrap_confint(fit, seed = 1))
rise <- function(m) c(`% a day` = 100 * fixef(m)[[2]] / fixef(m)[[1]])
print(bootstrap_confint(fit, "r2_marginal", .f = rise, seed = 1))
b <- bootstrap(fit, .f = fixef, type = "residual", B = 10000, seed = 1)
print(confint(b, type = "perc"))

path <- commandArgs(trailingOnly = TRUE)
ggplot2::ggsave(path, plot(b), width = 7, height = 2.8, dpi = 110)
cat("The plot is in", path, "\n")
