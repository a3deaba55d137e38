#' @rdname power_study
#' @export
plot.mixstrap_power <- function(x, ...) {
  table <- tidy(x)
  factors <- attr(x, "factors")
  settings <- attr(x, "settings") %||% factors
  curves <- attr(x, "curves")
  is_whole <- all(c(settings, "power", "mc_se") %in% names(table)) && max(curves$setting, 0) %in% c(0, nrow(table))
  if (is.null(attr(x, "alpha")) || !is_whole) {
    refuse("This table has lost some of its columns or rows.", i = "Plot the result of {.fn power_study} itself.")
  }
  axes <- power_axes(table, settings, factors, !is.null(curves))
  along <- axes$along
  data <- data.frame(
    size = if (length(along) > 0) table[[along]] else "As in the data",
    curve = axes$curve,
    power = table$power,
    lower = pmax(0, table$power - 1.96 * table$mc_se),
    upper = pmin(1, table$power + 1.96 * table$mc_se)
  )
  lines <- if (is.null(curves)) {
    data
  } else {
    data.frame(size = curves$n, power = curves$power, curve = data$curve[curves$setting])
  }
  ggplot2::ggplot(data, ggplot2::aes(.data$size, .data$power)) +
    (if (length(axes$others) > 0) {
      list(ggplot2::aes(colour = .data$curve), ggplot2::labs(colour = toString(axes$others)))
    }) +
    ggplot2::geom_hline(yintercept = c(attr(x, "alpha"), attr(x, "target")), linetype = "dashed", colour = "grey45") +
    (if (anyDuplicated(lines$curve) > 0) ggplot2::geom_line(data = lines, na.rm = TRUE)) +
    ggplot2::geom_pointrange(ggplot2::aes(ymin = .data$lower, ymax = .data$upper), size = 0.3, na.rm = TRUE) +
    ggplot2::scale_y_continuous(limits = c(0, 1), breaks = 0:5 / 5) +
    ggplot2::labs(
      x = axes$label,
      y = if (is.null(curves)) "Power (dashed: level of the test)" else "Power (dashed: level, target)",
      caption = paste0(
        "By the ",
        power_test_label(x),
        if (!is.null(curves)) "\nPoints are the fewest clusters. Far from them, the curves are rough",
        if (sum(table[["failed"]]) > 0) sprintf("\n%d data sets failed, and are left out", sum(table$failed))
      )
    ) +
    ggplot2::theme_bw()
}

#' The setting that goes `along` the axis, with its `label`; the `others` that vary; and each row's `curve`
#'
#' The axis has the factor with the most sizes, or else the setting with the most values. The numbers of its arms are no
#' settings of their own, unless their ratio varies.
#' @noRd
power_axes <- function(table, settings, factors, is_search) {
  counts <- vapply(table[settings], function(values) length(unique(values)), 1L)
  among <- if (is_search || any(counts[factors] > 1) || all(counts == 1)) intersect(settings, factors) else settings
  along <- among[which.max(counts[among])]
  arms <- settings[startsWith(settings, paste0(c(along, "")[1], "."))]
  for (arm in arms) {
    table[[arm]] <- paste0(round(100 * table[[arm]] / table[[along]]), "%")
  }
  others <- Filter(function(name) length(unique(table[[name]])) > 1, setdiff(settings, c(along, arms[-1])))
  labels <- if (length(others) > 0) do.call(paste, c(unname(table[others]), sep = ", ")) else ""
  label <- if (length(along) == 0) {
    "Size"
  } else if (along %in% factors) {
    paste("Number of clusters of", along)
  } else {
    if (along == "rows") "Rows in each cluster" else paste("True", along)
  }
  list(along = along, label = label, others = others, curve = factor(labels, unique(labels)))
}
