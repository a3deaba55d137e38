#' The parameters of a mixed model as a named vector
#'
#' Both functions are meant for the `.f` of [bootstrap()], which then takes them straight from the engine's
#' output and builds no model objects.
#'
#' `extract_parameters()` gives the fixed effects and the variances, with the names that lmeresampler uses.
#' For lme4 fits these are `beta1`, `beta2`, ..., `vc1`, ..., with the residual variance last. For `lme` fits
#' they are `beta.(Intercept)`, ..., `vc.(Intercept)`, ..., and `vc<k>` for the residual; with several levels,
#' outermost first, the level follows a bar.
#'
#' `mixed_parameters()` gives the fixed effects by name, then the standard deviations and correlations of each
#' term, as in `sd_(Intercept)|Subject` and `cor_Days.(Intercept)|Subject`, then `sigma`. A correlation is `NA`
#' where one of its standard deviations is zero. A structured term has all its entries, even those that are equal.
#'
#' The estimated parameters of an `lme` or `gls` fit's errors follow `sigma`, on the scale on which nlme prints them:
#' `corStruct.Phi`, `corStruct.cor(1,2)`, `varStruct.power`, `varStruct.Female` and so on. Those held fixed are left
#' out. With `varIdent()`, `sigma` is that of the original fit's reference stratum in every replicate.
#'
#' The parameters of a family come last. `sigma` is that of a Gaussian, Gamma or inverse Gaussian response. `dispersion`
#' is the size of a `glmer.nb()` fit, and what `sigma()` gives for any other glmmTMB family. The coefficients of a
#' `dispformula` and a `ziformula` are `disp.(Intercept)`, `zi.(Intercept)` and so on. For a glmmTMB fit,
#' `extract_parameters()` has lme4's names, and ends with these too. A glmmTMB term with a structure and over 20 effects
#' is reported by its first two.
#'
#' For a [fit_nlmm()] fit both give the fixed effects, `sd_ka`, `cor_V.CL`, `sigma_add` and `sigma_prop`.
#'
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls`, `glmmTMB` or [fit_nlmm()] fit.
#' @return A named numeric vector.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' extract_parameters(fit)
#' mixed_parameters(fit)
#' @export
extract_parameters <- function(model) {
  first_row(variance_table(read_estimates(model)))
}

#' @rdname extract_parameters
#' @export
mixed_parameters <- function(model) {
  first_row(parameter_table(read_estimates(model)))
}

first_row <- function(table) {
  stats::setNames(table[1, ], colnames(table))
}

#' The names of a model's parameters
#'
#' @param terms A list from `lay_out_terms()`.
#' @param p A whole number: how many fixed effects there are.
#' @param scaled A flag: whether the model has a `sigma`.
#' @return A list: the names of the `sd_cor` in `mixed_parameters()`, and all those of `extract_parameters()`, as
#'   `variances`. An adapter may rename them, and add the names of `errors` to the second. Without `variances`, both
#'   functions report the same. `fixed` names any `errors` that `fixef()` also gives.
#' @noRd
parameter_labels <- function(terms, p, scaled) {
  entries <- term_entries(terms)
  is_sd <- entries$row == entries$column
  pairs <- ifelse(is_sd, paste0("sd_", entries$row), paste0("cor_", entries$row, ".", entries$column))
  list(
    sd_cor = make.unique(paste0(pairs, "|", entries$group, recycle0 = TRUE)),
    variances = names(c(beta = numeric(p), vc = numeric(sum(is_sd) + scaled)))
  )
}

#' The standard deviations and correlations of all terms, in the model's order
#'
#' @param estimates A list as `read_estimates()` gives, with any number of rows.
#' @return A matrix with named columns. Its attribute `effect` names the effect of each standard deviation, and is
#'   `NA` for a correlation; `group` names each column's factor; `at` is its place in `theta`.
#' @noRd
sd_cor_table <- function(estimates) {
  entries <- term_entries(estimates$terms)
  sizes <- lengths(lapply(estimates$terms, `[[`, "effects"))
  unit <- if (estimates$relative) estimates$sigma else rep(1, length(estimates$sigma))
  table <- unwrap(.Call(wrap__rs_sd_cor, estimates$theta[, entries$at, drop = FALSE], unit, sizes))
  table[is.nan(table)] <- NA
  colnames(table) <- estimates$labels$sd_cor
  effect <- ifelse(entries$row == entries$column, entries$row, NA)
  structure(table, effect = effect, group = entries$group, at = entries$at)
}

#' `mixed_parameters()` for each row of `estimates`
#' @noRd
parameter_table <- function(estimates) {
  cbind(estimates$beta, sd_cor_table(estimates), if (estimates$scaled) cbind(sigma = estimates$sigma), estimates$errors)
}

#' `extract_parameters()` for each row of `estimates`
#' @noRd
variance_table <- function(estimates) {
  if (is.null(estimates$labels$variances)) {
    return(parameter_table(estimates))
  }
  sd_cor <- sd_cor_table(estimates)
  variances <- sd_cor[, !is.na(attr(sd_cor, "effect")), drop = FALSE]^2
  table <- cbind(estimates$beta, variances, if (estimates$scaled) estimates$sigma^2, estimates$errors)
  `colnames<-`(table[, seq_along(estimates$labels$variances), drop = FALSE], estimates$labels$variances)
}

#' The asymptotic covariance matrix of the standard deviations and correlations, and then of the errors' parameters
#'
#' @param design A description with the `detail` of an engine.
#' @noRd
variance_vcov <- function(design) {
  sizes <- unlist(lapply(design$factors, `[[`, "blocks"))
  given <- design$detail$variance_vcov
  unwrap(.Call(wrap__rs_reported_vcov, engine_parameters(design), sizes, engine_errors(design), given))
}
