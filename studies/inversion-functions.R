# The coverage and width of inverted intervals for functions of the parameters, and of robust ones for a variance.
# Arguments: part ("functions" or "robust"), design (a pattern for the names below), K, B, searched, threads.
source("studies/tools.R")

K <- argument("K", 2000)
B <- argument("B", 199)

# Only the design of a fit matters: each study sets its own truth.
set.seed(1)
clusters <- function(sizes) {
  id <- rep(seq_along(sizes), sizes)
  data <- data.frame(id, treated = as.integer(id %% 2 == 0), time = sequence(sizes) - 1, x = rnorm(length(id)))
  transform(data, y = rnorm(length(sizes))[id] + rnorm(length(id)), u = rnorm(length(id)), v = rnorm(length(sizes))[id])
}
unequal <- clusters(c(4, 12, 6, 9, 11, 5, 8, 7, 10, 8))
trial <- transform(clusters(rep(c(14, 20, 26), 4)), y = as.integer(y > 0))
visits <- clusters(rep(6, 8))
arms <- data.frame(treated = 0:1)

designs <- list(
  `10 unequal clusters` = list(
    fit = quote(lmer(y ~ treated + x + (1 | id), unequal)),
    truth = c(0, 0.8, 0.6, 0.7, 1),
    parm = c("r2_marginal", "r2_conditional"),
    .f = function(m) {
      effect <- fixef(m)[["treated"]]
      c(standardised = effect / sqrt(VarCorr(m)$id[1] + sigma(m)^2), ratio = effect / fixef(m)[["x"]])
    }
  ),
  `10 unequal clusters, 4 weak covariates` = list(
    fit = quote(lmer(y ~ treated + x + u + v + (1 | id), unequal)),
    truth = c(0, 0.1, 0.05, 0.05, 0.05, 0.7, 1),
    parm = "r2_marginal"
  ),
  `12 clusters, binary` = list(
    fit = quote(glmer(y ~ treated + (1 | id), trial, binomial)),
    truth = c(-0.8, 0.8, 0.8),
    parm = "icc|id",
    .f = function(m) c(`risk difference` = unname(diff(population_mean(m, arms))))
  ),
  `8 subjects, slopes` = list(
    fit = quote(lmer(y ~ time + (time | id), visits)),
    truth = c(0, 0.5, 1, 0.2, 0.4, 1),
    .f = function(m) c(`SD at the last visit` = sqrt(sum(VarCorr(m)$id * tcrossprod(c(1, 5))) + sigma(m)^2))
  )
)

study <- function(fit, truth, intervals, ...) {
  truth <- setNames(truth, names(mixed_parameters(fit)))
  searched <- argument("searched", 100)
  settings <- list(intervals = intervals, searched = searched, quantile_type = 6, control = bootstrap_control(threads))
  quiet(do.call(coverage_study, c(list(fit, "parametric", K, B, truth = truth, seed = 1), settings, list(...))))
}

functions <- function(name) {
  design <- designs[[name]]
  table <- study(quiet(eval(design$fit)), design$truth, c("inverted", "perc"), parm = design$parm, .f = design$.f)
  searches <- attr(table, "searches")
  at <- ifelse(table$interval == "inverted", match(table$term, searches$term), NA)
  data.frame(design = name, K, B, table[interval_columns], searches[at, c("searched", "disagreed")])
}

# Clusters of ten rows, whose SD is that of the errors.
laws <- list(normal = ranef_normal(), exponential = ranef_exponential(), `t(5)` = ranef_t(5))
cells <- expand.grid(robust = c(FALSE, TRUE), law = names(laws), clusters = c(18, 60), stringsAsFactors = FALSE)
robust <- function(robust, law, count) {
  fit <- quiet(lmer(y ~ 1 + (1 | id), clusters(rep(10, count))))
  table <- study(fit, c(0, 1, 1), "inverted", ranef = laws[[law]], parm = 2, robust = robust)
  data.frame(clusters = count, law, robust, K, B, table[table$interval == "inverted", interval_columns])
}

part <- match.arg(argument("part", "functions"), c("functions", "robust"))
rows <- switch(part,
  functions = lapply(grep(argument("design", ""), names(designs), value = TRUE), functions),
  robust = Map(robust, cells$robust, cells$law, cells$clusters)
)
table <- do.call(rbind, unname(rows))
if (argument("design", "") == "" && K == 2000) {
  keep(table, paste0("inversion-", part))
}
print(table, digits = 3, row.names = FALSE)
