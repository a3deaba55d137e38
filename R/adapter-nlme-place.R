# Placing an lme object at given estimates.

#' @export
rebuilder.lme <- function(model, fit) {
  call_of <- lme_caller(model, fit)
  function(design) {
    replicate <- call_of(design)
    depth <- length(design$factors)
    if (!is.null(design$drawn)) {
      design <- with_sorted_clusters(design, replicate$data)
      design$modes <- sorted_effects(design$modes, design$factors)
      model <- with_drawn_groups(model, design)
    }
    fitted <- vapply(0:depth, linear_predictor, design$y, design = design)
    dimnames(fitted) <- list(design$rows, colnames(model$fitted))
    model$fitted <- fitted
    model$residuals <- structure(design$y - fitted, std = rep(design$sigma, length(design$y)))
    model$coefficients$fixed[] <- design$beta
    for (k in seq_len(depth)) {
      own <- model$coefficients$random[[k]]
      labels <- design$factors[[k]]$levels
      effects <- matrix(design$modes[[k]], ncol = ncol(own), byrow = TRUE, dimnames = list(labels, colnames(own)))
      model$coefficients$random[[k]] <- effects[if (is.null(design$drawn)) rownames(own) else TRUE, , drop = FALSE]
      pd <- model$modelStruct$reStruct[[depth + 1 - k]]
      model$modelStruct$reStruct[[depth + 1 - k]] <- nlme::pdConstruct(pd, definite_covariance(design, k))
    }
    model$varFix[] <- design$detail$vcov
    attr(model$fixDF, "varFixFact") <- quietly(t(solve(chol(solve(model$varFix)))))
    model$sigma <- design$sigma
    model$logLik <- -design$criterion / 2
    model["apVar"] <- list(if (!is.null(model$apVar)) design$detail$natural_vcov %||% natural_covariance(design))
    with_lme_call(model, replicate)
  }
}

#' @export
own_detail.lme <- function(model, design) {
  list(vcov = model$varFix, natural_vcov = model$apVar)
}

#' `model` with the call, the formula and the data of a `replicate`, a list from `lme_caller()`
#' @noRd
with_lme_call <- function(model, replicate) {
  env <- environment(replicate$formula)
  if (!identical(env, environment(model$terms))) {
    model$modelStruct$reStruct <- with_random_in(model$modelStruct$reStruct, env)
    environment(model$terms) <- env
  }
  model$terms[[2]] <- replicate$formula[[2]]
  if (is.null(replicate$call$na.action)) {
    model$na.action <- NULL
  }
  model[c("call", "data")] <- replicate[c("call", "data")]
  model
}

#' The relative covariance of factor `k`. nlme cannot hold a singular one, so that gets a negligible ridge.
#' @noRd
definite_covariance <- function(design, k) {
  z <- design$factors[[k]]$z
  terms <- Filter(function(term) term$factor == k, design$terms)
  lambda <- matrix(0, ncol(z), ncol(z), dimnames = list(unlist(lapply(terms, `[[`, "effects")), NULL))
  for (term in terms) {
    lambda[term$columns, term$columns] <- term_factor(term, design$theta)
  }
  covariance <- tcrossprod(lambda)
  if (any(diag(lambda)^2 <= 1e-12 * diag(covariance))) {
    diag(covariance) <- diag(covariance) * (1 + 1e-12) + 1e-14 / pmax(colMeans(z^2), 1e-100)
  }
  covariance
}

#' nlme's `apVar`: the covariance of the log standard deviations, the correlations as log((1 + r) / (1 - r)),
#' and log sigma; innermost level first
#' @noRd
natural_covariance <- function(design) {
  sd_cor <- sd_cor_table(design)
  is_sd <- c(!is.na(attr(sd_cor, "effect")), TRUE)
  values <- c(sd_cor, design$sigma)
  covariance <- variance_vcov(design)
  if (!all(is.finite(covariance)) || !isTRUE(all(ifelse(is_sd, values > 0, abs(values) < 1 - 1e-10)))) {
    return("Non-positive definite approximate variance-covariance")
  }
  slopes <- ifelse(is_sd, 1 / values, 2 / (1 - values^2))
  values[is_sd] <- log(values[is_sd])
  values[!is_sd] <- 2 * atanh(values[!is_sd])
  group <- factor(attr(sd_cor, "group"), rev(unique(attr(sd_cor, "group"))))
  order <- c(order(group, !is_sd[-length(is_sd)]), length(values))
  labels <- names(unlist(list(reStruct = split(as.vector(sd_cor), group), lSigma = 0)))
  structure(
    (covariance * tcrossprod(slopes))[order, order],
    dimnames = list(labels, labels),
    Pars = stats::setNames(values[order], labels),
    natural = TRUE
  )
}

#' `model` with the groups, sizes and degrees of freedom of drawn rows
#' @noRd
with_drawn_groups <- function(model, design) {
  groups <- lapply(design$factors, function(factor) structure(factor$index, levels = factor$levels, class = "factor"))
  groups <- as.data.frame(stats::setNames(groups, names(model$groups)), check.names = FALSE)
  # Each level's degrees of freedom move with its number of units less that of the level outside it.
  units <- function(groups) diff(c(0, vapply(groups, function(g) length(unique(g)), 1), nrow(groups)))
  change <- units(groups) - units(model$groups)
  level <- apply(design$x, 2, function(x) {
    outside <- vapply(groups, function(g) is_constant(x, as.integer(g)), NA)
    if (all(x == x[1])) length(change) else match(TRUE, c(outside, TRUE))
  })
  model$fixDF$X[] <- model$fixDF$X + change[level]
  model$fixDF$terms[] <- model$fixDF$X[vapply(attr(model$fixDF, "assign"), `[`, 1, 1)]
  model$dims$N <- nrow(groups)
  model$dims$ngrps[seq_along(groups)] <- rev(vapply(groups, nlevels, 1L))
  model$groups <- groups
  model
}
