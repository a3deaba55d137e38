# The replicates of an mmrm fit. Each is made by mmrm() itself, so that its degrees of freedom are its own.

#' A function of a replicate's spec, and of further arguments of `mmrm_control()`, that calls `mmrm()`
#' @noRd
mmrm_caller <- function(model, fit) {
  data_of <- replicate_data(fit)
  parts <- model$formula_parts
  frame <- formula_parts(model)$frame
  variables <- variables_of(stats::terms(parts$model_formula))
  pin <- pinner(environment(parts$formula), variables)
  covariance <- mmrm::cov_struct(parts$cov_type, parts$visit_var, parts$subject_var, parts$group_var %||% character())
  function(spec, ...) {
    data <- data_of(spec)
    check_relabelled(data, spec)
    value_of <- function(label) {
      if (label == names(variables)[1]) spec$y else take_rows(frame[label], spec$drawn %||% seq_along(spec$y))[[1]]
    }
    formula <- parts$model_formula
    environment(formula) <- pin(function() data, value_of)
    if (spec$reduced) {
      data$.x <- `attr<-`(spec$x, "assign", NULL)
      formula <- matrix_formula(formula, spec)
    }
    # The estimates are for all the original visits.
    control <- function(...) {
      # Kenward and Roger's method needs REML.
      own <- if (spec$reml == model$reml) list(method = model$method, vcov = model$vcov)
      do.call(mmrm::mmrm_control, c(own, drop_visit_levels = FALSE, list(...)))
    }
    call <- as.call(list(
      quote(mmrm::mmrm),
      formula = formula,
      data = deferred(data),
      weights = deferred(spec$weights),
      covariance = deferred(covariance),
      contrasts = if (!spec$reduced) mmrm::component(model, "contrasts"),
      reml = spec$reml,
      control = deferred(control(...))
    ))
    refit <- eval(call)
    call$control <- deferred(control())
    replace(refit, "call", list(call))
  }
}

#' @export
refitter.mmrm <- function(model, fit) mmrm_caller(model, fit)

#' @export
own_detail.mmrm <- function(model, spec) list(vcov = model$beta_vcov)

#' @export
rebuilder.mmrm <- function(model, fit) {
  layout <- visit_layout(model)
  delayedAssign("call_of", mmrm_caller(model, fit))
  # It has the form of optim(), and stays where it starts.
  stay <- function(par, fn, gr, ...) list(par = par, value = fn(par), convergence = 0, message = "placed by mixstrap")
  function(spec) {
    theta <- visit_theta(spec$sigma, c(spec$errors), layout)
    if (!isTRUE(spec$is_arbitrary)) {
      return(call_of(spec, start = theta, optimizer_fun = list(mixstrap = stay)))
    }
    # mmrm() would refuse a point that is no maximum.
    covariances <- visit_covariances(spec$sigma, c(spec$errors), layout)
    if (spec$responded) {
      model <- suppressWarnings(call_of(spec))
    }
    model$cov <- if (is.null(layout$arms)) covariances[[1]] else covariances
    model$theta_est[] <- theta
    model$beta_est[] <- spec$beta
    model
  }
}

#' @export
fast_accessor.mmrm <- function(model, request) {
  layout <- visit_layout(model)
  covariances <- function(view, row) {
    unlist(visit_covariances(view$sigma[row], view$errors[row, ], layout), use.names = FALSE)
  }
  numbers <- switch(request$kind,
    coef = function(view, row) view$beta[row, ],
    vcov = function(view, row) view$values("vcov", row),
    VarCorr = covariances
  )
  if (is.null(numbers)) common_accessor(request) else templated_accessor(request, numbers)
}
