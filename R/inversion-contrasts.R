# Linear combinations of the fixed effects, as targets.

contrast_targets <- function(contrasts, spec) {
  if (is_nonlinear(spec)) {
    refuse("A nonlinear fit takes no {.arg contrasts}.", i = "Write them in {.arg .f}, as functions of {.fn fixef}.")
  }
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
