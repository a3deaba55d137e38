#' Multiply imputed data
#'
#' For the `mira` that mice's `with()` gives, each imputation's fit is bootstrapped from a seed of its own. `confint()`
#' and `tidy()` pool them by Rubin's rules: the variance is the mean of the replicates' variances, plus `1 + 1 / m`
#' times that of the `m` estimates.
#'
#' Intervals take the t law with the degrees of freedom of Barnard and Rubin (1999). Those of the complete data allow
#' for few clusters. For the fixed effects, in `fixef`, `extract_parameters` or `mixed_parameters`, they are found as
#' [for emmeans][mixstrap-emmeans]. For anything else they are the number of outermost clusters less one, and under
#' `"case"` and `"wild"` they are never more.
#'
#' The rules assume estimates that are nearly normal, so let `.f` give a variance as its logarithm. They also assume
#' that the imputations respect the clusters, as mice's `2l.` methods do.
#'
#' @param model A `mira` of two or more fits.
#' @inheritParams bootstrap
#' @param control A list from [bootstrap_control()]. Each imputation's checkpoint has its number after the path.
#' @param x,object A result of this function.
#' @param parm A character or numeric vector: the terms. The default is all.
#' @param level,conf.level Numbers between 0 and 1.
#' @param conf.int A logical: whether to add intervals.
#' @return A list of class `mixstrap_pooled`: the `runs`, each a result of [bootstrap()], and their `pooled` table.
#'   `tidy()` gives that, with each term's `estimate`, `std.error`, `df`, `p.value` and fraction of missing information,
#'   `fmi`. `confint()` gives a tibble like that of [confint.mixstrap()].
#' @references Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
#'   *Biometrika*, 86, 948-955.
#' @examplesIf requireNamespace("mice", quietly = TRUE)
#' data <- transform(lme4::sleepstudy, Subject = as.integer(Subject))
#' data$Reaction[seq(3, 180, by = 7)] <- NA
#' predictors <- mice::make.predictorMatrix(data)
#' predictors["Reaction", "Subject"] <- -2
#' imputed <- mice::mice(data, 5, "2l.lmer", predictors, maxit = 1, seed = 1, print = FALSE)
#' b <- bootstrap(with(imputed, lme4::lmer(Reaction ~ Days + (1 | Subject))), fixef, seed = 1)
#' confint(b)
#' @export
bootstrap.mira <- function(
  model,
  .f = extract_parameters,
  type = "parametric",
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
  fits <- model$analyses
  check_that(length(fits) > 1, model, "the fits to two or more imputations")
  check_that(is.null(orig_data), orig_data, "left out, as each imputation has its own data")
  check_that(isTRUE(.refit), .refit, "{.code TRUE}. For drawn data, bootstrap one of {.code model$analyses}")
  check_count(B, least = 2)
  .f <- as_statistic_function(.f, parent.frame())
  seeds <- separate_seeds(resolve_seed(seed, numbered_control(control, 1)), length(fits))
  given <- mget(intersect(names(match.call()), c("type", "B", scheme_options)))
  said <- character()
  # What is true of one imputation is true of most.
  once <- function(condition) {
    if (conditionMessage(condition) %in% said) {
      tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
    }
    said <<- c(said, conditionMessage(condition))
  }
  run <- function(j) {
    call <- as.call(c(
      quote(bootstrap),
      quote(fits[[j]]),
      quote(.f),
      given,
      seed = seeds[j],
      control = quote(numbered_control(control, j))
    ))
    withCallingHandlers(eval(call), message = once, warning = once)
  }
  runs <- lapply(seq_along(fits), run)
  new_result("mixstrap_pooled", runs = runs, pooled = pooled_table(runs, control), seed = seeds[1])
}

#' Rubin's rules for some `runs`
#' @noRd
pooled_table <- function(runs, control) {
  terms <- names(replicate_columns(runs[[1]], "pool"))
  if (!all(vapply(runs, function(run) identical(names(replicate_columns(run)), terms), NA))) {
    refuse("{.arg .f} gives different terms for different imputations.", i = "Fit the same model to each.")
  }
  m <- length(runs)
  field <- function(name) matrix(unlist(lapply(runs, function(run) run$stats[[name]])), ncol = m)
  between <- (1 + 1 / m) * apply(field("observed"), 1, stats::var)
  total <- rowMeans(field("se")^2) + between
  missing <- ifelse(total > 0, between / total, 0)
  complete <- complete_degrees(runs[[1]], length(terms), control)
  degrees <- 1 / (missing^2 / (m - 1) + (complete + 3) / ((complete + 1) * complete * (1 - missing)))
  estimate <- rowMeans(field("observed"))
  tibble::tibble(
    term = terms,
    estimate = estimate,
    std.error = sqrt(total),
    df = degrees,
    p.value = 2 * stats::pt(-abs(estimate) / sqrt(total), degrees),
    fmi = missing + (1 - missing) * 2 / (degrees + 3)
  )
}

#' The degrees of freedom that each of the `count` terms of a `run` would have if nothing were missing
#' @noRd
complete_degrees <- function(run, count, control) {
  fit <- open_models(run$model)
  degrees <- rep(max(length(fit$spec$factors[[1]]$levels) - 1, 1), count)
  if (is.null(fit$members) && isTRUE(tabulated_statistic(run$.f, fit$spec, run$observed)$has_beta)) {
    draws <- suppressWarnings(replicated_beta(run, fit, control), classes = "mixstrap_losses")
    unit <- diag(ncol(draws))
    spread <- variance_spread(run, fit, control)[c("observed", "replicates")]
    own <- apply(unit, 1, degrees_of_freedom(spread, stats::cov(draws), nrow(draws), unit))
    # A scheme that trusts no law within clusters learns only from their number.
    degrees[seq_along(own)] <- if (draws_once(run$scheme)) pmin(own, degrees[1]) else own
  }
  degrees
}

#' @rdname bootstrap.mira
#' @export
confint.mixstrap_pooled <- function(object, parm, level = 0.95, ...) {
  check_no_dots(...)
  check_format(object)
  check_level(level)
  own <- object$pooled[if (missing(parm)) TRUE else pick_terms(parm, object$pooled$term), ]
  if (length(pooled_losses(object)) > 0) {
    rlang::warn(pooled_losses(object), class = "mixstrap_losses")
  }
  reach <- own$std.error * stats::qt((1 + level) / 2, own$df)
  tibble::tibble(own[1:2], lower = own$estimate - reach, upper = own$estimate + reach, type = "pooled", level = level)
}

#' @rdname bootstrap.mira
#' @export
tidy.mixstrap_pooled <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  check_format(x)
  limits <- if (check_flag(conf.int)) stats::confint(x, level = conf.level)
  vctrs::vec_cbind(x$pooled, conf.low = limits$lower, conf.high = limits$upper)
}

#' @rdname bootstrap.mira
#' @export
print.mixstrap_pooled <- function(x, ...) {
  print(tidy(x), n = Inf)
  first <- x$runs[[1]]
  pooled <- sprintf("Pooled over %d imputations.", length(x$runs))
  print_notes(paste(pooled, made_by(scheme_words(first$scheme), first$B, x$seed)), pooled_losses(x))
  invisible(x)
}

#' `losses()` of the first imputation that has any
#' @noRd
pooled_losses <- function(x) {
  all <- lapply(x$runs, function(run) losses(run, replicate_columns(run)))
  first <- Position(length, all)
  if (!is.na(first)) paste0("Imputation ", first, ", of ", sum(lengths(all) > 0), " with losses: ", all[[first]][1])
}
