#' Confidence and prediction bands
#'
#' Predictions of the original fit, with intervals from the replicates of a bootstrap. It works whatever `.f` was: if
#' the result lacks the estimates that it needs, the same replicates are fitted again.
#'
#' @section Confidence intervals:
#' With `re.form = NA` they are percentile intervals for the prediction of the fixed effects. In a generalised model
#' that is the response of a typical cluster, whose effects are zero. With `population = TRUE` they are for the mean
#' response over all clusters, that of [population_mean()], which also allows for added zeros.
#'
#' With random effects, they are for the true mean of each known cluster. They come from the error with which
#' each replicate predicts the effects that were drawn for it, so the scheme must draw effects:
#' `"parametric"`, `"residual"` or `"conditional"`. In a linear model with one factor, each error is also divided by the
#' standard deviation (SD) that its replicate estimates. In other models it is not, and the intervals are a little too
#' narrow.
#'
#' A cluster that the model has not seen has effects of zero, and its confidence interval does not allow for its own
#' effects. So for a new class in a known school, the interval is for the *school's* mean. It is too narrow for the mean
#' of that one class, and a message says so. A prediction interval does allow for the class's effects.
#'
#' @section Prediction intervals:
#' They are for a new observation. They add an error, and new random effects wherever the cluster is new or `re.form`
#' leaves them out. These are normal under a parametric scheme, and otherwise drawn as by `"residual"`. Each replicate's
#' error of prediction is divided by the SD that it estimates, so the limits allow for the uncertainty of the variances.
#'
#' Under a variance function, `newdata` needs its covariates and strata. Under a correlation structure, the new errors
#' of one series are correlated. With random effects in the prediction, a later or missed time of a known series is also
#' correlated with its observed errors. The interval allows for that, but is not shifted by the last residuals.
#'
#' In a generalised model, `type = "link"` is for the linear predictor of a new cluster, and `"response"` for a draw
#' from the family. Limits for counts are possible counts, so they cover more often than `level`.
#'
#' @section Meta-analyses:
#' A prediction interval is for the true effect of a new study, without a sampling error. Its random effects are normal.
#' Without moderators there is one row. If the model has one variance, its uncertainty is allowed for exactly, through
#' its confidence distribution, whatever the scheme. With several, the interval comes from studentised replicates, and
#' is too narrow if there are few studies.
#'
#' @section Nonlinear fits:
#' `newdata` may be a new regimen, as a table of events. A prediction interval is for a new observation of a new subject
#' on new occasions, with the replicates' parameters pooled. The result also has the population's `percentiles`, each
#' with a percentile interval, in columns such as `p5`, `p5.lower` and `p5.upper`; `plot()` shows those. They are of the
#' measured values, with no censoring; but for a binomial or Poisson endpoint, of the subjects' probabilities or means.
#' Effects and errors are normal. A nonlinear fit has no bands for known subjects, and no simultaneous prediction band.
#'
#' @section Ordinal responses:
#' Each row of `newdata` gets a row for each category, which the column `category` names, with the band of its
#' probability. `type = "link"` gives the latent predictor, from which the thresholds are measured.
#'
#' @section Simultaneous bands:
#' They hold for all rows of `newdata` at once. Their half-width is one multiple of each row's standard error, on the
#' scale of the link: the quantile of the largest standardised deviation. They are widened to the pointwise limits where
#' those lie outside. Rows without their grouping variables are one cluster.
#'
#' @section New rows:
#' `newdata` needs every variable of the prediction, also those of an offset. None is taken from the workspace. A row's
#' prediction does not depend on the other rows: terms such as `poly(x, 2)` and `I(x - mean(x))` keep the basis and the
#' centre of the fit. A term such as `rank(x)` is known only at values that the model has seen. A row that the model
#' cannot estimate, such as an empty cell of an interaction, gets `NA`.
#'
#' @section Limits:
#' Like percentile intervals, confidence bands are too narrow with few clusters; [bootstrap_confint()] takes the rows of
#' a model matrix as `contrasts`, and [population_mean()] in its `.f`. For a smooth, bootstrap your own call of
#' `predict()`. Do so too for the mean response of a truncated or `ordbeta` family, or with random effects in
#' `ziformula`.
#'
#' @param object A result of [bootstrap()].
#' @param newdata A data frame. The default is the model's own rows.
#' @param re.form The random effects in the prediction: `NA` for none, `NULL` for all, or a formula of some.
#' @param type A string: the scale. For an ordinal response the default is `"response"`.
#' @param interval A string.
#' @param level A number between 0 and 1.
#' @param simultaneous A logical.
#' @param population A logical: whether the band is for the mean response over all clusters, whatever `type` is.
#' @param weights For prediction intervals, a numeric vector: the prior weight of each new row, or of all. In a binomial
#'   model it is the number of trials, and the response is a proportion.
#' @param seed A whole number, for the new effects and errors. By default it is made from the result's.
#' @param control A list from [bootstrap_control()].
#' @param percentiles For the prediction interval of a nonlinear fit, a numeric vector of values between 0 and 100.
#' @param x A result of `predict()`.
#' @param along A string: the column for the horizontal axis. The default is the predictor with most values, and a
#'   numeric one if there is one.
#' @param ... Nothing.
#' @return A tibble of class `mixstrap_prediction`: `newdata`, with `estimate`, `se`, `lower` and `upper`. `se` is the
#'   SD of the error that the interval is about. A row with a missing predictor gets `NA`. `plot()` returns a ggplot,
#'   with a panel for each combination of the other predictors, and a caption that says whom the band is for.
#'   `tidy()` adds the limits as `conf.low` and `conf.high`.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' b <- bootstrap(fit, seed = 1)
#' band <- predict(b, data.frame(Days = 0:9), simultaneous = TRUE)
#' band
#' plot(band)
#'
#' predict(b, data.frame(Days = 5, Subject = c("308", "new")), re.form = NULL, interval = "prediction")
#' @export
predict.mixstrap <- function(
  object,
  newdata = NULL,
  re.form = NA,
  type = c("link", "response"),
  interval = c("confidence", "prediction"),
  level = 0.95,
  simultaneous = FALSE,
  ...,
  population = FALSE,
  weights = NULL,
  seed = NULL,
  control = bootstrap_control(),
  percentiles = c(5, 50, 95)
) {
  check_no_dots(...)
  check_format(object)
  is_default <- missing(type)
  type <- partial_choice(type, c("link", "response"))
  interval <- partial_choice(interval, c("confidence", "prediction"))
  check_level(level)
  check_flag(simultaneous)
  check_control(control)
  fit <- open_model(object$model)
  spec <- fit$spec
  type <- if (is_default && is_ordinal(spec)) "response" else type
  with_effects <- names_effects(re.form)
  re.form <- if (with_effects) re.form else NA
  check_predictable(object, spec, with_effects, interval, simultaneous)
  percentiles <- if (is_nonlinear(spec) && interval == "prediction") check_percentiles(percentiles)
  if (check_flag(population)) {
    check_population_band(spec, with_effects, interval)
    type <- "response"
  } else {
    check_family_predictable(spec, with_effects, interval, type)
  }
  weights <- weights %||% if (is.null(newdata) && !has_error_structure(spec)) spec$weights
  check_that(is.null(newdata) || is.data.frame(newdata), newdata, "a data frame with at least one row")
  formula <- model_formula(fit$model)
  predictors <- setdiff(spec$covariates, setdiff(all.vars(formula[[2]]), all.vars(formula[[3]])))
  asked <- predicted_rows(fit$model, newdata, predictors)
  asked[c("is_own", "simultaneous")] <- list(is.null(newdata), simultaneous)
  is_observation <- interval == "prediction" & !has_known_errors(spec)
  is_seeded <- interval == "prediction" && !is.null(seed)
  newdata <- check_newdata(asked$shown)
  check_size(
    40 * as.double(object$B) * nrow(newdata) * max(length(spec$family$categories), 1),
    "Use fewer rows of {.arg newdata}"
  )
  check_that(length(asked$usable) > 0, newdata, "a data frame with at least one complete row")
  if (!is_nonlinear(spec)) {
    asked <- with_matrices(asked, fit, re.form, is_observation | (population & is_ordinal(spec)))
  }
  usable <- asked$usable
  on_response <- is_generalised(spec) && type == "response"
  band <- if (is.null(percentiles)) {
    asked_band(object, fit, asked, on_response, population, interval, weights, seed, control)
  } else {
    trials <- if (!is.null(weights)) new_weights(weights, spec, nrow(newdata))[usable]
    percentile_band(object, fit, asked, percentiles, level, trials, control)
  }
  inverse <- if (on_response) spec$family$functions$linkinv else identity
  if (on_response && is_ordinal(spec)) {
    newdata <- with_categories(newdata, spec)
    usable <- which(rep(seq_len(nrow(asked$shown)), each = length(spec$family$categories)) %in% usable)
    inverse <- stats::plogis
    predictors <- c(predictors, "category")
  }
  warn_of_few(ncol(band$draws), level)
  limits <- vctrs::vec_cbind(band_limits(band, level, simultaneous, inverse), band$columns)
  limits <- limits[match(seq_len(nrow(newdata)), usable), ]
  check_newdata(newdata, names(limits))
  groups <- if (with_effects) unlist(lapply(spec$factors, `[[`, "variables"), use.names = FALSE)
  new_table_result(
    c(newdata, limits),
    "mixstrap_prediction",
    nrow = nrow(newdata),
    predictors = intersect(names(newdata), c(asked$predictors %||% predictors, groups)),
    response = if (is_ordinal(spec)) "Probability" else frame_label(formula[[2]]),
    on_link = is_generalised(spec) && !on_response,
    band = paste0(100 * level, "% ", if (simultaneous) "simultaneous " else "pointwise ", interval, " intervals"),
    whom = band_subject(spec, population, with_effects, interval),
    type = scheme_words(object$scheme),
    percentiles = percentiles,
    B = object$B,
    seed = c(object$seed, if (is_seeded) seed)
  )
}

