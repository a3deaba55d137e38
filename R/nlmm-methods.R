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
#' `residuals(type = "npde")` gives *normalised prediction distribution errors* (Brendel et al. 2006). A subject's
#' responses are freed of their correlation, and each is ranked among at least 1,000 simulated ones, from the fit's own
#' seed. Under the model they are standard normal, whatever the shrinkage. A censored value is first replaced by a
#' simulated one beyond its limit (Nguyen et al. 2012). Counts are ranked as they are, with ties broken at random.
#'
#' `simulate(newdata = )` draws a new regimen or design, in new subjects and on new occasions, with no censoring. For a
#' band that allows for the uncertainty of the parameters, see [predict.mixstrap()].
#'
#' For a table of events, values are those of its observations. A censored one has no other residual. `simulate()`
#' censors again: a value at its row's limit stands for any beyond it. See also [plot.mixstrap_nlmm()] and
#' [anova.mixstrap_nlmm()].
#'
#' @param object,x,fit A result of [fit_nlmm()].
#' @param newdata A data frame, or `NULL` for the fitted rows. A subject or an occasion that was not fitted gets effects
#'   of zero. For a fit to a table of events, it is such a table, and [pk_events()] says which of its rows get a
#'   prediction.
#' @param re.form `NULL` to use the random effects, or `NA` to leave them out.
#' @param type A string: `"response"`, `"pearson"` to divide by the error's standard deviation, or `"npde"`.
#' @param parm A character or numeric vector that picks fixed effects. All by default.
#' @param level A number between 0 and 1.
#' @param nsim,n Whole numbers: how many draws.
#' @param seed A whole number, or `NULL`.
#' @param sigma Not used.
#' @param ... Not used.
#' @return As for an lme4 fit. `ranef()`, `coef()` and `VarCorr()` are lists with one element, named for the grouping
#'   factor; the first and the last have a second for any occasions. `tidy()` has a row for each of
#'   [mixed_parameters()]. `conditional_samples()` returns a tibble with `n` rows for each subject: `subject`, `draw`,
#'   and a column for each of its own random effects. `augment()` returns the observations with the individual
#'   prediction `.fitted` and the population one `.fixed`. Without `newdata` it adds `.resid`, `.std.resid`, `.npde`,
#'   and any `.lower_limit` and `.upper_limit` of censoring.
#' @references Brendel K, Comets E, Laffont C, Laveille C, Mentré F (2006). Metrics for external model evaluation with
#'   an application to the population pharmacokinetics of gliclazide. *Pharmaceutical Research*.
#'
#'   Nguyen THT, Comets E, Mentré F (2012). Extension of NPDE for evaluation of nonlinear mixed effect models in
#'   presence of data below the quantification limit with applications to HIV dynamic model. *Journal of
#'   Pharmacokinetics and Pharmacodynamics*.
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
  spec <- stored_spec(object)
  labels <- list(spec$factors[[1]]$levels, unlist(object$blocks))
  effects <- list(`dimnames<-`(t(spec$modes[[1]][seq_along(labels[[2]]), , drop = FALSE]), labels))
  if (!is.null(object$occasions)) {
    occasions <- fitted_occasions(object)
    effects[[2]] <- `rownames<-`(occasions$effects, paste0(labels[[1]][occasions$subject], ":", occasions$label))
  }
  stats::setNames(lapply(effects, as.data.frame), c(object$group, object$occasions$column))
}

#' The parameters on their natural scale, from their values `phi` as `typical_parameters()` gives them
#' @noRd
natural_parameters <- function(object, data, phi) {
  Map(
    function(values, name) {
      offset <- eval(stored_spec(object)$nonlinear$compiled$sources[[offset_label(name)]] %||% 0, data, baseenv())
      links[[object$transforms[[name]]]][[2]](values + offset)
    },
    phi[names(object$start)],
    names(object$start)
  )
}

#' @rdname nlmm-methods
#' @export
coef.mixstrap_nlmm <- function(object, ...) {
  grouping <- stored_spec(object)$factors[[1]]
  data <- take_rows(observed_rows(object), match(seq_along(grouping$levels), grouping$index))
  phi <- typical_parameters(object, nrow(data), fitted_covariates(object, data))
  effects <- ranef(object)[[1]]
  phi[names(effects)] <- Map(`+`, phi[names(effects)], effects)
  natural <- natural_parameters(object, data, phi)
  stats::setNames(list(data.frame(natural, row.names = grouping$levels, check.names = FALSE)), object$group)
}

#' @rdname nlmm-methods
#' @export
VarCorr.mixstrap_nlmm <- function(x, sigma = 1, ...) {
  spec <- stored_spec(x)
  of_group <- function(group) {
    terms <- Filter(function(term) term$group == group, spec$terms)
    effects <- unlist(lapply(terms, `[[`, "effects"))
    covariance <- matrix(0, length(effects), length(effects), dimnames = list(effects, effects))
    for (term in terms) {
      covariance[term$effects, term$effects] <- tcrossprod(term_factor(term, spec$theta))
    }
    structure(covariance, stddev = sqrt(diag(covariance)), correlation = stats::cov2cor(covariance))
  }
  groups <- stats::setNames(nm = c(x$group, x$occasions$column))
  structure(lapply(groups, of_group), sc = 1, useSc = FALSE, class = "VarCorr.merMod")
}

#' @rdname nlmm-methods
#' @export
sigma.mixstrap_nlmm <- function(object, ...) {
  errors <- first_row(stored_spec(object)$errors)
  if (length(errors) > 1) errors else c(unname(errors), 1)[1]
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

#' @rdname nlmm-methods
#' @export
fitted.mixstrap_nlmm <- function(object, ...) {
  stats::predict(object)
}

#' @rdname nlmm-methods
#' @export
residuals.mixstrap_nlmm <- function(object, type = c("response", "pearson", "npde"), ...) {
  type <- check_choice(
    if (!identical(type, c("response", "pearson"))) type,
    c("response", "pearson", "npde"),
    name = "type"
  )
  spec <- stored_spec(object)
  f <- stats::fitted(object)
  error <- row_errors(spec)
  y <- replace(spec$y, censored_sides(spec) != 0 | error == "loglik", NA)
  residuals <- y - f
  if (type != "pearson") {
    return(if (type == "npde") stats::setNames(npde(object), names(f)) else residuals)
  }
  logged <- error == "exponential"
  residuals[logged] <- log(y[logged] / f[logged])
  residuals / error_sds(spec, f, spec_endpoints(spec), spec$weights)
}

#' @rdname nlmm-methods
#' @importFrom stats simulate
#' @export
simulate.mixstrap_nlmm <- function(object, nsim = 1, seed = NULL, ..., newdata = NULL) {
  check_no_dots(...)
  check_that(is.null(newdata) || is.data.frame(newdata), newdata, "a data frame")
  check_drawable(stored_spec(object), "draws")
  if (is.null(newdata)) {
    return(bootstrap(object, type = "parametric", B = check_count(nsim), .refit = FALSE, seed = seed))
  }
  simulate_new(object, newdata, check_count(nsim), resolve_seed(seed))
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
