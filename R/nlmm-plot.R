#' @rdname nlmm-methods
#' @export
plot.mixstrap_nlmm <- function(x, type = c("convergence", "fit"), ...) {
  check_no_dots(...)
  (if (check_choice(type, c("convergence", "fit")) == "fit") plot_fit(x) else plot_convergence(x)) + ggplot2::theme_bw()
}

plot_convergence <- function(x) {
  if (is.null(x$trace)) {
    refuse("A bootstrap replicate does not keep its iterations.", i = 'Use {.code type = "fit"}.')
  }
  iterations <- stored_design(x)
  parts <- c("beta", "theta", "errors")
  part_of <- rep(parts, lengths(iterations[parts]))
  for (part in parts) {
    iterations[[part]] <- `colnames<-`(x$trace[, part_of == part, drop = FALSE], colnames(iterations[[part]]))
  }
  iterations$sigma <- rep(1, nrow(x$trace))
  table <- parameter_table(iterations)
  terms <- factor(colnames(table), colnames(table))
  data <- data.frame(iteration = as.vector(row(table)), term = terms[col(table)], value = as.vector(table))
  ggplot2::ggplot(data, ggplot2::aes(.data$iteration, .data$value)) +
    ggplot2::geom_vline(xintercept = stored_design(x)$nonlinear$schedule$explore, linetype = "dotted") +
    ggplot2::geom_line(colour = "grey45", linewidth = 0.3) +
    ggplot2::geom_hline(
      ggplot2::aes(yintercept = .data$value),
      data.frame(term = terms, value = mixed_parameters(x)),
      linetype = "dashed"
    ) +
    ggplot2::facet_wrap(~term, scales = "free_y") +
    ggplot2::labs(x = "Iteration (averaged after the dotted line)", y = "Value (dashed: estimate)")
}

plot_fit <- function(x) {
  levels <- c("Population prediction", "Individual prediction")
  data <- data.frame(
    observed = stored_design(x)$y,
    predicted = unname(c(stats::predict(x, re.form = NA), stats::fitted(x))),
    level = factor(rep(levels, each = nobs(x)), levels)
  )
  ggplot2::ggplot(data, ggplot2::aes(.data$predicted, .data$observed)) +
    ggplot2::geom_abline(slope = 1, intercept = 0, colour = "grey35") +
    ggplot2::geom_point(shape = 1) +
    ggplot2::facet_wrap(~level) +
    ggplot2::labs(x = "Predicted", y = paste("Observed", frame_label(x$formula[[2]])))
}
