# The result of misspecification_test().

#' A function that makes it from a chunk of `alonso_refits()`, given the `observed` values
#' @noRd
misspecification_maker <- function(observed, subjects, seed) {
  force(list(observed, subjects))
  tests <- c("determinant1", "determinant2", "determinant-trace")
  finish <- function(chunk) {
    replicates <- chunk$values[, 1:3, drop = FALSE]
    replicates[is.nan(replicates)] <- NA
    colnames(replicates) <- tests
    # Discrete data can repeat the observed statistic, up to the precision of a refit.
    extreme <- rowSums(t(replicates) >= observed[1:3] * (1 - 1e-6), na.rm = TRUE)
    structure(
      list(
        tests = tibble::tibble(
          test = tests,
          statistic = observed[1:3],
          p.chisq = stats::pchisq(observed[1:3], 1, lower.tail = FALSE),
          p.value = p_value(extreme, colSums(!is.na(replicates)))
        ),
        ratio = observed[4],
        subjects = subjects,
        replicates = replicates,
        B = nrow(replicates),
        seed = seed,
        error = as_notes(chunk$error),
        format_version = format_versions[["mixstrap_misspecification"]]
      ),
      class = "mixstrap_misspecification"
    )
  }
  structure(finish, seed = seed)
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
  writeLines(strwrap(c(
    if (x$B == 0) "p.chisq is unreliable unless the subjects are very many. Set B for a bootstrap p-value.",
    if (x$B > 0) sprintf("p.value is from %d parametric bootstrap replicates.", x$B - sum(reasons)),
    sprintf("%d more were left out: %s.", reasons, names(reasons))
  )))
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
