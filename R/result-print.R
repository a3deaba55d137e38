# What every result says of how it was made, and of what was lost.

print_heading <- function(x) {
  cat("Bootstrap type: ", x$type, "\n\nNumber of resamples: ", x$B, "\n\nSeed: ", toString(x$seed), "\n\n", sep = "")
  cat(sprintf("Weights: %s\n\n", wild_weights(x[["scheme"]])))
}

#' The law of a wild `scheme`'s weights; nothing for any other
#' @noRd
wild_weights <- function(scheme) {
  laws <- c(mammen = "Mammen's", rademacher = "Rademacher's", norm = "normal", webb = "Webb's", gamma = "gamma")
  unname(laws[scheme[["aux_dist"]] %||% character()])
}

#' A `scheme` by its label, and by any weights
#' @noRd
scheme_words <- function(scheme) paste0(scheme$label, toString(sprintf(", with %s weights", wild_weights(scheme))))

#' The heading in a sentence; none if there were no replicates, or a table has lost its attributes
#' @noRd
made_by <- function(type, B, seed) {
  if (isTRUE(B > 0)) sprintf("Bootstrap type: %s; B = %d; seed = %s.", toString(type), B, toString(seed))
}

#' A sentence on the commonest of some `errors`, a list; none if it has none
#' @noRd
commonest_reason <- function(errors) {
  sprintf("The commonest reason: %s", utils::head(names(sort(table(unlist(errors)), decreasing = TRUE)), 1))
}

print_notes <- function(..., exdent = 0) {
  writeLines(strwrap(as.character(c(...)), exdent = exdent))
}

#' The columns of a result that is a table, with its limits also under broom's names
#' @noRd
tidy_table <- function(x, ...) {
  table <- plain_table(x)
  limits <- intersect(c("lower", "upper"), names(table))
  replace(table, c(lower = "conf.low", upper = "conf.high")[limits], table[limits])
}

#' Sentences on the replicates that failed, did not converge, or lack a value in one of `columns`
#' @noRd
losses <- function(x, columns = list()) {
  failed <- lengths(x$error) > 0

  undefined <- vapply(columns, function(values) sum(!is.finite(values[!failed])), 1)
  unsettled <- sum(!x$converged[!failed], na.rm = TRUE)
  c(
    sprintf("%d of %d replicates failed and were lost. %s", sum(failed), x$B, commonest_reason(x$error)),
    category_advice(x$error),
    sprintf(
      "%s is undefined or infinite in %d replicates.",
      sub("^$", "The statistic", names(columns)),
      undefined
    )[undefined > 0],
    if (unsettled > 0) sprintf("%d replicates did not converge or were separated, and are included.", unsettled)
  )
}

#' @export
tidy.mixstrap_confint <- tidy_table

#' @export
tidy.mixstrap_prediction <- tidy_table

#' @export
tidy.mixstrap_anova <- tidy_table

#' @export
tidy.mixstrap_power <- function(x, ...) plain_table(x)

#' @export
tidy.mixstrap_study <- tidy_table

#' @export
tidy.mixstrap_quantiles <- tidy_table
