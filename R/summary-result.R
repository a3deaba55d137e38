# The result of bootstrap_summary().

#' @param chunk A chunk with the `answers` of all the limits, and then of the tests.
#' @param asked A list from `inversion_targets()`, with the tests in its plan.
#' @param labels,errors The values of `summary_labels()` and `summary_errors()`.
#' @noRd
new_summary <- function(chunk, fit, asked, level, labels, errors) {
  plan <- asked$plan
  count <- length(plan$targets)
  answers <- chunk$answers[match(seq_len(2 * count + length(plan$tested)), chunk$index), , drop = FALSE]
  tests <- `colnames<-`(answers[-seq_len(2 * count), seq_along(rust_names()$test), drop = FALSE], rust_names()$test)
  limits <- matrix(answers[seq_len(2 * count), "limit"], 2)
  limits[, plan$tested] <- agreeing(limits[, plan$tested, drop = FALSE], plan$values, tests[, "side"])
  answers[seq_along(limits), "limit"] <- limits
  intervals <- new_intervals(list(answers = answers, index = seq_len(nrow(answers))), fit$model, asked, level)
  p_values <- replace(rep(NA_real_, count), plan$tested, tests[, "p_value"])
  notes <- intervals$note
  failed <- which(tests[, "trouble"] > 0)
  notes[plan$tested[failed]] <- paste("no p-value:", rust_names()$troubles[tests[failed, "trouble"]])
  table <- tibble::tibble(
    labels,
    estimate = intervals$estimate,
    std.error = errors,
    conf.low = intervals$lower,
    conf.high = intervals$upper,
    p.value = replace(p_values, is.nan(p_values), NA)
  )
  made <- list(
    scheme = plan$scheme,
    level = level,
    B = plan$B,
    seed = plan$seed,
    robust = !is.null(plan$robust),
    lost = round(max(answers[seq_along(limits), "lost"], plan$B * (1 - tests[, "usable"]), 0, na.rm = TRUE)),
    nobs = length(fit$spec$y),
    version = as.character(utils::packageVersion("mixstrap"))
  )
  notes <- stats::na.omit(stats::setNames(notes, summary_keys(table)))
  new_table_result(table, "mixstrap_table", made = made, notes = c(notes))
}

#' Some `limits`, in the columns of a matrix, each on the side of its tested value that the test's `side` says
#'
#' A value that is accepted belongs to the interval. One that is rejected can lie just inside it only through the
#' tolerance of the search, which is far below a quarter of its width.
#' @noRd
agreeing <- function(limits, values, sides) {
  width <- limits[2, ] - limits[1, ]
  for (outward in c(-1, 1)) {
    row <- (3 + outward) / 2
    inside <- outward * (limits[row, ] - values)
    widened <- which(sides == 0 & inside < 0)
    narrowed <- which(sides == -outward & inside >= 0 & inside < 0.25 * width & is.finite(width))
    limits[row, widened] <- values[widened]
    limits[row, narrowed] <- values[narrowed] - outward * 1e-3 * width[narrowed]
  }
  limits
}

summary_keys <- function(table) {
  ifelse(is.na(table[["group"]]), table[["term"]], paste(table[["group"]], table[["term"]]))
}

methods_sentence <- function(made) {
  weights <- toString(sprintf(" with %s weights", wild_weights(made$scheme)))
  robust <- if (made$robust) ", made robust to effects that are not normal" else ""
  lost <- if (made$lost > 0) sprintf("at most %d failed in any test", made$lost) else "none failed"
  sprintf(
    "The %s%% confidence intervals and two-sided p-values are from inverting a %s bootstrap test%s%s, with %d replicates
     for each value tested (seed %s; %s), in the R package mixstrap %s.",
    format(100 * made$level),
    made$scheme$label,
    weights,
    robust,
    made$B,
    format(made$seed, scientific = FALSE),
    lost,
    made$version
  )
}

#' @export
print.mixstrap_table <- function(x, ...) {
  table <- tidy(x)
  # With all its columns, the table would be too wide for a console.
  print(table[if (ncol(table) == 8) names(table) != "effect" else TRUE], n = Inf, width = Inf)
  notes <- attr(x, "notes")[intersect(names(attr(x, "notes")), summary_keys(table))]
  print_notes(sprintf("%s: %s.", names(notes), notes), exdent = 2)
  if (!is.null(attr(x, "made"))) {
    print_notes("", methods_sentence(attr(x, "made")))
  }
  invisible(x)
}

#' @export
tidy.mixstrap_table <- function(x, ...) plain_table(x)

#' @export
glance.mixstrap_table <- function(x, ...) {
  check_format(x)
  made <- attr(x, "made")
  tibble::as_tibble(c(made["nobs"], list(type = scheme_words(made$scheme)), made[c("level", "B", "seed", "lost")]))
}

#' @rdname bootstrap_summary
#' @export
plot.mixstrap_table <- function(x, ...) {
  table <- tidy(x)
  terms <- summary_keys(table)
  limits <- data.frame(term = terms, estimate = table$estimate, lower = table$conf.low, upper = table$conf.high)
  is_signed <- table$effect == "fixed" | startsWith(table$term, "cor__")
  targets <- lapply(stats::setNames(is_signed, terms), function(signed) list(range = c(-signed, 1)))
  plot_limits(cbind(limits, level = attr(x, "made")$level), targets)
}
