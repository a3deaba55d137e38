# The replicates of a meta-analysis. Each is made by metafor itself, from the numbers of its spec.

#' A function of a replicate's spec that fits it. With `is_placed`, its variances are held at those of the spec.
#' @noRd
meta_caller <- function(model, fit) {
  groups <- meta_groups(model)
  covariance <- sampling_covariance(model)
  data <- data_of_fit(fit)
  function(spec, is_placed = FALSE) {
    rows <- spec$drawn %||% seq_along(spec$y)
    is_likelihood <- model$method %in% c("ML", "REML")
    arguments <- list(
      yi = structure(spec$y, ni = model[["ni"]][rows], measure = model$measure),
      mods = if (!model$int.only || spec$reduced) `attr<-`(spec$x, "assign", NULL),
      intercept = model$int.only && !spec$reduced,
      slab = if (!model$slab.null) make.unique(as.character(model$slab[model$not.na][rows])),
      method = if (!is_likelihood) {
        model$method
      } else if (spec$reml) {
        "REML"
      } else {
        "ML"
      },
      test = model$test,
      level = 100 * (1 - model$level),
      btt = if (!spec$reduced) model$btt,
      digits = model$digits,
      control = model$control
    )
    variances <- spec$theta[vapply(spec$terms, `[[`, 1, "at")]^2
    own <- if (inherits(model, "rma.mv")) {
      multilevel_arguments(model, spec, drawn_groups(groups, spec), covariance)
    } else {
      held <- if (model$tau2.fix && !is_equal_effects(model)) model$tau2
      list(vi = 1 / spec$weights, weights = model[["weights"]][rows], weighted = model$weighted, tau2 = held)
    }
    call <- as.call(c(call("::", quote(metafor), as.name(class(model)[1])), Filter(Negate(is.null), c(arguments, own))))
    placed <- call
    if (is_placed && length(variances) > 0) {
      placed[[if (inherits(model, "rma.mv")) "sigma2" else "tau2"]] <- variances
    }
    refit <- eval(placed)
    refit$call <- call
    refit$data <- drawn_rows(data, spec)
    refit$data[[meta_response(model)]] <- spec$y
    kept <- intersect(c("s.names", "random", if (!spec$reduced) c("formula.yi", "formula.mods")), names(model))
    replace(refit, kept, unclass(model)[kept])
  }
}

#' The arguments that only `rma.mv()` has. Each of the `groups` gets a plain name, as its own may be no variable.
#' @noRd
multilevel_arguments <- function(model, spec, groups, covariance) {
  names <- sprintf("group%d", seq_along(groups))
  random <- lapply(names, function(name) stats::as.formula(paste("~ 1 |", name), baseenv()))
  list(
    V = if (is.null(covariance)) 1 / spec$weights else drawn_covariance(covariance, spec),
    W = if (!is.null(model[["W"]])) drawn_covariance(as.matrix(model[["W"]]), spec),
    random = if (length(groups) > 0) random,
    data = if (length(groups) > 0) as.data.frame(stats::setNames(groups, names)),
    sigma2 = if (length(groups) > 0 && any(model$vc.fix$sigma2)) ifelse(model$vc.fix$sigma2, model$sigma2, NA),
    dfs = model$dfs,
    sparse = model$sparse
  )
}

#' @export
refitter.rma <- function(model, fit) meta_caller(model, fit)

# Knapp and Hartung's test scales the covariance.
#' @export
own_detail.rma <- function(model, spec) list(vcov = model$vb / (model[["s2w"]] %||% 1))

#' @export
rebuilder.rma <- function(model, fit) {
  call_of <- meta_caller(model, fit)
  function(spec) {
    placed <- call_of(spec, is_placed = TRUE)
    # The variances count as estimated.
    kept <- intersect(c("tau2.fix", "vc.fix", "parms"), names(model))
    placed[kept] <- unclass(model)[kept]
    rows <- placed$k - c(0, placed$p)
    penalty <- function(each) -2 * unlist(placed$fit.stats["ll", ]) + each * placed$parms
    enough <- pmax(rows, placed$parms + 2)
    placed$fit.stats[c("AIC", "BIC", "AICc"), ] <-
      rbind(penalty(2), penalty(log(rows)), penalty(2 * enough / (enough - placed$parms - 1)))
    if (!is.null(model[["R2"]])) {
      plain <- metafor::rma.uni(placed$yi, placed$vi, method = placed$method)$tau2
      placed$R2 <- if (plain > 0) max(0, 100 * (1 - placed$tau2 / plain)) else 0
    }
    if (isTRUE(spec$is_arbitrary)) {
      placed$b[] <- placed$beta[] <- spec$beta
    }
    placed
  }
}

#' @export
fast_accessor.rma <- function(model, request) {
  spec <- request$fit$spec
  switch(request$kind,
    coef = templated_accessor(request, function(view, row) view$beta[row, ]),
    vcov = if (length(request$arguments) == 0 && model$test %in% c("z", "t")) {
      templated_accessor(request, function(view, row) view$values("vcov", row))
    },
    fixef = , parameters = , variances = , logLik = common_accessor(request, meta_constant(model, spec$x))
  )
}

# Folded terms are no factors of the spec, so their labels are changed here. A matrix of covariances is no column.
#' @export
replicate_table.rma <- function(model, spec, rows) {
  groups <- drawn_groups(meta_groups(model), spec)
  for (name in names(groups)[is_folded(spec)]) {
    variable <- sub(".*/", "", name)
    if (variable %in% setdiff(names(rows), c(spec$covariates, unlist(spec$factors[[1]]$variables)))) {
      rows[[variable]] <- groups[[name]]
    }
  }
  covariance <- sampling_covariance(model)
  structure(rows, V = if (!is.null(covariance)) drawn_covariance(covariance, spec))
}

#' @export
replicate_terms.rma <- function(model, spec, data) {
  given <- model$call[["V"]] %||% model$call[["vi"]]
  if (is.null(given) || all(all.vars(given) %in% names(data))) {
    return(list(expressions = list(), values = list(), frame = data))
  }
  cure <- if (has_correlated_errors(spec)) 'Refit with {.code update(model, data = d, V = attr(d, "V"))}.'
  list(expressions = list(given), values = list(NA), frame = data, cure = cure)
}
