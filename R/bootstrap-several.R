#' Several fits at once
#'
#' A list of fits to the same rows is bootstrapped as one, with an `.f` that takes the list. That gives intervals for an
#' indirect effect, or for the difference between an effect on two responses. The fits must have the same outermost
#' clusters, and may include [lm()] and [glm()] fits, which take the clusters of the others.
#'
#' `"case"` and `"wild"` draw clusters, or their weights, once for all the fits. `"parametric"`, `"residual"` and
#' [bootstrap_confint()] draw each fit by itself, given its observed predictors. That is right only for a *chain*, in
#' which each fit has the response of every earlier one among its predictors, so other lists are refused.
#'
#' Separate fits cannot estimate a covariance between their random slopes, which would add to a mean indirect effect
#' (Bauer, Preacher and Gil 2006). If you need that, stack the responses in one model and use `"case"`.
#'
#' @param model A list of fitted models.
#' @param .f A function of such a list, as in [bootstrap()].
#' @param type A string: `"case"`, `"wild"`, `"parametric"` or `"residual"`.
#' @inheritParams bootstrap
#' @return As [bootstrap()]. With `.refit = FALSE`, a list with the drawn data of each fit.
#' @references Bauer, D. J., Preacher, K. J. and Gil, K. M. (2006). Conceptualizing and testing random indirect effects
#'   and moderated mediation in multilevel models. *Psychological Methods*, 11, 142-163.
#' @examples
#' pupils <- as.data.frame(nlme::MathAchieve)[1:800, ]
#' fits <- list(
#'   m = lme4::lmer(SES ~ Minority + (1 | School), pupils),
#'   y = lme4::lmer(MathAch ~ Minority + SES + (1 | School), pupils)
#' )
#' indirect <- function(fits) fixef(fits$m)[["MinorityYes"]] * fixef(fits$y)[["SES"]]
#' confint(bootstrap(fits, indirect, B = 99, seed = 1), type = "perc")
#' bootstrap_confint(fits, .f = indirect, B = 199, seed = 1)
#' @export
bootstrap.list <- function(
  model,
  .f = extract_parameters,
  type = "case",
  B = 1999,
  resample = NULL,
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  orig_data = NULL,
  .refit = TRUE,
  rbootnoise = 0,
  ...,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  check_that(is.null(orig_data) || is.data.frame(orig_data), orig_data, "a data frame")
  fit <- open_models(model, orig_data)
  .f <- as_statistic_function(.f, parent.frame())
  scheme <- check_joint(resolve_scheme(type, fit, given_options()), fit$members)
  B <- check_count(B)
  seed <- resolve_seed(seed, check_control(control))
  if (!check_flag(.refit)) {
    of_member <- function(member, seed) drawn_data(member, member_scheme(scheme, member), B, seed)
    return(stats::setNames(Map(of_member, fit$members, member_seeds(fit$members, scheme, seed)), names(model)))
  }
  call <- match.call()
  call[[1]] <- quote(bootstrap)
  run_bootstrap(fit, scheme, new_statistic(.f, fit, scheme, seed), B, control, call)
}

#' `scheme`, if it can draw from all the `members` of a list together
#' @noRd
check_joint <- function(scheme, members) {
  if (!draws_once(scheme) && (scheme$kind != "two-stage" || draws_rows(scheme))) {
    refuse(
      "The {scheme$label} bootstrap cannot draw from a list of fits.",
      i = 'Use {.code type = "case"}, {.code "wild"}, {.code "parametric"} or {.code "residual"}.'
    )
  }
  if (!draws_once(scheme)) {
    check_chain(members)
  }
  lapply(members, function(member) check_scheme_applies(scheme, member))
  inform_of_slopes(members)
  scheme
}

#' Warn if `.f` takes a model of one of the predictors of a `fit`, whose values a `scheme` leaves as they are
#' @noRd
warn_of_frozen <- function(.f, fit, scheme) {
  responses <- function(code) {
    own <- if (rlang::is_call(code, "~", 2)) all.vars(code[[2]])
    if (is.call(code)) c(own, unlist(lapply(as.list(code)[call_places(code)], responses)))
  }
  is_fit <- function(value) is.object(value) && is.call(quietly(stats::getCall(value)))
  named <- setdiff(all.vars(body(.f)), names(formals(.f)))
  models <- if (is_users(.f)) Filter(is_fit, lapply(named, function(name) quietly(get0(name, environment(.f)))))
  is_refitted <- draws_rows(scheme) && "update" %in% all.names(body(.f))
  found <- c(
    if (!draws_rows(scheme)) responses(body(.f)),
    if (!is_refitted) unlist(lapply(models, function(model) responses(quietly(model_formula(model)))))
  )
  frozen <- if (length(found) > 0) intersect(found, setdiff(fit$spec$covariates, responses(model_formula(fit$model))))
  if (length(frozen) > 0) {
    cli::cli_warn(
      c(
        "{.arg .f} uses a model of {.field {frozen}}, a predictor. That model is not drawn anew, so its uncertainty is
         left out.",
        i = "Give both fits as a list, as in {.help bootstrap.list}."
      ),
      class = "mixstrap_frozen"
    )
  }
}
