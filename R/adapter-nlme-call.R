# The call of an lme or gls replicate. Evaluating it fits the replicate afresh.

#' @export
call_recipe.lme <- function(model, fit) {
  spec <- fit$spec
  formula <- stats::formula(model$terms)
  sides <- c(list(model$terms), random_formulas(model))
  computed <- Filter(function(side) any(vapply(variables_of(stats::terms(side)), is.call, NA)), sides)
  frames <- lapply(computed, stats::model.frame, data_of_fit(fit), na.action = stats::na.pass)
  list(
    call = lme_call(model, spec),
    formula = if (spec$reduced) matrix_formula(formula, spec) else formula,
    variables = do.call(c, lapply(frames, function(frame) variables_of(attr(frame, "terms")))),
    columns = do.call(c, lapply(frames, as.list))
  )
}

#' The one-sided formulas of a fit's random effects, as a list
#' @noRd
random_formulas <- function(model) {
  effects <- model$modelStruct$reStruct
  if (!is.null(effects)) unname(unlist(rapply(list(stats::formula(effects)), list, "formula", how = "list")))
}

#' The call of a fit, with what the fit itself remembers in place of names that may be gone or changed
#' @noRd
lme_call <- function(model, spec) {
  struct <- model$modelStruct
  env <- environment(model$terms)
  method <- if (spec$reml) "REML" else "ML"
  if (!is.null(spec$subclass)) {
    call <- model$call
    call[[1]] <- if (identical(call[[1]], quote(lme.formula))) quote(nlme::lme) else fitter_of(model, env)
    call$method <- if (method != model$method) method else call$method
    call$subset <- NULL
    return(call)
  }
  argument <- function(name) {
    call_argument(model$call[[name]], env, "nlme", c("list", "formula", "corStruct", "varFunc"))
  }
  is_mixed <- !is.null(struct$reStruct)
  random <- unlist(lapply(random_formulas(model), all.vars))
  contrasts <- model$contrasts[!spec$reduced | names(model$contrasts) %in% random]
  # The call knows the starting values. Values that are held fixed define the model, so they come from the fit.
  structure_of <- function(name, fitted) {
    given <- if (!is.null(fitted) && !holds_values(fitted)) argument(name)
    if (!is.null(given) && is_like(given, fitted)) {
      given
    } else if (!is.null(fitted)) {
      unfitted(fitted) %||% argument(name)
    }
  }
  control <- as.list(argument("control"))
  if (holds_sigma(model)) {
    control$sigma <- model$sigma
  }
  as.call(Filter(
    Negate(is.null),
    list(
      if (is_mixed) quote(nlme::lme) else quote(nlme::gls),
      random = if (is_mixed) blank_random(struct$reStruct),
      method = method,
      correlation = structure_of("correlation", struct$corStruct),
      weights = structure_of("weights", struct$varStruct),
      control = if (length(control) > 0) control,
      contrasts = if (is_mixed && length(contrasts) > 0) contrasts
    )
  ))
}

#' The `random` argument of a fitted reStruct: one formula where that says it all, and else a list of pdMat objects
#' @noRd
blank_random <- function(struct) {
  levels <- rev(unclass(struct))
  forms <- lapply(levels, stats::formula)
  plain <- function(pd) class(pd)[1] == "pdLogChol" && identical(deparse(stats::formula(pd)), deparse(forms[[1]]))
  if (!all(vapply(levels, plain, NA))) {
    return(lapply(levels, blank_pd))
  }
  groups <- nlme::getGroupsFormula(struct)[[2]]
  stats::as.formula(call("~", call("|", forms[[1]][[2]], groups)), environment(forms[[1]]))
}

#' A pdMat of the same class and formula, without values
#' @noRd
blank_pd <- function(pd) {
  if (inherits(pd, "pdBlocked")) {
    return(nlme::pdBlocked(lapply(pd, blank_pd)))
  }
  nlme::pdMat(stats::formula(pd), pdClass = class(pd)[1])
}

