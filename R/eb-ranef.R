#' Empirical Bayes predictions of random effects
#'
#' The posterior means \eqn{E(b_i \mid y_i)} at the fitted parameters, which minimise the mean squared error of
#' prediction. In a linear model they equal `ranef()`. In a generalised one `ranef()` gives the posterior modes instead,
#' and these differ where the posterior is skewed, as for a subject whose binary responses are all alike. The means are
#' then found by adaptive Gauss–Hermite quadrature.
#'
#' @param model An `lmerMod`, `lme`, `glmerMod` or `glmmTMB` fit with one grouping factor. A generalised one must be
#'   binomial or Poisson, with at most three random effects.
#' @param nodes A whole number: the quadrature points along each dimension. `NULL` takes 61, 41 or 25 for one, two or
#'   three effects.
#' @return A data frame with a row for each subject and a column for each effect.
#' @inherit ranef_normal references
#' @examples
#' fit <- lme4::glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, binomial)
#' cbind(eb_ranef(fit), mode = ranef(fit)$herd[[1]])
#' @export
eb_ranef <- function(model, nodes = NULL) {
  spec <- read_spec(as_fit(model))
  if (is_nonlinear(spec)) {
    refuse("{.arg model} is a nonlinear fit.", i = "Average its {.fn conditional_samples} instead.")
  }
  check_one_factor(spec)
  q <- sum(spec$factors[[1]]$blocks)
  if (!is_generalised(spec)) {
    return(effects_frame(spec, spec$modes[[1]]))
  }
  if (q > 3) {
    refuse("Quadrature takes at most three random effects, and the model has {q}.", i = "{.fn ranef} gives the modes.")
  }
  nodes <- nodes %||% c(61, 41, 25)[q]
  check_that(is_number(nodes) && nodes %in% 1:150, nodes, "a whole number from 1 to 150")
  means <- tryCatch(
    rust_posterior_means(model_handle(open_model(model, spec = spec)), nodes),
    mixstrap_unsupported = function(e) refuse("This model has no posterior means here, because {e$reason}.")
  )
  effects_frame(spec, means)
}
