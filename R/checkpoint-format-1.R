# Checkpoints of format 1. Each keeps only a digest of its task's identity, so what is computed here never changes.

#' What such a checkpoint knows a `task` by
#' @noRd
format_1_identity <- function(task) {
  identity <- task$identity(format_1_fit)
  if (identity[[1]] == "study") {
    identity[3] <- list(format_1_plan(identity[[3]]))
  } else if (identity[[1]] == "bootstrap" && is.null(task$.f) && !is_nonlinear(task$fits[[1]]$spec)) {
    # Its `mixed_parameters()` lacks the coefficients of structured errors, and the size of a negative binomial.
    identity[[4]] <- identity[[4]][!term_labels(identity[[4]]) %in% colnames(task$fits[[1]]$spec$errors)]
  }
  identity
}

format_1_plan <- function(plan) {
  intervals <- unlist(lapply(plan$bootstraps, `[`, c("intervals", "inverted")))
  if (is.null(c(plan$misfit, plan$median)) && all(intervals == "perc")) {
    list(lapply(plan$bootstraps, `[[`, "scheme"), plan$law, plan$B, plan$tail, plan$quantile_type - 6, plan$seed)
  }
}

format_1_fit <- function(fit) {
  spec <- fit$spec
  former <- if (!is.null(fit$model)) format_1_reading(fit$model, spec)
  # A variant from `fit_variant()` has no `reported` estimates. It is known by those of the engine that fitted it then.
  if (is.null(fit$reported) && !is_placeholder(spec) && "r" %in% c(fit$engine, former$engine)) {
    refit <- refit_observed(replace(fit, "engine", "r"), visit = identity)$values[[1]]
    fitted <- c("beta", "theta", "sigma", "errors", "family", "weights")
    spec[fitted] <- read_spec(refit)[fitted]
    former <- format_1_reading(refit, spec)
  }
  parts <- list(
    spec$y,
    former[["x"]] %||% spec$x,
    spec$offset,
    former[["weights"]] %||% spec$weights,
    former[["beta"]] %||% spec$beta,
    former[["theta"]] %||% c(spec$theta, if (!spec$scaled) spec$errors),
    spec$sigma,
    spec$reml,
    if (is_generalised(spec)) c(spec$family[c("law", "link")], dispersion = former$dispersion %||% spec$sigma^2),
    spec$family$nodes,
    former[["correlation"]],
    spec$nonlinear[c("program", "columns", "coefficients", "random", "error", "refit", "draws")]
  )
  of_factor <- function(factor, k) list(factor$index, factor$z, former$blocks[[k]] %||% factor$blocks)
  factors <- Map(of_factor, spec$factors, seq_along(spec$factors))
  list(if (!is.null(fit$engine)) former$engine %||% fit$engine, parts, factors)
}

#' The parts of a `model` that were read otherwise than its `spec` has them. Its `engine` is `"r"` unless Rust had it.
#' @noRd
format_1_reading <- function(model, spec) {
  former <- if (inherits(model, "merMod") && !is.null(scaling_map(model@pp$X))) list(x = model@pp$X, beta = model@beta)
  if (!all(vapply(attr(model, "reCovs"), inherits, NA, "Covariance.us"))) {
    # A structured term was one free block.
    factor <- vapply(joined_terms(spec$terms), `[[`, 1, "factor")
    theta <- unlist(lapply(lme4::VarCorr(model), function(v) covariance_theta(v / spec$sigma^2))[order(factor)])
    former[c("theta", "blocks", "engine")] <- list(theta, unname(split(lengths(model@cnms, FALSE), factor)), "r")
  }
  struct <- if (inherits(model, "lme")) model$modelStruct
  if (!is.null(struct$corStruct) || !is.null(struct$varStruct) || isTRUE(attr(struct, "fixedSigma"))) {
    correlation <- fitted_correlations(without_factor(model)$modelStruct$corStruct, model_data(model), spec)
    former <- list(engine = "r", weights = fitted_weights(model), correlation = correlation)
  }
  free <- vapply(struct$reStruct, function(pd) class(pd)[1] %in% c("pdSymm", "pdLogChol", "pdNatural", "pdDiag"), NA)
  known <- c(paste("binomial", c("logit", "probit", "cloglog")), "poisson log")
  if (!all(free, paste(spec$family$law, spec$family$link) %in% known)) {
    former$engine <- "r"
  }
  is_negative_binomial <- identical(spec$family$law, "negative binomial")
  c(former, if (is_negative_binomial) list(theta = c(spec$theta), dispersion = 1 / family_size(spec$family$functions)))
}

#' A `chunk` of format 1 as format 2 has it
#'
#' @param identity A list: its task's, with specs for fits. `work` is the function that the task's `start` returns.
#' @noRd
format_1_chunk <- function(chunk, identity, work) {
  count <- length(chunk$index)
  if (identity[[1]] == "bqq") {
    chunk$error <- rep(NA_character_, count)
  } else if (identity[[1]] == "study") {
    # Its summaries have no `side`, and always end with a `sigma`.
    shape <- c(count, 6, length(engine_places(identity[[2]])), 1 + length(identity[[3]]$bootstraps))
    old <- array(chunk$values, c(count, 5, ncol(chunk$values) / (5 * shape[4]), shape[4]))
    chunk$values <- matrix(`[<-`(array(NaN, shape), , 1:5, , , old[TRUE, , seq_len(shape[3]), ]), count)
  } else if (is.data.frame(chunk$values) && ncol(chunk$values) < length(identity[[4]])) {
    again <- vctrs::list_unchop(lapply(chunk$index, function(b) work(b, 1, 0)$values))
    chunk$values <- vctrs::vec_cbind(chunk$values, again[-seq_along(chunk$values)])
  }
  chunk
}