#' Whether a corStruct or varFunc that a call has `given` can still be the one that was `fitted`
#' @noRd
is_like <- function(given, fitted) {
  outline <- function(whole) {
    lapply(variance_parts(whole), function(part) {
      form <- stats::formula(part)
      groups <- if (inherits(part, "varFunc")) all.vars(form)
      list(class(part)[1], groups, all.vars(nlme::getCovariateFormula(form)), attr(part, "p") + attr(part, "q"))
    })
  }
  !is_nlme_class(fitted) || identical(quietly(outline(given)), outline(fitted))
}

#' Whether a corStruct or varFunc has fixed values that `unfitted()` carries over
#' @noRd
holds_values <- function(fitted) {
  any(vapply(variance_parts(fitted), function(part) length(held_values(part)) > 0, NA))
}

#' Each formula of a `random` argument or a reStruct, moved to the environment `env`
#' @noRd
with_random_in <- function(random, env) {
  if (inherits(random, "formula")) {
    environment(random) <- env
  } else if (is.list(random)) {
    random <- `attributes<-`(lapply(unclass(random), with_random_in, env), attributes(random))
  } else if (!is.null(attr(random, "formula"))) {
    attr(random, "formula") <- with_random_in(attr(random, "formula"), env)
  }
  random
}

#' A function that gives the `call` of a replicate's spec, its `formula`, and the `data` that the call gives
#'
#' The data are the fitted rows; and under `na.exclude` also the omitted ones, without a response.
#' @noRd
nlme_caller <- function(model, fit) {
  recipe <- recipe_of(fit)
  pin <- pinner(environment(model$terms), recipe$variables)
  data_of <- replicate_data(fit)
  response <- recipe$formula[[2]]
  slot <- if (inherits(model, "gls")) "model" else "fixed"
  function(spec) {
    own <- data_of(spec)
    formula <- recipe$formula
    # lme() evaluates a response outside its formula's environment, where nothing is pinned.
    if (is.call(response) && !is_close(quietly(eval(response, own, asNamespace("nlme"))), spec$y)) {
      formula[[2]] <- quote(.response)
      own$.response <- spec$y
    }
    own$.x <- if (spec$reduced) spec$x
    rows <- spec$drawn %||% seq_along(spec$y)
    value_of <- function(label) {
      if (label == frame_label(response)) spec$y else take_rows(recipe$columns[label], rows)[[1]]
    }
    environment(formula) <- pin(function() own, value_of)
    excludes <- is.null(spec$drawn) && inherits(model$na.action, "exclude")
    moved <- if (spec$responded) response_variables(response, names(own))
    data <- if (excludes) named_rows(whole_data(source_of(fit), own, moved), source_of(fit)$chosen) else own
    call <- recipe$call
    if (is.null(spec$subclass) || slot %in% names(call)) {
      call[[slot]] <- formula
    }
    if (is.null(spec$subclass) && length(recipe$variables) > 0) {
      call$random <- with_random_in(call$random, environment(formula))
    }
    call$data <- deferred(check_relabelled(data, spec))
    call$na.action <- if (excludes) quote(stats::na.exclude)
    list(call = call, formula = formula, data = data)
  }
}

#' @export
refitter.lme <- function(model, fit) {
  call_of <- nlme_caller(model, fit)
  for_rows <- error_mover(model, fit)
  has_strata <- any(vapply(variance_parts(model$modelStruct$varStruct), has_reference, NA))
  function(spec) {
    replicate <- call_of(spec)
    if (!is.null(spec$subclass)) {
      model$call <- replicate$call
      update <- as.call(list(stats::update, model))
      return(with_contrasts(spec$contrasts, eval(update, new.env(parent = environment(replicate$formula)))))
    }
    # lme() often stops short of a boundary. Losing those replicates would bias the rest, so they are kept and flagged.
    fitting <- replicate$call
    fitting$control <- replace(as.list(fitting$control), "returnObject", TRUE)
    if (has_strata && !is.null(spec$drawn)) {
      fitting$weights <- with_same_reference(for_rows(spec, replicate$data)$struct$varStruct)
    }
    refit <- with_contrasts(spec$contrasts, eval(fitting, baseenv()))
    refit$call <- replicate$call
    refit$data <- replicate$data
    refit
  }
}
