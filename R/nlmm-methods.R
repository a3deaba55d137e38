#' Methods for nonlinear fits
#'
#' `fixef()`, `coef()` and `vcov()` are on the natural scale of the parameters; effects of covariates, `ranef()` and
#' `VarCorr()` are on the transformed one. `ranef()` gives the conditional modes, each subject's most likely effects,
#' and `coef()` the subjects' parameters at them. `confint()` gives Wald intervals for the fixed effects: the estimate
#' plus or minus a multiple of its standard error, on the transformed scale. For better ones, and for the variances, use
#' [bootstrap()]. `conditional_samples()` draws each subject's random effects given their data, which unlike the modes
#' are not shrunk.
#'
#' `summary()` also gives the *shrinkage*: one minus the standard deviation of the modes over the fitted one, and the
#' same for the standardised residuals. Above about 30%, plots of the modes or of the residuals can mislead.
#'
#' For a table of events, values are those of its observations. A censored one has no residual. `simulate()` censors
#' again: a value at its row's limit stands for any beyond it. See also [plot.mixstrap_nlmm()] and
#' [anova.mixstrap_nlmm()].
#'
#' @param object,x,fit A result of [fit_nlmm()].
#' @param newdata A data frame, or `NULL` for the fitted rows. A subject that was not fitted gets effects of zero. For a
#'   fit to a table of events, it is such a table, and [pk_events()] says which of its rows get a prediction.
#' @param re.form `NULL` to use the random effects, or `NA` to leave them out.
#' @param type A string: `"response"`, or `"pearson"` to divide by the error's standard deviation.
#' @param parm A character or numeric vector that picks fixed effects. All by default.
#' @param level A number between 0 and 1.
#' @param nsim,n Whole numbers: how many draws.
#' @param seed A whole number, or `NULL`.
#' @param sigma Not used.
#' @param ... Not used.
#' @return As for an lme4 fit. `ranef()`, `coef()` and `VarCorr()` are lists with one element, named for the grouping
#'   factor. `tidy()` has a row for each of [mixed_parameters()]. `conditional_samples()` returns a tibble with `n` rows
#'   for each subject: `subject`, `draw`, and a column for each random effect. `augment()` returns the observations
#'   with the individual prediction `.fitted` and the population one `.fixed`. Without `newdata` it adds `.resid`,
#'   `.std.resid`, and any `.lower_limit` and `.upper_limit` of censoring.
#' @examples
#' fit <- fit_nlmm(circumference ~ SSlogis(age, Asym, xmid, scal), Orange,
#'   group = "Tree", start = c(Asym = 200, xmid = 700, scal = 350), random = "Asym", seed = 1
#' )
#' tidy(fit)
#' coef(fit)
#' augment(fit)
#' @name nlmm-methods
NULL

#' @rdname nlmm-methods
#' @export
fixef.mixstrap_nlmm <- function(object, ...) {
  first_row(stored_spec(object)$beta)
}

#' @rdname nlmm-methods
#' @export
ranef.mixstrap_nlmm <- function(object, ...) {
  stats::setNames(list(effects_frame(stored_spec(object), stored_spec(object)$modes[[1]])), object$group)
}

#' Each parameter's value on the transformed scale, in each row of `data`, before any offset
#'
#' @param subjects An integer vector: each row's subject, or `NA` for none.
#' @noRd
row_parameters <- function(object, data, subjects, matrices = fitted_covariates(object, data)) {
  beta <- fixef(object)
  effects <- ranef(object)[[1]]
  Map(
    function(name, intercept) {
      x <- matrices[[name]] %||% matrix(0, nrow(data), 0)
      eta <- effects[[name]][subjects] %||% 0
      intercept + as.vector(x %*% beta[colnames(x)]) + replace(eta, is.na(eta), 0)
    },
    names(object$start),
    transformed(beta[names(object$start)], object$transforms)
  )
}

#' The parameters on their natural scale, from their values `phi` as `row_parameters()` gives them
#' @noRd
natural_parameters <- function(object, data, phi) {
  Map(
    function(values, name) {
      offset <- eval(stored_spec(object)$nonlinear$compiled$sources[[offset_label(name)]] %||% 0, data, baseenv())
      links[[object$transforms[[name]]]][[2]](values + offset)
    },
    phi,
    names(phi)
  )
}

#' @rdname nlmm-methods
#' @export
coef.mixstrap_nlmm <- function(object, ...) {
  grouping <- stored_spec(object)$factors[[1]]
  subjects <- seq_along(grouping$levels)
  data <- take_rows(observed_rows(object), match(subjects, grouping$index))
  natural <- natural_parameters(object, data, row_parameters(object, data, subjects))
  stats::setNames(list(data.frame(natural, row.names = grouping$levels, check.names = FALSE)), object$group)
}

#' @rdname nlmm-methods
#' @export
VarCorr.mixstrap_nlmm <- function(x, sigma = 1, ...) {
  effects <- unlist(x$blocks)
  covariance <- matrix(0, length(effects), length(effects), dimnames = list(effects, effects))
  for (term in stored_spec(x)$terms) {
    covariance[term$effects, term$effects] <- tcrossprod(term_factor(term, stored_spec(x)$theta))
  }
  covariance <- structure(covariance, stddev = sqrt(diag(covariance)), correlation = stats::cov2cor(covariance))
  structure(stats::setNames(list(covariance), x$group), sc = 1, useSc = FALSE, class = "VarCorr.merMod")
}

#' @rdname nlmm-methods
#' @export
sigma.mixstrap_nlmm <- function(object, ...) {
  errors <- first_row(stored_spec(object)$errors)
  if (length(errors) > 1) errors else unname(errors)
}