#' A list of the `estimate` of the rows that are `asked` for, and its `draws`
#' @noRd
asked_band <- function(object, fit, asked, on_response, population, interval, weights, seed, control) {
  spec <- fit$spec
  if (length(asked$usable) == 0) {
    return(list(estimate = NA_real_, draws = matrix(NA_real_, 1, object$B)))
  }
  band <- if (on_response && is_ordinal(spec)) {
    category_band(object, fit, asked, population, control)
  } else if (population && (is_generalised(spec) || is_nonlinear(spec))) {
    population_band(object, fit, asked, control)
  } else {
    prediction_errors(object, fit, asked, interval == "prediction" && !has_known_errors(spec), control)
  }
  if (interval != "prediction") {
    return(band)
  }
  seed <- if (is.null(seed)) (object$seed[1] + 1e9) %% .Machine$integer.max else resolve_seed(seed)
  if (has_known_errors(spec)) {
    return(with_new_studies(band, object, fit, asked, seed, control))
  }
  weights <- if (on_response || !is_generalised(spec)) new_weights(weights, spec, nrow(asked$shown))[asked$usable]
  with_new_observations(band, object, fit, asked, weights, seed)
}

#' What is `asked` by `predicted_rows()`, with the `rows` of `rows_at()` and their `map`. Those that the model cannot
#' estimate are no longer `usable`.
#'
#' @param is_new A flag: whether they get new observations.
#' @noRd
with_matrices <- function(asked, fit, re.form, is_new) {
  spec <- fit$spec
  delayedAssign("parts", formula_parts(fit$model, data_of_fit(fit)))
  known <- named_effects(spec, re.form, parts)
  effects <- if (is_new) named_effects(spec, NULL) else known
  rows <- check_seen(rows_at(parts, spec, data_of_fit(fit), if (!asked$is_own) asked$given, known, effects))
  kept <- is.finite(rowSums(cbind(rows$x, rows$offset, rows$z)))
  if (!all(kept)) {
    cli::cli_inform(
      "The model cannot estimate {sum(!kept)} row{?s} of {.arg newdata}, as in an empty cell of an interaction or
       where a term is not defined. {cli::qty(sum(!kept))}{?It gets/They get} {.code NA}."
    )
  }
  strangers <- sum(rowSums(is.na(rows$clusters[, effect_rows(spec)$factor[known], drop = FALSE])) > 0)
  if (strangers > 0 && !is_new) {
    cli::cli_inform(c(
      "{strangers} row{?s} of {.arg newdata} {?is/are} in a cluster that the model has not seen, so the interval is for
       the mean over all such clusters.",
      i = 'For one new cluster, use {.code interval = "prediction"}.'
    ))
  }
  asked$rows <- lapply(rows, function(matrix) matrix[kept, , drop = FALSE])
  asked$given <- asked$given[kept, , drop = FALSE]
  asked$usable <- asked$usable[kept]
  c(asked, list(map = prediction_map(spec, asked$rows, known)))
}

