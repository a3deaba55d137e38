# The true model of a study.

#' The spec from which a study of a `fit` draws. The other arguments are those of `true_spec()`.
#' @noRd
study_truth <- function(fit, truth, law) {
  if (!is.null(fit$truth)) {
    # An ICC and its standard deviation replace each other.
    shares <- icc_terms(fit$spec)
    given <- names(truth <- check_truth(truth))
    truth <- c(fit$truth[!names(fit$truth) %in% c(given, shares[given], names(shares)[shares %in% given])], truth)
  } else if (fit$spec$distorted) {
    cli::cli_inform(
      "This version of lme4 distorts the model's variances. The study takes its truth from the likelihood, and fits by
       that, so it describes such fits and not those of this {.fn glmer}.",
      class = "mixstrap_dispersion"
    )
  }
  true_spec(population_of(fit)$spec, truth, law)
}

#' The list that tells Rust the law in the user's `ranef`
#' @noRd
true_law <- function(ranef) {
  check_that(is.null(ranef) || inherits(ranef, "mixstrap_ranef"), ranef, "a law such as {.code ranef_t(5)}")
  attr(ranef %||% ranef_normal(), "law")
}

#' A spec at the true values
#'
#' @param spec A spec from `read_spec()`.
#' @param truth A numeric vector, named as `mixed_parameters()`; or `NULL`.
#' @param law A list: the law of the random effects.
#' @return `spec` with its estimates replaced.
#' @noRd
true_spec <- function(spec, truth, law) {
  truth <- with_icc_sds(check_truth(truth), spec, law)
  values <- first_row(parameter_table(spec))[order(reported_order(spec))]
  if (!is.null(truth)) {
    values[pick_terms(names(truth), names(values), "truth")] <- truth
  }
  sd_cor <- sd_cor_table(spec)
  p <- ncol(spec$beta)
  values[p + seq_len(ncol(sd_cor))] <- true_ties(spec, values[p + seq_len(ncol(sd_cor))], names(truth))
  scales <- values[seq_along(values) > p + ncol(sd_cor)]
  check_true_errors(scales[names(scales) %in% names(truth)], spec)

  spec$beta[] <- values[seq_len(p)]
  spec$errors[] <- scales[colnames(spec$errors)]
  if (spec$scaled) {
    spec$sigma <- scales[["sigma"]]
  }
  by_place <- replace(spec$theta, attr(sd_cor, "at"), values[p + seq_len(ncol(sd_cor))])
  mixed <- law$kind == "mixture"
  if (mixed) {
    check_mixture(law, spec, intersect(names(truth), colnames(sd_cor)))
  }
  for (term in spec$terms) {
    covariance <- if (mixed) {
      law$covariance[term$columns, term$columns, drop = FALSE]
    } else {
      true_covariance(term, by_place)
    }
    spec$theta[term$at] <- covariance_theta(covariance) / spec$sigma^spec$relative
  }
  spec
}

check_truth <- function(truth) {
  truth <- unlist(truth)
  check_that(is.null(truth) || (is_numbers(truth) && rlang::is_named(truth)), truth, "a named numeric vector")
}

#' The standard deviations of a `spec` for which an ICC may stand, named by that
#' @noRd
icc_terms <- function(spec) {
  if (!is.null(share_obstacle(spec)) || has_known_errors(spec) || !has_effects(spec)) {
    return(character())
  }
  is_intercept <- function(term) {
    identical(unique(c(spec$factors[[term$factor]]$z)), 1) && nrow(spec$modes[[term$factor]]) == 1
  }
  terms <- Filter(is_intercept, spec$terms)
  labels <- spec$labels$sd_cor[match(vapply(terms, `[[`, 1, "at"), term_entries(spec$terms)$at)]
  stats::setNames(labels, paste0("icc|", factor_names(spec)[vapply(terms, `[[`, 1, "factor")], recycle0 = TRUE))
}

#' `truth` with a standard deviation in place of each ICC.
#' @noRd
with_icc_sds <- function(truth, spec, law) {
  labels <- if (any(startsWith(as.character(names(truth)), "icc|"))) icc_terms(spec)
  shares <- truth[names(truth) %in% names(labels)]
  if (length(shares) == 0) {
    return(truth)
  }
  labels <- labels[names(shares)]
  if (any(shares < 0) || sum(shares) >= 1 || any(labels %in% names(truth))) {
    refuse(
      "{.arg truth} cannot have {paste(names(shares), '=', shares)}.",
      i = "ICCs are not negative and add up to less than 1. Each stands in place of its standard deviation."
    )
  }
  with_sds <- function(variances) c(truth[!names(truth) %in% names(shares)], stats::setNames(sqrt(variances), labels))
  shares_of <- variance_shares(spec)
  # Each variance is its share of the same total.
  excess <- function(log_total) {
    found <- shares_of(true_spec(spec, with_sds(shares * exp(log_total)), law))
    sum(found[match(names(shares), share_names(spec))]) - sum(shares)
  }
  root <- if (sum(shares) > 0) quietly(stats::uniroot(excess, c(-2, 0), extendInt = "upX", tol = 1e-12)$root) else 0
  if (is.null(root)) {
    true_spec(spec, with_sds(shares), law)
    refuse("No standard deviation gives the ICC in {.arg truth}.", i = "Give {.val {unname(labels)}} in its place.")
  }
  with_sds(shares * exp(root))
}

