interval_types <- c("norm", "basic", "perc", "bca", "stud")

#' Bootstrap confidence intervals
#'
#' With the estimate \eqn{t}, the replicates' quantiles \eqn{q(p)}, and \eqn{p = \alpha/2} and \eqn{1 - \alpha/2}:
#' * `"norm"`: \eqn{t - \mathrm{bias} + z_p\,\mathrm{se}}. This is lmeresampler's, and corrects for the bias. Thai et
#'   al. (2013, 2014) centre their normal interval on the replicates, at \eqn{t + \mathrm{bias}}; add twice the bias
#'   to get it.
#' * `"basic"`: \eqn{2t - q(1 - p)}.
#' * `"perc"`, percentile: \eqn{q(p)}.
#' * `"bca"`, bias-corrected and accelerated:
#'   \eqn{q(\Phi(w + (w + z_p) / (1 - a(w + z_p))))}. \eqn{\Phi(w)} is the share of replicates below \eqn{t}.
#'   The acceleration is \eqn{a = \sum l^3 / (6 (\sum l^2)^{3/2})}, with influence values \eqn{l} from a jackknife that
#'   leaves out one outermost cluster at a time. Crossed factors each have a jackknife, and the sums run over them all;
#'   a case bootstrap counts only those that it drew.
#' * `"stud"`, studentised:
#'   \eqn{t - s\,q^*(1 - p)}, where \eqn{q^*} are the quantiles of \eqn{(t^* - t) / s^*} and \eqn{s} is the
#'   model's standard error. It is there for the fixed effects of `fixef`, [extract_parameters()] and
#'   [mixed_parameters()]. An ordinal model, or a generalised one with 30 or more fixed effects, has its replicates
#'   refitted for it, since their standard errors would slow the run itself severalfold.
#'
#' There is a warning if replicates were lost, and if there are too few for the level.
#'
#' @section When these fall short:
#' All five draw from the fitted model or the data, as if the estimated variances were the true ones. With few clusters
#' they are too narrow. Those for the standard deviation of a random effect are worst, since they also lie too low; and
#' where that is estimated as zero, they can shrink to a point. That still shows with 30 clusters. So use
#' [bootstrap_confint()] for the model's parameters, their contrasts and intraclass correlations. `vignette("choosing")`
#' has the measured coverage of both, and [coverage_study()] measures it for your design.
#'
#' @param object A result of [bootstrap()].
#' @param parm A character or numeric vector that picks terms. All by default.
#' @param level A number between 0 and 1.
#' @param type A character vector of the types above. `"all"` means the first three.
#' @param quantile_type A whole number, the `type` of [stats::quantile()]. lmeresampler uses 7, and Thai et al.
#'   (2014) use 6, which is also nearest to `boot::boot.ci()`.
#' @param ... Nothing.
#' @param control A list from [bootstrap_control()], whose `threads` and `progress` apply to the jackknife.
#' @return A tibble of `term`, `estimate`, `lower`, `upper`, `type` and `level`. With `"bca"`, its attribute
#'   `influence` holds the influence values, with a row for each cluster.
#' @references Davison AC, Hinkley DV (1997). *Bootstrap Methods and their Application*, chapter 5.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' b <- bootstrap(fit, mixed_parameters, "case", B = 2000, seed = 1)
#' confint(b, "Days", type = c("perc", "bca", "stud"))
#' @export
confint.mixstrap <- function(
  object,
  parm,
  level = 0.95,
  type = c("all", "norm", "basic", "perc", "bca", "stud"),
  quantile_type = 7,
  ...,
  control = bootstrap_control()
) {
  check_no_dots(...)
  columns <- replicate_columns(object, "compute intervals for")
  at <- if (missing(parm)) seq_along(columns) else pick_terms(parm, names(columns))
  check_level(level)
  type <- check_choice(type, c("all", interval_types), several = TRUE)
  type <- unique(unlist(lapply(type, function(one) if (one == "all") interval_types[1:3] else one)))
  check_that(is_number(quantile_type) && quantile_type %in% 1:9, quantile_type, "a whole number from 1 to 9")
  if ("stud" %in% type) {
    check_studentised(object, names(columns)[at])
    errors <- standard_error_table(object, check_control(control))
  }
  influence <- if ("bca" %in% type) jackknife_influence(object, check_control(control))

  estimates <- unname(observed_numbers(object))
  sparse <- FALSE
  least_tail <- (1 - level) / 2
  limits_of <- function(one, j) {
    sample <- list(
      estimate = estimates[j],
      replicates = columns[[j]],
      influence = influence[, j],
      se = if (one == "stud") errors$observed[[j]],
      replicate_se = if (one == "stud") errors$replicates[, j]
    )
    interval <- rust_interval(sample, one, (1 - level) / 2, quantile_type)
    if (!is.nan(interval$tail)) {
      sparse <<- sparse || (interval$count + 1) * interval$tail < 1 - 1e-9
      least_tail <<- min(least_tail, interval$tail)
    } else if (one == "bca") {
      cli::cli_warn(
        "{.val {names(columns)[j]}} has no BCa interval: its estimate is undefined or at the edge of its replicates."
      )
    }
    replace(interval$limits, is.nan(interval$limits), NA)
  }
  grid <- list(type = rep(type, each = length(at)), j = rep(at, length(type)))
  limits <- mapply(limits_of, grid$type, grid$j, USE.NAMES = FALSE)

  warn_of_losses(object, columns[at])
  warn_of_few(object$B, level, least_tail, sparse)
  intervals <- tibble::tibble(
    term = names(columns)[grid$j],
    estimate = estimates[grid$j],
    lower = limits[1, ],
    upper = limits[2, ],
    type = grid$type,
    level = level
  )
  attr(intervals, "influence") <- influence
  intervals
}

