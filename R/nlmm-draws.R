# Responses that a nonlinear fit gives to the rows of a frame, in new subjects.

check_drawable <- function(spec, what) {
  if (!is.null(obstacle(spec, "responses"))) {
    refuse(
      "This fit has no {what}, because {obstacle(spec, 'responses')}.",
      i = 'Only {.code bootstrap(type = "case")} draws from it. For intervals, take {.fn confint} of that.'
    )
  }
}

#' The responses whose errors are at the standard normal values `z`, around a matrix of predictions `f`
#'
#' @param endpoints,trials Vectors with a value for each row of `f`.
#' @noRd
responses_at <- function(spec, f, z, endpoints, trials) {
  error <- spec$nonlinear$error[endpoints]
  trials <- array(trials, dim(f))
  errors <- z * error_sds(spec, f, endpoints, trials)
  y <- f + errors
  rows <- error == "exponential"
  y[rows, ] <- f[rows, ] * exp(errors[rows, ])
  # A prediction outside its range gives NaN.
  suppressWarnings({
    rows <- error == "binomial"
    y[rows, ] <- stats::qbinom(stats::pnorm(z[rows, ]), trials[rows, ], f[rows, ]) / trials[rows, ]
    rows <- error == "poisson"
    y[rows, ] <- stats::qpois(stats::pnorm(z[rows, ]), f[rows, ])
  })
  y
}

#' A matrix of `nsim` responses to each row of a `frame`, from R's generator. None is censored.
#' @noRd
drawn_responses <- function(frame, nsim, trials, phi = frame_parameters(frame)) {
  spec <- stored_spec(frame$model)
  root <- effects_root(frame$model, spec)
  subjects <- max(frame$subject)
  of_run <- function(run) {
    effects <- root %*% matrix(stats::rnorm(nrow(root) * subjects * length(run)), nrow(root))
    units <- outer(frame$subject, subjects * (seq_along(run) - 1), `+`)
    f <- frame_predictions(frame, phi, effects[, units, drop = FALSE])
    responses_at(spec, f, array(stats::rnorm(length(f)), dim(f)), frame$rows[[endpoint_mark]], trials)
  }
  do.call(cbind, lapply(in_runs(nsim, length(frame$index)), of_run))
}

#' What `simulate()` gives for `newdata`
#' @noRd
simulate_new <- function(object, newdata, nsim, seed) {
  frame <- prediction_frame(object, newdata)
  check_that(length(frame$index) > 0, newdata, "a data frame with at least one row to predict")
  check_size(8 * as.double(nsim) * length(frame$index), "Lower {.arg nsim}")
  trials <- new_trials(object, frame$rows)
  y <- apply_seeded(function(frame) drawn_responses(frame, nsim, trials), frame, seed)
  if (anyNA(y)) {
    cli::cli_warn(c(
      "The model is not finite in {sum(is.na(y))} of the {length(y)} draws.",
      i = paste("Check {.arg newdata}.", failure_causes(object$formula))
    ))
  }
  in_form <- response_form(object)
  columns <- lapply(stats::setNames(seq_len(nsim), paste0("sim_", seq_len(nsim))), function(k) in_form(y[, k], trials))
  structure(columns, row.names = attr(frame$rows, "row.names"), class = "data.frame", seed = seed)
}

#' The normalised prediction distribution error of each of a fit's observations (Brendel et al. 2006)
#' @noRd
npde <- function(object) {
  spec <- stored_spec(object)
  index <- spec$factors[[1]]$index
  if (!is.null(obstacle(spec, "responses"))) {
    return(rep(NA_real_, length(index)))
  }
  frame <- prediction_frame(object, NULL)
  phi <- frame_parameters(frame)
  nsim <- max(1000, 4 * tabulate(index))
  of_run <- function(subjects) {
    rows <- which(index %in% subjects)
    units <- unique(frame$index[rows])
    part <- list(
      model = frame$model,
      rows = frame$rows[rows, , drop = FALSE],
      formula = nonlinear_rows(frame$formula, rows),
      index = match(frame$index[rows], units),
      subject = row_classes(frame$subject[units])
    )
    values <- cbind(spec$y[rows], drawn_responses(part, nsim, spec$weights[rows], lapply(phi, `[`, units)))
    values <- with_imputed(values, lapply(spec$nonlinear$limits, `[`, rows))
    is_joint <- is_normal(row_errors(spec)[rows])
    for (own in split(which(is_joint), index[rows][is_joint])) {
      values[own, ] <- decorrelated(values[own, , drop = FALSE])
    }
    counts <- function(compare) rowSums(compare(values, values[, 1]), na.rm = TRUE)
    share <- ifelse(is_joint, 0.5, stats::runif(length(rows)))
    stats::qnorm((counts(`<`) + share * counts(`==`)) / rowSums(!is.na(values)))
  }
  runs <- in_runs(max(index), nsim * max(tabulate(index)))
  scores <- unlist(apply_seeded(function(runs) lapply(runs, of_run), runs, object$seed))
  replace(numeric(length(index)), unlist(lapply(runs, function(run) which(index %in% run))), scores)
}

#' `values`, in which each one beyond the `limits` of its row is a draw from the simulated ones there (Nguyen et al.
#' 2012)
#'
#' @param values A matrix whose first column is the real one.
#' @noRd
with_imputed <- function(values, limits) {
  sides <- censored_sides(NULL, values, limits)
  for (side in c(1, -1)) {
    for (row in which(rowSums(sides == side, na.rm = TRUE) > 0)) {
      beyond <- which(sides[row, ] == side)
      donors <- if (length(beyond) > 1) setdiff(beyond, 1) else beyond
      values[row, beyond] <- values[row, donors[sample.int(length(donors), length(beyond), TRUE)]]
    }
  }
  values
}

#' The columns of `values`, with each row freed of those before it. The real column counts as one of the sample, so its
#' rank is uniform under the model.
#' @noRd
decorrelated <- function(values) {
  kept <- is.finite(colSums(values))
  if (sum(kept) <= nrow(values)) {
    return(values * NA)
  }
  centred <- values - rowMeans(values[, kept, drop = FALSE])
  root <- covariance_root(tcrossprod(centred[, kept, drop = FALSE]))
  diag(root)[diag(root) == 0] <- Inf
  replace(forwardsolve(root, centred), !kept[col(values)], NA)
}
