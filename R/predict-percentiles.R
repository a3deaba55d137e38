# The prediction band of a nonlinear fit: where the responses of new subjects lie, and how well its percentiles are
# known.

check_percentiles <- function(percentiles) {
  ok <- is_numbers(percentiles) && all(percentiles > 0 & percentiles < 100) && !anyDuplicated(percentiles)
  check_that(ok, percentiles, "distinct numbers between 0 and 100, such as {.code c(5, 50, 95)}")
}

#' The spec of each replicate of a result, from the parameters that it holds if it does
#' @noRd
replicate_specs <- function(object, fit, control) {
  spec <- fit$spec
  terms <- colnames(parameter_table(spec))
  is_held <- !is.null(tabulated_statistic(object$.f, spec, object$observed)) && identical(names(object$observed), terms)
  if (is_held) {
    kept <- which(lengths(object$error) == 0)
    check_usable(object$B, length(kept), unlist(object$error)[1])
    values <- replace(object$t, is.na(object$t), 0)
    return(lapply(kept, function(b) true_spec(spec, stats::setNames(values[b, ], terms), true_law(NULL))))
  }
  table <- replayed(object, fit, control)
  parts <- c("beta", "theta", "errors")
  at <- function(b) Map(function(own, all) replace(own, TRUE, all[b, ]), spec[parts], table[parts])
  lapply(seq_along(table$index), function(b) replace(spec, parts, at(b)))
}

#' A band as `band_limits()` takes it, with the `percentiles` and their limits as further `columns`
#'
#' Every replicate's population is the same 1,024 points, so its percentiles differ by its parameters alone. The `draws`
#' pool some subjects of each.
#'
#' @param weights A numeric vector of trials, or `NULL`.
#' @noRd
percentile_band <- function(object, fit, asked, percentiles, level, weights, control) {
  frame <- suppressWarnings(prediction_frame(fit$model, asked$given), classes = "mixstrap_table")
  rows <- length(frame$index)
  check_size(8 * as.double(rows) * (3e4 + object$B * length(percentiles)), "Use fewer rows of {.arg newdata}")
  endpoints <- frame$rows[[endpoint_mark]]
  trials <- weights %||% new_trials(fit$model, frame$rows)
  points <- normal_points(1 + length(random_parameters(frame$model)))
  z <- matrix(points[, 1], rows, nrow(points), byrow = TRUE)
  is_count <- !is_normal(fit$spec$nonlinear$error[endpoints])
  specs <- replicate_specs(object, fit, control)
  share <- ceiling(2e4 / length(specs))
  population <- function(spec, number) {
    f <- point_predictions(frame, spec, points[, -1, drop = FALSE])
    drawn <- function(kept, columns) {
      part <- function(values) values[kept, columns, drop = FALSE]
      responses_at(spec, part(f), part(z), endpoints[kept], trials[kept])
    }
    draws <- drawn(TRUE, (number * share + seq_len(share)) %% ncol(f) + 1)
    f[!is_count, ] <- drawn(!is_count, TRUE)
    list(draws = draws, percentiles = c(apply(f, 1, sample_quantiles, percentiles / 100)))
  }
  replicates <- Map(population, specs, seq_along(specs))
  warn_of_few(length(specs), level)
  values <- do.call(cbind, lapply(replicates, `[[`, "percentiles"))
  limits <- apply(values, 1, sample_quantiles, c(1 - level, 1 + level) / 2)
  columns <- t(matrix(rbind(population(fit$spec, 0)$percentiles, limits), ncol = rows))
  colnames(columns) <- paste0("p", rep(percentiles, each = 3), c("", ".lower", ".upper"))
  list(
    estimate = c(frame_predictions(frame, frame_parameters(frame))),
    draws = do.call(cbind, lapply(replicates, `[[`, "draws")),
    responses = TRUE,
    columns = tibble::as_tibble(columns)
  )
}

#' The layers that show the bands of some `percentiles` in the `data` of a prediction
#' @noRd
percentile_layers <- function(data, percentiles, is_curve) {
  labels <- paste0(percentiles, "%")
  of_percentile <- function(name, label) {
    data[c("estimate", "lower", "upper")] <- data[paste0(name, c("", ".lower", ".upper"))]
    replace(data, ".percentile", list(factor(label, rev(labels[order(percentiles)]))))
  }
  long <- do.call(rbind, Map(of_percentile, paste0("p", percentiles), labels))
  line <- ggplot2::aes(colour = .data$.percentile)
  list(
    if (is_curve) ggplot2::geom_ribbon(ggplot2::aes(fill = .data$.percentile), long, alpha = 0.3, na.rm = TRUE),
    if (is_curve) ggplot2::geom_line(line, long, na.rm = TRUE) else ggplot2::geom_pointrange(line, long, na.rm = TRUE),
    ggplot2::scale_colour_viridis_d("Percentile", end = 0.75, aesthetics = c("colour", if (is_curve) "fill"))
  )
}
