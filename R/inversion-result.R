# The result of bootstrap_confint().

#' @param chunk A chunk with the `answers` of the limits that its `index` numbers: each target's lower, then its upper.
#' @param model,level As in `bootstrap_confint()`.
#' @param plan The list that Rust was given.
#' @noRd
new_intervals <- function(chunk, model, plan, level) {
  targets <- plan$targets
  answers <- chunk$answers[match(seq_len(2 * length(targets)), chunk$index), , drop = FALSE]
  shifts <- vapply(targets, function(target) target$shift %||% 0, 1, USE.NAMES = FALSE)
  limits <- matrix(answers[, "limit"], 2) + rep(shifts, each = 2)
  limits[is.nan(limits)] <- NA
  notes <- matrix(limit_notes(answers, limits, vapply(targets, `[[`, c(1, 1), "range")), 2)
  joined <- function(both) if (all(is.na(both))) NA_character_ else paste(both[!is.na(both)], collapse = "; ")
  table <- tibble::tibble(
    term = names(targets),
    estimate = vapply(targets, `[[`, 1, "estimate", USE.NAMES = FALSE),
    lower = limits[1, ],
    upper = limits[2, ],
    type = "inverted",
    level = level,
    note = apply(notes, 2, joined)
  )
  warn_of_search(answers, rep(names(targets), each = 2), plan$B)
  tibble::new_tibble(
    table,
    model = model,
    plan = plan,
    tests = matrix(answers[, "tests"], ncol = 2, byrow = TRUE, dimnames = list(names(targets), c("lower", "upper"))),
    format_version = format_versions[["mixstrap_confint"]],
    class = "mixstrap_confint"
  )
}

limit_notes <- function(answers, limits, ranges) {
  side <- c("lower", "upper")[row(limits)]
  troubles <- c(NA, inversion_names()$troubles)[answers[, "trouble"] + 1]
  troubles[is.na(answers[, "trouble"])] <- "the run was stopped"
  notes <- ifelse(is.finite(limits), paste(side, "limit at the boundary"), paste("no finite", side, "limit"))
  notes[!(limits == ranges[rep(1, 2), ] | limits == ranges[rep(2, 2), ]) %in% TRUE] <- NA
  ifelse(is.na(troubles), notes, paste0("no ", side, " limit: ", troubles))
}

warn_of_search <- function(answers, terms, B) {
  failed <- which(answers[, "trouble"] > 0)
  reasons <- inversion_names()$troubles[answers[failed, "trouble"]]
  if (length(reasons) > 0) {
    cli::cli_warn(
      c(
        "A limit of {.val {unique(terms[failed])}} is missing: {reasons[1]}.",
        i = "Check that the model has converged and that the data determine it. Each reason is in {.field note}."
      ),
      class = "mixstrap_no_limit"
    )
  }
  lossy <- which(answers[, "lost"] > 0)
  if (length(lossy) > 0) {
    cli::cli_warn(
      "Up to {max(answers[lossy, 'lost'])} of {B} replicates failed in tests of {.val {unique(terms[lossy])}}.",
      class = "mixstrap_losses"
    )
  }
  short <- which(answers[, "short"] > 0)
  if (length(short) > 0) {
    cli::cli_warn(
      c(
        "In tests of {.val {unique(terms[short])}}, the predictions spanned too few dimensions to be given the variances
         under the null, so those limits may be too narrow.",
        i = 'There are too few clusters, overall or in a stratum. Use {.code type = "parametric"}.'
      ),
      class = "mixstrap_draws"
    )
  }
}

#' @rdname bootstrap_confint
#' @param x A result of `bootstrap_confint()`.
#' @export
tidy.mixstrap_confint <- function(x, ...) {
  plain_table(x)
}

#' @export
print.mixstrap_confint <- function(x, ...) {
  table <- tidy(x)
  noted <- if (all(c("term", "note") %in% names(table))) !is.na(table$note)
  print(if (is.null(noted)) table else table[names(table) != "note"], n = Inf)
  writeLines(strwrap(sprintf("%s: %s.", table[["term"]][noted], table[["note"]][noted]), exdent = 2))
  is_resampled <- isTRUE(attr(x, "plan")$scheme$between %in% c("residual", "conditional"))
  if (is_resampled && any(startsWith(as.character(table[["term"]]), "sd_"))) {
    cat("With few clusters, this scheme's intervals for the SDs of effects are too narrow; see ?bootstrap_confint.\n")
  }
  invisible(x)
}

