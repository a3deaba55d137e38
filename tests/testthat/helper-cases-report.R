# Generated cases of the steps from a fit to a table.

report_case <- function(note) {
  case <- case_model(note)
  fit <- fit_case(case, case$model)
  own <- case$data[!is.na(case$data$y), ]
  kind <- pick("types", "contrast", "influence", "check")
  note(kind)
  unsettled <- function(w) end_case("unfitted", conditionMessage(w))
  run <- function(method, model, ...) {
    tidy(withCallingHandlers(method(model, ...), mixstrap_not_converged = unsettled, mixstrap_losses = unsettled))
  }
  beta <- stats::na.omit(criterion_and_beta(fit)[-1])
  if (kind == "types") {
    # Neither type may depend on the contrasts, or on how a term is written.
    withr::local_options(contrasts = c(pick("contr.treatment", "contr.sum", "contr.SAS"), "contr.poly"))
    type <- pick(2, 3)
    ratios <- function(model) run(bootstrap_anova, model, B = 1, anova_type = type, seed = 1)$statistic
    must_equal(1 + ratios(fit), 1 + ratios(fit_case(case, case$twin)), paste("ratios of type", type), 0.01)
  } else if (kind == "contrast") {
    weights <- round(stats::rnorm(length(beta)), 1) + 0.01
    row <- run(bootstrap_summary, fit, contrasts = weights, B = 79, seed = 1)
    must_equal(row$estimate, sum(weights * beta), "a contrast", 1e-5)
    if (!anyNA(row[c("conf.low", "conf.high", "p.value")])) {
      must_equal(row$conf.low > 0 | row$conf.high < 0, row$p.value <= 0.05, "the verdict of an interval")
      values <- c(row$estimate, row$estimate + 3 * (row$conf.high - row$conf.low))
      tests <- run(bootstrap_pvals, fit, B = 79, contrasts = weights, null = values, seed = 1)
      must_equal(tests$p.value > 0.1, c(TRUE, FALSE), "tests at the estimate, and far from it")
    }
  } else if (kind == "influence") {
    left <- as.character(pick(unique(own$g)))
    table <- run(cluster_influence, fit, criterion_and_beta, factors = "g")
    ours <- table$estimate[table$cluster == left]
    fresh <- stats::na.omit(criterion_and_beta(fit_case(case, case$twin, case$data[case$data$g != left, ])))
    if (!anyNA(ours) && length(ours) == length(fresh)) {
      must_equal(1 + max(ours[1] - fresh[1], 0), 1, "the criterion without a cluster, plus one", 2e-3)
      if (abs(ours[1] - fresh[1]) < 1e-6) must_equal(ours[-1], fresh[-1], "the effects without a cluster", 0.01)
    }
  } else if (!inherits(fit, "gls")) {
    table <- run(bootstrap_check, fit, B = 9, seed = 1)
    means <- stats::na.omit(stats::fitted(fit))
    spread <- if (case$fitter %in% c("glmer", "glmmTMB_counts")) sqrt(means) else sigma(fit)
    must_equal(
      table$observed[table$check == "outliers"],
      max(abs(own$y - means) / spread),
      "the largest residual",
      0.02
    )
  }
}
