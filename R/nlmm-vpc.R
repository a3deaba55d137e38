# Predictive checks of a nonlinear fit.

#' The column that a predictive check bins by default
#' @noRd
default_axis <- function(fit, rows) {
  index <- stored_spec(fit)$factors[[1]]$index
  varies <- function(name) is.numeric(rows[[name]]) && !is_constant(rows[[name]], index)
  time <- if (has_events(fit)) event_columns(fit, names(rows))$time
  time %||%
    Find(varies, intersect(all.vars(fit$formula[[3]]), names(rows))) %||%
    refuse("The formula has no column that varies within subjects.", i = "Name one to plot by in {.arg against}.")
}

#' The `name` and the `values` of what a fit's observations are plotted `against`. A time after no dose is `NA`.
#' @noRd
plotted_axis <- function(fit, against) {
  rows <- observed_rows(fit)
  against <- against %||% default_axis(fit, rows)
  if (rlang::is_string(against) && tolower(against) == "tad" && !against %in% names(rows) && has_events(fit)) {
    values <- times_after_dose(fitted_table(fit)$records)[fit$observed]
    check_that(!all(is.na(values)), against, "a column, since no observation follows a dose")
    return(list(name = "time after dose", values = values))
  }
  ok <- rlang::is_string(against) && is_numbers(rows[[against]])
  check_that(ok, against, 'the name of a numeric column with no gaps, or "tad" for a table of events')
  list(name = against, values = rows[[against]])
}

#' For each of some `records`, the time since the latest dose. An additional one comes after the rows at its time.
#' @noRd
times_after_dose <- function(records) {
  sorted <- order(records$subject)
  times <- rep(NA_real_, length(sorted))
  for (rows in split(sorted, cumsum(records$resets[sorted]))) {
    for (at in which(records$doses[rows] & records$amt[rows] > 0)) {
      dose <- rows[at]
      later <- rows[at:length(rows)]
      since <- records$time[later] - records$time[dose]
      given <- if (records$addl[dose] > 0) {
        pmin(records$addl[dose], pmax(0, ceiling(since / records$ii[dose] - 1e-9) - 1))
      }
      times[later] <- pmin(times[later], since - (given %||% 0) * records$ii[dose], na.rm = TRUE)
    }
  }
  signif(times, 10)
}

#' The bin of each of `x`. Equal values share one.
#' @noRd
bins_of <- function(x, bins) {
  if (length(bins) > 1) {
    return(findInterval(x, sort(bins), rightmost.closed = TRUE, left.open = TRUE))
  }
  if (length(unique(x)) <= (bins %||% min(25, length(x) / 6))) {
    return(match(x, sort(unique(x))))
  }
  ceiling((rank(x) - 0.5) / length(x) * (bins %||% min(10, max(2, length(x) %/% 20))))
}

#' A response as numbers, where it is a factor or counts in two columns
#' @noRd
as_share <- function(y) {
  if (is.matrix(y)) y[, 1] / rowSums(y) else as.double(y) - is.factor(y)
}

#' A fit's responses and simulated ones, in bins
#'
#' @return A list: the `values`, a matrix whose first column is the real one; each row's `x`, `panel` and `bin`, and its
#'   place among the fit's `rows`; the name of what they are `against`; the column that they are `by`; and whether there
#'   are several `endpoints`.
#' @noRd
binned_draws <- function(fit, against, by, bins, nsim, seed) {
  rows <- observed_rows(fit)
  axis <- plotted_axis(fit, against)
  ok <- is.null(by) || (rlang::is_string(by, names(rows)) && !anyNA(rows[[by]]))
  check_that(ok, by, "the name of a column with no gaps")
  if (length(bins) == 1) {
    check_count(bins)
  }
  check_that(is.null(bins) || (is.numeric(bins) && length(bins) > 0 && !anyNA(bins)), bins, "a number, or edges")
  kept <- which(!is.na(axis$values))
  x <- axis$values[kept]
  endpoints <- length(fit$error) > 1
  panel <- factor(if (is.null(by)) character(nrow(rows)) else rows[[by]])
  if (endpoints) {
    levels(panel) <- if (is.null(by)) "" else paste0(", ", by, " ", levels(panel))
    panel <- interaction(endpoint_labels(fit), panel, sep = "", lex.order = TRUE)
  }
  panel <- factor(panel[kept])
  bin <- interaction(stats::ave(x, panel, FUN = function(own) bins_of(own, bins)), panel, drop = TRUE)
  values <- cbind(
    stored_spec(fit)$y,
    vapply(stats::simulate(fit, check_count(nsim, 2), seed), as_share, stored_spec(fit)$y)
  )[kept, , drop = FALSE]
  list(
    values = values,
    x = x,
    panel = panel,
    bin = bin,
    rows = kept,
    against = axis$name,
    by = by,
    endpoints = endpoints
  )
}

