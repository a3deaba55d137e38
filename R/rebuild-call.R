# The fallback: refitting a replicate by lme4 or nlme, with the user's whole call.

#' A function that fits a replicate's design afresh, and returns the fitted model
#'
#' @param model A fitted model.
#' @param fit A list from `open_model()`. Its design may ask for ML, or be `reduced` to fewer columns of `x`.
#' @noRd
refitter <- function(model, fit) {
  UseMethod("refitter")
}

#' @export
refitter.merMod <- function(model, fit) {
  data_of <- replicate_data(fit)
  formula <- stats::formula(model)
  variables <- variables_of(attr(model@frame, "terms"))
  call <- lme4_call(model, fit$design)
  if (isTRUE(fit$design$reduced)) {
    own <- variables_of(stats::terms(formula))[-1]
    kept <- own[!names(own) %in% names(variables) | vapply(own, rlang::is_call, NA, "offset")]
    formula <- matrix_formula(
      formula,
      fit$design,
      lapply(kept, function(e) if (rlang::is_call(e, "|")) call("(", e) else e)
    )
  }
  function(design) {
    frame <- responded_frame(drawn_rows(model@frame, design), model, design)
    if (!is.null(design$drawn)) {
      check_relabelled(frame, design)
    }
    attr(frame, "terms") <- NULL
    frame$.x <- if (isTRUE(design$reduced)) design$x
    refit <- evaluate_pinned(call, "formula", formula, frame, variables, function(label, where) frame[[label]])
    refit@call <- replicate_call(model@call, data_of, design)
    attr(refit@frame, "na.action") <- attr(frame, "na.action")
    refit
  }
}

#' The call of an lme4 fit, with what the fit itself remembers in place of names that may be gone or changed
#' @noRd
lme4_call <- function(model, design) {
  call <- model@call
  env <- environment(stats::formula(model))
  call[intersect(names(call), c("subset", "na.action", "start", "etastart", "mustart", "verbose"))] <- NULL
  for (name in c("weights", "offset")) {
    column <- paste0("(", name, ")")
    call[name] <- list(if (column %in% names(model@frame)) as.name(column))
  }
  call["contrasts"] <- list(if (!isTRUE(design$reduced)) attr(model@pp$X, "contrasts"))
  call["control"] <- list(call_argument(call$control, env, "lme4", c("list", "merControl")))
  if (!isGLMM(model)) {
    call[[1]] <- quote(lme4::lmer)
    call$REML <- design$reml
  } else {
    # glmer.nb() leaves a call to glmer() with its size fixed, and marks the fit.
    estimates_size <- !is.null(attr(model, "nevals"))
    call[[1]] <- if (estimates_size) quote(lme4::glmer.nb) else quote(lme4::glmer)
    call["family"] <- list(if (!estimates_size) model@resp$family)
    call$nAGQ <- design$nodes
  }
  as.call(Filter(Negate(is.null), as.list(call)))
}

#' @export
refitter.lme <- function(model, fit) {
  data_of <- replicate_data(fit)
  formula <- stats::formula(model$terms)
  call <- lme_call(model, fit$design)
  variables <- variables_of(model$terms)[-1]
  bases <- variables_of(model$terms, "predvars")
  if (isTRUE(fit$design$reduced)) {
    formula <- matrix_formula(formula, fit$design)
  }
  response <- frame_label(formula[[2]])
  formula[[2]] <- as.name(if (is.symbol(formula[[2]])) response else ".response")
  function(design) {
    data <- frame <- data_of(design)
    if (!is.null(design$drawn)) {
      check_relabelled(data, design)
    }
    frame[[as.character(formula[[2]])]] <- design$y
    frame$.x <- if (isTRUE(design$reduced)) design$x
    refit <- evaluate_pinned(call, "fixed", formula, frame, variables, function(label, where) {
      eval(bases[[label]], mget(all.vars(bases[[label]]), where, inherits = TRUE), environment(model$terms))
    })
    if (isTRUE(design$reduced)) {
      return(refit)
    }
    refit$terms <- model$terms
    refit$na.action <- if (is.null(design$drawn)) model$na.action
    with_lme_data(refit, data, replicate_call(model$call, data_of, design))
  }
}

