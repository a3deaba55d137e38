# A nonlinear fit in tables, and in print.

#' @rdname nlmm-methods
#' @export
tidy.mixstrap_nlmm <- function(x, ...) {
  se <- sqrt(c(diag(stats::vcov(x)), diag(variance_vcov(stored_spec(x)))))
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
  fixed <- seq_along(stored_spec(object)$beta)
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
  effects <- unlist(Map(
    function(modes, own) vapply(modes, stats::sd, 1) / attr(own, "stddev"),
    ranef(fit),
    VarCorr(fit)
  ))
  names(effects) <- c(unlist(fit$blocks), sub("^sd_", "", occasion_terms(fit$occasions)))
  errors <- tapply(stats::residuals(fit, "pearson"), spec_endpoints(stored_spec(fit)), stats::sd, na.rm = TRUE)
  labels <- if (length(errors) > 1) paste0("residual.", names(fit$error)) else "residual"
  1 - c(effects, stats::setNames(c(errors), labels)[is_normal(fit$error)])
}

#' @rdname nlmm-methods
#' @export
augment.mixstrap_nlmm <- function(x, newdata = NULL, ...) {
  check_no_dots(...)
  columns <- list(.fitted = stats::predict(x, newdata), .fixed = stats::predict(x, newdata, re.form = NA))
  if (is.null(newdata)) {
    limits <- stored_spec(x)$nonlinear$limits[c("lower", "upper")]
    columns[c(".resid", ".std.resid", ".npde")] <- lapply(
      c("response", "pearson", "npde"),
      stats::residuals,
      object = x
    )
    columns[sprintf(".%s_limit", names(limits))] <- limits
  }
  rows <- if (is.null(newdata)) observed_rows(x) else predicted_rows(x, newdata)$shown
  tibble::as_tibble(replace(rows, names(columns), lapply(columns, unname)))
}

#' @export
print.mixstrap_nlmm <- function(x, shown = mixed_parameters(x), ...) {
  censored <- sum(censored_sides(stored_spec(x)) != 0)
  formula <- if (has_system(x$formula)) sub("^    ", "  ", deparse(x$formula, 110)) else deparse1(x$formula)
  rows <- paste(nobs(x), if (has_events(x)) "observations" else "rows")
  rows <- paste0(rows, if (censored > 0) sprintf(" (%d censored)", censored))
  subjects <- length(stored_spec(x)$factors[[1]]$levels)
  errors <- paste0(x$error, ifelse(is_normal(x$error), " error", " outcomes"))
  errors[x$error == "loglik"] <- "a given log-likelihood"
  writeLines(c(
    paste(
      "Nonlinear mixed model fit by SAEM, with",
      paste0(errors, sprintf(" (%s)", names(x$error)), collapse = " and ")
    ),
    paste("Formula:", paste(formula, collapse = "\n")),
    sprintf("%s, %d subjects; -2 log L = %.1f, AIC = %.1f", rows, subjects, -2 * stats::logLik(x), stats::AIC(x)),
    if (!is.null(x$occasions)) sprintf("%d occasions, by %s", nrow(fitted_occasions(x)), x$occasions$column),
    paste("Transforms:", toString(paste(names(x$transforms), x$transforms))),
    if (length(x$fixed) > 0) paste("Held at their start:", toString(x$fixed)),
    ""
  ))
  print(shown, digits = 4)
  invisible(x)
}
