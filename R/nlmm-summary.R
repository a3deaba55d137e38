# A nonlinear fit in tables, and in print.

#' @rdname nlmm-methods
#' @export
tidy.mixstrap_nlmm <- function(x, ...) {
  se <- sqrt(c(diag(stats::vcov(x)), diag(variance_vcov(stored_design(x)))))
  estimates <- mixed_parameters(x)
  tibble::tibble(term = names(estimates), estimate = unname(estimates), std.error = unname(replace(se, is.nan(se), NA)))
}

#' @rdname nlmm-methods
#' @export
summary.mixstrap_nlmm <- function(object, ...) {
  table <- tidy(object)
  coefficients <- cbind(
    Estimate = table$estimate,
    `Std. Error` = table$std.error,
    `RSE %` = 100 * table$std.error / abs(table$estimate)
  )
  rownames(coefficients) <- table$term
  fixed <- seq_along(stored_design(object)$beta)
  structure(
    list(
      fit = object,
      coefficients = coefficients[fixed, , drop = FALSE],
      shown = coefficients,
      shrinkage = shrinkage(object)
    ),
    class = "mixstrap_summary"
  )
}

#' For each random effect and for the errors, the share of the fitted standard deviation that the estimates lack
#' @noRd
shrinkage <- function(fit) {
  effects <- vapply(ranef(fit)[[1]], stats::sd, 1) / attr(VarCorr(fit)[[1]], "stddev")
  1 - c(effects, residual = stats::sd(stats::residuals(fit, "pearson"), na.rm = TRUE))
}

#' @rdname nlmm-methods
#' @export
augment.mixstrap_nlmm <- function(x, newdata = NULL, ...) {
  check_no_dots(...)
  columns <- list(.fitted = stats::predict(x, newdata), .fixed = stats::predict(x, newdata, re.form = NA))
  if (is.null(newdata)) {
    limits <- stored_design(x)$nonlinear$limits
    columns[c(".resid", ".std.resid")] <- lapply(c("response", "pearson"), stats::residuals, object = x)
    columns[sprintf(".%s_limit", names(limits))] <- limits
  }
  rows <- if (is.null(newdata)) observed_rows(x) else predicted_rows(x, newdata)$shown
  tibble::as_tibble(replace(rows, names(columns), lapply(columns, unname)))
}

#' @export
print.mixstrap_nlmm <- function(x, shown = mixed_parameters(x), ...) {
  censored <- sum(censored_sides(stored_design(x)) != 0)
  formula <- if (has_system(x$formula)) sub("^    ", "  ", deparse(x$formula, 110)) else deparse1(x$formula)
  cat(
    "Nonlinear mixed model fit by SAEM, with ",
    x$error,
    " error\n",
    "Formula: ",
    paste(formula, collapse = "\n"),
    "\n",
    nobs(x),
    if (has_events(x)) " observations" else " rows",
    if (censored > 0) sprintf(" (%d censored)", censored),
    ", ",
    length(stored_design(x)$factors[[1]]$levels),
    " subjects; -2 log L = ",
    sprintf("%.1f", -2 * stats::logLik(x)),
    ", AIC = ",
    sprintf("%.1f", stats::AIC(x)),
    "\n",
    "Transforms: ",
    toString(paste(names(x$transforms), x$transforms)),
    if (length(x$fixed) > 0) paste0("\nHeld at their start: ", toString(x$fixed)),
    "\n\n",
    sep = ""
  )
  print(shown, digits = 4)
  invisible(x)
}
