#' Methods for fits by quadratic inference functions (QIF)
#'
#' `sigma()` is the root mean squared residual of a Gaussian fit. `vcov()` is a sandwich estimate over subjects, at
#' fixed penalties, that allows for the random effects being estimated.
#'
#' `plot(x)` draws the tuning curve. `plot(x, y)` sets the predicted random effects against the empirical Bayes ones of
#' `y`, as in Wang (2019). Points on the diagonal are subjects whose prediction does not hang on a normal law.
#'
#' @param object,x A result of [fit_qif()].
#' @param y A fit to the same subjects that [eb_ranef()] takes; or `NULL`.
#' @param newdata A data frame, or `NULL` for the fitted rows. A subject that was not fitted gets effects of zero.
#' @param type A string: the scale of the prediction.
#' @param re.form `NULL` to use the random effects, or `NA` to leave them out.
#' @param ... Not used.
#' @return As for an lme4 fit. `ranef()` gives a list with one data frame, `tidy()` the fixed effects, and `plot()` a
#'   ggplot.
#' @inherit ranef_normal references
#' @examples
#' fit <- fit_qif(Reaction ~ Days + (Days | Subject), lme4::sleepstudy, time = "Days", lambda1 = 2)
#' fixef(fit)
#' predict(fit, data.frame(Subject = "308", Days = 10))
#' plot(fit, lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy))
#' @name qif-methods
NULL

#' @rdname qif-methods
#' @export
fixef.mixstrap_qif <- fixef.mixstrap_nlmm

#' @rdname qif-methods
#' @export
ranef.mixstrap_qif <- function(object, ...) {
  spec <- stored_spec(object)
  stats::setNames(list(effects_frame(spec, spec$modes[[1]])), spec$factors[[1]]$name)
}

#' @rdname qif-methods
#' @importFrom stats sigma
#' @export
sigma.mixstrap_qif <- function(object, ...) {
  stored_spec(object)$sigma
}

#' @rdname qif-methods
#' @export
vcov.mixstrap_qif <- function(object, ...) {
  object$vcov
}

#' @importFrom stats nobs
#' @export
nobs.mixstrap_qif <- nobs.mixstrap_nlmm

#' @rdname qif-methods
#' @export
predict.mixstrap_qif <- function(object, newdata = NULL, type = c("link", "response"), re.form = NULL, ...) {
  check_no_dots(...)
  type <- check_choice(type, c("link", "response"))
  uses_effects(re.form)
  check_that(is.null(newdata) || is.data.frame(newdata), newdata, "a data frame")
  spec <- stored_spec(object)
  effects <- named_effects(spec, re.form)
  rows <- check_seen(rows_at(object$parts, spec, object$data, newdata, effects), cli::cli_warn)
  eta <- mapped_numbers(prediction_map(spec, rows, effects), c(spec$beta), unlist(spec$modes))
  names(eta) <- if (is.null(newdata)) spec$rows else row.names(newdata)
  if (type == "response") object$family$linkinv(eta) else eta
}

#' @rdname qif-methods
#' @export
fitted.mixstrap_qif <- function(object, ...) {
  stats::predict(object, type = "response")
}

#' @rdname qif-methods
#' @export
residuals.mixstrap_qif <- function(object, ...) {
  stored_spec(object)$y - stats::fitted(object)
}

#' @rdname qif-methods
#' @export
summary.mixstrap_qif <- function(object, ...) {
  se <- sqrt(diag(object$vcov))
  coefficients <- cbind(Estimate = fixef(object), `Std. Error` = se, `z value` = fixef(object) / se)
  structure(list(fit = object, coefficients = coefficients), class = "mixstrap_summary")
}

#' @export
print.mixstrap_summary <- function(x, ...) {
  print(x$fit, shown = x$shown %||% x$coefficients)
  if (!is.null(x$shrinkage)) {
    cat("\nShrinkage (%):\n")
    print(round(100 * x$shrinkage, 1))
  }
  invisible(x)
}

#' @export
print.mixstrap_qif <- function(x, shown = fixef(x), ...) {
  check_format(x)
  effects <- ranef(x)[[1]]
  lambda1 <- paste0(signif(x$lambda1, 4), if (!is.null(x$tuning)) " (tuned)")
  numbers <- c(lambda1 = lambda1, signif(c(lambda2 = x$lambda2, sigma = if (stored_spec(x)$scaled) sigma(x)), 4))
  cat(sprintf("Mixed model fit by QIF: %s, working correlation %s\n", x$family$family, x$corstr))
  cat(sprintf("Formula: %s\n%d rows, %d subjects\n", deparse1(x$formula), nobs(x), nrow(effects)))
  cat(toString(paste(names(numbers), "=", numbers)), "\n\nFixed effects:\n", sep = "")
  print(shown, digits = 4)
  cat("\nStandard deviations of the predicted random effects:\n")
  print(vapply(effects, stats::sd, 1), digits = 4)
  invisible(x)
}

#' @rdname qif-methods
#' @export
tidy.mixstrap_qif <- function(x, ...) {
  tibble::tibble(term = names(fixef(x)), estimate = unname(fixef(x)), std.error = unname(sqrt(diag(x$vcov))))
}
