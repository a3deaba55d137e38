#' Plot a coverage study
#'
#' Each parameter gets a panel, and each method a row in it.
#'
#' @param x A result of [coverage_study()].
#' @param type A string. `"coverage"` has bars of 1.96 Monte Carlo standard errors, and a dashed line at the nominal
#'   level. `"bias"` is the relative bias of the estimates, and `"se"` that of the standard errors. Their dashed lines
#'   are at 10%, beyond which Thai et al. (2013) call a bias strong.
#' @param about A string. `"estimate"` plots the columns `rel_bias` and `se_rel_bias`, and `"truth"` the same measures
#'   taken about the true values.
#' @param ... Not used.
#' @return A ggplot.
#' @inherit boot_scheme references
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
#' study <- coverage_study(fit, c("parametric", "case"), K = 100, B = 99, seed = 1)
#' plot(study)
#' plot(study, "bias", about = "truth")
#' plot(study, "se")
#' @export
plot.mixstrap_study <- function(x, type = c("coverage", "bias", "se"), about = c("estimate", "truth"), ...) {
  data <- as.data.frame(plain_table(x))
  type <- check_choice(type, c("coverage", "bias", "se"))
  about <- check_choice(about, c("estimate", "truth"))
  column <- switch(type, coverage = "coverage", bias = "rel_bias", se = "se_rel_bias")
  column <- paste0(column, if (type != "coverage" && about == "truth") "_truth")
  absent <- setdiff(c("method", "term", column, if (type == "coverage") "mc_se"), names(data))
  if (length(absent) > 0) {
    refuse("This study has no column {.field {absent}}.", i = "Plot a whole, new result of {.fn coverage_study}.")
  }
  data$value <- data[[column]]
  plot <- if (type == "coverage") coverage_plot(data, attr(x, "level")) else bias_plot(data, type, about)
  plot +
    ggplot2::facet_wrap(~term) +
    ggplot2::labs(y = "Method") +
    ggplot2::theme_bw() +
    ggplot2::theme(panel.spacing.x = ggplot2::unit(1.5, "lines"), plot.margin = ggplot2::margin(6, 14, 6, 6))
}

#' A study's `data`, with its methods from the top down and its terms in their own order
#' @noRd
in_study_order <- function(data) {
  data$method <- factor(data$method, rev(unique(data$method)))
  data$term <- factor(data$term, unique(data$term))
  data
}

coverage_plot <- function(data, level) {
  if (length(setdiff(data[["interval"]], "wald")) > 1) {
    data$method <- ifelse(data$interval == "wald", data$method, paste0(data$method, ", ", data$interval))
  }
  data$lower <- pmax(0, data$coverage - 1.96 * data$mc_se)
  data$upper <- pmin(1, data$coverage + 1.96 * data$mc_se)
  mapping <- ggplot2::aes(.data$coverage, .data$method, xmin = .data$lower, xmax = .data$upper)
  ggplot2::ggplot(in_study_order(data), mapping) +
    ggplot2::geom_vline(xintercept = level, linetype = "dashed", colour = "grey45") +
    ggplot2::geom_pointrange(size = 0.3, na.rm = TRUE) +
    ggplot2::labs(x = "Coverage (dashed: nominal)")
}

bias_plot <- function(data, type, about) {
  # All intervals of one bootstrap have the same bias. An inverted one has none, nor has a true value of zero.
  data <- data[is.finite(data$value), ]
  data <- data[!duplicated(data[c("method", "term")]), ]
  if (nrow(data) == 0) {
    refuse("This study has no relative bias to plot.", i = 'Plot its {.code "coverage"}.')
  }
  label <- switch(type, bias = "Relative bias of the estimates", se = "Relative bias of the standard errors")
  reference <- if (about == "truth") {
    "Taken about the true value"
  } else if (type == "bias") {
    "Bootstraps: about each data set's estimate. Asymptotic: about the true value"
  }
  ggplot2::ggplot(in_study_order(data), ggplot2::aes(.data$value, .data$method)) +
    ggplot2::geom_vline(xintercept = 0, colour = "grey45") +
    ggplot2::geom_vline(xintercept = c(-10, 10), linetype = "dashed", colour = "grey45") +
    ggplot2::geom_point(size = 2) +
    ggplot2::labs(x = paste0(label, ", in %"), caption = reference)
}
