# What all bootstrap tests share.

#' The summary of some bootstrap tests
#'
#' @param observed A numeric vector of statistics, which are large where the null is false.
#' @param replicates A matrix with a column for each, or a vector for one.
#' @param unit A number: the size of a statistic below which Rust's rule for ties is absolute.
#' @return A list of vectors: how many replicates are as `extreme`, how many are `usable`, and the `p.value`.
#' @noRd
test_summary <- function(observed, replicates, unit = 1) {
  counts <- rust_tally(observed, as.matrix(replicates), unit)
  extreme <- stats::setNames(counts[1, ], colnames(replicates))
  list(extreme = extreme, usable = replace(extreme, TRUE, counts[2, ]), p.value = p_value(extreme, counts[2, ]))
}

#' Warn if a test has fewer `usable` replicates than half of those that have an entry in `errors`
#' @noRd
warn_of_lost <- function(usable, errors) {
  if (any(2 * usable < length(errors))) {
    cli::cli_warn(
      c(
        "Only {min(usable)} of {length(errors)} replicates of a test could be refitted. Its p-value rests on those.",
        i = if (!all(is.na(errors))) "{commonest_reason(errors)}",
        i = "A simpler model, or a null hypothesis nearer to the data, may lose fewer."
      ),
      class = "mixstrap_losses"
    )
  }
}

p_value <- function(extreme, usable) {
  unname(ifelse(usable > 0, (extreme + 1) / (usable + 1), NA_real_))
}

#' For each replicate, the first reason for failing in a list of `tables`
#' @noRd
first_error <- function(tables) {
  Reduce(function(a, b) ifelse(is.na(a), b, a), lapply(tables, `[[`, "error"))
}

#' A panel for each of some tests, with a histogram of its replicates and a line at its statistic
#'
#' @param values A list of numeric vectors, named by test.
#' @param statistics,p_values Numeric vectors with a value for each test.
#' @param bins A whole number, and `label`, a string for the axis.
#' @noRd
null_histograms <- function(values, statistics, p_values, bins, label) {
  labels <- sprintf("%s: p = %.2g", names(values), p_values)
  observed <- data.frame(term = factor(labels, labels), value = statistics)
  replicates <- data.frame(term = rep(observed$term, lengths(values)), value = unlist(values, use.names = FALSE))
  ggplot2::ggplot(replicates, ggplot2::aes(.data$value)) +
    ggplot2::geom_histogram(bins = bins, boundary = 0, fill = "grey70") +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$value), observed, linetype = "dashed") +
    ggplot2::facet_wrap(~term, scales = "free") +
    ggplot2::labs(x = paste(label, "(observed: dashed)"), y = "Replicates") +
    ggplot2::theme_bw()
}

#' A chunk from each of some `streams`, a list of functions. Each has its own threads, so only a lone one works `ahead`.
#' @noRd
in_turn <- function(streams, first, count, ahead) {
  lapply(unname(streams), function(stream) stream(first, count, if (length(streams) == 1) ahead else 0))
}
