# The replicates of a prediction: its error of estimation, and what is new in a new observation.

#' What the replicates say of the linear predictor of some rows
#'
#' @param object A result of `bootstrap()`, and `fit`, its model from `open_model()`.
#' @param asked A list from `with_matrices()`; or for a nonlinear fit, from `predicted_rows()`.
#' @param variances A flag: whether the replicates' variances are wanted too.
#' @return A list: the `estimate`; the `draws`, with a column for each replicate; and the `replicates` from
#'   `replayed()`, if they were fitted again. Where `is_error`, the draws are the estimate less an error of prediction.
#'   Otherwise they are the replicates' own predictions.
#' @noRd
prediction_errors <- function(object, fit, asked, variances, control) {
  map <- asked$map
  predictor <- function(model) {
    if (is.null(map)) {
      return(as.double(stats::predict(model, asked$given, re.form = NA)))
    }
    spec <- if (is.null(map$z)) read_estimates(model) else read_spec(model)
    mapped_numbers(map, c(spec$beta), unlist(spec$modes))
  }
  estimate <- suppressWarnings(predictor(fit$model), classes = "mixstrap_table")
  band <- list(estimate = estimate, is_error = !is.null(map$z))
  if (!is.null(map) && !band$is_error) {
    band$replicates <- if (variances) replayed(object, fit, control)
    band$draws <- map$offset + tcrossprod(map$x, band$replicates$beta %||% replicated_beta(object, fit, control))
    return(band)
  }
  mapped <- if (band$is_error) mapped_in_blocks(map, length(unlist(fit$spec$modes)))
  visit <- function(model, view = NULL, row = 0) if (is.null(view)) predictor(model) else mapped(view, row)
  band$replicates <- replayed(object, fit, control, structure(visit, lazy = !is.null(map)))
  band$draws <- t(band$replicates$values)
  if (band$is_error) {
    job <- quiet_job(fit, object$scheme, object$seed[1])
    truth <- function(number) mapped_numbers(map, c(fit$spec$beta), rust_drawn_effects(job$handle, number, 1))
    errors <- band$draws - vapply(band$replicates$index, truth, estimate)
    # `with_new_observations()` studentises the whole of a new observation's error.
    band$draws <- estimate - if (variances) errors else studentised(errors, fit, map, band$replicates)
  }
  band
}

#' The `errors` of predicting clusters' means, each times the fit's estimate of its SD over its own replicate's
#'
#' That needs the joint law of a row's effects given the data, which is at hand for a linear model with one factor.
#' @noRd
studentised <- function(errors, fit, map, replicates) {
  spec <- fit$spec
  is_plain <- is.null(spec$structure) && is.null(obstacle(spec, "engine"))
  if (length(spec$factors) > 1 || is_generalised(spec) || !is_plain) {
    return(errors)
  }
  q <- nrow(spec$modes[[1]])
  pairs <- expand.grid(a = seq_along(map$effects), b = seq_along(map$effects))
  at <- c((matrix(map$at, nrow(errors))[, pairs$a] - 1) * q + rep(map$effects[pairs$b], each = nrow(errors)))
  products <- map$z[, pairs$a, drop = FALSE] * map$z[, pairs$b, drop = FALSE]
  handle <- rust_uncertainty(model_handle(fit))
  conditional <- function(theta, sigma) {
    sigma^2 * rowSums(products * rust_effect_covariances(handle, c(theta), spec$weights)[at])
  }
  own <- conditional(spec$theta, spec$sigma)
  theirs <- vapply(seq_len(ncol(errors)), function(b) conditional(replicates$theta[b, ], replicates$sigma[b]), own)
  # Estimating the parameters adds a variance of the order of one cluster's share. It keeps a singular replicate finite.
  total <- rowMeans(errors^2)
  added <- pmax(total - own, total / ncol(spec$modes[[1]]), .Machine$double.xmin)
  errors * sqrt((own + added) / (theirs + added))
}

