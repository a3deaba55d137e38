#' Build a bootstrap from its two stages
#'
#' A mixed model has variation between clusters and within them, and each can be resampled in its own way.
#' `boot_scheme()` names a pair, for the `type` of any function. It also takes one type of [bootstrap()] alone, and
#' carries that type's options, as in `boot_scheme("wild", aux.dist = "webb")`.
#'
#' A replicate's response is \eqn{y^* = X\hat\beta + Zb^* + e^*}. `between` chooses \eqn{b^*}:
#' * `"none"`: each cluster keeps its predicted effects.
#' * `"case"`: outermost clusters are drawn with replacement, each with its design and predicted effects.
#' * `"residual"`: drawn with replacement from the predictions, once they are reflated (see below).
#' * `"parametric"`: drawn from the fitted normal law.
#' * `"conditional"`: drawn from the laws of the effects given the data.
#'
#' `within` chooses \eqn{e^*}:
#' * `"none"`: each row keeps its residual. This needs `between = "case"`, and is the cases bootstrap.
#' * `"global"`: drawn from all reflated residuals.
#' * `"individual"`: drawn from the reflated residuals of the row's own innermost cluster.
#' * `"parametric"`, `"conditional"`: as above.
#'
#' Thai et al. (2013) call these none, case, \eqn{\eta} and \eqn{P\eta}, and GR, IR and PR. Their tables need
#' `divisor = "n-1"`. They found that `between = "none"`, and `"case"` with new errors, give intervals that
#' cover too seldom; such a scheme says so when printed.
#'
#' @section Reflation:
#' Predictions are shrunk toward zero. Reflation centres them and maps them linearly so that their empirical
#' covariance \eqn{S} equals the fitted \eqn{\Omega}. `"cholesky"` multiplies each by
#' \eqn{L_\Omega L_S^{-1}} (Carpenter, Goldstein and Rasbash 2003). `"eigen"` multiplies by
#' \eqn{V_\Omega D_\Omega^{1/2} D_S^{-1/2} V_S^\top} (Thai et al. 2014), with each eigenvector of \eqn{S} matched
#' in direction and sign to one of \eqn{\Omega}, which keeps the sign of any skewness. Singular matrices need no
#' special care.
#'
#' @section Conditional draws:
#' The conditional bootstrap (Kaisaridi, Ursino and Comets 2026) draws effects and errors from their laws given the
#' data. Those are not shrunk, so nothing is reflated. For a linear model the laws are normal and the draws exact.
#'
#' By default the laws of all clusters are pooled, and the pool is centred. That is how the package saemix draws the
#' effects, and the errors are pooled here in the same way. Kaisaridi et al. describe draws within each subject, which
#' is `pool = "subject"`. It too is centred over all clusters, as centring each would remove the spread between them.
#'
#' With `pool = "subject"` each cluster
#' stays near its own estimate, and intervals for fixed effects are far too narrow. On the design of `sleepstudy`
#' (1,000 data sets, `B = 499`), its 95% percentile intervals covered the intercept in 78% and the slope in 70% of
#' them. With `pool = "population"` both were covered in 92%.
#'
#' @param between,within Strings: how the two stages are drawn.
#' @param reflate A string: how predictions and residuals are reflated.
#' @param divisor A string: what the empirical covariance of `n` values is divided by.
#' @param pool A string: where conditional draws come from.
#' @param ... Any of `resample`, `reb_type`, `hccme`, `aux.dist`, `rbootnoise` and `strata`, as in [bootstrap()].
#' @return An object of class `mixstrap_scheme`.
#' @references Thai H-T, Mentré F, Holford NHG, Veyrat-Follet C, Comets E (2013). A comparison of bootstrap
#'   approaches for estimating uncertainty of parameters in linear mixed-effects models. *Pharmaceutical
#'   Statistics*.
#'
#'   Thai H-T, Mentré F, Holford NHG, Veyrat-Follet C, Comets E (2014). Evaluation of bootstrap methods for
#'   estimating uncertainty of parameters in nonlinear mixed-effects models: a simulation study in population
#'   pharmacokinetics. *Journal of Pharmacokinetics and Pharmacodynamics*.
#'
#'   Kaisaridi S, Ursino M, Comets E (2026). Conditional bootstrap for non-linear mixed effects models.
#'   arXiv:2605.02534.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' scheme <- boot_scheme("residual", "individual", reflate = "eigen")
#' bootstrap(fit, mixed_parameters, type = scheme, B = 500, seed = 1)
#'
#' boot_scheme("none", "global")
#' @export
boot_scheme <- function(
  between = c("none", "case", "residual", "parametric", "conditional"),
  within = c("none", "global", "individual", "parametric", "conditional"),
  reflate = c("cholesky", "eigen", "none"),
  divisor = c("n", "n-1"),
  pool = c("population", "subject"),
  ...
) {
  options <- given_options(list(...))
  if (rlang::is_string(between, c("wild", "reb"))) {
    check_that(nargs() == 1 + ...length(), between, "a stage, if {.arg within} or a reflation is given")
    return(structure(list(kind = between, label = between), options = options, class = "mixstrap_scheme"))
  }
  if (missing(within) && rlang::is_string(between)) {
    within <- switch(between, residual = "global", parametric = , conditional = between, "none")
  }
  given <- list(between = between, within = within, reflate = reflate, divisor = divisor, pool = pool)
  scheme <- Map(check_choice, given, lapply(formals(boot_scheme)[names(given)], eval), name = names(given))
  if (scheme$within == "none" && scheme$between != "case") {
    refuse(
      'With {.code within = "none"}, {.arg between} must be {.val case}, not {.val {scheme$between}}.',
      i = "Otherwise every replicate has the same residuals. Choose how to draw them with {.arg within}."
    )
  }
  if (scheme$between %in% c("none", "case") && scheme$within == "conditional") {
    refuse(
      '{.code within = "conditional"} needs new random effects, which {.code between = "{scheme$between}"} keeps.',
      i = 'Use {.code between = "conditional"}.'
    )
  }
  if (scheme$pool == "subject" && !"conditional" %in% c(scheme$between, scheme$within)) {
    refuse('{.code pool = "subject"} applies to conditional draws only.', i = "Leave {.arg pool} out.")
  }
  kind <- if (scheme$within == "none") "case" else "two-stage"
  structure(c(scheme, kind = kind, label = scheme_label(scheme)), options = options, class = "mixstrap_scheme")
}

