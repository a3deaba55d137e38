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
#' @return As for an lme4 fit. `ranef()` is a list with one data frame, and `plot()` a ggplot.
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
fixef.mixstrap_qif <- function(object, ...) {
  first_row(stored_design(object)$beta)
}

#' @rdname qif-methods
#' @export
ranef.mixstrap_qif <- function(object, ...) {
  design <- stored_design(object)
  stats::setNames(list(effects_frame(design, design$modes[[1]])), design$factors[[1]]$name)
}

#' @rdname qif-methods
#' @importFrom stats sigma
#' @export
sigma.mixstrap_qif <- function(object, ...) {
  stored_design(object)$sigma
}

#' @rdname qif-methods
#' @export
vcov.mixstrap_qif <- function(object, ...) {
  object$vcov
}

#' @importFrom stats nobs
#' @export
nobs.mixstrap_qif <- function(object, ...) {
  length(stored_design(object)$y)
}

#' @rdname qif-methods
#' @export
predict.mixstrap_qif <- function(object, newdata = NULL, type = c("link", "response"), re.form = NULL, ...) {
  check_no_dots(...)
  type <- check_choice(type, c("link", "response"))
  uses_effects(re.form)
  check_that(is.null(newdata) || is.data.frame(newdata), newdata, "a data frame")
  design <- stored_design(object)
  effects <- named_effects(design, re.form)
  rows <- check_seen(rows_at(object$parts, design, object$data, newdata, effects), cli::cli_warn)
  eta <- mapped_numbers(prediction_map(design, rows, effects), c(design$beta), unlist(design$modes))
  names(eta) <- if (is.null(newdata)) design$rows else row.names(newdata)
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
  stored_design(object)$y - stats::fitted(object)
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
  cat(
    "Mixed model fit by QIF: ",
    x$family$family,
    ", working correlation ",
    x$corstr,
    "\n",
    "Formula: ",
    deparse1(x$formula),
    "\n",
    nobs(x),
    " rows, ",
    nrow(effects),
    " subjects\n",
    "lambda1 = ",
    signif(x$lambda1, 4),
    if (!is.null(x$tuning)) " (tuned)",
    ", lambda2 = ",
    signif(x$lambda2, 4),
    if (is.null(stored_design(x)$family)) paste(", sigma =", signif(sigma(x), 4)),
    "\n\nFixed effects:\n",
    sep = ""
  )
  print(shown, digits = 4)
  cat("\nStandard deviations of the predicted random effects:\n")
  print(vapply(effects, stats::sd, 1), digits = 4)
  invisible(x)
}
