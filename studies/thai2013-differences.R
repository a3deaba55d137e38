# Two checks of why some coverages in Thai et al.'s (2013) large error design differ from ours.
source("studies/tools.R")
set.seed(1)
data <- expand.grid(time = c(0, 0.17, 0.33, 0.5, 1, 1.5, 2), id = 1:100)
data$y <- with(
  data,
  23.99 + rnorm(100, sd = 11.09)[id] + (13.97 + rnorm(100, sd = 6.98)[id]) * time + rnorm(700, sd = 17.5)
)
fit <- lmer(y ~ time + (time || id), data)
theirs <- subset(published("thai2013"), design == "large error")
relative_se <- function(method) 1 + theirs$se_rel_bias[theirs$method == method] / 100

# 1. Their case/individual standard errors are larger than ours. Here the residuals are drawn before the subjects, so
# that copies of a subject share them. Each spread is relative to the cases bootstrap's.
spread <- function(type) bootstrap(fit, mixed_parameters, type, 4000, seed = 1)$stats$se
redrawn <- bootstrap(fit, type = boot_scheme("none", "individual", divisor = "n-1"), B = 600, .refit = FALSE, seed = 1)
shared <- over(1:600, function(b) {
  copies <- transform(data, y = redrawn[[b]])[outer(1:7, 7 * sample(0:99, replace = TRUE), "+"), ]
  mixed_parameters(lmer(
    y ~ time + (time || id),
    transform(copies, id = data$id),
    control = lmerControl(calc.derivs = FALSE)
  ))
})
print(
  keep(
    data.frame(
      term = unique(theirs$term),
      published = relative_se("case/individual") / relative_se("case/none"),
      as_described = spread(boot_scheme("case", "individual", divisor = "n-1")) / spread("case"),
      copies_share_residuals = apply(shared, 2, sd) / spread("case")
    ),
    "thai2013-copies"
  ),
  row.names = FALSE
)

# 2. The text gives omega_S0 as 11.09, and also as half of S0, which is 11.99.
scheme <- list(`none/individual` = boot_scheme("none", "individual", divisor = "n-1"))
truth <- setNames(c(23.99, 13.97, 11.99, 6.98, 17.5), names(mixed_parameters(fit)))
print(keep(as.data.frame(coverage_study(fit, scheme, 1000, 500, truth = truth, seed = 1))[8, ], "thai2013-half"))
