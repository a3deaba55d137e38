#' Plot a bootstrap
#'
#' Each term gets a panel and a scale of its own, with the density of its replicates. Beneath that are their median and
#' percentile intervals; the dashed line is the original estimate.
#'
#' @param x,object A result of [bootstrap()].
#' @param var A character or numeric vector that picks terms. All by default.
#' @param .width A numeric vector: the levels of the intervals.
#' @param ... For `autoplot()`, `var` and `.width`.
#' @return A ggplot.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' plot(bootstrap(fit, mixed_parameters, "residual", B = 1000, seed = 1))
#' @export
plot.mixstrap <- function(x, var, .width = c(0.66, 0.95), ...) {
  check_no_dots(...)
  columns <- replicate_columns(x, "plot")
  at <- if (missing(var)) seq_along(columns) else unique(pick_terms(var, names(columns)))
  .width <- sort(unique(check_level(.width, several = TRUE)))
  columns <- lapply(columns[at], function(values) values[is.finite(values)])
  terms <- factor(seq_along(at), labels = sub("^$", "statistic", names(columns)))
  draws <- data.frame(term = rep(terms, lengths(columns)), value = unlist(columns, use.names = FALSE))
  quantiles <- function(probs) unlist(lapply(columns, sample_quantiles, probs), use.names = FALSE)
  intervals <- data.frame(
    term = rep(terms, each = length(.width)),
    lower = quantiles((1 - .width) / 2),
    upper = quantiles((1 + .width) / 2),
    level = factor(paste0(100 * .width, "%"), paste0(100 * .width, "%"))
  )
  centres <- data.frame(term = terms, median = quantiles(0.5), observed = unname(observed_numbers(x)[at]))
  ggplot2::ggplot(draws) +
    ggplot2::geom_density(ggplot2::aes(.data$value), fill = "grey82", colour = NA, trim = TRUE) +
    ggplot2::geom_vline(
      ggplot2::aes(xintercept = .data$observed),
      centres,
      linetype = "dashed",
      colour = "grey35",
      na.rm = TRUE
    ) +
    ggplot2::geom_linerange(
      ggplot2::aes(xmin = .data$lower, xmax = .data$upper, y = 0, linewidth = .data$level),
      intervals,
      na.rm = TRUE
    ) +
    ggplot2::geom_point(ggplot2::aes(.data$median, 0), centres, shape = 21, fill = "white", size = 2.6, na.rm = TRUE) +
    ggplot2::scale_linewidth_manual(values = rev(seq(0.6, 2, length.out = length(.width)))) +
    ggplot2::facet_wrap(~term, scales = "free") +
    ggplot2::labs(x = "Bootstrap estimate", y = "Density", linewidth = "Interval") +
    ggplot2::theme_bw() +
    ggplot2::theme(legend.position = "bottom")
}

#' @rdname plot.mixstrap
#' @export
autoplot.mixstrap <- function(object, ...) {
  plot.mixstrap(object, ...)
}
