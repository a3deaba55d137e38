# The mean response of a nonlinear model over all subjects.

#' 1,024 points that stand for `q` independent standard normal variables, as rows
#'
#' They are Halton's (1960), with their mirror images, and are scaled to have exactly that covariance.
#' @noRd
normal_points <- function(q) {
  primes <- Filter(function(n) all(n %% seq_len(floor(sqrt(n)))[-1] != 0), 2:(10 * q + 2))[seq_len(q)]
  radical <- function(base) c(outer(1:512, base^(0:9), function(i, unit) i %/% unit %% base) %*% base^-(1:10))
  points <- stats::qnorm((apply(vapply(primes, radical, numeric(512)), 2, rank) - 0.5) / 512)
  points <- rbind(points, -points)
  points %*% solve(chol(crossprod(points) / nrow(points)))
}

#' The predictions for the rows of a `frame` at the estimates of a `spec`, with a column for each row of `points`
#' @noRd
point_predictions <- function(frame, spec, points) {
  effects <- tcrossprod(effects_root(frame$model, spec), points)
  units <- rep(seq_len(nrow(points)), each = length(frame$first))
  frame_predictions(frame, frame_parameters(frame, first_row(spec$beta)), effects[, units, drop = FALSE])
}

#' @param object A result of `fit_nlmm()`, and `newdata`, a data frame or `NULL`.
#' @noRd
nonlinear_population <- function(object, newdata) {
  spec <- stored_spec(object)
  frame <- prediction_frame(object, newdata)
  points <- normal_points(length(random_parameters(frame$model)))
  sum_of <- function(run) rowSums(point_predictions(frame, spec, points[run, , drop = FALSE]))
  means <- Reduce(`+`, lapply(in_runs(nrow(points), length(frame$index)), sum_of)) / nrow(points)
  endpoints <- frame$rows[[endpoint_mark]]
  stretch <- ifelse(object$error[endpoints] == "exponential", exp(error_sds(spec, means, endpoints, 1)^2 / 2), 1)
  stats::setNames(means * stretch, row.names(frame$rows))
}
