# The result of misspecification_test().

#' @param chunk A chunk whose `values` are those of Rust's `Alonso`, and `observed`, the same for the data.
#' @noRd
new_misspecification <- function(chunk, observed, subjects, seed) {
  tests <- c("determinant1", "determinant2", "determinant-trace")
  replicates <- `colnames<-`(chunk$values[, 1:3, drop = FALSE], tests)
  new_result(
    "mixstrap_misspecification",
    tests = tibble::tibble(
      test = tests,
      statistic = observed[1:3],
      p.chisq = stats::pchisq(observed[1:3], 1, lower.tail = FALSE),
      p.value = test_summary(observed[1:3], replicates)$p.value
    ),
    ratio = observed[4],
    subjects = subjects,
    replicates = replicates,
    B = nrow(replicates),
    seed = seed,
    error = as_notes(chunk$error)
  )
}

#' @rdname misspecification_test
#' @export
tidy.mixstrap_misspecification <- function(x, ...) {
  check_format(x)
  x$tests
}

#' @export
print.mixstrap_misspecification <- function(x, ...) {
  table <- tidy(x)
  cat(sprintf("Tests of misspecification, from %d subjects: |B| / |A| = %.3g\n\n", x$subjects, x$ratio))
  print(table)
  reasons <- sort(table(unlist(x$error)), decreasing = TRUE)
  print_notes(
    made_by("parametric", x$B, x$seed),
    if (x$B == 0) "p.chisq is unreliable unless the subjects are very many. Set B for a bootstrap p-value.",
    if (x$B > 0) sprintf("p.value is from %d parametric bootstrap replicates.", x$B - sum(reasons)),
    sprintf("%d more were left out: %s.", reasons, names(reasons))
  )
  invisible(x)
}

#' @rdname misspecification_test
#' @export
plot.mixstrap_misspecification <- function(x, ...) {
  table <- tidy(x)
  usable <- x$replicates[!is.na(x$replicates[, 1]), , drop = FALSE]
  if (nrow(usable) == 0) {
    refuse("This result has no replicates to plot.", i = "Run {.fn misspecification_test} with a larger {.arg B}.")
  }
  label <- "Square root of the statistic under the model"
  null_histograms(as.data.frame(sqrt(usable)), sqrt(table$statistic), table$p.value, 40, label)
}