lme_call <- function(model, design) {
  struct <- model$modelStruct
  env <- environment(model$terms)
  argument <- function(name) {
    call_argument(model$call[[name]], env, "nlme", c("list", "formula", "corStruct", "varFunc"))
  }
  random <- unlist(rapply(list(stats::formula(struct$reStruct)), all.vars, how = "list"))
  contrasts <- model$contrasts[!isTRUE(design$reduced) | names(model$contrasts) %in% random]
  structure_of <- function(name, fitted) {
    if (is.null(fitted)) NULL else argument(name) %||% unfitted(fitted)
  }
  # lme() often stops short of a boundary. Losing those replicates would bias the rest, so they are kept and flagged.
  control <- replace(as.list(argument("control")), "returnObject", TRUE)
  if (isTRUE(attr(struct, "fixedSigma"))) {
    control$sigma <- model$sigma
  }
  as.call(Filter(
    Negate(is.null),
    list(
      quote(nlme::lme),
      random = lapply(rev(unclass(struct$reStruct)), blank_pd),
      method = if (design$reml) "REML" else "ML",
      correlation = structure_of("correlation", struct$corStruct),
      weights = structure_of("weights", struct$varStruct),
      control = control,
      contrasts = if (length(contrasts) > 0) contrasts
    )
  ))
}

#' The value of an argument of a fitting call, if it is of one of `classes`; the fitting package need not be attached
#' @noRd
call_argument <- function(expression, env, package, classes) {
  values <- lapply(list(env, asNamespace(package)), function(where) quietly(eval(expression, where)))
  Find(function(value) inherits(value, classes), values)
}

#' A pdMat of the same class and formula, without values
#' @noRd
blank_pd <- function(pd) {
  if (inherits(pd, "pdBlocked")) {
    return(nlme::pdBlocked(lapply(pd, blank_pd)))
  }
  nlme::pdMat(stats::formula(pd), pdClass = class(pd)[1])
}

#' A corStruct or varFunc of the same class and formula, for a call whose own is gone
#'
#' Options such as fixed values are lost. `check_observed()` stops the run if that changes the model.
#' @noRd
unfitted <- function(fitted) {
  if (inherits(fitted, "varComb")) {
    return(do.call(nlme::varComb, lapply(unname(unclass(fitted)), unfitted)))
  }
  make <- get0(class(fitted)[1], asNamespace("nlme"), mode = "function", ifnotfound = function(...) NULL)
  options <- attributes(fitted)[intersect(c("p", "q", "nugget", "metric"), names(formals(make)))]
  form <- stats::setNames(list(stats::formula(fitted)), if (inherits(fitted, "varFixed")) "value" else "form")
  do.call(make, c(form, options))
}

#' `formula` with the columns of the matrix `.x` for its fixed effects, and the terms `kept`
#' @noRd
matrix_formula <- function(formula, design, kept = list()) {
  formula[[3]] <- Reduce(function(a, b) call("+", a, b), c(if (ncol(design$x) > 0) quote(.x), unname(kept)), 0)
  formula
}

#' Evaluate a fitting call in which the formula's transformed variables are pinned
#'
#' Evaluated afresh on drawn rows, `poly(x, 2)` or `scale(x)` would get a new basis and their coefficients a new
#' meaning, and `log(y)` needs a `y` that does not exist. So during the fit each function that heads such a variable
#' is shadowed by one that returns the pinned value.
#'
#' @param call A call, without formula and data.
#' @param argument A string: the name of its formula argument.
#' @param variables A list of expressions, named by `frame_label()`.
#' @param pinned A function of such a name and of the calling frame.
#' @noRd
evaluate_pinned <- function(call, argument, formula, data, variables, pinned) {
  home <- environment(formula)
  env <- new.env(parent = home)
  on.exit(rm(list = ls(env, all.names = TRUE), envir = env))
  pin <- function(original) {
    function(...) {
      label <- frame_label(sys.call())
      if (label %in% names(variables)) pinned(label, parent.frame()) else original(...)
    }
  }
  for (head in unique(lapply(Filter(is.call, variables), `[[`, 1))) {
    if (is.symbol(head)) {
      local({
        name <- as.character(head)
        env[[name]] <- pin(get(name, home, mode = "function"))
      })
    } else {
      env$`::` <- function(package, name) pin(getExportedValue(deparse(substitute(package)), deparse(substitute(name))))
    }
  }
  environment(formula) <- env
  call[[argument]] <- formula
  call[[1]] <- eval(call[[1]], baseenv())
  call$data <- quote(.replicate)
  env$.replicate <- data
  eval(call, env)
}
