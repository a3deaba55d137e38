#' Look at a bootstrap
#'
#' `print()` and `summary()` show the statistics, and how many replicates were singular or lost. `tidy()` gives a row
#' for each term, `glance()` one row for the run, `vcov()` the covariance of the replicates, and `as.data.frame()`
#' the replicates. Replicates that failed are left out of every summary. Singular ones, which have a variance of zero or
#' a correlation of one, are kept.
#'
#' `nobs()` is the model's number of rows, and `df.residual()` that less its number of parameters. `glance()` ends with
#' both, and `mice::pool()` reads them to combine the results of several imputations.
#'
#' @param x,object A result of [bootstrap()].
#' @param ci,conf.int Logicals: whether to add intervals.
#' @param conf.level A number between 0 and 1.
#' @param conf.method A string: one `type` of [confint.mixstrap()].
#' @param row.names,optional Not used.
#' @param ... Not used.
#' @return `print()` returns `x`, and `summary()` its `stats`, both invisibly. `tidy()` and `glance()` return tibbles,
#'   `vcov()` a matrix, and `as.data.frame()` a data frame.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' b <- bootstrap(fit, mixed_parameters, "parametric", B = 500, seed = 1)
#' summary(b)
#' tidy(b, conf.int = TRUE)
#' glance(b)
#' @name mixstrap-methods
NULL

#' @rdname mixstrap-methods
#' @export
print.mixstrap <- function(x, ci = FALSE, ...) {
  check_format(x)
  check_flag(ci)
  print_heading(x)
  numeric <- !is.null(x[["stats"]])
  print(if (numeric) as.data.frame(x$stats) else x$replicates)
  if (ci) {
    cat("\n")
    print(suppressWarnings(stats::confint(x), classes = "mixstrap_losses"), n = Inf)
  }
  counts <- vapply(x[c("message", "warning", "error")], function(notes) sum(lengths(notes) > 0), 1L)
  cat(sprintf("\nThere were %d messages, %d warnings, and %d errors.\n", counts[1], counts[2], counts[3]))
  singular <- sum(x$singular, na.rm = TRUE)
  print_notes(
    if (singular > 0) sprintf("%d replicates were singular fits, and are included.", singular),
    losses(x, if (numeric) replicate_columns(x)),
    scheme_caution(x$scheme, inherits(x[["model"]], "mixstrap_nlmm"))
  )
  invisible(x)
}

#' @rdname mixstrap-methods
#' @export
summary.mixstrap <- function(object, ...) {
  print(object)
  invisible(object$stats)
}

#' @rdname mixstrap-methods
#' @export
tidy.mixstrap <- function(x, conf.int = FALSE, conf.level = 0.95, conf.method = "perc", ...) {
  terms <- names(replicate_columns(x))
  stats <- x[["stats"]] %||% with_stats(x)$stats
  table <- tibble::tibble(term = terms, estimate = stats$observed, bias = stats$bias, std.error = stats$se)
  if (check_flag(conf.int)) {
    check_level(conf.level)
    limits <- stats::confint(x, level = conf.level, type = check_choice(conf.method, interval_types))
    table$conf.low <- limits$lower
    table$conf.high <- limits$upper
  }
  table
}

#' @rdname mixstrap-methods
#' @export
glance.mixstrap <- function(x, ...) {
  tibble::tibble(
    type = x$type,
    B = x$B,
    engine = x$engine,
    failed = sum(lengths(x$error) > 0),
    singular = sum(x$singular, na.rm = TRUE),
    not_converged = sum(!x$converged, na.rm = TRUE),
    nobs = nobs(x),
    df.residual = df.residual(x)
  )
}

#' @rdname mixstrap-methods
#' @export
nobs.mixstrap <- function(object, ...) {
  as.integer(row_count(object$model))
}

#' @rdname mixstrap-methods
#' @importFrom stats df.residual
#' @export
df.residual.mixstrap <- function(object, ...) {
  nobs(object) - as.integer(parameter_count(object$model))
}

#' @rdname mixstrap-methods
#' @export
vcov.mixstrap <- function(object, ...) {
  stats::cov(do.call(cbind, replicate_columns(object)), use = "pairwise.complete.obs")
}

#' @rdname mixstrap-methods
#' @export
as.data.frame.mixstrap <- function(x, row.names = NULL, optional = FALSE, ...) {
  if (is.data.frame(x$replicates)) {
    return(as.data.frame(x$replicates))
  }
  stats::setNames(data.frame(x$replicates), sub("^$", "value", term_labels(x$observed)))
}
