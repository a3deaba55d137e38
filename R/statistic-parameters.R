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
#' is reported by its first two. A Tweedie power and the cut points of `ordbeta` are those of
#' `glmmTMB::family_params()`.
#'
#' The thresholds of a `clmm` fit come last, with the names and values that it prints. They also end its `fixef()`.
#'
#' In an `mmrm` fit, `sigma` is the SD of the first visit. Its correlations follow, and then the other SDs over `sigma`,
#' with any arm after a bar. The `range` of `sp_exp` is the distance at which the correlation is `1 / e`. A
#' meta-analysis has the SD of each random intercept, and no `sigma`.
#'
#' For a [fit_nlmm()] fit both give the fixed effects, `sd_ka`, `cor_V.CL`, `sigma_add` and `sigma_prop`.
#'
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls`, `glmmTMB`, `clmm`, `mmrm`, `rma` or [fit_nlmm()] fit. Or a list
#'   of fits, whose names then go before those of their parameters.
#' @return A named numeric vector.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' extract_parameters(fit)
#' mixed_parameters(fit)
#' @export
extract_parameters <- function(model) {
  reported_parameters(model, variance_table)
}

#' @rdname extract_parameters
#' @export
mixed_parameters <- function(model) {
  reported_parameters(model, parameter_table)
}

reported_parameters <- function(model, table_of) {
  if (!is_several(model)) {
    return(first_row(table_of(read_estimates(model))))
  }
  of_member <- function(own) if (is_unclustered(own)) stats::coef(own) else reported_parameters(own, table_of)
  unlist(stats::setNames(lapply(model, of_member), member_labels(model)))
}
