#' Compare the intervals of several results
#'
#' Sets intervals side by side, with a panel for each term. Where schemes that trust different parts of the model give
#' the same interval, the conclusion does not hang on those parts.
#'
#' @param ... Results of [bootstrap()]; or tables of intervals, from [confint.mixstrap()] or [bootstrap_confint()]. Or
#'   one list of these. Their names label the rows. By default those are the types of bootstrap or of interval.
#' @param parm A character or numeric vector that picks terms. All by default.
#' @param level,type The level and the types of interval, as in [confint.mixstrap()], for results of [bootstrap()].
#' @return A ggplot. Its `data` are the intervals.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
#' plot_intervals(
#'   bootstrap(fit, mixed_parameters, "parametric", seed = 1),
#'   bootstrap(fit, mixed_parameters, "case", seed = 1),
#'   bootstrap_confint(fit, seed = 1)
#' )
#' @export
plot_intervals <- function(..., parm = NULL, level = 0.95, type = "perc") {
  results <- rlang::list2(...)
  if (length(results) == 1 && rlang::is_bare_list(results[[1]])) {
    results <- results[[1]]
  }
  if (length(results) == 0) {
    refuse("There is nothing to plot.", i = "Give some results of {.fn bootstrap} or {.fn bootstrap_confint}.")
  }
  check_level(level)
  terms <- unique(unlist(lapply(results, interval_terms)))
  terms <- if (is.null(parm)) terms else terms[unique(pick_terms(parm, terms))]
  has_terms <- vapply(results, function(result) any(interval_terms(result) %in% terms), NA)
  tables <- Map(
    labelled_intervals,
    results[has_terms],
    rlang::names2(results)[has_terms],
    list(terms),
    level,
    list(type)
  )
  owners <- rep(seq_along(tables), vapply(tables, nrow, 1L))
  data <- vctrs::list_unchop(unname(tables))
  levels <- paste0(100 * data$level, "%")
  labels <- if (length(unique(levels)) > 1) paste0(data$label, ", ", levels) else data$label
  rows <- row_classes(data.frame(owners, labels))
  labels <- make.unique(labels[!duplicated(rows)], sep = " ")
  data$label <- factor(labels[rows], rev(labels))
  data$term <- factor(data$term, terms, sub("^$", "statistic", terms))
  ggplot2::ggplot(data, ggplot2::aes(.data$estimate, .data$label)) +
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$lower, xmax = .data$upper), linewidth = 0.7, na.rm = TRUE) +
    ggplot2::geom_point(shape = 21, fill = "white", size = 2.2, na.rm = TRUE) +
    ggplot2::facet_wrap(~term, scales = "free_x") +
    ggplot2::labs(x = paste("Estimate and", toString(unique(levels)), "interval"), y = NULL) +
    ggplot2::theme_bw() +
    ggplot2::theme(panel.spacing.x = ggplot2::unit(1, "lines"))
}

interval_columns <- c("term", "estimate", "lower", "upper", "type", "level")

interval_terms <- function(result) {
  if (inherits(result, "mixstrap")) {
    return(names(replicate_columns(result, "compute intervals for")))
  }
  wanted <- "results of {.fn bootstrap}, or tables from {.fn confint} or {.fn bootstrap_confint}"
  check_that(is.data.frame(result) && all(interval_columns %in% names(result)), result, wanted, "...")
  result$term
}

#' The intervals of a `result` for those of the `terms` that it has, with a `label` for each type
#'
#' @param name A string: what the user called the result, or `""`.
#' @noRd
labelled_intervals <- function(result, name, terms, level, type) {
  if (inherits(result, "mixstrap")) {
    name <- if (nzchar(name)) name else result$type
    result <- stats::confint(result, which(interval_terms(result) %in% terms), level, type)
  }
  table <- tibble::as_tibble(as.list(result)[interval_columns])[result$term %in% terms, ]
  several <- length(unique(table$type)) > 1
  table$label <- if (!nzchar(name)) {
    table$type
  } else if (several) {
    paste0(name, ", ", table$type)
  } else {
    name
  }
  table
}
