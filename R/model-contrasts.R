# A fit does not record every contrast that it used, and `options(contrasts = )` may have changed since.

#' The setting of `options(contrasts = )` under which `reproduces()` is `TRUE`; the present one if there is none
#'
#' @param reproduces A function without arguments that builds a model's matrices again, and compares them.
#' @param recorded A list of the contrasts that the fit does record. Those that are names are tried too.
#' @noRd
fitted_contrasts <- function(reproduces, recorded = list()) {
  present <- getOption("contrasts")
  works <- function(setting) isTRUE(quietly(with_contrasts(setting, reproduces())))
  if (works(present)) {
    return(present)
  }
  stock <- paste0("contr.", c("treatment", "poly", "sum", "helmert", "SAS"))
  names <- unique(c(unlist(Filter(is.character, recorded)), stock))
  ordered <- rep(union("contr.poly", names), each = length(names))
  settings <- Map(c, unordered = rep(names, length(names)), ordered = ordered)
  Find(works, settings) %||% present
}

#' The value of `expression` under a `setting` of the contrasts, or under the present one if that is `NULL`
#' @noRd
with_contrasts <- function(setting, expression) {
  old <- options(contrasts = setting %||% getOption("contrasts"))
  on.exit(options(old))
  expression
}
