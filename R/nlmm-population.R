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

#' @param object A result of `fit_nlmm()`, and `newdata`, a data frame or `NULL`.
#' @noRd
nonlinear_population <- function(object, newdata) {
  spec <- stored_spec(object)
  points <- normal_points(nrow(spec$modes[[1]]))
  effects <- do.call(
    cbind,
    lapply(spec$terms, function(term) {
      `colnames<-`(tcrossprod(points[, term$columns, drop = FALSE], term_factor(term, spec$theta)), term$effects)
    })
  )
  nlmm_predictions(object, newdata, FALSE, effects) *
    if (object$error == "exponential") exp(c(spec$errors)^2 / 2) else 1
}
