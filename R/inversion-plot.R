# Plots of inverted intervals.

#' @rdname bootstrap_confint
#' @param x A result of `bootstrap_confint()`.
#' @param points A whole number: how many values the p-value curve tests.
#' @export
plot.mixstrap_confint <- function(x, parm, points = 31, ..., control = bootstrap_control()) {
  check_no_dots(...)
  table <- as.data.frame(tidy(x))
  if (missing(parm)) {
    return(plot_limits(table, attr(x, "plan")$targets[setdiff(table$term, attr(x, "transformed"))]))
  }
  at <- pick_terms(parm, table$term)
  check_that(length(at) == 1, parm, "one term")
  plot_p_values(p_value_curve(x, table[at, ], check_count(points, least = 3), check_control(control)), table[at, ])
}

#' Whether each row of `table` is shown with zero
#'
#' That is so for a slope, a contrast and a correlation, whose sign is in question. For an intercept, a function or a
#' term that cannot be negative, it is so only if zero is near.
#' @noRd
shows_zero <- function(table, targets) {
  has_sign <- function(term) {
    isTRUE(targets[[term]]$range[1] < 0) && is.null(targets[[term]]$asked) && !endsWith(term, "(Intercept)")
  }
  is_near <- pmax(table$lower, -table$upper) < 0.5 * (table$upper - table$lower)
  vapply(table$term, has_sign, NA) | is_near %in% TRUE
}

plot_limits <- function(table, targets) {
  is_shown <- shows_zero(table, targets)
  table$term <- factor(table$term, table$term)
  zeros <- data.frame(term = table$term, value = 0)[is_shown, ]
  ends <- data.frame(term = rep(table$term, 2), value = c(table$lower, table$upper), estimate = rep(table$estimate, 2))
  ends$estimate <- ifelse(is.na(ends$estimate), 0, ends$estimate)
  ggplot2::ggplot(ends, ggplot2::aes(y = .data$term)) +
    (if (any(is_shown)) {
      ggplot2::geom_vline(ggplot2::aes(xintercept = .data$value), zeros, linetype = "dashed", colour = "grey45")
    }) +
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$estimate, xmax = .data$value), linewidth = 0.8, na.rm = TRUE) +
    ggplot2::geom_point(ggplot2::aes(.data$value), ends[is.finite(ends$value), ], shape = 124, size = 4) +
    ggplot2::geom_point(ggplot2::aes(.data$estimate), table, shape = 21, fill = "white", size = 2.6, na.rm = TRUE) +
    ggplot2::facet_wrap(~term, scales = "free", ncol = ceiling(nrow(table) / 4)) +
    ggplot2::labs(x = paste0("Estimate and ", 100 * table$level[1], "% interval"), y = NULL) +
    ggplot2::labs(caption = if (any(is.infinite(ends$value))) "A line without a cap has no finite limit.") +
    ggplot2::theme_bw() +
    ggplot2::theme(axis.text.y = ggplot2::element_blank(), axis.ticks.y = ggplot2::element_blank())
}

#' The two-sided p-values of a grid of values that reaches a little beyond the interval in `row`
#' @noRd
p_value_curve <- function(x, row, points, control) {
  plan <- attr(x, "plan") %||%
    refuse("This table has lost its model.", i = "Plot the result of {.fn bootstrap_confint} itself.")
  if (!is.null(plan$adjust) || row$term %in% attr(x, "transformed")) {
    refuse(
      "There is no p-value curve for a simultaneous interval, or for a grid on the scale of the response.",
      i = "Ask for that term's own interval, on the scale of the link."
    )
  }
  plan$targets <- plan$targets[row$term]
  target <- plan$targets[[1]]
  known <- Filter(is.finite, c(row$lower, row$estimate, row$upper))
  if (length(unique(known)) < 2) {
    refuse("{.val {row$term}} has no finite interval to draw a curve over.")
  }
  span <- range(known) + c(-0.25, 0.25) * diff(range(known))
  # Sigma cannot be held at 0, nor an ICC at 1, so the grid stays inside an end that the interval does not reach.
  inside <- ifelse(target$range %in% known, target$range, range(known) + 0.9 * (target$range - range(known)))
  values <- seq(max(span[1], inside[1]), min(span[2], inside[2]), length.out = points)
  fit <- with_engine(open_models(attr(x, "model")), control)
  plan$values <- values - (target$shift %||% 0)
  open <- function() rust_tests(population_handles(fit), plan, plan$values)
  finish <- function(chunk) data.frame(value = values[chunk$index], p.value = chunk$answers[, "p_value"])
  .f <- attr(x, ".f")
  own <- if (!is.null(.f)) (if (is.null(fit$members)) parameter_function else chain_function)(.f, fit, plan$seed)
  run_task(inversion_task(fit, plan, "test", open, finish, .f, own), points, control)
}

plot_p_values <- function(curve, row) {
  limits <- Filter(is.finite, c(row$lower, row$upper))
  ggplot2::ggplot(curve, ggplot2::aes(.data$value, .data$p.value)) +
    ggplot2::geom_hline(yintercept = 1 - row$level, linetype = "dashed", colour = "grey45") +
    ggplot2::geom_vline(xintercept = limits, linetype = "dotted") +
    ggplot2::geom_line(na.rm = TRUE) +
    ggplot2::geom_point(size = 1, na.rm = TRUE) +
    ggplot2::ylim(0, 1) +
    ggplot2::labs(x = paste0(row$term, " (dotted: ", 100 * row$level, "% limits)"), y = "Two-sided p-value") +
    ggplot2::theme_bw()
}
