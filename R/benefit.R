#' Individual treatment benefits
#'
#' A patient's severity is the probability of missing the therapeutic target,
#' \eqn{s(t) = 1 - \Phi(\pm(\mathrm{target} - \hat y(t)) / \sigma)}, where \eqn{\hat y(t)} is the prediction with the
#' patient's own random effects. The benefit is the fall in severity since baseline, \eqn{s(0) - s(t)}. For severely
#' ill patients \eqn{s(0) \approx 1}, and the benefit is \eqn{1 - s(t)} (Wang 2019, chapter IV, after Diaz).
#'
#' `benefit_quantiles()` compares the sample quantiles of those benefits (of type 2) with the theoretical ones under
#' normal random effects, \eqn{\Phi(\mu + \gamma\Phi^{-1}(p))}. Here \eqn{\mu} is the standardised distance of the mean
#' from the target, and \eqn{\gamma} the standard deviation of \eqn{z^\top b / \sigma}. Where these differ within a
#' group, the law is the mixture of the patients' laws. A [fit_qif()] fit assumes no law, so there \eqn{\gamma} comes
#' from the sample covariance of the predicted effects.
#'
#' The formula may hold any function of time. Other covariates must be constant within a patient. There is a warning if
#' fewer than 95% of the patients have a baseline severity above 0.9.
#'
#' @param model An `lmerMod`, `lme` or Gaussian [fit_qif()] fit with one grouping factor, the patient.
#' @param target A number: the therapeutic target.
#' @param time A string: the name of the time column.
#' @param at A numeric vector of times; or `NULL` for the last one observed.
#' @param direction A string: whether the response should end `"below"` or `"above"` the target.
#' @param severe A logical. `FALSE` gives the exact difference, and no warning.
#' @param baseline A number: the time at which treatment starts.
#' @param probs A numeric vector of probabilities.
#' @param by A character vector of the columns that define groups. `NULL` takes the model's categorical and binary
#'   covariates, and `character()` makes one group.
#' @param x A result of `benefit_quantiles()`.
#' @param ... Not used.
#' @return `benefits()` returns a tibble of `subject`, `time`, `severity_baseline`, `severity` and `benefit`.
#'   `benefit_quantiles()` returns a tibble of `group`, `time`, `prob`, `theoretical` and `empirical`, whose `plot()` is
#'   a ggplot of the curves over time.
#' @inherit ranef_normal references
#' @seealso [bqq()]
#' @examples
#' fit <- lme4::lmer(hamd ~ endogenous + time + I(time^2) + (time | id), depression, REML = FALSE)
#' benefits(fit, target = 7, time = "time")
#' plot(benefit_quantiles(fit, target = 7, time = "time", at = seq(0, 4, by = 0.5)))
#' @export
benefits <- function(model, target, time, at = NULL, direction = c("below", "above"), severe = TRUE, baseline = 0) {
  setting <- benefit_setting(model, target, time, at, direction)
  check_flag(severe)
  start <- probits_at(setting, check_number(baseline))$z
  if (severe) {
    warn_unless_severe(stats::pnorm(-start), "Use {.code severe = FALSE} for the exact difference in severity.")
  }
  probits <- lapply(setting$at, probits_at, setting = setting)
  inform_if_constant(unlist(lapply(probits, `[[`, "gamma")))
  z <- unlist(lapply(probits, `[[`, "z"))
  tibble::tibble(
    subject = factor(rep(setting$labels, length(setting$at)), setting$labels),
    time = rep(setting$at, each = length(start)),
    severity_baseline = rep(stats::pnorm(-start), length(setting$at)),
    severity = stats::pnorm(-z),
    benefit = stats::pnorm(z) - if (severe) 0 else stats::pnorm(start)
  )
}

#' @rdname benefits
#' @export
benefit_quantiles <- function(
  model,
  target,
  time,
  at = NULL,
  probs = c(0.1, 0.25, 0.5, 0.75, 0.9),
  direction = c("below", "above"),
  by = NULL
) {
  setting <- benefit_setting(model, target, time, at, direction)
  check_level(probs, several = TRUE)
  groups <- benefit_groups(setting, by)
  check_severity(setting)
  probits <- lapply(setting$at, probits_at, setting = setting)
  inform_if_constant(unlist(lapply(probits, `[[`, "gamma")))
  rows <- Map(
    function(members, label) {
      Map(
        function(own, when) {
          tibble::tibble(
            group = label,
            time = when,
            prob = probs,
            theoretical = stats::pnorm(group_law(own, members, probs)$quantiles),
            empirical = stats::quantile(stats::pnorm(own$z[members]), probs, type = 2, names = FALSE)
          )
        },
        probits,
        setting$at
      )
    },
    groups,
    names(groups)
  )
  table <- vctrs::vec_rbind(!!!unlist(unname(rows), recursive = FALSE))
  new_table_result(table, "mixstrap_quantiles")
}

#' The `mean`, `sd` and `quantiles` of the probits of some subjects, under normal random effects
#' @noRd
group_law <- function(probits, members, probs) {
  rust_mixture(probits$mu[members], probits$gamma[members], probs)
}

#' @rdname benefits
#' @export
plot.mixstrap_quantiles <- function(x, ...) {
  data <- as.data.frame(x)
  labels <- paste0(100 * sort(unique(data$prob), decreasing = TRUE), "%")
  data$percentile <- factor(paste0(100 * data$prob, "%"), labels)
  theory <- ggplot2::aes(y = .data$theoretical)
  curves <- length(unique(data$time)) > 1
  ggplot2::ggplot(data, ggplot2::aes(.data$time, colour = .data$percentile)) +
    (if (curves) ggplot2::geom_line(theory) else ggplot2::geom_point(theory, shape = 95, size = 9)) +
    ggplot2::geom_point(ggplot2::aes(y = .data$empirical, shape = .data$percentile)) +
    ggplot2::scale_colour_viridis_d(end = 0.8) +
    ggplot2::scale_shape_manual(values = rep_len(plot_shapes, length(labels))) +
    ggplot2::facet_wrap(~group) +
    ggplot2::labs(
      x = "Time",
      y = "Individual benefit",
      colour = "Percentile",
      shape = "Percentile",
      caption = "Lines: under normal random effects. Points: sample quantiles."
    ) +
    ggplot2::theme_bw()
}

plot_shapes <- c(16, 17, 15, 1, 2, 0, 3, 4, 5, 6)
