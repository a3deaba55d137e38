# The call of an lme4 replicate. Evaluating it fits the replicate afresh.

#' @export
call_recipe.merMod <- function(model, fit) {
  frame_recipe(model, fit$spec, lme4_call(model, fit$spec))
}

#' The call of an lme4 fit, with what the fit itself remembers in place of names that may be gone or changed
#' @noRd
lme4_call <- function(model, spec) {
  call <- model@call
  env <- environment(stats::formula(model))
  own <- is.null(spec$subclass)
  call[intersect(names(call), c("start", "etastart", "mustart", "verbose"))] <- NULL
  contrasts <- attr(model@pp$X, "contrasts")
  changed <- !all(unlist(Filter(is.character, contrasts)) %in% getOption("contrasts"))
  control <- lme4_control(model, spec, call_argument(call$control, env, "lme4", c("list", "merControl")))
  remembered <- c(
    frame_arguments(model@frame, call),
    list(
      contrasts = if (!spec$reduced && (changed || "contrasts" %in% names(call))) contrasts,
      control = if (!is.null(control)) deferred(control)
    )
  )
  if (!isGLMM(model)) {
    remembered$REML <- if (own || "REML" %in% names(call) || spec$reml != lme4::isREML(model)) spec$reml
  } else {
    remembered$family <- if (own || "family" %in% names(call)) deferred(spec$family$functions)
    remembered$nAGQ <- if (own || "nAGQ" %in% names(call)) spec$family$nodes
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
lme4_control <- function(model, spec, control) {
  dims <- model@devcomp$dims
  scales <- !is.null(attr(model@pp$X, "scaled:scale"))
  dispersed <- isGLMM(model) && spec$scaled && !is.na(dims["dispProfile"])
  if (!scales && !dispersed) {
    return(control)
  }
  make <- if (isGLMM(model)) lme4::glmerControl else lme4::lmerControl
  control <- if (inherits(control, "merControl")) control else do.call(make, as.list(control))
  if (scales) {
    control$checkControl$autoscale <- !spec$reduced
  }
  if (dispersed) {
    control$disp_method <- if (weighs_by_dispersion(model)) "moment" else "old/buggy"
    control$maxPhiIter <- dims[["maxPhiIter"]]
    control$disp_dof_correction <- !is.na(dims[["qEff"]])
  }
  control
}

#' @export
refitter.merMod <- function(model, fit) {
  call_of <- frame_caller(fit)
  contrasts <- lme4_contrasts(model, fit$spec)
  estimates_size <- is_by_glmer_nb(model)
  function(spec) {
    call <- call_of(spec, replicate_frame(model, drawn_frame(model, spec), spec))
    env <- environment(call$formula)
    if (!is.null(spec$subclass)) {
      return(with_contrasts(contrasts, stats::update(with_lme4_call(model, call))))
    }
    fitting <- call
    if (estimates_size) {
      fitting[[1]] <- quote(lme4::glmer.nb)
      fitting$family <- NULL
    } else if (!isGLMM(model)) {
      fitting[[1]] <- quote(lme4::lmer)
    }
    fitting$contrasts <- if (!spec$reduced) attr(model@pp$X, "contrasts")
    refit <- with_contrasts(contrasts, eval(fitting, new.env(parent = env)))
    call$family <- if (estimates_size) deferred(stats::family(refit)) else call$family
    attr(refit, "call") <- call
    attr(refit@frame, "na.action") <- if (is.null(spec$drawn)) attr(model@frame, "na.action")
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
