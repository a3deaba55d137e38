# The results and fits of format 1, in terms of today's objects.
#
# Its results need no migration. Those of `bqq()` have no `error`, a study has fewer columns, and a prediction does not
# know its bootstrap. A fit of any format keeps its spec as `design`, with the class `mixstrap_design`.
#
# Results of both releases hold functions of that release. Their bodies call these, which so keep their names and
# arguments: `first_row()`, `variance_table()`, `parameter_table()`, `read_estimates()`, `unwrap()`, `wrap__rs_effects`,
# and the others that `new_law()` calls.

#' The spec in a `fit_nlmm()` or `fit_qif()` fit of any format
#' @noRd
stored_spec <- function(fit) {
  check_format(fit)
  # Those of version 0.2.0 have an empty field, `former`.
  if (fit$format_version == 1) format_1_spec(fit$design) else `$<-`(fit$design, "former", NULL)
}

#' In format 1 the parameters of the errors end `theta`, and most matrices are vectors
#' @noRd
format_1_spec <- function(old) {
  modes <- list(matrix(old$modes[[1]], ncol = length(old$factors[[1]]$levels)))
  if (is.null(old$nonlinear)) {
    layout <- c(old[c("terms", "y", "x", "offset", "factors", "rows")], list(binary = !is.null(old$family)))
    return(qif_spec(layout, c(old$beta), modes[[1]]))
  }
  errors <- stats::setNames(old$theta[old$error_at], names(old$error_at))
  estimates <- nlmm_estimates(first_row(old$beta), old$theta[-old$error_at], errors, old$terms, old$criterion)
  nonlinear <- c(old$nonlinear, old[c("compiled", "schedule")])
  spec <- new_spec(estimates, "fit_nlmm", old$y, old$rows, old$factors, modes, nonlinear = nonlinear)
  square <- function(values) matrix(values, sqrt(length(values)), sqrt(length(values)))
  variances <- square(old$detail$variance_vcov)
  # Its last row and column were those of a `sigma` that is always one.
  kept <- seq_len(max(0, nrow(variances) - 1))
  spec$detail <- list(vcov = square(old$detail$vcov), variance_vcov = variances[kept, kept, drop = FALSE])
  spec$covariates <- old$covariates
  spec
}
