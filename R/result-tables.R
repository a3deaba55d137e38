#' Tables and marginal effects by other packages
#'
#' A result of [bootstrap()] can stand for its model in `parameters::model_parameters()`, and in `avg_predictions()`,
#' `avg_comparisons()` and `avg_slopes()` of marginaleffects, whatever its `.f` was. The estimates are the fit's, and
#' their covariance is that of the replicates. Both allow for few clusters as [emmeans does][mixstrap-emmeans].
#' `model_parameters()` also takes a result of [bootstrap_summary()], and keeps its intervals and p-values.
#'
#' @section marginaleffects:
#' It uses the normal law, and takes no degrees of freedom from a model. So it is given a covariance that is widened
#' until its 95% intervals are those of the t law, with a message if that is by more than 2%. Its standard errors are
#' then too large by that factor, and p-values far below 0.05 are too small. Do not give it `df` as well. For the plain
#' covariance, give it `vcov = vcov(b)` of a bootstrap of `fixef`.
#'
#' Predictions have the clusters' predicted effects, as marginaleffects' own do for lme4; `re.form = NA` leaves them
#' out. `type` is `"response"` or `"link"`. Nonlinear fits are not taken.
#'
#' @param model A result of [bootstrap()] or [bootstrap_summary()].
#' @param ci A number between 0 and 1: the level of the intervals.
#' @param exponentiate A logical: whether to give the exponentials of the fixed effects, as for odds ratios.
#' @param ... Not used.
#' @return `model_parameters()` gives a data frame of class `parameters_model`.
#' @examplesIf requireNamespace("parameters", quietly = TRUE)
#' fit <- lme4::lmer(yield ~ nitro + Variety + (1 | Block / Variety), as.data.frame(nlme::Oats))
#' parameters::model_parameters(bootstrap(fit, seed = 1))
#' @name mixstrap-tables
NULL

#' @rdname mixstrap-tables
#' @exportS3Method parameters::model_parameters
model_parameters.mixstrap <- function(model, ci = 0.95, exponentiate = FALSE, ...) {
  check_format(model)
  check_level(ci)
  fit <- open_model(model$model)
  beta <- first_row(fit$spec$beta)
  draws <- replicated_beta(model, fit, bootstrap_control())
  covariance <- stats::cov(draws)
  unit <- diag(length(beta))
  degrees <- apply(
    unit,
    1,
    degrees_of_freedom(variance_spread(model, fit, bootstrap_control()), covariance, nrow(draws), unit)
  )
  se <- sqrt(diag(covariance))
  reach <- se * stats::qt((1 + ci) / 2, degrees)
  table <- data.frame(
    Parameter = names(beta),
    Coefficient = beta,
    SE = se,
    CI = ci,
    CI_low = beta - reach,
    CI_high = beta + reach
  )
  table <- cbind(table, t = beta / se, df_error = degrees, p = 2 * stats::pt(-abs(beta / se), degrees))
  parameters_table(table, check_flag(exponentiate), made_by(scheme_words(model$scheme), model$B, model$seed))
}

# nolint start: object_length.
#' @rdname mixstrap-tables
#' @exportS3Method parameters::model_parameters
model_parameters.mixstrap_table <- function(model, ci = NULL, exponentiate = FALSE, ...) {
  # nolint end
  own <- tidy(model)
  made <- attr(model, "made")
  if (!is.null(ci) && !isTRUE(all.equal(ci, made$level))) {
    refuse("This table has {100 * made$level}% intervals.", i = "Give {.fn bootstrap_summary} another {.arg level}.")
  }
  table <- data.frame(
    Parameter = own$term,
    Coefficient = own$estimate,
    SE = own$std.error,
    CI = made$level,
    CI_low = own$conf.low,
    CI_high = own$conf.high,
    p = own$p.value,
    Effects = ifelse(own$effect == "ran_pars", "random", "fixed"),
    Group = ifelse(is.na(own$group), "", own$group)
  )
  footer <- made_by(scheme_words(made$scheme), made$B, made$seed)
  parameters_table(table, check_flag(exponentiate) & own$effect == "fixed", footer)
}

#' A `table` as the package parameters prints it, with the exponentials of the rows that are `logged`
#' @noRd
parameters_table <- function(table, logged, footer) {
  scaled <- c("Coefficient", "CI_low", "CI_high")
  table[logged, scaled] <- exp(table[logged, scaled])
  table$SE[logged] <- table$SE[logged] * table$Coefficient[logged]
  structure(
    table,
    row.names = seq_len(nrow(table)),
    class = c("parameters_model", "see_parameters_model", "data.frame"),
    ci = table$CI[1],
    exponentiate = any(logged),
    coefficient_name = if (any(logged)) "exp(Coefficient)" else "Coefficient",
    zi_coefficient_name = "Coefficient",
    pretty_names = stats::setNames(table$Parameter, table$Parameter),
    model_class = "mixstrap",
    footer_text = footer,
    verbose = FALSE
  )
}
