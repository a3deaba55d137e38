#' @rdname bootstrap
#' @export
parametric_bootstrap <- function(model, .f = extract_parameters, B = 1999, .refit = TRUE, ...) {
  typed_bootstrap("parametric", ...)
}

#' @rdname bootstrap
#' @export
resid_bootstrap <- function(model, .f = extract_parameters, B = 1999, .refit = TRUE, rbootnoise = 0, ...) {
  typed_bootstrap("residual", ...)
}

#' @rdname bootstrap
#' @export
case_bootstrap <- function(
  model,
  .f = extract_parameters,
  B = 1999,
  resample = NULL,
  orig_data = NULL,
  .refit = TRUE,
  ...
) {
  typed_bootstrap("case", ...)
}

#' @rdname bootstrap
#' @export
reb_bootstrap <- function(model, .f = extract_parameters, B = 1999, reb_type = NULL, .refit = TRUE, ...) {
  typed_bootstrap("reb", ...)
}

#' @rdname bootstrap
#' @export
wild_bootstrap <- function(
  model,
  .f = extract_parameters,
  B = 1999,
  hccme = NULL,
  aux.dist = NULL,
  .refit = TRUE,
  ...
) {
  typed_bootstrap("wild", ...)
}

#' Call `bootstrap()` with the arguments of the calling function
#'
#' @param .type A string. lmeresampler's functions also take it as `type`, so that is allowed if it agrees.
#' @noRd
typed_bootstrap <- function(.type, ..., type = .type) {
  check_that(identical(type, .type), type, paste0('"', .type, '" in this function'))
  caller <- parent.frame()
  call <- match.call(sys.function(sys.parent()), sys.call(sys.parent()), envir = parent.frame(2))
  given <- intersect(names(call), setdiff(names(formals(sys.function(sys.parent()))), "..."))
  arguments <- mget(given, caller)
  arguments$.f <- as_statistic_function(caller$.f, parent.frame(2))
  symbols <- lapply(stats::setNames(nm = names(arguments)), as.name)
  result <- eval(as.call(c(quote(bootstrap), symbols, type = .type, quote(...))), arguments, environment())
  if (inherits(result, "mixstrap")) {
    result$call <- call
  }
  result
}
