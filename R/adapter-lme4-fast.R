# The answers of lme4's accessors for a replicate, without its model.

#' @export
fast_accessor.merMod <- function(model, request) {
  spec <- request$fit$spec
  plain <- length(request$arguments) == 0
  switch(request$kind,
    predict = lme4_prediction_accessor(request),
    getME = lme4_component_accessor(model, request),
    VarCorr = if (plain) variance_accessor(request$template, lme4_covariances(spec), function(v, row) v$sigma[row]),
    variance_frame = lme4_variance_frame_accessor(request),
    vcov = if (plain) lme4_vcov_accessor(request),
    table = lme4_table_accessor(request),
    ranef = with_conditional_variances(common_accessor(request), request),
    logLik = common_accessor(request, if (spec$scaled) omitted_constant(model)(NULL) else 0),
    fitted = , residuals = if (is_generalised(spec)) glmer_row_accessor(request) else common_accessor(request),
    common_accessor(request)
  )
}

lme4_prediction_accessor <- function(request) {
  spec <- request$fit$spec
  arguments <- matched_arguments(request, "predict", "merMod")
  if (!is.double(request$template) || (request$drawn && is.null(arguments[["newdata"]]))) {
    return(NULL)
  }
  on_response <- is_generalised(spec) && isTRUE(pmatch(arguments[["type"]], "response") == 1)
  numbers <- linear_numbers(request, replace(arguments, "type", "link"))
  inverse <- spec$family$functions$linkinv
  templated_accessor(
    request,
    if (on_response && !is.null(numbers)) function(view, row) inverse(numbers(view, row)) else numbers
  )
}

glmer_row_accessor <- function(request) {
  spec <- request$fit$spec
  family_of <- glmer_family_of(spec)
  weights <- spec$weights
  types <- c("deviance", "pearson", "working", "response")
  type <- if (request$kind == "residuals") matched_arguments(request, "residuals", "merMod")[["type"]] %||% "deviance"
  of_mean <- switch(if (is.null(type)) "fitted" else types[pmatch(type, types)],
    fitted = function(family, mean, eta, y) mean,
    deviance = function(family, mean, eta, y) sign(y - mean) * sqrt(pmax(family$dev.resids(y, mean, weights), 0)),
    pearson = function(family, mean, eta, y) (y - mean) * sqrt(weights / family$variance(mean)),
    working = function(family, mean, eta, y) (y - mean) / family$mu.eta(eta),
    response = function(family, mean, eta, y) y - mean
  )
  eta_of <- own_predictor(spec)
  # Under na.exclude it has a place for each row that was left out.
  value <- request$template
  places <- which(!is.na(value))
  if (!request$drawn && length(places) == length(weights)) {
    function(view, row) {
      eta <- eta_of(view, row)
      family <- family_of(view$errors[row, ])
      replace(value, places, of_mean(family, family$linkinv(eta), eta, view$response(row)))
    }
  }
}

lme4_component_accessor <- function(model, request) {
  spec <- request$fit$spec
  name <- if (length(request$arguments) == 1) request$arguments[[1]]
  template <- request$template
  theta_at <- theta_order(model, spec$terms)
  u_at <- effect_order(spec, joined_terms(spec$terms))
  eta_of <- own_predictor(spec)
  by_estimates <- if (is.null(scaling_map(model@pp$X))) {
    switch(name,
      beta = , fixef = function(view, row) c(view$beta[row, ], use.names = FALSE),
      RX = if (!is_generalised(spec)) function(view, row) triangle_of(view$values("vcov", row), view$sigma[row])
    )
  }
  numbers <- by_estimates %||%
    switch(name, theta = function(view, row) view$theta[row, theta_at], sigma = function(view, row) view$sigma[row])
  if (!is.null(numbers) || request$drawn) {
    return(templated_accessor(request, numbers))
  }
  constant <- c("X", "Z", "Zt", "Ztlist", "mmList", "offset", "flist", "cnms", "Gp", "Tp", "Lind", "lower", "is_REML")
  inverse <- spec$family$functions$linkinv %||% identity
  counts <- c("N", "n", "p", "q", "k", "m", "p_i", "l_i", "q_i", "m_i", "n_rtrms", "n_rfacs")
  switch(if (name %in% c(constant, counts)) "constant" else name,
    constant = function(view, row) rlang::duplicate(template),
    u = templated_accessor(request, function(view, row) view$values("spherical", row)[u_at]),
    b = function(view, row) `attr<-`(template, "x", view$values("modes", row)[u_at]),
    y = templated_accessor(request, function(view, row) view$response(row)),
    mu = templated_accessor(request, function(view, row) inverse(eta_of(view, row)))
  )
}

#' The upper Cholesky factor of the precision matrix whose inverse, times `sigma^2`, has the entries `vcov`
#' @noRd
triangle_of <- function(vcov, sigma) {
  sigma * chol.default(chol2inv(chol.default(`dim<-`(vcov, rep(sqrt(length(vcov)), 2)))))
}

#' For each of lme4's terms, a function of a view and a row that gives its covariance matrix
#' @noRd
lme4_covariances <- function(spec) {
  Map(term_covariance, joined_terms(spec$terms), joined_places(spec$terms), spec$relative)
}

