# Generated cases of an interval for a function of the parameters.

# For the plain twin of a case: the variance that each factor's effects give each of some `rows`, by the fitter's
# tables.
dense_variances <- function(case, fit, rows) {
  covariances <- switch(class(fit)[1],
    gls = list(),
    lme = lapply(as.matrix(fit$modelStruct$reStruct), `*`, sigma(fit)^2),
    glmmTMB = VarCorr(fit)$cond,
    VarCorr(fit)
  )
  of_factor <- function(name) {
    slope <- if (name == "g" || inherits(fit, "lme")) case$twin$slope else 1
    z <- stats::model.matrix(eval(call("~", slope)), case$with_plain(rows))
    rowSums(z %*% covariances[[name]] * z)
  }
  vapply(names(covariances), of_factor, numeric(nrow(rows)))
}

function_case <- function(note) {
  case <- case_model(note)
  fit <- fit_case(case, case$model)
  own <- case$data[!is.na(case$data$y), c("g", "h", "t", "x", "f", "e", "u")]
  eta <- dense_prediction(case, fit, own, FALSE)$own
  variances <- rowSums(dense_variances(case, fit, own))
  is_count <- case$fitter %in% c("glmer", "glmmTMB_counts")
  means <- if (is_count) exp(eta + variances / 2) else eta
  must_equal(population_mean(fit, as_typed(own[1:5, ], note)), means[1:5], "the population's mean", 1e-5)

  type <- if (inherits(fit, "gls")) "parametric" else pick("parametric", "parametric", "residual")
  unsettled <- function(w) end_case("unfitted", conditionMessage(w))
  limits <- function(...) {
    run <- function() bootstrap_confint(fit, ..., type = type, B = 79, seed = 1)
    result <- withCallingHandlers(run(), mixstrap_not_converged = unsettled)
    note(result$note[grepl("^no (lower|upper|limits)", result$note)][1])
    as.matrix(result[c("estimate", "lower", "upper")])
  }
  must_hold <- function(ok, what, values) {
    if (!isTRUE(all(ok))) end_case("wrong", paste0(what, ": ", toString(signif(values, 5))))
  }
  kind <- pick("transformed", "transformed", "share", "mean", "robust")
  at <- sample(grep("^cor_", names(mixed_parameters(fit)), invert = TRUE), 1)
  note(type, kind, at)
  if (kind == "transformed") {
    plain <- limits(at)
    unit <- diff(plain[2:3])
    if (is.finite(unit)) {
      through <- limits(.f = function(m) -sinh((mixed_parameters(m)[[at]] - plain[1]) / unit))
      back <- plain[1] - unit * asinh(through[c(1, 3, 2)])
      must_hold(abs(back - plain) < 0.2 * unit, "a function of one parameter", c(back, plain))
    }
  } else if (kind == "share") {
    shares <- limits(c("r2_marginal", if (!inherits(fit, "gls")) c("r2_conditional", "icc|g")))
    fixed <- stats::var(eta - ("offset" %in% all.names(case$twin$fixed)) * log(own$u))
    if (!is_count) {
      must_equal(shares[1, 1], fixed / (fixed + mean(variances) + sigma(fit)^2), "the marginal R-squared", 1e-4)
    }
    must_hold(shares[, 2] >= 0 & shares[, 2] < shares[, 3] & shares[, 3] <= 1, "the shares", shares)
  } else if (identical(case$model$groups[[length(case$model$groups)]], quote(h))) {
    # Crossed factors have no robust interval, and three clusters may leave a count's mean without a finite limit.
    must_equal(limits(at)[1], mixed_parameters(fit)[[at]], "the estimate")
  } else if (kind == "mean") {
    first <- own[1, ]
    mean <- limits(.f = function(m) population_mean(m, first))
    must_hold(mean[2] < means[1] & means[1] < mean[3], "the interval of the mean", mean)
  } else {
    both <- rbind(limits(at), limits(at, robust = TRUE))
    must_hold(c(both[2, 2] <= both[1, 2], both[2, 3] >= both[1, 3]) | anyNA(both[1, ]), "the robust interval", both)
  }
}
