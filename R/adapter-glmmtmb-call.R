# Refitting a glmmTMB replicate, and placing one at an engine's estimates. Both evaluate its call.

#' @export
call_recipe.glmmTMB <- function(model, fit) {
  spec <- fit$spec
  info <- model$modelInfo
  call <- as.list(model$call)
  env <- environment(stats::formula(model))
  given <- function(name) call_argument(call[[name]], env, "glmmTMB", "list")
  start <- given("start")
  map <- if (!is.null(call[["map"]])) info$map
  # A parameter that is held takes its value from `start`, which may be gone. The modes belong to the observed data.
  if (!is.null(map)) {
    start[names(map)] <- model$obj$env$parList(model$fit$par, model$fit$parfull)[names(map)]
  }
  start <- start[setdiff(names(start), c("b", "bzi", "bdisp", if (spec$reduced) "beta"))]
  values <- list(
    family = info$family,
    contrasts = info$contrasts,
    control = given("control"),
    start = if (length(start) > 0) start,
    map = map,
    sparseX = if (any(info$sparseX)) info$sparseX,
    priors = info$priors
  )
  remembered <- c(
    frame_arguments(model$frame, call),
    tmb_formulas(model)[-1],
    lapply(values, function(value) if (!is.null(value)) deferred(value)),
    list(REML = spec$reml, se = NULL, verbose = NULL)
  )
  # That formula follows the mean's through update() and drop1().
  if (identical(deparse(call[["ziformula"]]), "~.")) {
    remembered$ziformula <- stats::as.formula(call[["ziformula"]], env)
  }
  call[names(remembered)] <- remembered
  call[[1]] <- if (is.null(spec$subclass)) quote(glmmTMB::glmmTMB) else fitter_of(model, env)
  recipe <- frame_recipe(model, spec, as.call(Filter(Negate(is.null), call)))
  c(recipe, list(control = values$control, contrasts = tmb_contrasts(model, spec)))
}

#' The setting of the contrasts that gives the columns of all a fit's matrices
#' @noRd
tmb_contrasts <- function(model, spec) {
  data <- model$obj$env$data
  matrices <- lapply(list("X", "Xzi", c("Xdisp", "Xd")), tmb_part, data = data)
  recorded <- do.call(c, lapply(matrices, attr, "contrasts"))
  recorded <- recorded[setdiff(names(recorded), names(model$modelInfo$contrasts))]
  changed <- !all(unlist(Filter(is.character, recorded)) %in% getOption("contrasts"))
  if (changed) {
    is_ordered <- vapply(model$frame[names(recorded)], is.ordered, NA)
    first <- function(names, default) c(unlist(Filter(is.character, recorded[names])), default)[[1]]
    c(first(!is_ordered, "contr.treatment"), first(is_ordered, "contr.poly"))
  } else if (has_effects(spec)) {
    lme4_contrasts(model, spec)
  }
}

#' A function that evaluates the call of a replicate's spec, with any `changes` to its arguments
#'
#' If these stop glmmTMB before it fits, `finish` must turn what it returns into a fit.
#' @noRd
tmb_fitter <- function(model, fit) {
  call_of <- frame_caller(fit)
  contrasts <- recipe_of(fit)$contrasts
  function(spec, changes = list(), finish = identity) {
    call <- call_of(spec, replicate_frame(model, drawn_frame(model, spec), spec))
    env <- environment(call$formula)
    for (name in c("ziformula", "dispformula")) {
      environment(call[[name]]) <- env
    }
    if (!is.null(spec$subclass)) {
      model$call <- call
      return(with_contrasts(contrasts, stats::update(model)))
    }
    fitting <- call
    fitting[names(changes)] <- lapply(changes, deferred)
    refit <- with_contrasts(contrasts, finish(eval(fitting, new.env(parent = env))))
    refit$call <- call
    attr(refit$frame, "na.action") <- if (is.null(spec$drawn)) attr(model$frame, "na.action")
    refit
  }
}

#' @export
refitter.glmmTMB <- function(model, fit) {
  tmb_fitter(model, fit)
}

#' @export
own_detail.glmmTMB <- function(model, spec) {
  list()
}

