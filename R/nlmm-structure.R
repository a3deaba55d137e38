# The arguments of fit_nlmm() that describe its parameters.

#' Check the arguments that describe the parameters
#'
#' @param columns A character vector: the names of the data.
#' @param used A character vector: the variables of the formula's right side.
#' @return A list: the parameters' `start`, other values that are `given` with it, `transforms`, `blocks` of random
#'   effects, `covariates` and `fixed`.
#' @noRd
nlmm_structure <- function(start, random, correlated, covariates, transform, fixed, columns, used) {
  initial <- attr(start, "initial")
  start <- unlist(start)
  ok <- is_numbers(start) && rlang::is_dictionaryish(start) && length(start) <= 60
  check_that(ok, start, "a numeric vector of at most 60 finite values, each with its own name")
  given <- start[is_extra_start(names(start), used, covariates)]
  start <- start[!names(start) %in% names(given)]
  parameters <- names(start)
  check_unshared(parameters, columns, "start")
  known <- function(names, among, argument, what = "a parameter in {.arg start}") {
    check_that(is.null(names) || is.character(names), names, "names of parameters", argument)
    if (!all(names %in% among)) {
      refuse(paste0("{.arg {argument}} names {.val {setdiff(names, among)}}, which is not ", what, "."))
    }
    names
  }
  known(fixed, c(parameters, names(given)), "fixed", "given a value in {.arg start}")
  # An effect whose standard deviation is held at zero is no effect.
  absent <- intersect(intersect(fixed, names(given)[given == 0]), paste0("sd_", parameters))
  given <- given[!names(given) %in% absent]
  random <- intersect(parameters, known(random %||% parameters, parameters, "random"))
  random <- random[!paste0("sd_", random) %in% absent]
  if (length(random) == 0) {
    refuse("{.arg random} must name at least one parameter.", i = "For a model without random effects, use {.fn nls}.")
  }
  correlated <- if (is.character(correlated)) list(correlated) else correlated
  if (anyDuplicated(known(unlist(correlated), random, "correlated", "in {.arg random}")) > 0) {
    refuse("A parameter is in two blocks of {.arg correlated}.", i = "Join them into one block.")
  }
  block_of <- function(name) intersect(random, Find(function(block) name %in% block, correlated) %||% name)
  ok <- is.null(covariates) ||
    (is.list(covariates) &&
      rlang::is_dictionaryish(covariates) &&
      all(vapply(covariates, rlang::is_formula, NA, lhs = FALSE)))
  check_that(ok, covariates, "a named list of one-sided formulas")
  known(names(covariates), parameters, "covariates")
  known(names(transform), parameters, "transform")
  list(
    start = start,
    transforms = check_transforms(transform, start),
    blocks = unique(lapply(random, block_of)),
    covariates = covariates,
    fixed = setdiff(fixed, absent),
    initial = initial,
    given = given
  )
}

#' Stop if one of the `parameters` in an `argument` is also one of the `columns` of the data
#' @noRd
check_unshared <- function(parameters, columns, argument) {
  shared <- intersect(parameters, columns)
  if (length(shared) > 0) {
    refuse(
      "{.val {shared}} is both a parameter in {.arg {argument}} and a column of {.arg data}.",
      i = "Rename one of them."
    )
  }
}

check_given_values <- function(given, fixed) {
  for (name in grep("^(sd|sigma)_", names(given), value = TRUE)) {
    check_that(given[[name]] > 0, given[[name]], "positive in {.arg start}", name)
  }
  if (any(startsWith(as.character(intersect(fixed, names(given))), "cor_"))) {
    refuse("A correlation cannot be held.", i = "For a correlation of zero, leave the pair out of {.arg correlated}.")
  }
}

check_transforms <- function(transform, start) {
  transform <- unlist(transform)
  ok <- is.character(transform) &&
    all(transform %in% names(links)) &&
    (length(transform) == 1 || rlang::is_named(transform))
  check_that(ok, transform, 'one of "log", "identity", "logit" and "probit", or a vector of them named by parameter')
  transforms <- stats::setNames(rep(if (rlang::is_named(transform)) "log" else transform, length(start)), names(start))
  transforms[names(transform)] <- transform
  outside <- !is.finite(transformed(start, transforms))
  if (any(outside)) {
    refuse(
      "{.arg start} of {.val {names(start)[outside]}} is outside the range of its transform,
       {.val {unique(transforms[outside])}}.",
      i = 'Change the value, or use {.code transform = c({names(start)[outside][1]} = "identity")}.'
    )
  }
  transforms
}

links <- list(
  log = list(log, exp),
  identity = list(identity, identity),
  logit = list(stats::qlogis, stats::plogis),
  probit = list(stats::qnorm, stats::pnorm)
)

transformed <- function(values, transforms) {
  unlist(Map(function(value, transform) suppressWarnings(links[[transform]][[1]](value)), values, transforms))
}
