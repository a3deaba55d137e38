# Plots of a nonlinear fit's residuals, of its subjects, and of their effects.

#' The endpoint of each of some `rows` of a fit, as a factor
#' @noRd
endpoint_labels <- function(fit, rows = spec_endpoints(stored_spec(fit))) {
  factor(rows, seq_along(fit$error), names(fit$error) %||% "")
}

#' Panels by a `column` of a plot's data, and by its `endpoint` if the fit has several
#' @noRd
endpoint_facets <- function(fit, column, ..., is_first = TRUE) {
  endpoint <- if (length(fit$error) > 1) "endpoint"
  columns <- if (is_first) c(endpoint, column) else c(column, endpoint)
  joined <- function(labels) list(do.call(paste, c(unname(labels), sep = if (is_first) "\n" else ": ")))
  ggplot2::facet_wrap(columns, ..., labeller = joined)
}

#' A line through the points of each panel of `data`, where they have enough values of `x`
#' @noRd
smooth_layer <- function(data, panels) {
  smooth <- function(own) {
    own <- own[is.finite(own$x + own$y), ]
    if (length(unique(own$x)) > 3) {
      cbind(own[1, panels, drop = FALSE], stats::lowess(own$x, own$y, iter = 0), row.names = NULL)
    }
  }
  lines <- do.call(rbind, lapply(split(data, data[panels], drop = TRUE), smooth))
  if (!is.null(lines)) ggplot2::geom_line(data = lines, colour = "#D55E00", linewidth = 0.7)
}

plot_residuals <- function(fit, against) {
  check_drawable(stored_spec(fit), "residuals")
  axis <- plotted_axis(fit, against)
  scores <- stats::residuals(fit, "npde")
  panels <- c(paste("NPDE by", axis$name), "NPDE by population prediction", "Residual by own prediction")
  data <- data.frame(
    x = unname(c(axis$values, stats::predict(fit, re.form = NA), stats::fitted(fit))),
    y = unname(c(scores, scores, stats::residuals(fit, "pearson"))),
    panel = factor(rep(panels, each = nobs(fit)), panels),
    censored = censored_sides(stored_spec(fit)) != 0,
    endpoint = endpoint_labels(fit)
  )
  data <- data[is.finite(data$x + data$y), ]
  ggplot2::ggplot(data, ggplot2::aes(.data$x, .data$y)) +
    ggplot2::geom_hline(yintercept = c(-1.96, 0, 1.96), linetype = "dotted") +
    response_points(data, colour = "grey45", size = 1) +
    smooth_layer(data, c("endpoint", "panel")) +
    endpoint_facets(fit, "panel", ncol = 3, scales = "free_x") +
    ggplot2::labs(x = NULL, y = "Standard deviations", caption = "NPDE: normalised prediction distribution error.")
}

#' The frame of a fit's curves in the subjects with some `ids`, along the column `name`
#'
#' Its `rows` have the `.course` of each. They are only the observations if the formula reads some other column that
#' changes within a subject, as no value is known for that between them.
#' @noRd
curve_frame <- function(fit, ids, name) {
  compiled <- stored_spec(fit)$nonlinear$compiled
  rows <- observed_rows(fit)
  others <- setdiff(intersect(source_variables(compiled$result %||% compiled), names(rows)), name)
  is_steady <- function(column) isTRUE(is_constant(as_plain(column), paste(rows[[fit$group]], occasion_of(rows))))
  occasion_of <- function(data) if (!is.null(fit$occasions)) occasion_labels(fit, data)
  is_smooth <- all(vapply(rows[others], is_steady, NA))
  if (has_events(fit)) {
    table <- fitted_table(fit)
    table$records$observes <- seq_len(nrow(table$data)) %in% fit$observed
    table$data$.course <- stats::ave(table$records$resets, table$records$subject, FUN = cumsum)
    kept <- which(table$data[[fit$group]] %in% ids)
    return(prediction_frame(
      fit,
      NULL,
      with_grid(table, kept, length(fit$error), is_smooth && identical(name, table$columns$time))
    ))
  }
  rows <- rows[rows[[fit$group]] %in% ids, , drop = FALSE]
  rows$.course <- occasion_of(rows) %||% 1
  fill <- function(own) {
    replace(own[rep(1, 100), ], name, list(seq(min(own[[name]]), max(own[[name]]), length.out = 100)))
  }
  series <- split(rows, paste(rows[[fit$group]], rows$.course, row_endpoints(fit, rows, integer())))
  prediction_frame(fit, do.call(rbind, c(list(rows), lapply(series[is_smooth], fill), make.row.names = FALSE)))
}

#' Some `rows` of a `table` from `fitted_table()`. If `is_filled`, times between them observe each of the `endpoints`.
#' @noRd
with_grid <- function(table, rows, endpoints, is_filled) {
  records <- table$records
  rows <- rows[order(records$subject[rows])]
  spans <- c(0, diff(records$time[rows])) * (!records$resets[rows] & is_filled)
  counts <- ifelse(spans > 0, 3 + ceiling(150 * spans / stats::ave(spans, records$subject[rows], FUN = sum)), 0)
  # A new row is a copy of the next, whose covariates hold until then.
  sources <- rep(rows, endpoints * counts + 1)
  place <- sequence(endpoints * counts + 1)
  count <- rep(counts, endpoints * counts + 1)
  is_new <- place <= endpoints * count
  share <- (((place - 1) %/% endpoints + 1e-6) / (count - 1 + 2e-6))[is_new]
  table <- table_rows(table, sources)
  table$matrices <- lapply(table$matrices, function(x) x[sources, , drop = FALSE])
  table$records$time[is_new] <- table$records$time[is_new] - (1 - share) * rep(spans, endpoints * counts)
  table$records[c("doses", "steady")] <- lapply(table$records[c("doses", "steady")], `&`, !is_new)
  table$data[table$columns$time] <- table$records$time
  table$data[[endpoint_mark]][is_new] <- ((place - 1) %% endpoints + 1)[is_new]
  table$observed <- which(table$records$observes | is_new)
  table
}