#' The columns of a prediction
#'
#' @param band A list: the `estimate` of each row on the scale of the link, and a matrix of `draws` with a column for
#'   each replicate. They are on that scale too, unless they are `responses`.
#' @param inverse A function from that scale to the one that is wanted.
#' @noRd
band_limits <- function(band, level, simultaneous, inverse) {
  draws <- band$draws
  responses <- isTRUE(band$responses)
  spread <- function(draws) apply(draws, 1, stats::sd, na.rm = TRUE)
  limits <- t(apply(draws, 1, sample_quantiles, c(1 - level, 1 + level) / 2, if (responses) 1 else 7))
  if (simultaneous) {
    centre <- if (responses) rowMeans(draws, na.rm = TRUE) else band$estimate
    se <- spread(draws)
    deviations <- replace(abs(draws - centre) / se, is.na(draws + centre + se) | se == 0, 0)
    reach <- se * sample_quantiles(apply(deviations, 2, max), level, 6)
    limits <- cbind(pmin(limits[, 1], centre - reach), pmax(limits[, 2], centre + reach))
    # Only values that were drawn are sure to be possible responses.
    for (i in which(responses & !is.na(se))) {
      limits[i, ] <- range(draws[i, draws[i, ] >= limits[i, 1] & draws[i, ] <= limits[i, 2]], na.rm = TRUE)
    }
  }
  if (!responses) {
    draws[] <- inverse(c(draws))
    limits[] <- inverse(c(limits))
  }
  # An inverse link may fall.
  tibble::tibble(
    estimate = unname(inverse(band$estimate)),
    se = unname(spread(draws)),
    lower = unname(pmin(limits[, 1], limits[, 2])),
    upper = unname(pmax(limits[, 1], limits[, 2]))
  )
}
