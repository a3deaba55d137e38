# The result of power_study().

#' A `chunk` from `verdict_chunk()`, with the matrix `p` of its p-values
#'
#' @param test A list of its `df`, its `alpha`, any `side`, and its `label`.
#' @noRd
with_p_values <- function(chunk, B, test) {
  p <- chunk$statistic
  if (B == 0) {
    p[] <- if (is.null(test$side)) stats::pchisq(p, test$df, lower.tail = FALSE) else stats::pnorm(-p)
  } else {
    p[] <- p_value(chunk$extreme, chunk$usable)
    # A few lost replicates leave a test that can still reject.
    short <- !is.na(chunk$statistic) & (2 * chunk$usable < B | (chunk$usable + 1) * test$alpha < 1 - 1e-9)
    chunk$failure[short] <- "too few of its bootstrap replicates could be refitted"
  }
  chunk$p <- replace(p, !is.na(chunk$failure), NA)
  chunk
}

rejections <- function(p, alpha) colSums(as.matrix(p) <= alpha * (1 + 1e-9), na.rm = TRUE)

#' The result, from the table of its `settings` and that of their `answers`. `factors` names those that are sizes.
#' @noRd
new_power <- function(settings, answers, factors, plan, test, K, ...) {
  new_table_result(
    vctrs::vec_cbind(settings, answers, .name_repair = "unique_quiet"),
    "mixstrap_power",
    test = test$label,
    df = test$df,
    factors = as.character(factors),
    settings = names(settings),
    K = K,
    B = plan$B,
    alpha = test$alpha,
    one_sided = !is.null(test$side),
    type = plan$scheme$label,
    seed = plan$seed,
    ...
  )
}

#' A function that makes it from a chunk of `verdict_chunk()`
#' @noRd
power_maker <- function(settings, factors, plan, test) {
  force(list(settings, factors, plan, test))
  function(chunk) {
    chunk <- with_p_values(chunk, plan$B, test)
    p <- chunk$p
    tested <- colSums(!is.na(p))
    power <- ifelse(tested > 0, rejections(p, test$alpha) / tested, NA_real_)
    table <- tibble::tibble(power, mc_se = sqrt(power * (1 - power) / tested), failed = as.integer(nrow(p) - tested))
    new_power(
      settings,
      table,
      factors,
      plan,
      test,
      nrow(p),
      p.values = p,
      failures = c(sort(table(chunk$failure), decreasing = TRUE)),
      unconverged = sum(chunk$converged[!is.na(p)] == 0),
      lost = sum(plan$B - chunk$usable[!is.na(p)])
    )
  }
}

#' The result of the searches that have `found` the clusters of the factor `name`, one for each row of `settings`
#' @noRd
new_search <- function(found, settings, study, name, K) {
  stacked <- function(field, ...) vctrs::vec_rbind(!!!unname(lapply(found, `[[`, field)), ...)
  new_power(
    vctrs::vec_cbind(stacked("columns"), settings, .name_repair = "unique_quiet"),
    stacked("answer"),
    name,
    study$plan,
    study$test,
    K,
    target = study$test$power,
    runs = stacked("runs", .names_to = "setting"),
    curves = stacked("curve", .names_to = "setting")
  )
}

power_test_label <- function(x) {
  is_sided <- isTRUE(attr(x, "one_sided"))
  reference <- if (attr(x, "B") > 0) {
    sprintf("%s bootstrap (B = %d)", attr(x, "type"), attr(x, "B"))
  } else {
    if (is_sided) "normal" else "chi-squared"
  }
  sprintf("%s%s likelihood-ratio test at level %s", if (is_sided) "one-sided " else "", reference, attr(x, "alpha"))
}

#' @export
print.mixstrap_power <- function(x, ...) {
  table <- plain_table(x)
  if (is.null(attr(x, "alpha"))) {
    return(invisible(print(table)))
  }
  runs <- attr(x, "runs")
  heading <- if (is.null(runs)) "Power of the" else paste("Fewest clusters for a power of", attr(x, "target"), "by the")
  made <- if (is.null(runs)) paste(attr(x, "K"), "data sets of each size") else paste(sum(runs$tested), "data sets")
  writeLines(c(
    strwrap(paste(heading, power_test_label(x))),
    strwrap(paste0("Tested: ", attr(x, "test"), ", in ", made), exdent = 2),
    ""
  ))
  print(table, n = Inf)
  failures <- attr(x, "failures")
  print_notes(
    if (!is.null(runs)) "lower, upper: the 95% Monte Carlo range of the number of clusters.",
    if (attr(x, "B") > 0) {
      made_by(attr(x, "type"), attr(x, "B"), attr(x, "seed"))
    } else {
      sprintf("Seed = %d.", attr(x, "seed"))
    },
    sprintf("%d data sets failed, and are left out of the power: %s.", failures, names(failures)),
    if (isTRUE(attr(x, "unconverged") > 0)) {
      sprintf("In %d data sets a fit did not converge. Their tests are counted.", attr(x, "unconverged"))
    },
    if (isTRUE(attr(x, "lost") > 0)) sprintf("%d bootstrap replicates failed and were lost.", attr(x, "lost")),
    exdent = 2
  )
  invisible(x)
}
