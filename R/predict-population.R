#' The mean response over all clusters
#'
#' In a generalised or nonlinear model, `predict(re.form = NA)` gives the response of a *typical* cluster, whose effects
#' are zero. The mean over all clusters is another number, and is the one that a risk difference or a total needs. This
#' integrates the random effects out, and allows for added zeros. In a linear model the two are the same.
#'
#' The integral is exact for the identity, log and probit links, and has about seven digits for others. For a nonlinear
#' model it is a mean over 1,024 fixed points, which is within about 0.1% for effects of usual size. It ignores
#' censoring. A binomial response is a proportion.
#'
#' For a band, use [predict.mixstrap()] with `population = TRUE`. For a difference or a ratio, call it in the `.f` of
#' [bootstrap_confint()].
#'
#' @param model A fit that [bootstrap()] takes.
#' @param newdata A data frame with the variables of the fixed and the random effects, but not the clusters. The default
#'   is the model's own rows.
#' @return A numeric vector with a value for each row, named by row; for a table of events, for each observation. A row
#'   with a missing predictor gets `NA`.
#' @examples
#' fit <- lme4::glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, binomial)
#' periods <- data.frame(period = factor(1:4))
#' population_mean(fit, periods)
#' predict(fit, periods, re.form = NA, type = "response")
#'
#' fall <- function(m) c(`period 4 - 1` = unname(diff(population_mean(m, periods)[c(1, 4)])))
#' bootstrap_confint(fit, .f = fall, B = 399, seed = 1)
#' @export
population_mean <- function(model, newdata = NULL) {
  check_that(is.null(newdata) || (is.data.frame(newdata) && nrow(newdata) > 0), newdata, "a data frame with rows")
  fit <- open_model(model)
  check_population(fit$spec)
  if (is_nonlinear(fit$spec)) {
    return(nonlinear_population(fit$model, newdata))
  }
  means <- population_means(fit, if (!is.null(newdata)) as.data.frame(newdata))(population_of(fit)$spec)
  stats::setNames(c(means), if (is.null(newdata)) fit$spec$rows else row.names(newdata))
}

check_population <- function(spec) {
  if (!is.null(population_obstacle(spec))) {
    refuse(
      "This model has no mean over its clusters here, because {population_obstacle(spec)}.",
      i = if (is_ordinal(spec)) {
        "For each category's probability, use {.fn predict} of a bootstrap with {.code population = TRUE}."
      } else {
        "Average {.fn simulate} over many draws, or predict for a typical cluster."
      }
    )
  }
}

#' A band for the mean over clusters, as `prediction_errors()` gives one, on the scale of the link
#' @noRd
population_band <- function(object, fit, asked, control) {
  spec <- fit$spec
  if (spec$distorted) {
    refuse(
      "This version of lme4 distorts the variances of the replicates, and so their means over the clusters.",
      i = "Fit the model with glmmTMB, or with lme4 2.1 or later."
    )
  }
  if (is_nonlinear(spec)) {
    means_of <- function(model) unname(nonlinear_population(model, asked$given))
    estimate <- suppressWarnings(means_of(fit$model), classes = "mixstrap_table")
    return(list(estimate = estimate, draws = t(replayed(object, fit, control, means_of)$values)))
  }
  means_of <- population_means(fit, if (!asked$is_own) asked$given)
  on_link <- function(means) replace(means, TRUE, spec$family$functions$linkfun(c(means)))
  replicates <- c(replayed(object, fit, control), spec["relative"])
  list(estimate = on_link(c(means_of(spec))), draws = on_link(means_of(replicates)))
}