#' Each term has a row for each variance, and then one for each covariance
#' @noRd
lme4_variance_frame_accessor <- function(request) {
  spec <- request$fit$spec
  terms <- joined_terms(spec$terms)
  before <- cumsum(c(0, vapply(terms, function(term) nrow(term$entries), 1)))
  # For each row, the columns of `sd_cor` with its own value and with its two SDs. A covariance of zero has none of its
  # own.
  places <- do.call(
    rbind,
    lapply(seq_along(terms), function(j) {
      place <- matrix(NA, length(terms[[j]]$columns), length(terms[[j]]$columns))
      place[terms[[j]]$entries] <- before[j] + seq_len(nrow(terms[[j]]$entries))
      pairs <- rbind(cbind(seq_len(nrow(place)), seq_len(nrow(place))), which(lower.tri(place), arr.ind = TRUE))
      unname(cbind(place[pairs], diag(place)[pairs[, 1]], diag(place)[pairs[, 2]], pairs[, 1] == pairs[, 2]))
    })
  )
  own <- places[, 1]
  first <- places[, 2]
  second <- places[, 3]
  is_sd <- places[, 4] == 1
  is_zero <- which(is.na(own))
  scaled <- spec$scaled
  blank <- unclass(request$template)
  function(view, row) {
    values <- view$sd_cor[row, ]
    sd_cor <- values[own]
    products <- values[first] * values[second]
    sd_cor[is_zero] <- 0
    covariances <- products * (is_sd + sd_cor * !is_sd)
    covariances[products == 0] <- 0
    sd_cor[products == 0 & !is_sd] <- NaN
    sigma <- if (scaled) view$sigma[row]
    frame <- blank
    frame$vcov <- c(covariances, sigma^2)
    frame$sdcor <- c(sd_cor, sigma)
    `oldClass<-`(frame, "data.frame")
  }
}

#' A function of a view and a row that gives the entries of `vcov()`
#'
#' It gives `NULL` where lme4 has rules of its own: for a generalised fit whose Hessian is singular or nearly so.
#' @noRd
lme4_vcov_values <- function(spec) {
  generalised <- is_generalised(spec)
  function(view, row) {
    regular <- !generalised || (!view$singular[row] && length(view$values("variance_vcov", row)) > 0)
    if (regular) view$values("vcov", row)
  }
}

lme4_vcov_accessor <- function(request) {
  values_of <- lme4_vcov_values(request$fit$spec)
  template <- request$template
  diagonal <- seq(1, length(template@x), nrow(template) + 1)
  function(view, row) {
    correlation <- template@factors$correlation
    values <- values_of(view, row)
    if (is.null(values)) {
      return(NULL)
    }
    if (!is.null(correlation)) {
      sd <- sqrt(values[diagonal])
      attr(correlation, "sd")[] <- sd
      attr(correlation, "x") <- replace(values / c(tcrossprod(sd)), diagonal, 1)
      attr(template, "factors")$correlation <- correlation
    }
    `attr<-`(template, "x", values)
  }
}

lme4_table_accessor <- function(request) {
  spec <- request$fit$spec
  if (!is_generalised(spec)) {
    return(templated_accessor(request, function(view, row) {
      beta <- view$beta[row, ]
      c(beta, view$se(row), beta / view$se(row), use.names = FALSE)
    }))
  }
  values_of <- lme4_vcov_values(spec)
  diagonal <- seq(1, length(spec$beta)^2, length(spec$beta) + 1)
  templated_accessor(request, function(view, row) {
    se <- sqrt(c(values_of(view, row)[diagonal], numeric()))
    if (length(se) > 0) wald_numbers(view$beta[row, ], se)
  })
}

#' The fast accessor `fill` of `ranef()`, made to give the attribute `postVar` too if the template has it
#' @noRd
with_conditional_variances <- function(fill, request) {
  spec <- request$fit$spec
  shapes <- lapply(request$template, attr, "postVar")
  if (is.null(fill) || all(lengths(shapes) == 0)) {
    return(fill)
  }
  q <- vapply(spec$modes, nrow, 1L)
  sizes <- q * lengths(spec$modes)
  # Where each entry lies among those that Rust gives. A factor with several terms has an array for each.
  at <- unlist(
    Map(
      function(shape, k) {
        places <- array(sum(sizes[seq_len(k - 1)]) + seq_len(sizes[k]), c(q[k], q[k], sizes[k] / q[k]^2))
        terms <- Filter(function(term) term$factor == k, joined_terms(spec$terms))
        if (is.list(shape)) lapply(terms, function(term) places[term$columns, term$columns, ]) else places
      },
      shapes,
      match(names(shapes), factor_names(spec))
    ),
    use.names = FALSE
  )
  refill <- refiller(shapes)
  handle <- rust_uncertainty(model_handle(request$fit))
  weights_of <- working_weights(spec, weighs_by_dispersion(request$fit$model))
  function(view, row) {
    value <- fill(view, row)
    covariances <- rust_effect_covariances(handle, view$theta[row, ], weights_of(view, row))
    variances <- refill(view$sigma[row]^2 * covariances[at])
    for (k in seq_along(variances)) {
      attr(value[[k]], "postVar") <- variances[[k]]
    }
    if (!is.null(covariances)) value
  }
}

#' A function of a view and a row that gives the weights of the last least-squares step, `dispersed` or not
#' @noRd
working_weights <- function(spec, dispersed) {
  weights <- spec$weights
  family_of <- glmer_family_of(spec)
  eta_of <- own_predictor(spec)
  function(view, row) {
    if (is.null(spec$family)) {
      return(weights)
    }
    eta <- eta_of(view, row)
    family <- family_of(view$errors[row, ])
    weights * family$mu.eta(eta)^2 / (family$variance(family$linkinv(eta)) * view$sigma[row]^(2 * dispersed))
  }
}