scheme_options <- c("resample", "reb_type", "hccme", "aux.dist", "rbootnoise", "strata")

#' The options of a scheme that are set in a list, or else among the arguments of the calling function
#' @noRd
given_options <- function(options = mget(scheme_options, parent.frame(), ifnotfound = list(NULL))) {
  do.call(check_no_dots, options[!rlang::names2(options) %in% scheme_options])
  if (check_number(options[["rbootnoise"]] %||% 0, 0, 1, "rbootnoise") == 0) {
    options$rbootnoise <- NULL
  }
  options <- Filter(Negate(is.null), options)
  if (length(options) > 0) options
}

#' The name of the type that a scheme equals, or else its stages and whatever is not a default
#' @noRd
scheme_label <- function(scheme) {
  stages <- paste0(scheme$between, "/", scheme$within)
  named <- c(
    "case/none" = "case",
    "residual/global" = "residual",
    "parametric/parametric" = "parametric",
    "conditional/conditional" = "conditional"
  )
  reflated <- scheme$between == "residual" || scheme$within %in% c("global", "individual")
  options <- c(
    if (reflated) switch(scheme$reflate, eigen = "eigen", none = "not reflated"),
    if (reflated && scheme$reflate != "none" && scheme$divisor == "n-1") "n-1",
    if (scheme$pool == "subject") "by subject"
  )
  paste0(
    if (stages %in% names(named)) named[[stages]] else stages,
    if (length(options) > 0) paste0(" (", toString(options), ")")
  )
}

#' What is known against a scheme; `NULL` if nothing
#' @param scheme A `mixstrap_scheme`.
#' @param nonlinear A flag: whether it was used on a nonlinear fit.
#' @noRd
scheme_caution <- function(scheme, nonlinear = FALSE) {
  if (identical(scheme$between, "none")) {
    "This scheme ignores the variation between clusters: Thai et al. (2013) found that its intervals undercover."
  } else if (identical(scheme$between, "case") && scheme$within != "none") {
    paste(
      "This scheme keeps shrunken random effects: Thai et al. (2013) found that its intervals for their",
      "standard deviations undercover."
    )
  } else if (isTRUE(scheme$crossed)) {
    "Cases of crossed factors repeat rows, which makes sigma too low and the SDs of effects too high; see ?bootstrap."
  } else if (identical(scheme$pool, "subject")) {
    "This scheme keeps each cluster near its own estimate, so its intervals for fixed effects undercover."
  } else if (nonlinear && isTRUE(scheme$within %in% c("global", "individual"))) {
    "Resampled residuals of a nonlinear fit can bias its error and the SDs of its effects; see ?bootstrap."
  }
}

#' @export
print.mixstrap_scheme <- function(x, ...) {
  cat("Bootstrap scheme: ", x$label, "\n", sep = "")
  cat(sprintf("  between clusters: %s\n  within clusters:  %s\n", x$between, x$within))
  cat(sprintf("  %s: %s\n", names(attr(x, "options")), vapply(attr(x, "options"), describe, "")), sep = "")
  writeLines(strwrap(scheme_caution(x)))
  invisible(x)
}

#' The names of the optional arguments that a scheme uses
#' @noRd
options_of <- function(scheme) {
  c(
    switch(scheme$kind, case = "resample", reb = "reb_type", wild = c("hccme", "aux.dist")),
    if (identical(scheme$between, "residual")) "rbootnoise",
    if (any(c(scheme$between, scheme$within) %in% c("case", "residual", "conditional", "global"))) "strata"
  )
}
