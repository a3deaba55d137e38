#' Compare nonlinear fits
#'
#' Likelihood-ratio tests of nested fits to the same observations, each against the next smaller.
#'
#' Each log-likelihood is estimated by importance sampling, so the statistic has a Monte Carlo error, often of a few
#' tenths. More `draws` in [saem_control()] lower it. The chi-squared reference is conservative for a variance, whose
#' null value is on a boundary. Whether the models are nested is not checked; if they are not, compare their AIC.
#'
#' @param object,... Two or more results of [fit_nlmm()].
#' @return A data frame of class `anova`, with the columns that lme4 gives, and a row for each fit in order of size.
#' @examples
#' theoph <- subset(as.data.frame(Theoph), Time > 0)
#' fit <- fit_nlmm(conc ~ pk_linear(Time, Dose * Wt, V, CL, ka = ka), theoph,
#'   group = "Subject", start = c(ka = 1, V = 20, CL = 2), seed = 1
#' )
#' weighed <- update(fit, covariates = list(V = ~ log(Wt / 70)))
#' anova(fit, weighed)
#' @importFrom stats anova
#' @export
anova.mixstrap_nlmm <- function(object, ...) {
  fits <- list(object, ...)
  if (length(fits) < 2 || !all(vapply(fits, inherits, NA, "mixstrap_nlmm"))) {
    refuse(
      "{.fn anova} compares two or more results of {.fn fit_nlmm}.",
      i = "For the coefficients of one fit, see {.fn confint}."
    )
  }
  observations <- lapply(fits, function(fit) {
    spec <- stored_spec(fit)
    sides <- censored_sides(spec)
    c(sort(spec$y[sides == 0]), sum(sides == 1), sum(sides == -1), sum(row_errors(spec) %in% c("binomial", "poisson")))
  })
  if (!all(vapply(observations, identical, NA, observations[[1]]))) {
    refuse(
      "The fits have different observations, or censor or count different ones, so their likelihoods cannot be
       compared.",
      i = "Fit each to the same rows. An error model can leave out rows whose prediction is zero."
    )
  }
  given <- as.list(substitute(list(object, ...)))[-1]
  label_of <- function(code, k) if (is.symbol(code)) as.character(code) else paste0("fit", k)
  likelihoods <- lapply(fits, stats::logLik)
  table <- data.frame(
    npar = vapply(likelihoods, attr, 1, "df"),
    AIC = vapply(likelihoods, stats::AIC, 1),
    BIC = vapply(likelihoods, stats::BIC, 1),
    logLik = unlist(likelihoods),
    deviance = -2 * unlist(likelihoods),
    row.names = make.unique(mapply(label_of, given, seq_along(fits)))
  )
  table <- table[order(table$npar), ]
  gain <- c(NA, -diff(table$deviance))
  table$Chisq <- pmax(0, gain)
  table$Df <- c(NA, diff(table$npar))
  table$`Pr(>Chisq)` <- ifelse(table$Df > 0, stats::pchisq(table$Chisq, table$Df, lower.tail = FALSE), NA_real_)
  if (any(gain < -2 & table$Df > 0, na.rm = TRUE)) {
    cli::cli_warn(c(
      "A larger model has a lower likelihood, so it does not contain the smaller one, or has missed its maximum.",
      i = "Fit it again, with the smaller one's estimates as {.arg start}."
    ))
  }
  structure(table, heading = "Likelihood-ratio tests, by importance sampling\n", class = c("anova", "data.frame"))
}
