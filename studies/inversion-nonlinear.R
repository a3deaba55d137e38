# The coverage of inverted intervals for nonlinear fits, beside Wald and percentile intervals.
# Arguments: design ("theophylline" or "hill"), K, B, searched, threads, and checkpoint (a file, to be able to resume).
# With B = 39 a test has exactly its level, and percentiles of type 6 are the least and the greatest replicate.
source("studies/tools.R")

theophylline <- function() {
  data <- as.data.frame(Theoph)[Theoph$Time > 0, ]
  data$dose <- data$Dose * data$Wt
  formula <- conc ~ pk_linear(Time, dose, V, CL, ka = ka)
  list(
    fit = fit_nlmm(formula, data, "Subject", c(ka = 1, V = 20, CL = 2), seed = 1),
    .f = function(m) c(`half-life` = log(2) * fixef(m)[["V"]] / fixef(m)[["CL"]]),
    K = 500
  )
}

# The rich Hill design of Kaisaridi et al. (2026), with errors of 30%. Only the design of the fit matters.
hill <- function() {
  set.seed(1)
  data <- expand.grid(x = c(0, 100, 300, 1000), id = 1:100)
  own <- function(sd) exp(rnorm(100, 0, sd))[data$id]
  data$y <- (5 * own(0.3) + 30 * own(0.7) * data$x^3 / (data$x^3 + (500 * own(0.7))^3)) * (1 + rnorm(400, 0, 0.1))
  start <- c(E0 = 5, Emax = 30, ED50 = 500, gamma = 3)
  formula <- y ~ E0 + Emax * x^gamma / (x^gamma + ED50^gamma)
  list(
    fit = fit_nlmm(
      formula,
      data,
      "id",
      start,
      names(start)[1:3],
      list(c("Emax", "ED50")),
      error = "proportional",
      seed = 1
    ),
    truth = c(start, sd_E0 = 0.3, sd_Emax = 0.7, sd_ED50 = 0.7, cor_Emax.ED50 = 0.5, sigma_prop = 0.3),
    K = 50
  )
}

name <- match.arg(argument("design", "theophylline"), c("theophylline", "hill"))
design <- quiet(get(name)())
K <- argument("K", design$K)
B <- argument("B", 39)
checkpoint <- argument("checkpoint", "")
table <- quiet(coverage_study(
  design$fit,
  "parametric",
  K,
  B,
  truth = design$truth,
  parm = names(mixed_parameters(design$fit)),
  .f = design$.f,
  intervals = c("inverted", "perc"),
  searched = argument("searched", K / 50),
  quantile_type = 6,
  seed = 1,
  control = bootstrap_control(threads, checkpoint = if (nzchar(checkpoint)) checkpoint)
))
table <- data.frame(design = name, K, B, table[interval_columns])
print(keep(table, paste0("inversion-", name)), digits = 3, row.names = FALSE)