#' @rdname bootstrap_confint
#' @param points A whole number: how many values the p-value curve tests.
#' @export
plot.mixstrap_confint <- function(x, parm, points = 31, ..., control = bootstrap_control()) {
  check_no_dots(...)
  table <- as.data.frame(tidy(x))
  if (missing(parm)) {
    return(plot_limits(table))
  }
  at <- pick_terms(parm, table$term)
  check_that(length(at) == 1, parm, "one term")
  plot_p_values(p_value_curve(x, table[at, ], check_count(points, least = 3), check_control(control)), table[at, ])
}

plot_limits <- function(table) {
  table$term <- factor(table$term, table$term)
  ends <- data.frame(term = rep(table$term, 2), value = c(table$lower, table$upper), estimate = rep(table$estimate, 2))
  ends$estimate <- ifelse(is.na(ends$estimate), 0, ends$estimate)
  ggplot2::ggplot(ends, ggplot2::aes(y = .data$term)) +
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$estimate, xmax = .data$value), linewidth = 0.8, na.rm = TRUE) +
    ggplot2::geom_point(ggplot2::aes(.data$value), ends[is.finite(ends$value), ], shape = 124, size = 4) +
    ggplot2::geom_point(ggplot2::aes(.data$estimate), table, shape = 21, fill = "white", size = 2.6, na.rm = TRUE) +
    ggplot2::facet_wrap(~term, scales = "free", ncol = ceiling(nrow(table) / 4)) +
    ggplot2::labs(x = paste0("Estimate and ", 100 * table$level[1], "% interval"), y = NULL) +
    ggplot2::labs(caption = if (any(is.infinite(ends$value))) "A line without a cap has no finite limit.") +
    ggplot2::theme_bw() +
    ggplot2::theme(axis.text.y = ggplot2::element_blank(), axis.ticks.y = ggplot2::element_blank())
}

#' The two-sided p-values of a grid of values that reaches a little beyond the interval in `row`
#' @noRd
p_value_curve <- function(x, row, points, control) {
  plan <- attr(x, "plan") %||%
    refuse("This table has lost its model.", i = "Plot the result of {.fn bootstrap_confint} itself.")
  plan$targets <- plan$targets[row$term]
  target <- plan$targets[[1]]
  known <- Filter(is.finite, c(row$lower, row$estimate, row$upper))
  if (length(unique(known)) < 2) {
    refuse("{.val {row$term}} has no finite interval to draw a curve over.")
  }
  span <- range(known) + c(-0.25, 0.25) * diff(range(known))
  # Sigma cannot be held at 0, nor an ICC at 1, so the grid stays inside an end that the interval does not reach.
  inside <- ifelse(target$range %in% known, target$range, range(known) + 0.9 * (target$range - range(known)))
  values <- seq(max(span[1], inside[1]), min(span[2], inside[2]), length.out = points)
  fit <- with_engine(open_model(attr(x, "model")), control)
  plan$values <- values - (target$shift %||% 0)
  task <- inquiry_task(fit, plan, "test", function() .Call(wrap__rs_tests, model_handle(fit), plan, plan$values))
  task$finish <- function(chunk) data.frame(value = values[chunk$index], p.value = chunk$answers[, "p_value"])
  run_task(task, points, control)
}

plot_p_values <- function(curve, row) {
  limits <- Filter(is.finite, c(row$lower, row$upper))
  ggplot2::ggplot(curve, ggplot2::aes(.data$value, .data$p.value)) +
    ggplot2::geom_hline(yintercept = 1 - row$level, linetype = "dashed", colour = "grey45") +
    ggplot2::geom_vline(xintercept = limits, linetype = "dotted") +
    ggplot2::geom_line(na.rm = TRUE) +
    ggplot2::geom_point(size = 1, na.rm = TRUE) +
    ggplot2::ylim(0, 1) +
    ggplot2::labs(x = paste0(row$term, " (dotted: ", 100 * row$level, "% limits)"), y = "Two-sided p-value") +
    ggplot2::theme_bw()
}