plot_individuals <- function(fit, against, subjects) {
  spec <- stored_spec(fit)
  check_drawable(spec, "predictions of its responses")
  rows <- observed_rows(fit)
  against <- against %||% default_axis(fit, rows)
  check_that(rlang::is_string(against) && is_numbers(rows[[against]]), against, "the name of a numeric column")
  ids <- unique(as_plain(rows[[fit$group]]))
  check_that(is.null(subjects) || (length(subjects) > 0 && all(subjects %in% ids)), subjects, "subjects of the fit")
  ids <- unique(as_plain(subjects)) %||% utils::head(ids, max(1, 12 %/% length(fit$error)))
  shown <- function(rows, endpoints, y) {
    subject <- factor(rows[[fit$group]], ids, paste(fit$group, ids))
    data.frame(x = rows[[against]], y = unname(y), subject, endpoint = endpoint_labels(fit, endpoints))
  }
  points <- cbind(shown(rows, spec_endpoints(spec), spec$y), censored = censored_sides(spec) != 0)
  points <- points[!is.na(points$subject), ]
  frame <- curve_frame(fit, ids, against)
  curve <- function(with_effects, label) {
    values <- nlmm_predictions(fit, NULL, with_effects, frame)
    cbind(shown(frame$rows, frame$rows[[endpoint_mark]], values), label, course = paste(label, frame$rows$.course))
  }
  curves <- rbind(curve(TRUE, "Individual"), curve(FALSE, "Population"))
  ggplot2::ggplot(points, ggplot2::aes(.data$x, .data$y)) +
    ggplot2::geom_line(
      ggplot2::aes(colour = .data$label, linetype = .data$label, group = .data$course),
      curves[is.finite(curves$y), ]
    ) +
    response_points(points) +
    ggplot2::scale_colour_manual(NULL, values = c(Individual = "#0072B2", Population = "grey45")) +
    ggplot2::scale_linetype_discrete(NULL) +
    endpoint_facets(fit, "subject", scales = if (length(fit$error) > 1) "free_y" else "fixed", is_first = FALSE) +
    ggplot2::labs(x = against, y = frame_label(fit$formula[[2]]))
}

plot_covariates <- function(fit, against) {
  rows <- observed_rows(fit)
  index <- stored_spec(fit)$factors[[1]]$index
  check_that(is.null(against) || (is.character(against) && all(against %in% names(rows))), against, "names of columns")
  first <- rows[match(seq_len(max(index)), index), , drop = FALSE]
  is_covariate <- function(name) {
    count <- vctrs::vec_unique_count(first[[name]])
    is_plain <- is.null(dim(rows[[name]])) && (is.numeric(rows[[name]]) || count <= 8)
    is_plain && count > 1 && isTRUE(is_constant(vctrs::vec_group_id(rows[[name]]), index))
  }
  roles <- if (has_events(fit)) unlist(event_columns(fit, names(rows)))
  against <- against %||% Filter(is_covariate, setdiff(names(rows), c(fit$group, all.vars(fit$formula[[2]]), roles)))
  if (length(against) == 0) {
    refuse("No column of the data describes the subjects.", i = "Name one in {.arg against}, to plot its first values.")
  }
  effects <- ranef(fit)[[1]]
  of_column <- function(name) {
    values <- first[[name]]
    if (!is.numeric(values)) {
      values <- factor(values)
      name <- paste0(name, "\n", paste0(seq_along(levels(values)), ": ", levels(values), collapse = ", "))
    }
    effect <- factor(rep(names(effects), each = nrow(first)), names(effects))
    data.frame(x = as.double(values), y = unlist(effects, use.names = FALSE), effect, covariate = name)
  }
  data <- do.call(rbind, lapply(against, of_column))
  data <- transform(data[!is.na(data$x), ], covariate = factor(data$covariate[!is.na(data$x)], unique(data$covariate)))
  few <- data[stats::ave(data$x, data$covariate, FUN = vctrs::vec_unique_count) <= 3, ]
  breaks <- function(limits) {
    if (limits[1] > 0.5 && limits[1] < 1 && round(limits[2]) >= 2 && limits[2] < 9) 1:8 else pretty(limits, 3)
  }
  ggplot2::ggplot(data, ggplot2::aes(.data$x, .data$y)) +
    ggplot2::geom_hline(yintercept = 0, linetype = "dotted") +
    ggplot2::geom_point(shape = 1, colour = "grey45") +
    smooth_layer(data, c("effect", "covariate")) +
    (if (nrow(few) > 0) {
      ggplot2::stat_summary(data = few, fun = mean, geom = "line", colour = "#D55E00", linewidth = 0.7)
    }) +
    ggplot2::scale_x_continuous(breaks = breaks, expand = ggplot2::expansion(0.08)) +
    ggplot2::facet_grid(effect ~ covariate, scales = "free") +
    ggplot2::labs(x = NULL, y = "Predicted effect, on the transformed scale")
}
