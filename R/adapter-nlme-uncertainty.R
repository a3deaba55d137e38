# nlme's `apVar`, from an engine's covariance of the variance parameters.

#' The covariance of the parameters of a placed `modelStruct` and of log sigma, on the scales that `intervals()` takes
#'
#' @param spec A replicate's spec, with the `detail` of an engine.
#' @noRd
natural_covariance <- function(spec, struct) {
  sd_cor <- sd_cor_table(spec)
  scales <- natural_scales(rev(unclass(struct$reStruct)))
  values <- c(sd_cor, spec$sigma, spec$errors)
  of_errors <- ncol(sd_cor) + 1 + seq_along(spec$errors)
  natural <- function(values) {
    own <- values[scales$at]
    own <- suppressWarnings(ifelse(is.na(scales$least), log(own), log((own - scales$least) / (1 - own))))
    errors <- unlist(free_coefficients(struct, values[of_errors], natural = TRUE))
    c(own, errors, if (!isTRUE(spec$structure$holds_sigma)) log(values[ncol(sd_cor) + 1]), use.names = FALSE)
  }
  parameters <- natural(values)
  step_of <- function(j) if (j %in% of_errors && values[j] == 0) 1e-6 else 1e-6 * abs(values[j])
  slope <- function(j) {
    step <- replace(numeric(length(values)), j, step_of(j))
    (natural(values + step) - natural(values - step)) / (2 * step[j])
  }
  slopes <- matrix(vapply(seq_along(values), slope, parameters), length(parameters))
  covariance <- slopes %*% tcrossprod(variance_vcov(spec), slopes)
  if (!all(is.finite(c(parameters, covariance))) || !all(diag(covariance) > 0)) {
    return("Non-positive definite approximate variance-covariance")
  }
  labels <- c(names(unlist(lapply(struct, stats::coef))), "lSigma")[seq_along(parameters)]
  structure(covariance, dimnames = list(labels, labels), Pars = stats::setNames(parameters, labels), natural = TRUE)
}

#' Which columns of `sd_cor_table()` are nlme's parameters of the pdMats of some `levels`, innermost level first
#'
#' @return A list: each one's column, `at`; and the `least` value of a correlation, which is `NA` for an SD.
#' @noRd
natural_scales <- function(levels) {
  before <- 0
  of_block <- function(pd) {
    q <- ncol(as.matrix(pd))
    entries <- if (inherits(pd, c("pdDiag", "pdIdent"))) cbind(seq_len(q), seq_len(q)) else lower_entries(q)
    is_sd <- entries[, 1] == entries[, 2]
    at <- if (inherits(pd, c("pdIdent", "pdCompSymm"))) seq_along(stats::coef(pd)) else order(!is_sd)
    before <<- before + nrow(entries)
    least <- if (inherits(pd, "pdCompSymm")) -1 / (q - 1) else -1
    cbind(before - nrow(entries) + at, ifelse(is_sd[at], NA, least))
  }
  by_level <- lapply(levels, function(pd) do.call(rbind, lapply(pd_blocks(pd), of_block)))
  scales <- do.call(rbind, c(rev(by_level), list(matrix(0, 0, 2))))
  list(at = scales[, 1], least = scales[, 2])
}
