# The call of an lme4 replicate. Evaluating it fits the replicate afresh.

#' @export
call_recipe.merMod <- function(model, fit) {
  design <- fit$design
  formula <- stats::formula(model)
  variables <- variables_of(attr(model@frame, "terms"))
  if (design$reduced) {
    own <- variables_of(stats::terms(formula))[-1]
    kept <- own[!names(own) %in% names(variables) | vapply(own, rlang::is_call, NA, "offset")]
    bracketed <- function(e) if (rlang::is_call(e, c("|", "||"))) call("(", e) else e
    formula <- matrix_formula(formula, design, lapply(kept, bracketed))
  }
  call <- lme4_call(model, design)
  # The columns of the frame that the call's other arguments give. One that is not a variable is bound to a name.
  extras <- c(weights = "(weights)", offset = "(offset)")
  extras <- extras[extras %in% names(model@frame)]
  is_bound <- function(e) !is.language(e) || any(grepl("^\\.\\.", all.vars(e)))
  bound <- extras[vapply(as.list(call)[names(extras)], is_bound, NA)]
  call[names(bound)] <- lapply(bound, as.name)
  arguments <- as.list(call)[names(extras)]
  labels <- vapply(arguments, frame_label, "")
  list(
    call = call,
    formula = formula,
    variables = c(variables, stats::setNames(arguments, labels)),
    columns = stats::setNames(c(names(variables), extras), c(names(variables), labels)),
    bound = unname(bound)
  )
}

#' The call of an lme4 fit, with what the fit itself remembers in place of names that may be gone or changed
#' @noRd
lme4_call <- function(model, design) {
  call <- model@call
  env <- environment(stats::formula(model))
  own <- is.null(design$subclass)
  call[intersect(names(call), c("start", "etastart", "mustart", "verbose"))] <- NULL
  contrasts <- attr(model@pp$X, "contrasts")
  changed <- !all(unlist(Filter(is.character, contrasts)) %in% getOption("contrasts"))
  omitted <- attr(model@frame, "na.action")
  control <- lme4_control(model, design, call_argument(call$control, env, "lme4", c("list", "merControl")))
  remembered <- list(
    weights = if ("(weights)" %in% names(model@frame)) call$weights %||% TRUE,
    offset = if ("(offset)" %in% names(model@frame)) call$offset %||% TRUE,
    contrasts = if (!design$reduced && (changed || "contrasts" %in% names(call))) contrasts,
    na.action = if (!is.null(omitted)) call("::", quote(stats), as.name(paste0("na.", class(omitted)[1]))),
    control = if (!is.null(control)) deferred(control)
  )
  if (!isGLMM(model)) {
    remembered$REML <- if (own || "REML" %in% names(call) || design$reml != lme4::isREML(model)) design$reml
  } else {
    remembered$family <- if (own || "family" %in% names(call)) deferred(design$family$functions)
    remembered$nAGQ <- if (own || "nAGQ" %in% names(call)) design$family$nodes
  }
  call <- as.list(call)
  call[names(remembered)] <- remembered
  call[[1]] <- if (!own) {
    fitter_of(model, env)
  } else if (isGLMM(model)) {
    quote(lme4::glmer)
  } else if (inherits(model, "lmerModLmerTest")) {
    quote(lmerTest::lmer)
  } else {
    quote(lme4::lmer)
  }
  as.call(Filter(Negate(is.null), call))
}

#' The `control` of the call, or `NULL`, with the settings that change the model taken from the fit itself
#' @noRd
lme4_control <- function(model, design, control) {
  dims <- model@devcomp$dims
  scales <- !is.null(attr(model@pp$X, "scaled:scale"))
  dispersed <- isGLMM(model) && design$scaled && !is.na(dims["dispProfile"])
  if (!scales && !dispersed) {
    return(control)
  }
  make <- if (isGLMM(model)) lme4::glmerControl else lme4::lmerControl
  control <- if (inherits(control, "merControl")) control else do.call(make, as.list(control))
  if (scales) {
    control$checkControl$autoscale <- !design$reduced
  }
  if (dispersed) {
    control$disp_method <- if (dims[["dispProfile"]] == 1) "moment" else "old/buggy"
    control$disp_dof_correction <- !is.na(dims[["qEff"]])
  }
  control
}

