#' @rdname qif-methods
#' @export
plot.mixstrap_qif <- function(x, y = NULL, ...) {
  (if (is.null(y)) tuning_plot(x) else agreement_plot(ranef(x)[[1]], eb_ranef(y))) + ggplot2::theme_bw()
}

tuning_plot <- function(fit) {
  if (is.null(fit$tuning)) {
    refuse(
      "This fit was given its {.arg lambda1}, so it has no tuning curve.",
      i = "Fit it with {.code lambda1 = NULL}."
    )
  }
  ggplot2::ggplot(fit$tuning, ggplot2::aes(.data$lambda1, .data$criterion)) +
    ggplot2::geom_vline(xintercept = fit$lambda1, linetype = "dashed", colour = "grey45") +
    ggplot2::geom_line(na.rm = TRUE) +
    ggplot2::geom_point(na.rm = TRUE) +
    ggplot2::scale_x_log10() +
    ggplot2::labs(
      x = "lambda1 (dashed: chosen)",
      y = if (is.null(stored_spec(fit)$family)) "Cross-validation error" else "BIC"
    )
}

#' @param qif,bayes Data frames of predicted effects, with a named row for each subject.
#' @noRd
agreement_plot <- function(qif, bayes) {
  effects <- intersect(names(qif), names(bayes))
  if (!setequal(row.names(qif), row.names(bayes)) || length(effects) == 0) {
    refuse(
      "The two fits have other subjects, or no random effect in common.",
      i = "Fit {.arg y} with the same formula and data."
    )
  }
  bayes <- bayes[match(row.names(qif), row.names(bayes)), effects, drop = FALSE]
  correlations <- suppressWarnings(mapply(stats::cor, qif[effects], bayes))
  labels <- paste0(effects, ifelse(is.na(correlations), "", sprintf(": r = %.2f", correlations)))
  data <- data.frame(
    effect = rep(factor(labels, labels), each = nrow(qif)),
    subject = row.names(qif),
    bayes = unlist(bayes, use.names = FALSE),
    qif = unlist(qif[effects], use.names = FALSE)
  )
  ggplot2::ggplot(data, ggplot2::aes(.data$bayes, .data$qif)) +
    # Both axes of a panel then have one range.
    ggplot2::geom_blank(ggplot2::aes(.data$qif, .data$bayes)) +
    ggplot2::geom_abline(slope = 1, intercept = 0, colour = "grey45") +
    ggplot2::geom_point(size = 1.4) +
    ggplot2::facet_wrap(~effect, scales = "free") +
    ggplot2::labs(x = "Predicted by empirical Bayes", y = "Predicted by QIF")
}
