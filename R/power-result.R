# The result of power_study().

#' A function that makes it from a chunk, in which each of Rust's `VERDICT` is a matrix with a column for each size
#'
#' @param sizes A tibble from `check_clusters()`.
#' @param plan The list that Rust was given.
#' @param null A list of the test's `df` and `label`, and `alpha`, a number.
#' @noRd
power_maker <- function(sizes, plan, null, alpha) {
  force(list(sizes, plan, null, alpha))
  function(chunk) {
    p <- if (plan$B == 0) stats::pchisq(chunk$statistic, null$df, lower.tail = FALSE) else chunk$statistic
    if (plan$B > 0) {
      p[] <- p_value(chunk$extreme, chunk$usable)
      # A few lost replicates leave a test that can still reject.
      short <- !is.na(chunk$statistic) & (2 * chunk$usable < plan$B | (chunk$usable + 1) * alpha < 1 - 1e-9)
      chunk$failure[short] <- "too few of its bootstrap replicates could be refitted"
    }
    p[!is.na(chunk$failure)] <- NA
    tested <- colSums(!is.na(p))
    power <- ifelse(tested > 0, colSums(p <= alpha * (1 + 1e-9), na.rm = TRUE) / tested, NA_real_)
    table <- tibble::tibble(power, mc_se = sqrt(power * (1 - power) / tested), failed = as.integer(nrow(p) - tested))
    new_table_result(
      vctrs::vec_cbind(sizes, table, .name_repair = "unique_quiet"),
      "mixstrap_power",
      test = null$label,
      df = null$df,
      factors = names(sizes),
      K = nrow(p),
      B = plan$B,
      alpha = alpha,
      type = plan$scheme$label,
      seed = plan$seed,
      p.values = p,
      failures = c(sort(table(chunk$failure), decreasing = TRUE)),
      unconverged = sum(chunk$converged[!is.na(p)] == 0),
      lost = sum(plan$B - chunk$usable[!is.na(p)])
    )
  }
}

power_test_label <- function(x) {
  reference <- if (attr(x, "B") == 0) "chi-squared" else sprintf("%s bootstrap (B = %d)", attr(x, "type"), attr(x, "B"))
  sprintf("%s likelihood-ratio test at level %s", reference, attr(x, "alpha"))
}

#' @export
print.mixstrap_power <- function(x, ...) {
  table <- tidy(x)
  if (is.null(attr(x, "alpha"))) {
    return(invisible(print(table)))
  }
  writeLines(c(
    strwrap(paste("Power of the", power_test_label(x))),
    strwrap(paste0("Tested: ", attr(x, "test"), ", in ", attr(x, "K"), " data sets of each size"), exdent = 2),
    ""
  ))
  print(table, n = Inf)
  failures <- attr(x, "failures")
  print_notes(
    if (attr(x, "B") > 0) {
      made_by(attr(x, "type"), attr(x, "B"), attr(x, "seed"))
    } else {
      sprintf("Seed = %d.", attr(x, "seed"))
    },
    sprintf("%d data sets failed, and are left out of the power: %s.", failures, names(failures)),
    if (attr(x, "unconverged") > 0) {
      sprintf("In %d data sets a fit did not converge. Their tests are counted.", attr(x, "unconverged"))
    },
    if (attr(x, "lost") > 0) sprintf("%d bootstrap replicates failed and were lost.", attr(x, "lost")),
    exdent = 2
  )
  invisible(x)
}

#' @rdname power_study
#' @export
plot.mixstrap_power <- function(x, ...) {
  table <- tidy(x)
  factors <- attr(x, "factors")
  if (is.null(attr(x, "alpha")) || !all(c(factors, "power", "mc_se") %in% names(table))) {
    refuse("This table has lost some of its columns.", i = "Plot the result of {.fn power_study} itself.")
  }
  # The factor with the most sizes goes on the axis, and the others that vary get a curve for each combination.
  counts <- vapply(table[factors], function(sizes) length(unique(sizes)), 1L)
  along <- factors[which.max(counts)]
  others <- setdiff(factors[counts > 1], along)
  labels <- if (length(others) > 0) do.call(paste, c(table[others], sep = ", ")) else ""
  data <- data.frame(
    size = if (length(along) > 0) table[[along]] else "As in the data",
    curve = factor(labels, unique(labels)),
    power = table$power,
    lower = pmax(0, table$power - 1.96 * table$mc_se),
    upper = pmin(1, table$power + 1.96 * table$mc_se)
  )
  ggplot2::ggplot(data, ggplot2::aes(.data$size, .data$power, ymin = .data$lower, ymax = .data$upper)) +
    (if (length(others) > 0) list(ggplot2::aes(colour = .data$curve), ggplot2::labs(colour = toString(others)))) +
    ggplot2::geom_hline(yintercept = attr(x, "alpha"), linetype = "dashed", colour = "grey45") +
    (if (any(counts > 1)) ggplot2::geom_line(na.rm = TRUE)) +
    ggplot2::geom_pointrange(size = 0.3, na.rm = TRUE) +
    ggplot2::scale_y_continuous(limits = c(0, 1), breaks = 0:5 / 5) +
    ggplot2::labs(
      x = if (length(along) > 0) paste("Number of clusters of", along) else "Size",
      y = "Power (dashed: level of the test)",
      caption = paste0(
        "By the ",
        power_test_label(x),
        if (sum(table[["failed"]]) > 0) sprintf("\n%d data sets failed, and are left out", sum(table$failed))
      )
    ) +
    ggplot2::theme_bw()
}