#' A function that gives the call of a replicate, from its design and its model frame
#'
#' Where only the response is new, the call's data are all the user's rows, as they are for the model itself. A row that
#' was not fitted has no response.
#' @noRd
lme4_caller <- function(model, fit) {
  recipe <- recipe_of(fit)
  pin <- pinner(environment(recipe$formula), recipe$variables)
  data_of <- replicate_data(fit)
  response <- free_variables(recipe$formula[[2]])
  function(design, frame) {
    force(list(design, frame))
    drawn <- !is.null(design$drawn)
    delayedAssign("source", if (drawn) list(rows = seq_len(nrow(frame))) else source_of(fit))
    delayedAssign("moved", if (design$responded) response_variables(recipe$formula[[2]], names(source$data)))
    delayedAssign("data", if (drawn) data_of(design) else whole_data(source, data_of(design), moved))
    in_place <- function(column) take_rows(list(column), match(seq_len(nrow(data)), source$rows))[[1]]
    value_of <- function(label) {
      changes <- design$responded && any(free_variables(recipe$variables[[label]]) %in% response)
      if (changes || nrow(data) == nrow(frame)) in_place(frame[[recipe$columns[[label]]]])
    }
    call <- recipe$call
    formula <- recipe$formula
    # lme4 looks for a grouping factor such as `d$g` past the formula's environment, so it is given a name.
    loose <- if (drawn) loose_groups(design, frame)
    for (label in loose) {
      formula[[3]] <- with_name_for(formula[[3]], label)
    }
    bindings <- c(as.list(frame)[c(recipe$bound, loose)], if (design$reduced) list(.x = design$x))
    environment(formula) <- pin(function() data, value_of, lapply(bindings, in_place))
    call$formula <- formula
    call$data <- deferred({
      check_relabelled(frame, design)
      data
    })
    call$subset <- if (!drawn && !is.null(call$subset)) deferred(as_subset(source$chosen, nrow(data)))
    call
  }
}

#' The pieces of grouping factors that cannot be computed from the other columns of a model frame
#' @noRd
loose_groups <- function(design, frame) {
  pieces <- do.call(c, lapply(unname(design$factors), `[[`, "variables"))
  intersect(names(Filter(function(variables) !all(variables %in% names(frame)), pieces)), names(frame))
}

#' `expression` with a name in place of each call that `frame_label()` writes as `label`
#' @noRd
with_name_for <- function(expression, label) {
  if (!is.call(expression)) {
    expression
  } else if (frame_label(expression) == label) {
    as.name(label)
  } else {
    as.call(c(expression[[1]], lapply(as.list(expression)[-1], with_name_for, label)))
  }
}

#' The numbers `rows` out of `size`, as a logical vector where their order allows it
#' @noRd
as_subset <- function(rows, size) {
  if (is.unsorted(rows)) rows else seq_len(size) %in% rows
}

#' @export
refitter.merMod <- function(model, fit) {
  call_of <- lme4_caller(model, fit)
  contrasts <- lme4_contrasts(model, fit$design)
  # glmer.nb() leaves a call to glmer() with its size fixed, and marks the fit.
  estimates_size <- !is.null(attr(model, "nevals"))
  function(design) {
    call <- call_of(design, replicate_frame(model, drawn_frame(model, design), design))
    env <- environment(call$formula)
    if (!is.null(design$subclass)) {
      return(with_contrasts(contrasts, stats::update(with_lme4_call(model, call))))
    }
    fitting <- call
    if (estimates_size) {
      fitting[[1]] <- quote(lme4::glmer.nb)
      fitting$family <- NULL
    } else if (!isGLMM(model)) {
      fitting[[1]] <- quote(lme4::lmer)
    }
    fitting$contrasts <- if (!design$reduced) attr(model@pp$X, "contrasts")
    refit <- with_contrasts(contrasts, eval(fitting, new.env(parent = env)))
    call$family <- if (estimates_size) deferred(stats::family(refit)) else call$family
    attr(refit, "call") <- call
    attr(refit@frame, "na.action") <- if (is.null(design$drawn)) attr(model@frame, "na.action")
    refit
  }
}

#' `model` with a replicate's `call`, and with the formula of that call
#' @noRd
with_lme4_call <- function(model, call) {
  frame <- model@frame
  attr(frame, "formula") <- call$formula
  attr(model, "frame") <- frame
  attr(model, "call") <- call
  model
}