#' @rdname nlmm-methods
#' @export
vcov.mixstrap_nlmm <- function(object, ...) {
  labels <- colnames(stored_spec(object)$beta)
  `dimnames<-`(stored_spec(object)$detail$vcov, list(labels, labels))
}

#' @rdname nlmm-methods
#' @export
confint.mixstrap_nlmm <- function(object, parm, level = 0.95, ...) {
  check_no_dots(...)
  beta <- fixef(object)
  probs <- c(1 - check_level(level), 1 + level) / 2
  limits <- mapply(
    function(value, se, coefficient) {
      link <- stats::make.link(coefficient$transform)
      centre <- link$linkfun(value)
      link$linkinv(centre + stats::qnorm(probs) * se / link$mu.eta(centre))
    },
    beta,
    sqrt(diag(stats::vcov(object))),
    stored_spec(object)$nonlinear$coefficients
  )
  rownames(limits) <- paste(100 * probs, "%")
  t(limits)[if (missing(parm)) TRUE else pick_terms(parm, names(beta)), , drop = FALSE]
}

#' @rdname nlmm-methods
#' @export
logLik.mixstrap_nlmm <- function(object, ...) {
  spec <- stored_spec(object)
  # A bootstrap replicate computes this only if it is asked.
  criterion <- if (is.na(spec$criterion)) engine_criterion(open_model(object)) else spec$criterion
  df <- length(spec$beta) - length(unique(object$fixed)) + length(spec$theta) + length(spec$errors)
  structure(-criterion / 2, df = df, nobs = length(spec$y), class = "logLik")
}

#' @rdname nlmm-methods
#' @export
nobs.mixstrap_nlmm <- function(object, ...) {
  length(stored_spec(object)$y)
}

#' @rdname nlmm-methods
#' @export
predict.mixstrap_nlmm <- function(object, newdata = NULL, re.form = NULL, ...) {
  check_no_dots(...)
  check_that(is.null(newdata) || is.data.frame(newdata), newdata, "a data frame")
  nlmm_predictions(object, newdata, uses_effects(re.form))
}

#' @param with_effects A flag: whether known subjects get their predicted effects.
#' @param shifts A matrix with a named column for some parameters, or `NULL`. The predictions are the mean over its
#'   rows, each of which is added to those parameters on their transformed scale.
#' @noRd
nlmm_predictions <- function(object, newdata, with_effects, shifts = NULL) {
  data <- newdata %||% object$data
  spec <- stored_spec(object)
  needed <- unlist(lapply(c(spec$nonlinear$compiled$sources, object$covariates), all.vars))
  absent <- setdiff(needed, c(names(data), varying_label(names(object$varying))))
  if (length(absent) > 0) {
    refuse("{.arg newdata} lacks {.field {absent}}.")
  }
  if (has_events(object)) {
    return(predict_events(object, newdata, with_effects, shifts))
  }
  data <- with_fitted_types(object, data)
  subjects <- if (!with_effects) {
    rep(NA_integer_, nrow(data))
  } else if (is.null(newdata)) {
    spec$factors[[1]]$index
  } else {
    clusters_at(spec, 1, object$data, data, emptyenv())
  }
  phi <- row_parameters(object, data, subjects)
  if (!is.null(newdata)) {
    # The formula's constants may be gone. The fit's own program does not need them.
    lapply(quietly(dosing_arguments(object, data, phi, list())), check_pk_arguments, nrow(data))
  }
  stats::setNames(evaluate_model(spec$nonlinear$compiled, data, phi, nrow(data), shifts), row.names(data))
}

#' @rdname nlmm-methods
#' @export
fitted.mixstrap_nlmm <- function(object, ...) {
  stats::predict(object)
}

#' @rdname nlmm-methods
#' @export
residuals.mixstrap_nlmm <- function(object, type = c("response", "pearson"), ...) {
  f <- stats::fitted(object)
  y <- replace(stored_spec(object)$y, censored_sides(stored_spec(object)) != 0, NA)
  if (check_choice(type, c("response", "pearson")) == "response") {
    return(y - f)
  }
  sd <- c(sigma_add = 0, sigma_prop = 0)
  sd[colnames(stored_spec(object)$errors)] <- sigma(object)
  (if (object$error == "exponential") log(y / f) else y - f) / sqrt(sd[[1]]^2 + (sd[[2]] * f)^2)
}

#' @rdname nlmm-methods
#' @importFrom stats simulate
#' @export
simulate.mixstrap_nlmm <- function(object, nsim = 1, seed = NULL, ...) {
  check_no_dots(...)
  bootstrap(object, type = "parametric", B = check_count(nsim), .refit = FALSE, seed = seed)
}

#' @rdname nlmm-methods
#' @export
conditional_samples <- function(fit, n = 100, seed = NULL) {
  check_that(inherits(fit, "mixstrap_nlmm"), fit, "a result of {.fn fit_nlmm}")
  n <- check_count(n)
  spec <- read_spec(fit)
  check_size(8 * as.double(n) * (length(spec$y) + length(spec$modes[[1]])), "Lower {.arg n}")
  effects <- rust_conditional(model_handle(open_model(fit)), n, resolve_seed(seed))$effects
  labels <- spec$factors[[1]]$levels
  tibble::tibble(
    subject = factor(rep(labels, each = n), labels),
    draw = rep(seq_len(n), length(labels)),
    tibble::as_tibble(`colnames<-`(t(effects), unlist(fit$blocks)))
  )
}
