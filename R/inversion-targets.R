# What bootstrap_confint() is asked for.

#' The quantities that `parm` and `contrasts` pick
#'
#' @param spec A spec.
#' @param parm,contrasts As in `bootstrap_confint()`, or `NULL`.
#' @param variances A flag: whether the scheme can test functions of the variances.
#' @return A list named by term. Each has its `estimate`, the `range` that it can take, and for Rust one of: the `place`
#'   of a parameter, the factor of an `icc`, or the `weights` of a contrast. A contrast may have a `shift`, which is
#'   added.
#' @noRd
pick_targets <- function(spec, parm, contrasts, variances) {
  parameters <- parameter_targets(spec)
  p <- ncol(spec$beta)
  at <- if (!is.null(parm)) {
    check_iccs(parm, spec)
    parameters <- c(parameters, icc_targets(spec))
    unique(pick_terms(parm, names(parameters)))
  } else if (is.null(contrasts)) {
    repeated <- p + unlist(lapply(tied_parameters(spec), function(set) set$at[-1]))
    setdiff(which(is_free(parameters)), c(repeated, if (!variances) seq_along(parameters)[seq_along(parameters) > p]))
  }
  if (!variances && any(at > p)) {
    refuse(
      "The wild bootstrap cannot impose a value of {.val {names(parameters)[at[at > p]]}}.",
      i = 'Use it for fixed effects, and {.code type = "residual"} for variances.'
    )
  }
  if (!all(is_free(parameters[at]))) {
    refuse("{.arg model} holds {.val sigma} fixed, so that has no interval.", i = "Leave it out of {.arg parm}.")
  }
  targets <- c(parameters[at], if (!is.null(contrasts)) contrast_targets(contrasts, spec))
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

has_iccs <- function(spec) {
  is_intercept <- function(factor) ncol(factor$z) == 1 && all(factor$z == 1)
  !is_generalised(spec) && !has_variance_function(spec) && all(vapply(spec$factors, is_intercept, NA))
}

icc_targets <- function(spec) {
  if (!has_iccs(spec)) {
    return(NULL)
  }
  shares <- c(spec$theta)^2 / (1 + sum(spec$theta^2))
  targets <- lapply(seq_along(shares), function(k) list(estimate = shares[k], range = c(0, 1), icc = k))
  stats::setNames(targets, paste0("icc|", factor_names(spec)))
}

check_iccs <- function(parm, spec) {
  if (is.character(parm) && any(startsWith(parm, "icc|"), na.rm = TRUE) && !has_iccs(spec)) {
    refuse(
      "An ICC needs a linear model whose random effects are all intercepts, and which has no variance function.
       Otherwise the variance differs by row.",
      i = "Ask for the standard deviations, or bootstrap your own ratio with {.fn bootstrap}."
    )
  }
}

contrast_targets <- function(contrasts, spec) {
  beta <- first_row(spec$beta)
  read <- read_contrasts(contrasts, beta)
  weights <- read$weights
  labels <- rownames(weights) %||% character(nrow(weights))
  labels <- ifelse(is.na(labels) | labels == "", paste("contrast", seq_along(labels)), labels)
  empty <- rowSums(weights != 0) == 0
  if (any(empty)) {
    refuse("In {.arg contrasts}, {.val {labels[empty]}} {?has/have} only zeros.", i = "Leave such rows out.")
  }
  if (!is.null(read$scale)) {
    cli::cli_warn(c(
      "{.arg contrasts} is shown on the scale of the response, but its intervals are on the {read$scale} scale.",
      i = "Transform the limits back, as by {.fn exp} for ratios or {.fn plogis} for probabilities."
    ))
  }
  target <- function(i, shift) {
    own <- as.double(weights[i, ])
    list(estimate = sum(own * beta) + shift, range = c(-Inf, Inf), weights = own, shift = shift)
  }
  stats::setNames(Map(target, seq_along(labels), read$shift), labels)
}

#' Linear combinations of the fixed effects `beta`, a named vector
#'
#' @return A list: their `weights`, a matrix with a column for each of `beta`, and a `shift` to add to each or to all.
#'   If the user sees them on another scale, it names their own `scale`.
#' @noRd
read_contrasts <- function(contrasts, beta) {
  UseMethod("read_contrasts")
}

#' @export
read_contrasts.default <- function(contrasts, beta) {
  given <- if (is.data.frame(contrasts)) as.matrix(contrasts) else contrasts
  wanted <- "a matrix of finite numbers, or one {.cls emmGrid}"
  check_that(is_numbers(given) && length(dim(given)) <= 2, contrasts, wanted)
  given <- if (is.matrix(given)) given else as_row(given)
  columns <- colnames(given) %||% if (ncol(given) == length(beta)) names(beta)
  if (length(columns) == 0 || !all(columns %in% names(beta)) || anyDuplicated(columns) > 0) {
    refuse(
      "The columns of {.arg contrasts} do not match the fixed effects.",
      i = "Give one for each, in order, or name each column once from: {.val {names(beta)}}."
    )
  }
  weights <- matrix(0, nrow(given), length(beta), dimnames = list(rownames(given), names(beta)))
  weights[, columns] <- given
  list(weights = weights, shift = 0)
}
