#' @rdname predict.mixstrap
#' @export
plot.mixstrap_prediction <- function(x, along = NULL, ...) {
  check_no_dots(...)
  check_format(x)
  data <- as.data.frame(x)
  counts <- vapply(data[intersect(attr(x, "predictors"), names(data))], vctrs::vec_unique_count, 1)
  counts <- counts[counts > 1]
  numeric <- vapply(data[names(counts)], is.numeric, NA)
  richest <- c(names(counts)[order(!numeric, -counts)], "row")[1]
  along <- if (is.null(along)) richest else check_choice(along, names(data))
  data[[along]] <- data[[along]] %||% factor(seq_len(nrow(data)))
  panels <- setdiff(names(counts), along)
  if (vctrs::vec_unique_count(data[panels]) > 100) {
    refuse("That would take over 100 panels.", i = "Predict on a grid that has few values of {.field {panels}}.")
  }
  scales <- if (any(tolower(panels) %in% endpoint_columns)) "free_y" else "fixed"
  is_curve <- is.numeric(data[[along]]) && along %in% names(counts)
  percentiles <- attr(x, "percentiles")
  caption <- sub(" for ", "\nfor ", band_label(x))
  marks <- if (!is.null(percentiles)) {
    caption <- paste(sub("prediction", "confidence", attr(x, "band")), "for the percentiles of new subjects")
    percentile_layers(data, percentiles, is_curve)
  } else if (is_curve) {
    list(ggplot2::geom_ribbon(fill = "grey82", na.rm = TRUE), ggplot2::geom_line(na.rm = TRUE))
  } else {
    ggplot2::geom_pointrange(na.rm = TRUE)
  }
  ggplot2::ggplot(data, ggplot2::aes(.data[[along]], .data$estimate, ymin = .data$lower, ymax = .data$upper)) +
    marks +
    (if (length(panels) > 0) {
      ggplot2::facet_wrap(rlang::syms(panels), scales = scales, labeller = ggplot2::label_both)
    }) +
    ggplot2::labs(
      x = along,
      y = if (isTRUE(attr(x, "on_link"))) "Linear predictor" else attr(x, "response"),
      caption = caption
    ) +
    ggplot2::theme_bw()
}

#' @export
print.mixstrap_prediction <- function(x, ...) {
  check_format(x)
  NextMethod()
  print_notes(sprintf("%s.", band_label(x)), made_by(attr(x, "type"), attr(x, "B"), attr(x, "seed")))
  invisible(x)
}

band_label <- function(x) {
  if (is.null(attr(x, "whom"))) attr(x, "band") else paste(attr(x, "band"), "for", attr(x, "whom"))
}
