# A replicate of an ordinal fit: refitted by its call, or placed at an engine's estimates.

#' @export
call_recipe.clmm <- function(model, fit) {
  call <- as.list(model$call)
  env <- environment(stats::formula(model))
  values <- list(
    contrasts = if (!fit$spec$reduced) model$contrasts,
    control = call_argument(call[["control"]], env, "ordinal", "list")
  )
  remembered <- c(
    frame_arguments(model_frame(model), call)[c("weights", "na.action")],
    lapply(values, function(value) if (!is.null(value)) deferred(value)),
    model[c("link", "threshold", "nAGQ")],
    list(start = NULL, Hess = if (is.null(model[["Hessian"]])) FALSE)
  )
  call[names(remembered)] <- remembered
  call[[1]] <- if (is.null(fit$spec$subclass)) quote(ordinal::clmm) else fitter_of(model, env)
  recipe <- frame_recipe(model, fit$spec, as.call(Filter(Negate(is.null), call)))
  if (fit$spec$reduced) {
    # It insists on an intercept.
    recipe$formula[[3]] <- call("+", recipe$formula[[3]], 1)
  }
  recipe
}

#' @export
refitter.clmm <- function(model, fit) {
  model$frame <- model_frame(model)
  call_of <- frame_caller(fit)
  function(spec) {
    call <- call_of(spec, replicate_frame(model, drawn_frame(model, spec), spec))
    eval(call, new.env(parent = environment(call$formula)))
  }
}

#' @export
own_detail.clmm <- function(model, spec) list()

#' @export
rebuilder.clmm <- function(model, fit) {
  model$frame <- model_frame(model)
  call_of <- frame_caller(fit)
  function(spec) {
    frame <- drawn_frame(model, spec)
    if (!is.null(spec$drawn)) {
      spec <- with_sorted_clusters(spec, frame)
      spec$modes <- sorted_effects(spec$modes, spec$factors)
      model$gfList <- drawn_flist(model$gfList, spec$terms, spec)
      model$na.action <- NULL
    }
    frame <- replicate_frame(model, frame, spec)
    model$call <- call_of(spec, frame)
    model$formula <- model$call$formula
    environment(model$terms) <- environment(model$formula)
    model$model <- `attr<-`(frame, "terms", model$terms)
    model$frame <- NULL
    with_clmm_summaries(with_clmm_effects(with_clmm_estimates(model, spec), spec))
  }
}

#' `model` with the parameters of a `spec`, and with its engine's Hessian if it has one
#' @noRd
with_clmm_estimates <- function(model, spec) {
  model$alpha[] <- c(spec$errors)
  model$beta[] <- c(spec$beta)
  model$coefficients[] <- c(spec$errors, spec$beta)
  model$Theta[] <- model$tJac %*% model$alpha
  model$ST[] <- Map(function(root, term) replace(root, TRUE, term_factor(term, spec$theta)), model$ST, spec$terms)
  model$logLik <- -spec$criterion / 2
  # Each term has its diagonal first. One random intercept has the logarithm of its SD.
  at <- unlist(lapply(spec$terms, function(term) term$at[order(!is_pivot(length(term$effects)))]))
  is_logged <- is.null(model[["Zt"]])
  model$optRes$par[] <- c(model$coefficients, if (is_logged) log(max(spec$theta, 1e-8)) else spec$theta[at])
  model$optRes$objective <- -model$logLik
  if (!is.null(model[["Hessian"]]) && !is.null(spec$detail$hessian)) {
    model$Hessian <- clmm_hessian(model, spec, at, if (is_logged) spec$theta[1] else 1)
  }
  model
}

is_pivot <- function(size) lower_entries(size)[, 1] == lower_entries(size)[, 2]

#' The Hessian of a placed `model`, from its engine's, which has `theta`, `beta` and the thresholds in that order
#'
#' @param at An integer vector: where the model's covariance parameters are in `theta`.
#' @param unit A number: the derivative of `theta` in those.
#' @noRd
clmm_hessian <- function(model, spec, at, unit) {
  k <- length(at)
  p <- length(spec$beta)
  # ordinal leaves out the columns of a factor whose pivot is on the boundary.
  is_inside <- logical(k)
  for (term in spec$terms) {
    is_inside[term$at] <- (diag(term_factor(term, spec$theta)) > 1e-3)[lower_entries(length(term$effects))[, 2]]
  }
  places <- c(k + p + seq_along(model$alpha), k + seq_len(p), at[is_inside[at]])
  labels <- c(names(model$coefficients), paste0("ST", seq_len(k))[is_inside[at]])
  given <- if (length(spec$detail$hessian) > 0) spec$detail$hessian[places, places] else NaN
  matrix(
    given * tcrossprod(ifelse(places <= k, unit, 1)) / 2,
    length(places),
    length(places),
    FALSE,
    list(labels, labels)
  )
}

