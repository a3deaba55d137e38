# The covariance of a subject's visits in an mmrm fit: as it holds that, and as a spec does.
#
# A spec has the SD of the first visit of the first arm as `sigma`. Its other parameters are each arm's correlations,
# and then the ratios of the other SDs to that one.

# What Rust calls each structure. A further "h" gives each visit its own SD.
visit_forms <- c(
  us = "general",
  toep = "toeplitz",
  ad = "antedependent",
  ar1 = "arma",
  cs = "exchangeable",
  sp_exp = "spatial"
)

#' The structure of an mmrm fit
#'
#' @return A list: its `form`; the labels of its `visits` and `arms`; how many SDs an arm has, its `spreads`; and the
#'   `pairs` of visits whose correlations are its parameters, with their `labels`. A spatial one has two visits, a unit
#'   apart.
#' @noRd
visit_layout <- function(model) {
  type <- mmrm::component(model, "cov_type")
  form <- visit_forms[sub("h$", "", type)]
  if (is.na(form)) {
    refuse("mixstrap does not know the covariance structure {.val {type}}.", i = "Use {.or {names(visit_forms)}}.")
  }
  covariances <- arm_covariances(model)
  visits <- rownames(covariances[[1]])
  later <- seq_along(visits)[-1]
  pairs <- switch(form,
    general = which(lower.tri(covariances[[1]]), arr.ind = TRUE)[, 2:1, drop = FALSE],
    toeplitz = cbind(rep(1, length(later)), later),
    antedependent = cbind(later - 1, later),
    cbind(1, 2)[length(later) > 0, , drop = FALSE]
  )
  labels <- switch(form,
    general = , antedependent = sprintf("cor(%s,%s)", visits[pairs[, 1]], visits[pairs[, 2]]),
    toeplitz = sprintf("cor(lag%d)", later - 1),
    rep(if (form == "spatial") "range" else "rho", nrow(pairs))
  )
  spreads <- if (type == "us" || endsWith(type, "h")) length(visits) else 1
  list(
    form = unname(form),
    visits = visits,
    arms = names(covariances),
    spreads = spreads,
    pairs = pairs,
    labels = labels
  )
}

#' The covariance matrix of each arm, in a list that has names only if there are several
#' @noRd
arm_covariances <- function(model) {
  covariances <- mmrm::component(model, "varcor")
  if (is.list(covariances)) covariances else list(covariances)
}

#' The `sigma` and the other `errors` of some `covariances`
#' @noRd
visit_parameters <- function(covariances, layout) {
  named <- function(values, labels) {
    arms <- if (!is.null(layout$arms)) rep(paste0("|", layout$arms), each = length(labels))
    stats::setNames(unlist(values, use.names = FALSE), paste0(labels, arms %||% "", recycle0 = TRUE))
  }
  correlations <- named(lapply(covariances, function(own) stats::cov2cor(own)[layout$pairs]), layout$labels)
  sds <- named(
    lapply(covariances, function(own) sqrt(diag(own))[seq_len(layout$spreads)]),
    if (layout$spreads > 1) sprintf("sd_ratio(%s)", layout$visits) else "sd_ratio"
  )
  list(
    sigma = sds[[1]],
    errors = c(if (layout$form == "spatial") -1 / log(correlations) else correlations, sds[-1] / sds[1])
  )
}

#' For each arm, the `sds` of its visits and the `coefficients` of its correlations
#' @noRd
arm_parameters <- function(sigma, errors, layout) {
  arms <- seq_len(max(length(layout$arms), 1))
  size <- length(layout$labels)
  sds <- sigma * c(1, errors[seq_along(errors) > size * length(arms)])
  lapply(arms - 1, function(before) {
    own <- sds[before * layout$spreads + seq_len(layout$spreads)]
    list(
      sds = rep_len(unname(own), length(layout$visits)),
      coefficients = unname(errors[before * size + seq_len(size)])
    )
  })
}

#' The correlation matrix of all the visits of one arm
#' @noRd
visit_correlations <- function(coefficients, layout) {
  size <- length(layout$visits)
  lags <- abs(outer(seq_len(size), seq_len(size), `-`))
  first <- c(coefficients, 0)[1]
  lower <- diag(size)
  lower[lower.tri(lower)] <- switch(layout$form,
    general = coefficients,
    antedependent = unlist(lapply(seq_len(size - 1), function(a) cumprod(coefficients[a:(size - 1)]))),
    toeplitz = coefficients[lags[lower.tri(lags)]],
    arma = first^lags[lower.tri(lags)],
    exchangeable = first,
    spatial = exp(-1 / first)
  )
  lower + t(lower) - diag(size)
}

#' The inverse of `visit_parameters()`
#' @noRd
visit_covariances <- function(sigma, errors, layout) {
  of_arm <- function(arm) {
    covariance <- visit_correlations(arm$coefficients, layout) * tcrossprod(arm$sds)
    `dimnames<-`(covariance, list(layout$visits, layout$visits))
  }
  stats::setNames(lapply(arm_parameters(sigma, errors, layout), of_arm), layout$arms)
}

#' The same estimates as mmrm's own `theta`, which its vignette on covariance structures defines
#' @noRd
visit_theta <- function(sigma, errors, layout) {
  inside <- function(share) pmin(pmax(share, 1e-12), 1 - 1e-12)
  of_arm <- function(arm) {
    own <- arm$coefficients
    log_sds <- log(arm$sds[seq_len(layout$spreads)])
    least <- -1 / max(length(layout$visits) - 1, 1)
    switch(layout$form,
      general = {
        root <- covariance_root(visit_correlations(own, layout)) * arm$sds
        c(log(diag(root)), t(root / diag(root))[upper.tri(root)])
      },
      exchangeable = c(log_sds, stats::qlogis(inside((own - least) / (1 - least)))),
      spatial = c(2 * log_sds, stats::qlogis(-1 / own, log.p = TRUE)),
      c(log_sds, own / sqrt(inside(1 - own^2)))
    )
  }
  unlist(lapply(arm_parameters(sigma, errors, layout), of_arm))
}

#' The `structure` of a spec
#'
#' @param series,arm Integer vectors: each row's subject and arm.
#' @param coordinates A matrix: each row's visit, from zero, or else its place.
#' @noRd
visit_structure <- function(layout, series, arm, coordinates) {
  is_spatial <- layout$form == "spatial"
  places <- function(rows) as.double(stats::dist(coordinates[rows, , drop = FALSE]))
  correlation <- list(
    form = layout$form,
    series = series,
    arms = arm[match(seq_len(max(series)), series)],
    times = as.double(if (is_spatial) seq_along(series) else coordinates),
    p = 1,
    q = 0,
    visits = length(layout$visits),
    squared = FALSE,
    nugget = FALSE,
    distances = if (is_spatial) unname(lapply(split(seq_along(series), series), places))
  )
  strata <- visit_strata(layout, arm, coordinates[, 1] + 1)
  count <- max(arm) * layout$spreads
  spread <- list(law = "ratio", strata = strata, covariate = numeric(length(series)))
  list(
    rows = length(series),
    correlation = if (length(layout$labels) > 0) correlation,
    spreads = list(spread)[count > 1],
    held = c(rep(NA_real_, max(arm) * length(layout$labels)), if (count > 1) c(1, rep(NA, count - 1))),
    holds_sigma = FALSE,
    tilted = FALSE
  )
}

#' The number of the SD of each row, given those of its `arm` and its `visit`
#' @noRd
visit_strata <- function(layout, arm, visit) {
  as.integer((arm - 1) * layout$spreads + if (layout$spreads > 1) visit else 1)
}
