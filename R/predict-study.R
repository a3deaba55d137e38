# The true effect of a new study in a meta-analysis.

#' `band`, from `prediction_errors()`, with draws of a new study's true effect in each row that is `asked`
#' @noRd
with_new_studies <- function(band, object, fit, asked, seed, control) {
  spec <- fit$spec
  band$draws <- keeping_generator({
    replicate_seeder(seed)(0)
    # The first takes a dense eigendecomposition, and with so many rows the second is as good.
    if (length(spec$terms) == 1 && length(spec$y) <= 1000) {
      confidence_draws(spec, asked$map$x, object$B)
    } else {
      band$estimate + studentised_draws(object, fit, asked$map$x, control)
    }
  })
  band
}

#' `count` draws for each row of `x`, where there is one variance
#'
#' That variance is drawn from its exact confidence distribution: the weighted squares of the residuals that it enters
#' have the chi-squared law. The mean is drawn given it. So an estimate of zero does not pass for no heterogeneity.
#' @noRd
confidence_draws <- function(spec, x, count) {
  factor <- spec$factors[[1]]
  sampling <- diag(1 / spec$weights, length(spec$y))
  for (block in known_blocks(spec)) {
    sampling[block$rows, block$rows] <- block$covariance
  }
  whiten <- function(columns) backsolve(chol(sampling), columns, transpose = TRUE)
  shared <- whiten(t(whiten(tcrossprod(factor$z) * outer(factor$index, factor$index, `==`))))
  white <- list(x = whiten(spec$x), y = whiten(spec$y))
  residual <- function(columns) qr.resid(qr(white$x), columns)
  left <- eigen(residual(t(residual(shared))), symmetric = TRUE)
  used <- left$values > 1e-10 * max(diag(shared))
  squares <- crossprod(left$vectors[, used, drop = FALSE], white$y)^2
  axes <- eigen(shared, symmetric = TRUE)
  white <- lapply(white, function(own) crossprod(axes$vectors, own))
  of_draw <- function(wanted) {
    excess <- function(variance) log(sum(squares / (1 + variance * left$values[used])) / wanted)
    most <- sum(squares / left$values[used]) / wanted
    variance <- if (excess(0) <= 0) 0 else stats::uniroot(excess, c(0, 2 * most), tol = 1e-9 * most)$root
    weights <- 1 / sqrt(1 + variance * pmax(axes$values, 0))
    beta <- qr.solve(white$x * weights, white$y * weights + stats::rnorm(length(weights)))
    c(x %*% beta) + stats::rnorm(1, sd = sqrt(variance))
  }
  matrix(vapply(stats::qchisq(stats::ppoints(count), sum(used)), of_draw, x[, 1]), nrow(x))
}

#' The errors of prediction for each row of `x`, where there are several variances or none
#'
#' Each replicate's error is divided by its own estimate of that error's SD, and multiplied by the fit's.
#' @noRd
studentised_draws <- function(object, fit, x, control) {
  spec <- fit$spec
  at <- vapply(spec$terms, `[[`, 1, "at")
  visit <- function(model, view = NULL, row = 0) {
    covariance <- if (is.null(view)) own_detail(model, spec)$vcov else matrix(view$values("vcov", row), ncol(x))
    rowSums((x %*% covariance) * x)
  }
  replicates <- replayed(object, fit, control, structure(visit, lazy = TRUE))
  heterogeneity <- sum(spec$theta[at]^2)
  effects <- stats::rnorm(length(replicates$index), sd = sqrt(heterogeneity))
  errors <- effects - sweep(replicates$beta, 2, spec$beta) %*% t(x)
  pivots <- errors / sqrt(rowSums(replicates$theta[, at, drop = FALSE]^2) + replicates$values)
  if (length(spec$factors[[1]]$levels) < 10 && has_effects(spec)) {
    cli::cli_inform(
      c(
        "With fewer than ten studies, this interval is too narrow whenever the heterogeneity is estimated near zero.",
        i = "{.fn bootstrap_confint} shows how large that may be."
      ),
      class = "mixstrap_few_studies"
    )
  }
  t(pivots) * sqrt(heterogeneity + visit(fit$model))
}
