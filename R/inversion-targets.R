# What bootstrap_confint() is asked for.

#' What is asked of a `fit`: a list of the `plan` with its targets and any `robust` scheme; `.f`; its `own` function
#' from `parameter_function()`; and any `family` of contrasts, with its places `at` among the targets
#' @noRd
inversion_targets <- function(fit, plan, parm, contrasts, .f, robust) {
  force(robust)
  if (!is.null(fit$members)) {
    return(chain_targets(fit, plan, .f, length(c(parm, contrasts, robust)) > 0))
  }
  if (!is.null(.f)) {
    warn_of_frozen(.f, fit, plan$scheme)
  }
  given <- if (!is.null(.f)) parameter_function(.f, fit, plan$seed)
  family <- if (!is.null(contrasts)) contrast_family(fit, NULL, contrasts)
  is_curved <- !is.null(family$curve)
  own <- if (is_curved) with_curved(given, family, fit$spec) else given
  targets <- pick_targets(fit$spec, parm, if (!is_curved) family, imposes_null(plan$scheme)$inverted$variances, own)
  plan$targets <- if (fit$spec$distorted) {
    with_values_at(targets, population_of(fit)$spec, target_reply(fit, own))
  } else {
    targets
  }
  plan$robust <- robust
  last <- length(targets) - if (is_curved) 0 else length(given$estimates)
  list(plan = plan, .f = .f, own = own, family = family, at = last - rev(seq_along(family$labels)) + 1)
}

#' A list from `parameter_function()`, or `NULL`, with the values of a curved `family` after its own
#' @noRd
with_curved <- function(own, family, spec) {
  list(
    values = function(table) cbind(if (!is.null(own)) own$values(table), family_values(family, table$beta)),
    estimates = c(own$estimates, stats::setNames(c(family_values(family, spec$beta)), family$labels)),
    is_fixed = c(own$is_fixed, rep(TRUE, length(family$labels))),
    seconds = own$seconds
  )
}

contrast_targets <- function(family, spec) {
  target <- function(i, shift) {
    own <- as.double(family$weights[i, ])
    list(estimate = sum(own * c(spec$beta)) + shift, range = c(-Inf, Inf), weights = own, shift = shift)
  }
  stats::setNames(Map(target, seq_along(family$labels), family$shift), family$labels)
}

#' The quantities that `parm`, `contrasts` and `.f` pick
#'
#' @param spec A spec.
#' @param parm As in `bootstrap_confint()`, and `contrasts`, a linear `contrast_family()`; or `NULL`.
#' @param variances A flag: whether the scheme can test functions of the variances.
#' @param own A list from `parameter_function()`, or `NULL`.
#' @return A list named by term. Each has its `estimate`, the `range` that it can take, and for Rust one of: the `place`
#'   of a parameter, the factor of an `icc`, the `weights` of a contrast, or the number by which a function is `asked`
#'   for. A contrast may have a `shift`, which is added. A function says whether it is `fixed`.
#' @noRd
pick_targets <- function(spec, parm, contrasts, variances, own = NULL) {
  parameters <- parameter_targets(spec)
  p <- ncol(spec$beta)
  at <- if (!is.null(parm)) {
    parameters <- c(parameters, share_targets(spec, parm))
    unique(pick_terms(parm, names(parameters)))
  } else if (is.null(contrasts) && is.null(own)) {
    repeated <- p + unlist(lapply(tied_parameters(spec), function(set) set$at[-1]))
    setdiff(which(is_free(parameters)), c(repeated, if (!variances) seq_along(parameters)[seq_along(parameters) > p]))
  }
  functions <- function_targets(own, spec)
  varying <- c(names(parameters)[at[at > p]], names(Filter(function(target) !target$fixed, functions)))
  if (!variances && length(varying) > 0) {
    refuse(
      "The wild bootstrap cannot impose a value of {.val {varying}}.",
      i = 'Use it for fixed effects, and {.code type = "residual"} for variances.'
    )
  }
  held <- names(parameters)[at][!is_free(parameters[at])]
  if (length(held) > 0) {
    refuse("{.arg model} holds {.val {held}} fixed, so that has no interval.", i = "Leave it out of {.arg parm}.")
  }
  targets <- c(parameters[at], if (!is.null(contrasts)) contrast_targets(contrasts, spec), functions)
  if (length(targets) == 0) {
    refuse("{.arg model} has no fixed effects, and the wild bootstrap is for those.", i = "Use another {.arg type}.")
  }
  stats::setNames(targets, make.unique(names(targets)))
}

