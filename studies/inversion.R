# The coverage and width of inverted intervals, beside Wald, percentile, BCa and lme4's profile intervals.
# Arguments: part ("normal", "profile", "misfit", "few" or "ordinal"), design (a pattern for the names below), K, B,
# searched, threads.
source("studies/tools.R")

# Only the design of these two matters: the truth is set below.
set.seed(1)
sparse <- expand.grid(time = c(0, 0.17, 2), id = seq_len(30))
sparse$y <- rnorm(30)[sparse$id] + rnorm(30)[sparse$id] * sparse$time + rnorm(90)
trial <- data.frame(cluster = rep(1:8, c(4, 9, 16, 35, 6, 12, 21, 27)))
trial <- transform(trial, treated = as.integer(cluster > 4), y = rnorm(8)[cluster] + rnorm(130))

designs <- list(
  Dyestuff = list(fit = lmer(Yield ~ 1 + (1 | Batch), Dyestuff)),
  sleepstudy = list(fit = lmer(Reaction ~ Days + (Days | Subject), sleepstudy)),
  Penicillin = list(fit = lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin), crossed = TRUE),
  Oats = list(fit = lmer(yield ~ nitro + Variety + (1 | Block / Variety), as.data.frame(nlme::Oats))),
  cbpp = list(fit = glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial)),
  # The sparse design of Thai et al. (2013).
  sparse = list(fit = quiet(lmer(y ~ time + (time | id), sparse)), truth = c(23.99, 13.97, 11.08, 0.63, 12.80, 5.86)),
  # Eight clusters of 4 to 35 rows, half of them treated, with an ICC of 0.14.
  trial = list(fit = lmer(y ~ treated + (1 | cluster), trial), truth = c(0, 0.5, 0.4, 1))
)
designs <- designs[grep(argument("design", ""), names(designs))]
part <- argument("part", "normal")
B <- argument("B", 199)

truth_of <- function(design) {
  fitted <- mixed_parameters(design$fit)
  if (is.null(design$truth)) fitted else setNames(design$truth, names(fitted))
}

study <- function(design, K, types, intervals, searched, ...) {
  # With this B, quantiles of type 6 are the order statistics that leave out exactly 2.5%.
  settings <- list(intervals = intervals, searched = searched, quantile_type = 6, control = bootstrap_control(threads))
  do.call(coverage_study, c(list(design$fit, types, K, B, truth = truth_of(design), seed = 1), settings, list(...)))
}

normal <- function(name) {
  design <- designs[[name]]
  K <- argument("K", 2000)
  intervals <- c("inverted", "perc", if (is.null(design$crossed)) "bca")
  table <- study(design, K, "parametric", intervals, argument("searched", 200))
  searches <- attr(table, "searches")
  at <- ifelse(table$interval == "inverted", match(table$term, searches$term), NA)
  data.frame(design = name, K, B, table[interval_columns], searches[at, c("searched", "disagreed")])
}

# Data from the truth, by lme4's own simulation.
simulated <- function(design) {
  truth <- truth_of(design)
  fixed <- seq_along(fixef(design$fit))
  theta <- getME(design$fit, "theta")
  if (!is.null(design$truth)) {
    own <- truth[-c(fixed, length(truth))] / truth[["sigma"]]
    rho <- truth[length(fixed) + 2]
    theta[] <- if (length(own) == 1) own else c(own[1], rho * own[3], sqrt(1 - rho^2) * own[3])
  }
  parameters <- list(beta = truth[fixed], theta = theta, sigma = if (isLMM(design$fit)) truth[["sigma"]])
  simulate(design$fit, newparams = Filter(length, parameters))[[1]]
}

profiled <- function(name) {
  design <- designs[[name]]
  truth <- truth_of(design)
  K <- argument("K", 60)
  limits <- over(seq_len(K), function(seed) {
    fit <- refit(design$fit, simulated(design))
    found <- tryCatch(confint(fit, oldNames = FALSE, quiet = TRUE), error = function(e) cbind(truth + NA, NA))
    data.frame(term = names(truth), lower = found[names(truth), 1], upper = found[names(truth), 2])
  })
  do.call(
    rbind,
    lapply(names(truth), function(term) {
      own <- limits[limits$term == term & !is.na(limits$lower + limits$upper), ]
      covered <- mean(own$lower <= truth[[term]] & truth[[term]] <= own$upper)
      mc_se <- sqrt(covered * (1 - covered) / nrow(own))
      width <- median(own$upper - own$lower)
      data.frame(design = name, K, term, coverage = covered, mc_se, failed = K - nrow(own), width)
    })
  )
}

# The fits assume normal effects and errors of one variance, and the data break that.
misfits <- list(
  `skewed effects` = list(design = "sleepstudy", ranef = ranef_exponential()),
  `skewed errors` = list(design = "sleepstudy", errors = ranef_exponential()),
  `errors that grow with time` = list(design = "sleepstudy", error_sd = ~ 1 + Days),
  `skewed effects` = list(design = "trial", ranef = ranef_exponential()),
  `noisy small clusters` = list(design = "trial", error_sd = ~ 1 / ave(y, cluster, FUN = length))
)

misfit <- function(label, setting) {
  K <- argument("K", 1000)
  types <- c("parametric", "residual", "wild", "case")
  arguments <- list(designs[[setting$design]], K, types, c("inverted", "perc"), 10)
  table <- quiet(do.call(study, c(arguments, setting[-1])))
  data.frame(design = setting$design, misfit = label, K, B, table[interval_columns])
}

# The schemes that resample predictions, on normal data with ten clusters of 20 rows and an ICC of 0.3.
few <- function() {
  K <- argument("K", 1000)
  data <- data.frame(cluster = rep(1:10, each = 20), y = rep(1:10, each = 20) + sin(1:200))
  design <- list(fit = lmer(y ~ 1 + (1 | cluster), data), truth = sqrt(c(0, 0.3, 0.7)))
  data.frame(
    K,
    B,
    quiet(study(design, K, c("parametric", "residual", "conditional"), "inverted", 10))[interval_columns]
  )
}

# Ten judges give twelve ratings each, on a scale of four. `group` is between the judges, and `x` within them.
ordinal <- function() {
  K <- argument("K", 1000)
  data <- data.frame(judge = gl(10, 12), group = rep(0:1, each = 60), x = rep(0:1, 60))
  data$y <- cut(rnorm(10)[data$judge] + rlogis(120), c(-Inf, -1, 0, 1, Inf), labels = 1:4)
  design <- list(fit = ordinal::clmm(y ~ group + x + (1 | judge), data), truth = c(0.5, 0.8, 1, -1, 0.5, 2))
  data.frame(K, B, quiet(study(design, K, "parametric", c("inverted", "perc"), 20))[interval_columns])
}

misfits <- Filter(function(setting) setting$design %in% names(designs), misfits)
rows <- switch(part,
  normal = lapply(names(designs), normal),
  profile = lapply(names(designs), profiled),
  misfit = Map(misfit, names(misfits), misfits),
  few = list(few()),
  ordinal = list(ordinal())
)
table <- do.call(rbind, unname(rows))
if (argument("design", "") == "") {
  keep(table, paste0("inversion-", part))
}
print(table, digits = 3, row.names = FALSE)
