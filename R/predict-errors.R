# The errors of new observations.

#' `count` errors of unit weight, from the job's draws that begin at `first`
#' @noRd
new_errors <- function(job, spec, first, count) {
  numbers <- first - 1 + seq_len(ceiling(count / length(spec$y)))
  c(drawn_errors(job, spec, numbers) * sqrt(spec$weights))[seq_len(count)]
}

#' The errors in some `rows` of the job's draws with these `numbers`, a column for each
#' @noRd
drawn_errors <- function(job, spec, numbers, rows = seq_along(spec$y)) {
  eta_of <- linear_predictor_of(spec)
  of_draw <- function(number) {
    y <- draw_replicates(job, number, 1)[[1]]$response
    (y - eta_of(c(spec$beta), rust_drawn_effects(job$handle, number, 1)))[rows]
  }
  matrix(vapply(numbers, of_draw, spec$y[rows]), length(rows))
}

has_error_structure <- function(spec) has_correlated_errors(spec) || has_variance_function(spec)

#' Errors of unit variance for new rows, with a column for each replicate of a `band`
#'
#' Where a row continues a series whose cluster is predicted, its error is drawn given those of the replicate, from
#' which that prediction was made.
#'
#' @param law A list from `new_error_law()`.
#' @param asked A list from `with_matrices()`, which says whether the band is `simultaneous`.
#' @param normal A flag: whether they are normal, or else drawn from the residuals.
#' @noRd
structured_errors <- function(law, band, object, fit, asked, normal, seed) {
  pool <- (law$pool - mean(law$pool)) / sqrt(mean((law$pool - mean(law$pool))^2))
  size <- length(band$draws)
  errors <- keeping_generator({
    replicate_seeder(seed)(0)
    matrix(if (normal) stats::rnorm(size) else pool[sample.int(length(pool), size, TRUE)], nrow(band$draws))
  })
  continues <- band$is_error & rowSums(!is.na(asked$rows$clusters)) > 0 & !asked$is_own
  if (is.null(law$series) || !(any(continues) || asked$simultaneous)) {
    return(errors)
  }
  series <- law$series(continues)
  seen <- unlist(lapply(series, `[[`, "own"))
  if (length(seen) > 0) {
    spec <- fit$spec
    own <- new_error_law(fit$model, fit, data_of_fit(fit)[seen, , drop = FALSE])
    sd <- spec$sigma * own$sd(c(spec$errors), linear_predictor(spec)[seen])
    earlier <- drawn_errors(quiet_job(fit, object$scheme, object$seed[1]), spec, band$replicates$index, seen) / sd
  }
  for (one in series) {
    root <- covariance_root(one$correlation)
    old <- seq_along(one$own)
    given <- if (length(old) > 0) {
      forwardsolve(root[old, old, drop = FALSE], earlier[match(one$own, seen), , drop = FALSE])
    }
    errors[one$new, ] <- root[length(old) + seq_along(one$new), , drop = FALSE] %*%
      rbind(given, errors[one$new, , drop = FALSE])
  }
  errors
}