#' A row for each bin and statistic, with its `observed` value and the `lower`, `median` and `upper` simulated ones
#'
#' @param draws A list from `binned_draws()`.
#' @param statistics A function of a bin's matrix of values, and of the first of its rows in the fit. It gives a row for
#'   each statistic, named.
#' @noRd
binned_table <- function(draws, statistics) {
  of_bin <- function(rows) {
    values <- statistics(draws$values[rows, , drop = FALSE], draws$rows[rows[1]])
    band <- apply(values[, -1, drop = FALSE], 1, stats::quantile, c(0.025, 0.5, 0.975), na.rm = TRUE, names = FALSE)
    data.frame(
      panel = draws$panel[rows[1]],
      x = stats::median(draws$x[rows]),
      n = length(rows),
      statistic = factor(rownames(values), rownames(values)),
      observed = unname(values[, 1]),
      lower = unname(band[1, ]),
      median = unname(band[2, ]),
      upper = unname(band[3, ])
    )
  }
  vctrs::vec_rbind(!!!unname(lapply(split(seq_along(draws$x), draws$bin), of_bin)))
}

#' The bands and the lines of a `table` from `binned_table()`, over any `points`
#' @noRd
plot_bands <- function(table, draws, colours, points = NULL) {
  band <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper, fill = .data$statistic)
  line <- ggplot2::aes(colour = .data$statistic)
  bar <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper, colour = .data$statistic)
  joined <- table[table$panel %in% names(which(tapply(table$x, table$panel, stats::sd) > 0)), ]
  facets <- if (draws$endpoints) {
    ggplot2::facet_wrap(~panel, scales = "free")
  } else if (!is.null(draws$by)) {
    ggplot2::facet_wrap(~panel, labeller = function(x) lapply(x, \(v) paste(draws$by, v)))
  }
  alone <- table[!table$panel %in% joined$panel, ]
  ggplot2::ggplot(table, ggplot2::aes(.data$x, .data$observed)) +
    points +
    ggplot2::geom_ribbon(band, joined, alpha = 0.25) +
    (if (nrow(alone) > 0) ggplot2::geom_linerange(bar, alone)) +
    ggplot2::geom_line(line, joined, linewidth = 0.7) +
    ggplot2::geom_point(line, size = 1.2) +
    ggplot2::scale_colour_manual(NULL, values = colours, aesthetics = c("colour", "fill"), breaks = rev) +
    facets +
    ggplot2::labs(x = draws$against, caption = "Lines: the data. Bands: 95% of the simulations.")
}

plot_percentiles <- function(fit, draws, corrected) {
  censored <- censored_sides(stored_spec(fit))[draws$rows] != 0
  is_binomial <- row_errors(stored_spec(fit)) == "binomial"
  if (corrected) {
    typical <- stats::predict(fit, re.form = NA)[draws$rows] * !is_binomial[draws$rows]
    if (any(typical < 0)) {
      refuse("Prediction correction needs predictions that are not negative.", i = "Leave out {.arg pred_corr}.")
    }
    draws$values <- draws$values * ifelse(typical > 0, stats::ave(typical, draws$bin, FUN = stats::median) / typical, 1)
  }
  probs <- c(`5th percentile` = 0.05, Median = 0.5, `95th percentile` = 0.95)
  percentiles <- function(values, row) {
    if (is_binomial[row]) {
      return(rbind(Mean = colMeans(values, na.rm = TRUE)))
    }
    `rownames<-`(apply(values, 2, stats::quantile, probs, na.rm = TRUE), names(probs))
  }
  points <- data.frame(x = draws$x, observed = draws$values[, 1], panel = draws$panel, censored = censored)
  colours <- stats::setNames(c("#0072B2", "#D55E00", "#009E73", "#CC79A7"), c(names(probs), "Mean"))
  label <- frame_label(fit$formula[[2]])
  plot_bands(binned_table(draws, percentiles), draws, colours, response_points(points, colour = "grey60", size = 1)) +
    ggplot2::labs(y = if (all(is_binomial)) "Proportion" else paste0(label, if (corrected) ", prediction-corrected"))
}

plot_censored <- function(fit, draws) {
  limits <- stored_spec(fit)$nonlinear$limits[c("lower", "upper")] %||%
    refuse("The fit has no censored observations.", i = "Mark them in a column CENS, and set {.code events = TRUE}.")
  draws$values <- censored_sides(NULL, draws$values, lapply(limits, `[`, draws$rows))
  sides <- c(`Below the limit` = 1, `Above the limit` = -1)[vapply(limits, function(own) any(is.finite(own)), NA)]
  shares <- function(values, ...) do.call(rbind, lapply(sides, function(side) colMeans(values == side)))
  plot_bands(binned_table(draws, shares), draws, c("#0072B2", "#D55E00")) + ggplot2::labs(y = "Share censored")
}

#' A layer of the rows of `data`, with crosses for those that are `censored`
#' @noRd
response_points <- function(data, ...) {
  if (!any(data$censored)) {
    return(ggplot2::geom_point(data = data, shape = 1, ...))
  }
  list(
    ggplot2::geom_point(ggplot2::aes(shape = .data$censored), data, ...),
    ggplot2::scale_shape_manual(NULL, values = c(`FALSE` = 1, `TRUE` = 4), labels = c("Measured", "Censored"))
  )
}