#' The `sd_cor` of a spec, in which any of those that are `given`, by name, sets the others that are tied to it
#' @noRd
true_ties <- function(spec, sd_cor, given) {
  for (set in tied_parameters(spec)) {
    own <- sd_cor[set$at]
    is_given <- names(own) %in% given
    sd_cor[set$at] <- tied_value(replace(own, any(is_given) & !is_given, NA), set$power)^set$power
    if (!is_close(sd_cor[set$at][is_given], own[is_given])) {
      refuse(
        "{.arg truth} sets {.val {names(own)[is_given]}} in a way that its covariance structure forbids.",
        i = "Give only {.val {names(own)[1]}}: the others follow from it."
      )
    }
  }
  sd_cor
}

#' Stop unless the named `values` are possible for those parameters of a spec's errors
#' @noRd
check_true_errors <- function(values, spec) {
  ranges <- matrix(rep(c(0, Inf), length(values)), 2)
  at <- match(names(values), colnames(parameter_table(spec)))[names(values) != "sigma"]
  if (!is.null(spec$structure) || is_generalised(spec)) {
    ranges[, names(values) != "sigma"] <- parameter_ranges(spec)[, at]
  }
  is_inside <- (values > ranges[1, ] | (values == 0 & names(values) == "corStruct.nugget")) & values < ranges[2, ]
  for (j in which(!is_inside)) {
    if (is.infinite(ranges[2, j])) {
      refuse("{.arg truth} must have a positive {.val {names(values)[j]}}.")
    }
    refuse("In {.arg truth}, {.val {names(values)[j]}} must be between {signif(ranges[, j], 3)}.")
  }
}

true_covariance <- function(term, sd_cor) {
  lower <- term_factor(term, replace(sd_cor, is.na(sd_cor), 0))
  sd <- diag(lower)
  correlation <- lower + t(lower)
  diag(correlation) <- 1
  covariance <- correlation * tcrossprod(sd)
  if (any(sd < 0) || any(abs(correlation) > 1) || !is_covariance(covariance)) {
    refuse(
      "{.arg truth} does not give a valid covariance matrix for {.field {term$group}}.",
      i = "Standard deviations must not be negative, and correlations must be possible together."
    )
  }
  covariance
}

check_mixture <- function(law, spec, overridden) {
  q <- sum(spec$factors[[1]]$blocks)
  if (length(spec$factors) > 1 || !is.null(spec$nonlinear$occasions) || nrow(law$covariance) != q) {
    refuse(
      "A mixture in {.arg ranef} needs a model with one grouping factor, and as many effects as it has dimensions."
    )
  }
  if (length(tied_parameters(spec)) > 0) {
    refuse("A mixture in {.arg ranef} would not keep the covariance structure of the effects.", i = "Use another law.")
  }
  if (length(overridden) > 0) {
    refuse("{.arg truth} sets {.val {overridden}}, which the mixture in {.arg ranef} determines.", i = "Leave it out.")
  }
}

#' The standardised errors of a study, as Rust's `Misfit`; `NULL` if they are the model's own
#'
#' @param fit A list from `open_model()`.
#' @param errors,error_sd As in `coverage_study()`.
#' @noRd
true_errors <- function(fit, errors, error_sd) {
  if (is.null(errors) && is.null(error_sd)) {
    return(NULL)
  }
  if (is_generalised(fit$spec) || (is_nonlinear(fit$spec) && ncol(fit$spec$errors) == 0)) {
    refuse(
      "A generalised model draws its response from its family, so it has no errors to change.",
      i = "Leave {.arg errors} and {.arg error_sd} out."
    )
  }
  check_that(is.null(errors) || inherits(errors, "mixstrap_ranef"), errors, "a law such as {.code ranef_exponential()}")
  law <- attr(errors %||% ranef_normal(), "law")
  variance <- law[["covariance"]] %||% 1
  check_that(length(variance) == 1 && variance > 0, errors, "a law in one dimension, with a positive variance")
  n <- length(fit$spec$y)
  sd <- if (rlang::is_formula(error_sd, lhs = FALSE)) {
    value_in_data(error_sd[[2]], fit, environment(error_sd), "error_sd")
  } else {
    error_sd %||% rep(1, n)
  }
  wanted <- paste("a positive number for each of the", n, "rows, or a one-sided formula that gives them")
  check_that(is_numbers(sd) && length(sd) == n && all(sd > 0), sd, wanted, "error_sd")
  list(law = law, sd = as.double(sd) / sqrt(mean(sd^2) * c(variance)))
}
