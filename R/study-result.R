# The result of coverage_study().

#' @param values A matrix with a row for each data set: Rust's `SUMMARY`, by term and block.
#' @param targets A list as from `pick_targets()`, with true values, and `places`, an integer vector: where Rust has
#'   each.
#' @param spec The spec of the true model.
#' @param plan The list that Rust was given.
#' @noRd
summarise_study <- function(values, targets, places, spec, plan) {
  truth <- vapply(targets, `[[`, 1, "estimate")
  blocks <- study_blocks(plan$bootstraps)
  kept <- rust_names()$summary
  summaries <- array(values, c(nrow(values), length(kept), length(places), length(blocks$method)), list(NULL, kept))
  summary_of <- function(block, j) {
    lapply(stats::setNames(nm = kept), function(name) summaries[, name, places[j], block])
  }
  grid <- expand.grid(j = seq_along(truth), block = seq_along(blocks$method))
  is_beta <- vapply(targets, function(target) isTRUE(target$place <= ncol(spec$beta)), NA)
  is_fixed <- is_beta | vapply(targets, function(target) isTRUE(target$fixed), NA)
  is_inverted <- blocks$interval[grid$block] == "inverted"
  is_given <- blocks$variances[grid$block] | is_beta[grid$j] | (is_fixed[grid$j] & is_inverted)
  grid <- grid[is_given & (is_free(targets)[grid$j] | (is_nonlinear(spec) & !is_inverted)), ]
  measure <- function(block, j) {
    study_measures(summary_of(block, j), summary_of(1, j)$centre, truth[[j]], blocks$interval[block])
  }
  measures <- tibble::as_tibble(t(mapply(measure, grid$block, grid$j)))
  last <- c("width", "rel_bias_truth", "se_rel_bias_truth")
  table <- tibble::tibble(
    method = blocks$method[grid$block],
    term = names(truth)[grid$j],
    truth = unname(truth)[grid$j],
    measures[!names(measures) %in% c(last, "searched", "disagreed")],
    interval = blocks$interval[grid$block],
    measures[last]
  )
  table$failed <- as.integer(table$failed)
  searches <- tibble::tibble(table[c("method", "term")], measures[c("searched", "disagreed")])
  new_table_result(
    table,
    "mixstrap_study",
    K = nrow(values),
    B = plan$B,
    level = 1 - 2 * plan$tail,
    seed = plan$seed,
    searches = if ("inverted" %in% table$interval) searches[table$interval == "inverted", ]
  )
}

#' The measures of one interval for one parameter
#'
#' @param kept A list of vectors with a value for each data set, named as Rust's `SUMMARY`.
#' @param estimates A numeric vector: the parameter's estimate in each data set.
#' @param truth A number, and `interval`, a string.
#' @noRd
study_measures <- function(kept, estimates, truth, interval) {
  average <- function(x) if (any(is.finite(x))) mean(x[is.finite(x)]) else NA_real_
  reference <- if (interval == "wald") truth else estimates
  side_of_limits <- (kept$lower > truth) - (kept$upper < truth)
  side <- if (interval == "inverted") kept$side else side_of_limits
  usable <- if (interval == "inverted") !is.na(side) else is.finite(kept$lower + kept$upper)
  low <- average(side[usable] < 0)
  high <- average(side[usable] > 0)
  fitted <- estimates[!is.na(estimates)]
  c(
    rel_bias = 100 * average((kept$centre - reference) / reference),
    se_rel_bias = 100 * (average(kept$se) / stats::sd(estimates, na.rm = TRUE) - 1),
    coverage = 1 - low - high,
    mc_se = sqrt((low + high) * (1 - low - high) / sum(usable)),
    miss_low = low,
    miss_high = high,
    failed = sum(!usable),
    lost = 1 - average(kept$usable),
    width = stats::median((kept$upper - kept$lower)[usable], na.rm = TRUE),
    rel_bias_truth = 100 * average((kept$centre - truth) / truth),
    se_rel_bias_truth = 100 * (average(kept$se) / sqrt(sum((fitted - truth)^2) / (length(fitted) - 1)) - 1),
    searched = sum(!is.na(side_of_limits)),
    disagreed = sum(side != side_of_limits, na.rm = TRUE)
  )
}

#' @export
print.mixstrap_study <- function(x, ...) {
  check_format(x)
  NextMethod()
  sets <- sprintf("Data sets: K = %d.", attr(x, "K"))
  print_notes(paste(sets, made_by(setdiff(x[["method"]], "asymptotic"), attr(x, "B"), attr(x, "seed"))))
  invisible(x)
}
