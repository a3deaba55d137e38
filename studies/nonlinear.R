# The coverage studies of Kaisaridi, Ursino and Comets (2026) and of Thai et al. (2014).
# Arguments: design (a name below), K, B, threads, and checkpoint (a file, to be able to resume).
# Percentiles are of type 6, whose level does not depend on B if (B + 1) times the tail is a whole number.
source("studies/tools.R")

# `schedules` lists the values of x in each group of subjects, and `sizes` how many subjects each has.
layout <- function(schedules, sizes) {
  group <- rep(seq_along(schedules), rep_len(sizes, length(schedules)))
  data.frame(
    id = rep(seq_along(group), lengths(schedules)[group]),
    x = unlist(schedules[group]),
    group = rep(group, lengths(schedules)[group])
  )
}

dose_response <- function(data, gamma, sigma) {
  list(
    data = data,
    formula = y ~ E0 + Emax * x^gamma / (x^gamma + ED50^gamma),
    start = c(E0 = 5, Emax = 30, ED50 = 500, gamma = gamma),
    spreads = c(sd_E0 = 0.3, sd_Emax = 0.7, sd_ED50 = 0.7, cor_Emax.ED50 = 0.5, sigma_prop = sigma),
    correlated = list(c("Emax", "ED50")),
    paper = "kaisaridi2026",
    level = 0.9,
    centre = "mean",
    types = c("case", "parametric", "residual", "conditional")
  )
}

# The paper shows its unbalanced designs only in a figure. These follow its description.
doses <- c(0, 100, 300, 500, 750, 1000)
dosing <- list(
  rich = layout(list(c(0, 100, 300, 1000)), 100),
  sparse = layout(list(c(0, 1000), c(100, 1000), c(0, 300), c(100, 300)), 50),
  low = layout(lapply(2:6, head, x = doses), 20),
  high = layout(lapply(2:6, tail, x = doses), 20),
  mixed = layout(lapply(2:6, function(n) doses[round(seq(1, 6, length.out = n))]), 20),
  ends = layout(list(c(0, 1000), doses), c(80, 20))
)
grid <- expand.grid(
  dosing = names(dosing),
  model = c("hill", "emax"),
  sigma = c(0.1, 0.3, 0.5),
  stringsAsFactors = FALSE
)
designs <- Map(
  function(name, model, sigma) dose_response(dosing[[name]], if (model == "hill") 3 else 1, sigma),
  grid$dosing,
  grid$model,
  grid$sigma
)
names(designs) <- paste0(grid$model, "-", grid$dosing, ifelse(grid$sigma > 0.1, paste0("-", grid$sigma), ""))

# The paper gives no dose or infusion time: these are 420 mg over 1 h. The other values are from its Table 3 and section
# 3.2.
hours <- c(1, 2, 4, 8, 24, 48, 168, 336, 503)
aflibercept <- function(data, ...) {
  utils::modifyList(
    list(
      data = data,
      formula = y ~ pk_linear(x, 420, V1, CL, V2, Q, duration = 1),
      start = c(V1 = 3.62, V2 = 2.9, Q = 0.14, CL = 0.04),
      spreads = c(sd_V1 = 0.3, sd_V2 = 0.3, sd_CL = 0.3, sigma_prop = 0.25),
      paper = "thai2014",
      level = 0.95,
      centre = "median",
      types = c("case", "residual", "parametric")
    ),
    list(...)
  )
}
designs <- c(
  designs,
  list(
    frequent = aflibercept(
      layout(list(hours), 30),
      spreads = c(sd_V1 = 0.2, sd_Q = 1.11, sd_CL = 0.29, cor_Q.CL = 0.5, sigma_prop = 0.25),
      correlated = list(c("Q", "CL"))
    ),
    sparse = aflibercept(layout(list(c(1, 24, 48, 503)), 70)),
    michaelis = aflibercept(
      layout(list(hours), 30),
      formula = y ~ pk_michaelis_menten(x, 420, V1, Vmax, Km, V2, Q, duration = 1),
      start = c(V1 = 3.62, V2 = 2.9, Q = 0.14, Vmax = 2, Km = 20),
      spreads = c(sd_V1 = 0.3, sd_V2 = 0.3, sd_Vmax = 0.3, sigma_prop = 0.25)
    ),
    unbalanced = aflibercept(
      layout(list(hours, c(1, 503)), c(15, 75)),
      types = list(
        "case",
        "residual",
        "parametric",
        `case stratified` = list(type = "case", strata = "group"),
        `residual stratified` = list(type = "residual", strata = "group")
      )
    )
  )
)

name <- match.arg(argument("design", "hill-rich"), names(designs))
design <- designs[[name]]
K <- argument("K", 100)
B <- argument("B", if (design$level == 0.9) 99 else 79)
# Only the layout of this fit is used: `truth` replaces all its estimates.
set.seed(1)
design$data$y <- eval(design$formula[[3]], c(design$data, design$start)) * exp(rnorm(nrow(design$data), sd = 0.2))
random <- sub("sd_", "", grep("^sd_", names(design$spreads), value = TRUE))
fit <- quiet(with(
  design,
  fit_nlmm(
    formula,
    data,
    "id",
    start,
    random,
    design$correlated,
    error = "proportional",
    control = saem_control(c(10, 10), 1, draws = 1),
    seed = 1
  )
))
control <- bootstrap_control(threads, checkpoint = if (nzchar(argument("checkpoint", ""))) argument("checkpoint", ""))
cost <- system.time(
  study <- coverage_study(
    fit,
    design$types,
    K,
    B,
    design$level,
    c(design$start, design$spreads),
    quantile_type = 6,
    centre = design$centre,
    seed = 2014,
    control = control
  )
)
minutes <- round(cost[["user.self"]] / 60)
table <- data.frame(design = name, K, B, level = design$level, processor_minutes = minutes, study)
about_truth <- c("rel_bias_truth", "se_rel_bias_truth")
if (design$paper == "thai2014") {
  table <- beside(table[!names(table) %in% about_truth], published("thai2014"), c("design", "method", "term"))
} else {
  table[c("rel_bias", "se_rel_bias")] <- NULL
}
keep(table, paste0(design$paper, "-", name))
print(xtabs(coverage ~ method + term, table), digits = 2)