parameter_targets <- function(spec) {
  ranges <- parameter_ranges(spec)
  target <- function(estimate, place, j) list(estimate = estimate, range = ranges[, j], place = place)
  Map(target, first_row(parameter_table(spec)), engine_places(spec), seq_len(ncol(ranges)))
}

is_free <- function(targets) {
  vapply(targets, function(target) !anyNA(target$range), NA)
}

#' The R-squareds and intraclass correlations, or the I-squared, which `parm` may pick
#'
#' An engine holds an intraclass correlation exactly where all effects are intercepts of a linear model.
#' @noRd
share_targets <- function(spec, parm) {
  target <- function(estimate, asked) list(estimate = estimate, range = c(0, 1), asked = asked, fixed = FALSE)
  if (has_known_errors(spec)) {
    return(if (has_effects(spec)) list(i2 = target(c(variance_shares(spec)(spec)), 1)))
  }
  if (!is.null(share_obstacle(spec))) {
    if (is.character(parm) && any(grepl("^(icc\\||r2_)", parm))) {
      refuse(
        "This model has no R-squared and no ICC, because {share_obstacle(spec)}.",
        i = "Ask for the standard deviations, or give your own ratio as {.arg .f}."
      )
    }
    return(NULL)
  }
  if (!has_effects(spec) && is.character(parm) && any(grepl("^(icc\\||r2_conditional)", parm))) {
    refuse(
      "A model without random effects has no ICC and no conditional R-squared.",
      i = "Leave them out of {.arg parm}."
    )
  }
  targets <- stats::setNames(
    Map(target, c(variance_shares(spec)(spec)), seq_along(share_names(spec))),
    share_names(spec)
  )
  is_intercept <- function(factor) ncol(factor$z) == 1 && all(factor$z == 1)
  if (!is_generalised(spec) && all(vapply(spec$factors, is_intercept, NA))) {
    shares <- c(spec$theta)^2 / (1 + sum(spec$theta^2))
    targets[-(1:2)] <- lapply(seq_along(shares), function(k) list(estimate = shares[k], range = c(0, 1), icc = k))
  }
  c(targets[-(1:2)], utils::head(targets, 2))
}

function_targets <- function(own, spec) {
  target <- function(estimate, fixed, j) {
    list(estimate = estimate, range = c(-Inf, Inf), asked = length(share_names(spec)) + j, fixed = fixed)
  }
  Map(target, own$estimates, own$is_fixed, seq_along(own$estimates))
}

#' The `reply` of `procedure_task()`. The shares of the variance are numbered first, and then the values of `.f`.
#'
#' @param fit A list from `open_model()`, and `own`, one from `parameter_function()` or `NULL`.
#' @noRd
target_reply <- function(fit, own) {
  force(list(fit, own))
  before <- length(share_names(fit$spec))
  delayedAssign("shares", variance_shares(fit$spec))
  last <- NULL
  function(asked, points) {
    if (asked <= before) {
      return(shares(points_table(points, fit))[, asked])
    }
    # A study asks about the same replicates for each value.
    if (!identical(points, last$points)) {
      table <- if (is.null(fit$members)) points_table(points, fit) else member_tables(points, fit$members)
      last <<- list(points = points, values = own$values(table))
    }
    last$values[, asked - before]
  }
}

#' `targets`, in which the estimate of each function is its value at the parameters of a `spec`, by `target_reply()`
#' @noRd
with_values_at <- function(targets, spec, reply) {
  point <- lapply(engine_parameters(spec), as_row)
  lapply(targets, function(target) {
    if (is.null(target$asked)) target else replace(target, "estimate", unname(reply(target$asked, point)))
  })
}

#' About how many free refits one test of each of some `targets` costs for each replicate
#' @noRd
test_costs <- function(targets, spec, robust) {
  cost <- function(target) {
    is_fixed <- target$fixed %||% (!is.null(target$weights) || isTRUE(target$place <= ncol(spec$beta)))
    if (is_nonlinear(spec) || (is_fixed && !is_generalised(spec))) 1 else 3 * (1 + 3 * (robust && !is_fixed))
  }
  vapply(targets, cost, 1)
}
