# The formats of stored objects.

# The layout of each class of stored object. Raise it, and migrate older objects, whenever a field changes.
format_versions <- c(
  mixstrap = 1L,
  mixstrap_pooled = 1L,
  mixstrap_pvals = 3L,
  mixstrap_lrt = 2L,
  mixstrap_anova = 2L,
  mixstrap_confint = 3L,
  mixstrap_table = 1L,
  mixstrap_check = 1L,
  mixstrap_influence = 1L,
  mixstrap_prediction = 3L,
  mixstrap_quantiles = 1L,
  mixstrap_study = 3L,
  mixstrap_planned = 1L,
  mixstrap_power = 2L,
  mixstrap_misspecification = 1L,
  mixstrap_bqq = 2L,
  mixstrap_nlmm = 5L,
  mixstrap_qif = 3L,
  checkpoint = 3L
)

check_format <- function(x) {
  version <- if (is.data.frame(x)) attr(x, "format_version") else x$format_version
  if (isTRUE(version > format_versions[[intersect(class(x), names(format_versions))[1]]])) {
    refuse("This result was made by a newer version of mixstrap.", i = "Update the package to use it.")
  }
}

#' The columns of a result that is a tibble, without its class and attributes
#' @noRd
plain_table <- function(x) {
  check_format(x)
  tibble::new_tibble(as.list(x)[names(x)], nrow = nrow(x))
}

#' A result of a `class`, a character vector, with these fields and its format
#' @noRd
new_result <- function(class, ...) {
  structure(list(..., format_version = format_versions[[class[1]]]), class = class)
}

#' The same for a `table`, with these attributes
#' @noRd
new_table_result <- function(table, class, ...) {
  tibble::new_tibble(table, ..., format_version = format_versions[[class]], class = class)
}