# glmmTMB is given an optimiser that goes straight to the estimates. TMB then finds the modes and covariances itself.
#' @export
rebuilder.glmmTMB <- function(model, fit) {
  evaluate <- tmb_fitter(model, fit)
  control <- recipe_of(fit)$control %||% glmmTMB::glmmTMBControl()
  control[c("optCtrl", "optArgs", "profile", "start_method")] <-
    list(list(), list(), FALSE, glmmTMB::glmmTMBControl()$start_method)
  roots_of <- tmb_roots(model, fit$spec)
  sides_of <- tmb_submodel_coefficients(model, fit$spec)
  structures <- tmb_structures(model, c("cond", "zi"))
  is_mean <- seq_along(structures) <= length(tmb_structures(model, "cond"))
  dispersion <- intersect(c("betadisp", "betad"), names(model$obj$env$parameters))
  names <- c("beta", "theta", "thetazi", "psi", "betazi", dispersion)
  function(spec) {
    theta <- Map(tmb_theta, roots_of(spec$theta, spec$sigma, !is.null(spec$evaluations)), structures)
    psi <- if (!is.null(spec$family$common)) pmin(pmax(c(submodel_values("common", spec, spec)), -700), 36)
    estimates <- list(c(spec$beta), unlist(theta[is_mean]), unlist(theta[!is_mean]), psi)
    estimates <- stats::setNames(c(estimates, sides_of(spec$sigma, spec$errors)), names)
    control$optimizer <- function(par, fn, ...) {
      values <- unlist(estimates[unique(names(par))], use.names = FALSE)
      if (length(values) != length(par)) {
        cli::cli_abort("glmmTMB has other parameters for this replicate than for the model.", call = NULL)
      }
      par[] <- values
      list(par = par, objective = as.vector(fn(par)), convergence = 0, iterations = 0, message = "placed by mixstrap")
    }
    finish <- function(parts) {
      # glmmTMB tries its start first. Some versions have yet to drop their collinear columns from that.
      fits <- lengths(estimates) > 0 & lengths(estimates) == lengths(parts$parameters[names])
      parts$parameters[names[fits]] <- lapply(estimates[fits], unname)
      parts$parameters$b[] <- effects_behind(spec, parts$data.tmb$Z)
      glmmTMB::fitTMB(parts)
    }
    # Under REML, glmmTMB would work out the fixed effects from the data.
    changes <- c(list(control = control, doFit = FALSE), if (isTRUE(spec$is_arbitrary)) list(REML = FALSE))
    # The engine has its own word on convergence.
    suppressMessages(suppressWarnings(evaluate(spec, changes, finish)))
  }
}

#' Coefficients of the columns of glmmTMB's `z` that give the linear predictor of a `spec`
#'
#' TMB's search for the modes starts from them. From zero it may fail, or under some links come to other modes.
#' @noRd
effects_behind <- function(spec, z) {
  if (length(mean_terms(spec$terms)) == 0) {
    return(numeric())
  }
  random <- linear_predictor(spec) - linear_predictor(spec, 0)
  gram <- Matrix::crossprod(z)
  ridge <- Matrix::Diagonal(x = 1e-8 * Matrix::diag(gram) + .Machine$double.xmin)
  as.vector(Matrix::solve(gram + ridge, Matrix::crossprod(z, random)))
}

#' A function of a spec's `theta` and `sigma` that gives the Cholesky factor of each of glmmTMB's terms
#'
#' glmmTMB's parameters cannot reach a singular matrix. So if the pivots are to be `raised`, none is below 1e-4 of the
#' spread of the data, which is about where its own fits stop. That adds about 1e-8 for each row to the criterion.
#' Nor is any below 1e-6 of its effect's SD, where a correlation would round to one and the likelihood be `NaN`.
#' @noRd
tmb_roots <- function(model, spec) {
  family <- model$modelInfo$family
  eta <- linear_predictor(spec)
  spread <- stats::median(abs((spec$y - family$linkinv(eta)) / family$mu.eta(eta)))
  terms <- joined_terms(spec$terms)
  places <- joined_places(spec$terms)
  least <- lapply(terms, function(term) {
    sizes <- sqrt(colMeans(spec$factors[[term$factor]]$z[, term$columns, drop = FALSE]^2))
    1e-4 * (if (isTRUE(spread > 0)) spread else 1) / replace(sizes, sizes == 0, 1)
  })
  relative <- spec$relative
  function(theta, sigma, raised = TRUE) {
    lapply(seq_along(terms), function(j) {
      root <- diag(length(least[[j]]))
      root[terms[[j]]$entries] <- theta[places[[j]]] * sigma^relative
      `diag<-`(root, pmax.int(diag(root), 1e-6 * sqrt(rowSums(root^2)), least[[j]] * if (raised) 1 else 1e-4))
    })
  }
}

#' glmmTMB's parameters of one term with a `structure`: its log SDs, and then those of its correlations
#'
#' Free correlations have the rows of its `root` over their pivots.
#' @noRd
tmb_theta <- function(root, structure) {
  sds <- sqrt(rowSums(root^2))
  form <- sub("^hom", "", structure)
  lags <- row(root) - col(root)
  # The pair that varies most shows a tied correlation best.
  at <- which.max(tcrossprod(sds) * (lags > 0 & (form == "cs" | lags %% 2 == 1)))
  power <- if (form == "ar1") lags[at] else 1
  rho <- min(max(tied_value((tcrossprod(root / sds))[at], power), -1 + 1e-9), 1 - 1e-9)
  least <- -1 / (length(sds) - 1)
  correlations <- switch(form,
    us = t(root / diag(root))[upper.tri(root)],
    ar1 = rho / sqrt(1 - rho^2),
    cs = stats::qlogis(max((rho - least) / (1 - least), 1e-9))
  )
  c(log(if (startsWith(structure, "hom")) sds[1] else sds), correlations)
}