#' `band`, from `prediction_errors()`, with draws of a new observation in each row that is `asked`
#'
#' @param weights A numeric vector; or `NULL` to stay on the scale of a generalised model's link.
#' @noRd
with_new_observations <- function(band, object, fit, asked, weights, seed) {
  rows <- asked$given
  spec <- fit$spec
  count <- ncol(band$draws)
  normal <- all(c(object$scheme$between %||% "", object$scheme$within) %in% c("parametric", "none"))
  job <- quiet_job(fit, with_options(as_scheme(if (normal) "parametric" else "residual", spec), spec), seed)
  z <- new_effect_matrices(spec, asked$rows, asked$map)
  new <- new_effects(job, spec, rows, z, count)
  # A new observation less its prediction holds the error of estimation with its sign reversed.
  draws <- (if (band$is_error) band$draws else 2 * band$estimate - band$draws) + new$values
  if (is_generalised(spec)) {
    band$responses <- !is.null(weights)
    band$draws <- if (band$responses) new_responses(fit, asked, draws, weights, seed) else draws
    return(band)
  }
  replicates <- band$replicates
  if (has_error_structure(spec)) {
    law <- new_error_law(fit$model, fit, rows)
    spread <- function(errors) law$sd(errors, band$estimate)
    sds <- spec$sigma * apply(draws, 2, law$sd, errors = c(spec$errors))
    draws <- draws + sds * structured_errors(law, band, object, fit, asked, normal, seed)
  } else {
    spread <- function(errors) 1 / sqrt(weights)
    draws <- draws + matrix(new_errors(job, spec, new$used + 1, length(draws)), nrow(rows)) / sqrt(weights)
  }
  sd_at <- function(estimates) {
    of_errors <- function(b) (estimates$sigma[b] * spread(estimates$errors[b, ]))^2
    effects <- effect_variances(do.call(cbind, z), estimates, spec)
    sqrt(effects + vapply(seq_along(estimates$sigma), of_errors, band$estimate))
  }
  band$draws <- band$estimate + (draws - band$estimate) * c(sd_at(spec)) / sd_at(c(replicates, spec["relative"]))
  band
}

#' For each factor, the coefficients in the `rows` from `rows_at()` of those of its effects that `map` leaves out
#' @noRd
new_effect_matrices <- function(spec, rows, map) {
  z <- rows$z
  z[, map$effects] <- z[, map$effects] - (map$z %||% 0)
  lapply(seq_along(spec$factors), function(k) z[, effect_rows(spec)$factor == k, drop = FALSE])
}

#' The `values` that new random effects add to `rows` in each of `count` replicates, and how many of the job's draws
#' were `used`
#' @noRd
new_effects <- function(job, spec, rows, z, count) {
  clusters <- lapply(spec$factors, function(factor) {
    vctrs::vec_group_id(rows[intersect(unlist(factor$variables), names(rows))])
  })
  wanted <- count * vapply(clusters, max, 1) * vapply(z, function(z) any(z != 0, na.rm = TRUE), NA)
  used <- max(ceiling(wanted / vapply(spec$modes, ncol, 1)), 1)
  drawn <- rust_drawn_effects(job$handle, 1, used)
  owner <- rep(seq_along(z), lengths(spec$modes))
  values <- matrix(0, nrow(rows), count)
  for (k in which(wanted > 0)) {
    pool <- matrix(drawn[owner == k, ], ncol(z[[k]]))
    at <- outer(clusters[[k]], (seq_len(count) - 1) * max(clusters[[k]]), `+`)
    for (a in seq_len(nrow(pool))) {
      values <- values + z[[k]][, a] * pool[a, c(at)]
    }
  }
  list(values = values, used = used)
}

#' A draw from the family for each linear predictor in the matrix `eta`
#' @noRd
new_responses <- function(fit, asked, eta, weights, seed) {
  spec <- population_of(fit)$spec
  if (is.null(common_shape(spec))) {
    side <- submodel_at(fit, "dispersion", if (!asked$is_own) asked$given)
    dispersions <- exp(c(submodel_values("dispersion", spec, spec, side)))
    of_row <- function(i) {
      family <- responding_family(spec, list(dispersion = dispersions[i], zeros = 0))
      rust_respond(family, as.double(spec$family$functions$linkinv(eta[i, ])), rep(weights[i], ncol(eta)), seed, i)
    }
    return(t(vapply(seq_len(nrow(eta)), of_row, eta[1, ])))
  }
  spec$weights <- weights
  respond <- link_responder(spec, seed)
  replace(eta, TRUE, vapply(seq_len(ncol(eta)), function(b) respond(list(response = eta[, b]), b)$response, weights))
}
