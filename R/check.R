#' Check a model against data from itself
#'
#' Residuals of a mixed model look odd even when it is right, because the fit has shrunk and bent them. So each check
#' here is compared with data that are drawn from the fit and *refitted*, and have been bent in the same way.
#'
#' Residuals are those given the predicted effects, standardised by the model: Pearson's for a generalised model, and
#' freed of any correlation structure.
#'
#' * `dispersion`, of counts and categories: the mean squared residual. If it is too large, try a negative binomial or
#'   beta-binomial family, or one more random effect.
#' * `dispersion`, of other responses: that of the rows with fitted values above their mean, over that of the others. If
#'   they differ, try a transformation or a variance function.
#' * `zeros`, for counts: their number. If there are too many, try zero-inflation.
#' * `outliers`: the largest size of a residual. Look for an error in the data.
#' * `skewness` and `kurtosis`, of the residuals and of each predicted effect. A normal law has 0 for both. If they are
#'   off, use `type = "residual"`, and `robust = TRUE` for the variances in [bootstrap_confint()].
#'
#' `expected` is the replicates' mean. For the zeros, each replicate counts by how far it exceeds what its own fit
#' expects. All p-values but that of `outliers` are two-sided. They are not adjusted, so with many checks expect a small
#' one now and then. An effect whose variance is estimated as zero gets `NA`, and replicates in which it is are left out
#' of its checks.
#'
#' Binary and ordinal residuals get no skewness or kurtosis. Their other checks depend much on the estimates, so each
#' replicate's is adjusted, by regression, to what it would be at the data's estimates. That needs over 30 replicates,
#' and 15 more for each parameter that is not a fixed effect. With fewer, those checks hardly ever reject.
#'
#' @inheritParams bootstrap_confint
#' @param B A whole number: how many replicates.
#' @param x A result of `bootstrap_check()`.
#' @param type In `plot()`, a string. `"quantiles"` shows the sorted residuals and effects against those of the
#'   replicates, with pointwise 95% envelopes. `"residuals"` shows where each response lies among its draws, with ties
#'   broken at random (Dunn and Smyth 1996), against their mean. Under the model those are uniform, but the rows of a
#'   cluster move together.
#' @return A list of class `mixstrap_check`. `tidy()` gives its `checks`: a tibble of `check`, `observed`, `expected`
#'   and `p.value`. It also has the `quantiles` and the `residuals` that are plotted, `B`, `seed`, and the `error` of
#'   each replicate.
#' @references Dunn PK, Smyth GK (1996). Randomized quantile residuals. *Journal of Computational and Graphical
#'   Statistics* 5, 236-244.
#' @seealso [cluster_influence()], and [misspecification_test()] for one test of the whole model.
#' @examples
#' ticks <- lme4::glmer(TICKS ~ YEAR + scale(HEIGHT) + (1 | BROOD), lme4::grouseticks, poisson)
#' check <- bootstrap_check(ticks, seed = 1)
#' check
#' plot(check)
#' plot(check, "residuals")
#' @export
bootstrap_check <- function(model, B = 999, ..., seed = NULL, control = bootstrap_control()) {
  check_no_dots(...)
  fit <- unfolded(open_model(model))
  B <- check_count(B)
  check_in_rust(fit, check_control(control), "The check", cure = "Try a lineup; see {.code vignette('tests')}.")
  if (!all(is_normal(fit$spec$nonlinear$error))) {
    refuse(
      "The check needs normal errors in a nonlinear fit, and this one has {.val {unname(fit$spec$nonlinear$error)}}.",
      i = 'For counts and binary outcomes, use {.code plot(model, "vpc")} or {.code plot(model, "residuals")}.'
    )
  }
  if (is_folded(fit$spec)) {
    refuse(
      "The check cannot tell the inner effects from sampling errors whose covariances span their clusters.",
      i = "Check a fit with the sampling variances alone."
    )
  }
  scheme <- resolve_scheme("parametric", fit)
  ranks <- lapply(checked_sizes(fit$spec), plotted_ranks)
  check_size(8 * as.double(B) * length(unlist(ranks)))
  seed <- resolve_seed(seed, control)
  fit <- with_engine(fit, control)
  start <- function(threads, draws = scheme) {
    start_statistic(fit, draws, list(model = model_handle(fit), ranks = unname(ranks)), seed, threads)
  }
  observed <- c(start(1, list(kind = "observed"))(1, 1, 0)$values)
  finish <- function(chunk) new_check(chunk, observed, fit$spec, ranks, simulated_residuals(fit, scheme, B, seed), seed)
  identity <- function(of_fit) list("check", of_fit(fit))
  run_task(new_task(start, finish, seed, identity, list(fit), repeatable = is_repeatable(fit$spec)), B, control)
}

#' How many residuals a model has, and how many values of each random effect, by name
#' @noRd
checked_sizes <- function(spec) {
  rows <- effect_rows(spec)
  labels <- paste0(effect_labels(spec), "|", factor_names(spec)[rows$factor], recycle0 = TRUE)
  sizes <- rows$clusters
  if (is_nonlinear(spec)) {
    labels <- sub("^sd_", "", spec$labels$sd_cor[!is.na(attr(sd_cor_table(spec), "effect"))])
    occasions <- spec$nonlinear$occasions
    seen <- length(unique(paste(spec$factors[[1]]$index, occasions$of_rows)))
    sizes <- rep(c(sizes[1], seen), c(length(labels) - length(occasions$parents), length(occasions$parents)))
  }
  stats::setNames(c(sum(spec$weights > 0), sizes), make.unique(c("errors", labels)))
}

#' The ranks among so many values that a quantile plot shows: all, or about 100 that are evenly spaced on its axis
#' @noRd
plotted_ranks <- function(size) {
  reach <- stats::qnorm(0.5 / size)
  if (size <= 100) {
    seq_len(size)
  } else {
    unique(as.integer(round(0.5 + size * stats::pnorm(seq(reach, -reach, length.out = 100)))))
  }
}

#' A tibble with each row's `fitted` mean over some draws, and its response's randomised rank among them as a `residual`
#' @noRd
simulated_residuals <- function(fit, scheme, B, seed) {
  y <- fit$spec$y
  job <- quiet_job(fit, scheme, seed)
  sums <- 0
  for (b in seq_len(min(B, 500))) {
    drawn <- draw_replicates(job, b, 1)[[1]]$response
    is_drawn <- !is.na(drawn)
    sums <- sums + cbind(is_drawn, replace(drawn, !is_drawn, 0), is_drawn & drawn < y, is_drawn & drawn == y)
  }
  uniform <- apply_seeded(stats::runif, length(y), seed)
  table <- tibble::tibble(
    row = fit$spec$rows,
    fitted = sums[, 2] / sums[, 1],
    residual = (sums[, 3] + uniform * (sums[, 4] + 1)) / (sums[, 1] + 1)
  )
  table[fit$spec$weights > 0, ]
}
