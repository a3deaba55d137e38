#' Plots of a nonlinear fit
#'
#' * `"convergence"`: each parameter by iteration.
#' * `"fit"`: the data against the population's predictions and the subjects' own.
#' * `"residuals"`: the [normalised prediction distribution errors][nlmm-methods] against time and against the
#'   population's prediction, and the standardised residuals against the subject's. Under the model the first two are
#'   standard normal, and no smooth leaves zero.
#' * `"individuals"`: some subjects' data, with their own curves and the population's.
#' * `"covariates"`: the predicted effects against each column that is constant within subjects. A trend suggests a
#'   covariate, but shrinkage can hide one; see `summary()`.
#' * `"vpc"` and `"censored"`: predictive checks.
#'
#' Each endpoint has its own panels.
#'
#' A *visual predictive check* (`"vpc"`) shows whether the model gives data like the real ones. The observations are put
#' in bins. Lines join their 5th, 50th and 95th percentiles, or the mean of a binomial response, and bands hold 95% of
#' the same in data that are simulated from the fit. A line that leaves its band for long shows a misfit.
#'
#' Where doses or covariates differ within a bin, they drown the rest. *Prediction correction* (Bergstrand et al. 2011)
#' multiplies each value by the bin's median population prediction over its own.
#'
#' Censored values stand at their limits, in the real and the simulated data alike. `"censored"` checks their share.
#'
#' @param x A result of [fit_nlmm()].
#' @param type A string: one of the plots above. `by`, `bins`, `pred_corr`, `nsim` and `seed` are for the predictive
#'   checks.
#' @param ... Not used.
#' @param against A string: the numeric column for the horizontal axis. By default it is the time of a table of events,
#'   or else the first column of the formula that varies within subjects. `"tad"` is the time after the latest dose,
#'   unless the table has such a column; rows before any dose are then left out. For `"covariates"`, a character vector
#'   of columns.
#' @param subjects For `"individuals"`, a vector of the subjects to show. By default they are the first that fill 12
#'   panels.
#' @param by A string, a column with a panel for each of its values; or `NULL`.
#' @param bins A whole number of bins of about equal counts, or a numeric vector of their edges. By default each value
#'   has its own if they are few, and otherwise there are up to 10.
#' @param pred_corr A logical: whether to correct for the predictions.
#' @param nsim A whole number: how many data sets are simulated.
#' @inheritParams bootstrap
#' @return A ggplot. The `data` of a predictive check have the numbers that it shows.
#' @references Bergstrand M, Hooker AC, Wallin JE, Karlsson MO (2011). Prediction-corrected visual predictive checks for
#'   diagnosing nonlinear mixed-effects models. *The AAPS Journal*.
#' @examples
#' fit <- fit_nlmm(conc ~ pk_linear(Time, Dose * Wt, V, CL, ka = ka), subset(Theoph, Time > 0),
#'   group = "Subject", start = c(ka = 1, V = 20, CL = 2), seed = 1
#' )
#' plot(fit, type = "fit")
#' plot(fit, type = "residuals")
#' plot(fit, type = "individuals")
#' plot(fit, type = "covariates", against = "Wt")
#' plot(fit, type = "vpc", pred_corr = TRUE, seed = 1)
#' @export
plot.mixstrap_nlmm <- function(
  x,
  type = c("convergence", "fit", "vpc", "censored", "residuals", "individuals", "covariates"),
  ...,
  against = NULL,
  by = NULL,
  bins = NULL,
  pred_corr = FALSE,
  nsim = 500,
  seed = NULL,
  subjects = NULL
) {
  check_no_dots(...)
  binned <- function() binned_draws(x, against, by, bins, nsim, seed)
  plot <- switch(check_choice(type, eval(formals()$type)),
    convergence = plot_convergence(x),
    fit = plot_fit(x),
    vpc = plot_percentiles(x, binned(), check_flag(pred_corr)),
    censored = plot_censored(x, binned()),
    residuals = plot_residuals(x, against),
    individuals = plot_individuals(x, against, subjects),
    covariates = plot_covariates(x, against)
  )
  plot + ggplot2::theme_bw()
}

plot_convergence <- function(x) {
  if (is.null(x$trace)) {
    refuse("A bootstrap replicate does not keep its iterations.", i = 'Use {.code type = "fit"}.')
  }
  iterations <- stored_spec(x)
  parts <- c("beta", "theta", "errors")
  part_of <- rep(parts, lengths(iterations[parts]))
  for (part in parts) {
    iterations[[part]] <- `colnames<-`(x$trace[, part_of == part, drop = FALSE], colnames(iterations[[part]]))
  }
  iterations$sigma <- rep(1, nrow(x$trace))
  table <- parameter_table(iterations)
  terms <- factor(colnames(table), colnames(table))
  data <- data.frame(iteration = as.vector(row(table)), term = terms[col(table)], value = as.vector(table))
  ggplot2::ggplot(data, ggplot2::aes(.data$iteration, .data$value)) +
    ggplot2::geom_vline(xintercept = stored_spec(x)$nonlinear$schedule$explore, linetype = "dotted") +
    ggplot2::geom_line(colour = "grey45", linewidth = 0.3) +
    ggplot2::geom_hline(
      ggplot2::aes(yintercept = .data$value),
      data.frame(term = terms, value = mixed_parameters(x)),
      linetype = "dashed"
    ) +
    ggplot2::facet_wrap(~term, scales = "free_y") +
    ggplot2::labs(x = "Iteration (averaged after the dotted line)", y = "Value (dashed: estimate)")
}

plot_fit <- function(x) {
  check_drawable(stored_spec(x), "predictions of its responses")
  levels <- c("Population prediction", "Individual prediction")
  data <- data.frame(
    observed = stored_spec(x)$y,
    predicted = unname(c(stats::predict(x, re.form = NA), stats::fitted(x))),
    level = factor(rep(levels, each = nobs(x)), levels),
    censored = censored_sides(stored_spec(x)) != 0,
    endpoint = endpoint_labels(x)
  )
  ggplot2::ggplot(data, ggplot2::aes(.data$predicted, .data$observed)) +
    ggplot2::geom_abline(slope = 1, intercept = 0, colour = "grey35") +
    response_points(data) +
    endpoint_facets(x, "level", ncol = 2, scales = if (length(x$error) > 1) "free" else "fixed") +
    ggplot2::labs(x = "Predicted", y = paste("Observed", frame_label(x$formula[[2]])))
}