warn_of_few <- function(B, level, tail = (1 - level) / 2, sparse = (B + 1) * tail < 1 - 1e-9) {
  if (sparse) {
    cli::cli_warn(
      c(
        "{.arg B} = {B} is too small for {.arg level} = {level}: a limit rests on the most extreme replicates.",
        i = "Use at least {ceiling(1 / tail - 1e-9) - 1} usable replicates, and many more for a stable limit."
      ),
      class = "mixstrap_small_b"
    )
  }
}

warn_of_losses <- function(x, columns = list()) {
  lost <- losses(x, columns)
  if (length(lost) > 0) {
    rlang::warn(paste(lost, collapse = "\n"), class = "mixstrap_losses")
  }
}

check_studentised <- function(object, terms) {
  known <- names(object[["std_errors"]]$observed)
  lacking <- terms[!terms %in% known]
  if (length(lacking) > 0) {
    refuse(
      '{.code type = "stud"} needs standard errors, and the engine has none for {.val {lacking}}.',
      i = if (length(known) > 0) {
        "Pick fixed effects with {.arg parm}: {.val {known}}."
      } else {
        'Bootstrap {.code .f = fixef} by any type but REB/2, or use {.code type = "bca"}.'
      }
    )
  }
}

#' Jackknife influence values, with a row for each cluster that is left out and a column for each term
#' @noRd
jackknife_influence <- function(object, control) {
  fit <- open_models(object$model)
  scheme <- list(kind = "jackknife", of = object$scheme)
  cure <- 'Use {.code type = "perc"} or {.code "stud"}.'
  left <- suppressWarnings(
    left_out(fit, object$.f, scheme, object$seed[1], replay_control(object, control), '{.code type = "bca"}', cure),
    classes = "mixstrap_not_converged"
  )
  influence <- vapply(left$values, rust_influence, numeric(length(left$stratum)), left$stratum)
  influence[is.nan(influence)] <- NA
  labels <- if (is_nested(fit$spec)) left$cluster else paste0(factor_names(fit$spec)[left$factor], ":", left$cluster)
  `dimnames<-`(influence, list(labels, term_labels(left$observed)))
}

#' The quantiles of those `values` that are not missing, by the rule that `type` numbers in [stats::quantile()]
#' @noRd
sample_quantiles <- function(values, probs, type = 7) {
  quantiles <- rust_quantiles(as.double(values), probs, type)
  replace(quantiles, is.nan(quantiles), NA)
}
