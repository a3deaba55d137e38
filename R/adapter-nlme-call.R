# The call of an lme replicate. Evaluating it fits the replicate afresh.

#' @export
call_recipe.lme <- function(model, fit) {
  design <- fit$design
  formula <- stats::formula(model$terms)
  random <- rapply(list(stats::formula(model$modelStruct$reStruct)), list, "formula", how = "list")
  sides <- c(list(model$terms), unname(unlist(random)))
  computed <- Filter(function(side) any(vapply(variables_of(stats::terms(side)), is.call, NA)), sides)
  frames <- lapply(computed, stats::model.frame, data_of_fit(fit), na.action = stats::na.pass)
  list(
    call = lme_call(model, design),
    formula = if (design$reduced) matrix_formula(formula, design) else formula,
    variables = do.call(c, lapply(frames, function(frame) variables_of(attr(frame, "terms")))),
    columns = do.call(c, lapply(frames, as.list))
  )
}

#' The call of an lme fit, with what the fit itself remembers in place of names that may be gone or changed
#' @noRd
lme_call <- function(model, design) {
  struct <- model$modelStruct
  env <- environment(model$terms)
  method <- if (design$reml) "REML" else "ML"
  if (!is.null(design$subclass)) {
    call <- model$call
    call[[1]] <- if (identical(call[[1]], quote(lme.formula))) quote(nlme::lme) else fitter_of(model, env)
    call$method <- if (method != model$method) method else call$method
    call$subset <- NULL
    return(call)
  }
  argument <- function(name) {
    call_argument(model$call[[name]], env, "nlme", c("list", "formula", "corStruct", "varFunc"))
  }
  random <- unlist(rapply(list(stats::formula(struct$reStruct)), all.vars, how = "list"))
  contrasts <- model$contrasts[!design$reduced | names(model$contrasts) %in% random]
  # The call knows the starting values. Values that are held fixed define the model, so they come from the fit.
  structure_of <- function(name, fitted) {
    if (!is.null(fitted)) (if (holds_values(fitted)) unfitted(fitted)) %||% argument(name) %||% unfitted(fitted)
  }
  control <- as.list(argument("control"))
  if (isTRUE(attr(struct, "fixedSigma"))) {
    control$sigma <- model$sigma
  }
  as.call(Filter(
    Negate(is.null),
    list(
      quote(nlme::lme),
      random = blank_random(struct$reStruct),
      method = method,
      correlation = structure_of("correlation", struct$corStruct),
      weights = structure_of("weights", struct$varStruct),
      control = if (length(control) > 0) control,
      contrasts = if (length(contrasts) > 0) contrasts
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

#' Whether a corStruct or varFunc has fixed values that `unfitted()` carries over
#' @noRd
holds_values <- function(fitted) {
  if (inherits(fitted, "varComb")) {
    return(any(vapply(fitted, holds_values, NA)))
  }
  fixed <- attr(fitted, "fixed")
  is_nlme_class(fitted) &&
    (isTRUE(fixed) || (is.numeric(fixed) && inherits(fitted, c("varIdent", "varPower", "varExp"))))
}

#' A corStruct or varFunc like `fitted`, with the values that it holds fixed and no others
#'
#' `check_observed()` stops the run if this is another model.
#' @noRd
unfitted <- function(fitted) {
  if (inherits(fitted, "varComb")) {
    return(do.call(nlme::varComb, lapply(unname(unclass(fitted)), unfitted)))
  }
  make <- get0(class(fitted)[1], asNamespace("nlme"), mode = "function", ifnotfound = function(...) NULL)
  options <- attributes(fitted)[intersect(c("p", "q", "nugget", "metric"), names(formals(make)))]
  form <- stats::setNames(list(stats::formula(fitted)), if (inherits(fitted, "varFixed")) "value" else "form")
  fixed <- attr(fitted, "fixed")
  held <- if (isTRUE(fixed)) {
    list(value = unname(stats::coef(fitted, unconstrained = FALSE)), fixed = TRUE)
  } else if (holds_values(fitted)) {
    list(fixed = if (inherits(fitted, "varIdent")) exp(fixed) else fixed)
  }
  do.call(make, c(form, options, held))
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

#' A function that gives the `call` of a replicate's design, its `formula`, and the `data` that the call gives
#'
#' The data are the fitted rows; and under `na.exclude` also the omitted ones, without a response.
#' @noRd
lme_caller <- function(model, fit) {
  recipe <- recipe_of(fit)
  pin <- pinner(environment(model$terms), recipe$variables)
  data_of <- replicate_data(fit)
  response <- recipe$formula[[2]]
  function(design) {
    own <- data_of(design)
    formula <- recipe$formula
    # lme() evaluates a response outside its formula's environment, where nothing is pinned.
    if (is.call(response) && !is_close(quietly(eval(response, own, asNamespace("nlme"))), design$y)) {
      formula[[2]] <- quote(.response)
      own$.response <- design$y
    }
    own$.x <- if (design$reduced) design$x
    rows <- design$drawn %||% seq_along(design$y)
    value_of <- function(label) {
      if (label == frame_label(response)) design$y else take_rows(recipe$columns[label], rows)[[1]]
    }
    environment(formula) <- pin(function() own, value_of)
    excludes <- is.null(design$drawn) && inherits(model$na.action, "exclude")
    moved <- if (design$responded) response_variables(response, names(own))
    data <- if (excludes) named_rows(whole_data(source_of(fit), own, moved), source_of(fit)$chosen) else own
    call <- recipe$call
    if (is.null(design$subclass) || "fixed" %in% names(call)) {
      call$fixed <- formula
    }
    if (is.null(design$subclass) && length(recipe$variables) > 0) {
      call$random <- with_random_in(call$random, environment(formula))
    }
    call$data <- deferred(check_relabelled(data, design))
    call$na.action <- if (excludes) quote(stats::na.exclude)
    list(call = call, formula = formula, data = data)
  }
}

#' @export
refitter.lme <- function(model, fit) {
  call_of <- lme_caller(model, fit)
  function(design) {
    replicate <- call_of(design)
    if (!is.null(design$subclass)) {
      model$call <- replicate$call
      update <- as.call(list(stats::update, model))
      return(with_contrasts(design$contrasts, eval(update, new.env(parent = environment(replicate$formula)))))
    }
    # lme() often stops short of a boundary. Losing those replicates would bias the rest, so they are kept and flagged.
    fitting <- replicate$call
    fitting$control <- replace(as.list(fitting$control), "returnObject", TRUE)
    refit <- with_contrasts(design$contrasts, eval(fitting, baseenv()))
    refit$call <- replicate$call
    refit$data <- replicate$data
    refit
  }
}
