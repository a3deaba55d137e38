# The result of bootstrap_anova().

#' @param tests A list of results of `bootstrap_lrt()`, named by term, and `anova_type`, a number or `NULL`.
#' @noRd
new_anova <- function(tests, anova_type) {
  column <- function(name) vapply(tests, `[[`, 1, name, USE.NAMES = FALSE)
  table <- tibble::tibble(
    term = names(tests),
    df = as.integer(column("df")),
    statistic = column("statistic"),
    p.value = column("p.value"),
    p.chisq = stats::pchisq(column("statistic"), column("df"), lower.tail = FALSE),
    failed = vapply(tests, function(test) sum(is.na(test$replicates)), 1L, USE.NAMES = FALSE)
  )
  new_table_result(table, "mixstrap_anova", tests = tests, anova_type = anova_type)
}

#' The tests of the terms that a table `x` still has
#' @noRd
tests_of <- function(x) {
  attr(x, "tests")[intersect(x[["term"]], names(attr(x, "tests")))]
}

#' @export
print.mixstrap_anova <- function(x, ...) {
  table <- tidy(x)
  tests <- tests_of(x)
  if (length(tests) > 0) {
    kind <- sprintf(", of Type %s", c("II", "III")[attr(x, "anova_type") - 1])
    cat("Bootstrap likelihood-ratio tests", kind, "\n\nModel: ", tests[[1]]$formulas[1], "\n\n", sep = "")
    print_heading(tests[[1]])
  }
  print(table, n = Inf)
  notes <- Map(function(term, test) sprintf("%s: %s", term, losses(test)), names(tests), tests)
  print_notes(unlist(notes), exdent = 2)
  invisible(x)
}

#' @export
plot.mixstrap_anova <- function(x, ...) {
  check_format(x)
  tests <- tests_of(x)
  if (length(tests) == 0) {
    refuse("This table has lost its replicates.", i = "Plot the result of {.fn bootstrap_anova} itself.")
  }
  values <- lapply(tests, function(test) test$replicates[!is.na(test$replicates)])
  column <- function(name) vapply(tests, `[[`, 1, name)
  null_histograms(values, column("statistic"), column("p.value"), 50, "Likelihood-ratio statistic without the term")
}
