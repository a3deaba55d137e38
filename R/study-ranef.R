#' Laws of random effects
#'
#' These give [coverage_study()] true random effects that are not normal. Each is also a function that draws: call it
#' with a number of clusters and a covariance matrix.
#'
#' All have mean zero. All but the mixture are scaled to the covariance \eqn{LL^\top}: the t law is the multivariate
#' one, and the exponential and chi-squared laws multiply independent standardised variables by \eqn{L}. A mixture has
#' the covariance that its components imply, and is shifted so that its mean is zero.
#'
#' @param df A number: the degrees of freedom. For the t law it must exceed 2.
#' @param weights A numeric vector of positive weights, one for each component.
#' @param means A list of numeric vectors, or a matrix with a row for each component. For one effect, a vector.
#' @param covariances A list of matrices, or one matrix for all components. For one effect, a vector of variances.
#' @return A function of `n` (a whole number), `covariance` (a matrix, which the mixture ignores) and `seed`, of class
#'   `mixstrap_ranef`. It returns a matrix with a row for each of `n` clusters.
#' @references Wang Z (2019). *Prediction of random effects in mixed effects models under violations of the normality
#'   assumption for the random-effects and a graphical approach to detect violations*. PhD thesis, University of Kansas.
#' @examples
#' heavy <- ranef_t(df = 5)
#' cov(heavy(5000, diag(c(4, 1)), seed = 1))
#'
#' ranef_mixture(c(0.5, 0.5), list(c(0, -2), c(0, 2)), diag(2))
#' @export
ranef_normal <- function() {
  new_law(list(kind = "normal"), "normal")
}

#' @rdname ranef_normal
#' @export
ranef_t <- function(df) {
  check_that(is_number(df) && df > 2, df, "a number above 2, for a finite variance")
  new_law(list(kind = "t", df = df), paste0("t(", df, ")"))
}

#' @rdname ranef_normal
#' @export
ranef_exponential <- function() {
  new_law(list(kind = "chisq", df = 2), "exponential")
}

#' @rdname ranef_normal
#' @export
ranef_chisq <- function(df) {
  check_that(is_number(df) && df > 0, df, "a positive number")
  new_law(list(kind = "chisq", df = df), paste0("chi-squared(", df, ")"))
}

#' @rdname ranef_normal
#' @export
ranef_mixture <- function(weights, means, covariances) {
  check_that(is_numbers(weights) && all(weights > 0), weights, "positive numbers")
  weights <- weights / sum(weights)
  centres <- if (is.matrix(means)) asplit(means, 1) else as.list(means)
  q <- max(0, lengths(centres))
  ok <- length(centres) == length(weights) && all(vapply(centres, is_numbers, NA)) && all(lengths(centres) == q)
  check_that(ok, means, paste("one mean for each of the", length(weights), "weights, all of one length"))
  matrices <- lapply(if (is.matrix(covariances)) list(covariances) else as.list(covariances), as.matrix)
  ok <- length(matrices) %in%
    c(1, length(weights)) &&
    all(vapply(matrices, function(v) is_covariance(v) && nrow(v) == q, NA))
  check_that(ok, covariances, paste0("one covariance matrix of order ", q, ", or one for each weight"))
  mean <- Reduce(`+`, Map(`*`, weights, centres))
  centres <- lapply(centres, function(centre) as.double(centre - mean))
  law <- list(
    kind = "mixture",
    components = Map(
      function(w, m, v) list(weight = w, mean = m, root = covariance_root(v)),
      weights,
      centres,
      matrices
    ),
    covariance = Reduce(`+`, Map(function(w, m, v) w * (v + tcrossprod(m)), weights, centres, matrices))
  )
  new_law(law, paste("mixture of", length(weights), "normal laws"))
}

new_law <- function(law, label) {
  draw <- function(n, covariance = 1, seed = NULL) {
    n <- check_count(n)
    covariance <- law[["covariance"]] %||% as.matrix(covariance)
    check_that(is_covariance(covariance), covariance, "a covariance matrix")
    check_size(8 * as.double(n) * nrow(covariance), "Lower {.arg n}")
    effects <- rust_effects(law, covariance_root(covariance), n, resolve_seed(seed))
    matrix(effects, n, byrow = TRUE, dimnames = list(NULL, colnames(covariance)))
  }
  structure(draw, law = law, label = label, class = c("mixstrap_ranef", "function"))
}

#' @export
print.mixstrap_ranef <- function(x, ...) {
  cat("Law of random effects: ", attr(x, "label"), "\n", sep = "")
  invisible(x)
}
