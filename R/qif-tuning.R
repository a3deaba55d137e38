# Choosing lambda1.

#' @param panel A list from `qif_panel()`.
#' @noRd
default_grid <- function(panel) {
  subjects <- length(panel$starts) - 1
  if (panel$logistic) {
    ends <- range(log(c(max(2, panel$visit), subjects)))
    return(seq(ends[1], max(ends[2], 1.5 * ends[1]), length.out = 9))
  }
  # Along an eigenvector of Z'Z with eigenvalue h, a subject's least-squares effect is shrunk by h^2 / (h^2 +
  # lambda1^2).
  values <- eigen(tcrossprod(panel$z) / subjects, symmetric = TRUE, only.values = TRUE)$values
  exp(seq(log(max(min(values), 1e-8 * values[1]) / 30), log(10 * values[1]), length.out = 25))
}

#' A tibble of each `lambda1` in `grid` and its `criterion`
#' @noRd
tune_qif <- function(panel, grid, lambda2) {
  criterion <- if (panel$logistic) {
    vapply(grid, function(lambda1) quietly(rust_qif(panel, lambda1, lambda2))$bic %||% Inf, 1)
  } else {
    cross_validate(panel, grid, lambda2)
  }
  if (!any(is.finite(criterion))) {
    refuse(
      "The QIF equations have no solution at any {.arg lambda1} tried.",
      i = 'Try {.code corstr = "independence"}.'
    )
  }
  best <- which.min(criterion)
  if (best %in% range(which(is.finite(criterion)))) {
    cli::cli_warn(
      c(
        "The best {.arg lambda1}, {signif(grid[best], 3)}, is at the edge of the grid.",
        i = "See {.fn plot} of the fit, and give {.arg lambda1} a wider grid or one value."
      ),
      class = "mixstrap_grid_edge"
    )
  }
  tibble::tibble(lambda1 = grid, criterion = replace(criterion, !is.finite(criterion), NA))
}

#' The mean over visits of the squared error of predicting that visit. One that the others cannot predict is skipped.
#' @noRd
cross_validate <- function(panel, grid, lambda2) {
  errors <- do.call(
    cbind,
    lapply(seq_len(max(panel$visit)), function(visit) {
      allow_interrupt()
      rust_qif_errors(panel, visit, grid, lambda2)
    })
  )
  if (is.null(errors)) {
    refuse(
      "{.arg lambda1} cannot be tuned: without any one visit, the fixed effects are not determined.",
      i = "Give {.arg lambda1} a value."
    )
  }
  rowMeans(errors)
}