#' `model` with the modes of a `spec`, their conditional variances, and the probabilities of its responses
#' @noRd
with_clmm_effects <- function(model, spec) {
  n <- length(spec$y)
  of_term <- function(term) {
    factor <- spec$factors[[term$factor]]
    m <- length(factor$levels)
    q <- length(term$columns)
    places <- factor$index + rep(m * (seq_len(q) - 1), each = n)
    root <- term_factor(term, spec$theta)
    modes <- spec$modes[[term$factor]][term$columns, , drop = FALSE]
    list(
      zt = Matrix::sparseMatrix(places, rep(seq_len(n), q), x = c(factor$z[, term$columns]), dims = c(q * m, n)),
      lambda = Matrix::kronecker(root, Matrix::Diagonal(m)),
      b = c(t(modes)),
      u = c(t(replace(qr.coef(qr(root), modes), diag(root) == 0, 0)))
    )
  }
  parts <- lapply(spec$terms, of_term)
  part <- function(name) lapply(parts, `[[`, name)
  eta <- linear_predictor(spec)
  probability <- function(shift) observed_probabilities(spec, model$Theta, eta + shift, spec$family$functions$linkinv)
  curvatures <- pmax(2 * log(probability(0)) - log(probability(1e-3)) - log(probability(-1e-3)), 0) / 1e-6
  zt <- do.call(rbind, part("zt"))
  lambda <- Matrix::bdiag(part("lambda"))
  weights <- curvatures * (stats::model.weights(model$model) %||% 1)
  loadings <- Matrix::crossprod(lambda, zt) %*% Matrix::Diagonal(x = sqrt(weights))
  factorised <- Matrix::Cholesky(Matrix::tcrossprod(loadings), LDL = TRUE, super = FALSE, Imult = 1)
  variances <- lambda %*% Matrix::solve(factorised, Matrix::t(lambda))
  model[c("u", "fitted.values")] <- list(unlist(part("u")), probability(0))
  if (is.null(model[["Zt"]])) {
    model[c("ranef", "condVar")] <- list(unlist(part("b")), Matrix::diag(variances))
  } else {
    model[c("ranef", "condVar", "Zt", "L")] <- list(
      Matrix::Matrix(unlist(part("b")), sparse = FALSE),
      variances,
      zt,
      factorised
    )
  }
  model
}

#' `model` with the counts and texts that follow from its rows and its likelihood
#' @noRd
with_clmm_summaries <- function(model) {
  dims <- model$dims
  dims$n <- nrow(model$model)
  dims$nlev.gf[] <- vapply(model$gfList, nlevels, 1L)
  dims$nlev.re[] <- dims$nlev.gf[attr(model$gfList, "assign")]
  dims$q <- sum(dims$qi * dims$nlev.re)
  dims$nobs <- sum(stats::model.weights(model$model) %||% as.double(dims$n))
  dims$df.residual <- dims$nobs - dims$edf
  model$dims <- dims
  model$gradient[] <- 0
  shown <- formatC(c(model$logLik, 2 * (dims$edf - model$logLik)), digits = 2, format = "f")
  model$info[c("nobs", "logLik", "AIC", "niter", "max.grad")] <- list(dims$nobs, shown[1], shown[2], "", "")
  model
}

#' @export
fast_accessor.clmm <- function(model, request) {
  spec <- request$fit$spec
  plain <- length(request$arguments) == 0
  switch(request$kind,
    fixef = if (plain) templated_accessor(request, function(view, row) c(view$beta[row, ], view$errors[row, ])),
    coef = if (plain) templated_accessor(request, function(view, row) c(view$errors[row, ], view$beta[row, ])),
    VarCorr = if (plain) {
      covariances <- Map(term_covariance, joined_terms(spec$terms), joined_places(spec$terms), FALSE)
      variance_accessor(request$template, covariances, function(...) NULL)
    },
    logLik = , parameters = , variances = common_accessor(request)
  )
}

#' @export
grid_part.clmm <- function(model, fit, basis, grid, component) {
  values <- function(estimates) cbind(estimates$errors, estimates$beta)
  p <- ncol(fit$spec$beta)
  list(x = basis$X, values = values, slopes = rbind(matrix(0, length(model$alpha), p), diag(p)), is_mean = FALSE)
}
