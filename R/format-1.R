# What release 0.1.0 stored, in terms of today's objects.
#
# Its results need no migration, though those of `bqq()` have no `error`, and a study has fewer columns.
# They hold functions of that release, whose bodies call `first_row()`, `variance_table()`, `parameter_table()`,
# `read_estimates()`, and those that `new_law()` calls. So these keep their names and arguments.

#' The description in a `fit_nlmm()` or `fit_qif()` fit of any format
#' @noRd
stored_design <- function(fit) {
  check_format(fit)
  if (fit$format_version == 1) format_1_design(fit$design) else fit$design
}

#' In format 1 the parameters of the errors end `theta`, and most matrices are vectors
#' @noRd
format_1_design <- function(old) {
  modes <- list(matrix(old$modes[[1]], ncol = length(old$factors[[1]]$levels)))
  if (is.null(old$nonlinear)) {
    layout <- c(old[c("terms", "y", "x", "offset", "factors", "rows")], list(binary = !is.null(old$family)))
    return(qif_design(layout, c(old$beta), modes[[1]]))
  }
  errors <- stats::setNames(old$theta[old$error_at], names(old$error_at))
  estimates <- nlmm_estimates(first_row(old$beta), old$theta[-old$error_at], errors, old$terms, old$criterion)
  nonlinear <- c(old$nonlinear, old[c("compiled", "schedule")])
  design <- new_design(estimates, "fit_nlmm", old$y, old$rows, old$factors, modes, nonlinear = nonlinear)
  square <- function(values) matrix(values, sqrt(length(values)), sqrt(length(values)))
  variances <- square(old$detail$variance_vcov)
  # Its last row and column were those of a `sigma` that is always one.
  kept <- seq_len(max(0, nrow(variances) - 1))
  design$detail <- list(vcov = square(old$detail$vcov), variance_vcov = variances[kept, kept, drop = FALSE])
  design$covariates <- old$covariates
  design
}

#' What a checkpoint of format 1 knows a fit by
#'
#' It keeps only a digest of this, so this never changes. Where a fit is now read in another way, the `former` of its
#' description has the parts as they were, with a function for the `correlation`.
#' @noRd
format_1_identity <- function(fit) {
  asked <- fit$asked
  if (identical(asked$design$former$engine, "r") && fit$engine == "rust") {
    fit <- fit_variant(c(asked$fit, engine = "r"), asked$design)
  }
  design <- fit$design
  former <- design$former
  parts <- list(
    design$y,
    former[["x"]] %||% design$x,
    design$offset,
    former[["weights"]] %||% design$weights,
    former[["beta"]] %||% design$beta,
    former[["theta"]] %||% c(design$theta, if (!design$scaled) design$errors),
    design$sigma,
    design$reml,
    if (is_generalised(design)) c(design$family[c("law", "link")], dispersion = former$dispersion %||% design$sigma^2),
    design$family$nodes,
    if (!is.null(former[["correlation"]])) former$correlation(),
    design$nonlinear[c("program", "columns", "coefficients", "random", "error", "refit", "draws")]
  )
  factors <- Map(
    function(factor, k) list(factor$index, factor$z, former$blocks[[k]] %||% factor$blocks),
    design$factors,
    seq_along(design$factors)
  )
  list(if (!is.null(fit$engine)) former$engine %||% fit$engine, parts, factors)
}

#' The `former` of a design with one of `glmer()`'s families. In format 1, Rust refits only those without a dispersion.
#' @noRd
format_1_family <- function(design) {
  family <- design$family
  c(
    if (!paste(family$law, family$link) %in% c(paste("binomial", c("logit", "probit", "cloglog")), "poisson log")) {
      list(engine = "r")
    },
    if (family$law == "negative binomial") list(theta = c(design$theta), dispersion = 1 / family_size(family$functions))
  )
}

#' The summaries in a study's checkpoint, which in format 1 have no `side`, and always end with a `sigma`
#' @noRd
format_1_summaries <- function(values, design, methods) {
  width <- length(engine_places(design))
  old <- array(values, c(nrow(values), 5, ncol(values) / (5 * methods), methods))
  summaries <- array(NaN, c(nrow(values), 6, width, methods))
  summaries[, 1:5, , ] <- old[, , seq_len(width), ]
  matrix(summaries, nrow(values))
}

#' What a checkpoint of format 1 knows a study's plan by. A plan that it could not make gets nothing.
#' @noRd
format_1_plan <- function(plan) {
  if (is.null(c(plan$misfit, plan$median)) && all(study_blocks(plan$bootstraps)$interval %in% c("wald", "perc"))) {
    list(lapply(plan$bootstraps, `[[`, "scheme"), plan$law, plan$B, plan$tail, plan$quantile_type - 6, plan$seed)
  }
}

#' Which values of a `statistic` format 1 has. Its `mixed_parameters()` lacks the coefficients of structured errors,
#' and the size of a negative binomial.
#' @noRd
format_1_terms <- function(statistic, design) {
  added <- if (identical(statistic$.f, mixed_parameters) && !is_nonlinear(design)) ncol(design$errors) else 0
  seq_len(length(statistic$observed) - added)
}

#' A bootstrap's `chunk` of format 1 with all its `terms`. Those that it lacks come from its task's `work`.
#' @noRd
format_1_values <- function(chunk, terms, work) {
  if (is.data.frame(chunk$values) && ncol(chunk$values) < length(terms)) {
    again <- vctrs::list_unchop(lapply(chunk$index, function(b) work(b, 1, 0)$values))
    added <- seq_along(terms) > ncol(chunk$values)
    chunk$values <- vctrs::vec_cbind(chunk$values, again[added])
  }
  chunk
}
