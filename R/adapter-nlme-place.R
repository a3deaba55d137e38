# Placing an lme object at given estimates.

#' @export
rebuilder.lme <- function(model, fit) {
  call_of <- nlme_caller(model, fit)
  place_errors <- error_placer(model, fit)
  function(spec) {
    replicate <- call_of(spec)
    errors <- place_errors(spec, replicate$data)
    struct <- errors$struct
    depth <- length(spec$factors)
    if (!is.null(spec$drawn)) {
      spec <- with_sorted_clusters(spec, replicate$data)
      spec$modes <- sorted_effects(spec$modes, spec$factors)
      model <- with_drawn_groups(model, spec)
    }
    fitted <- vapply(0:depth, linear_predictor, spec$y, spec = spec)
    dimnames(fitted) <- list(spec$rows, colnames(model$fitted))
    model$fitted <- fitted
    model$residuals <- structure(spec$y - fitted, std = errors$std)
    model$coefficients$fixed[] <- spec$beta
    for (k in seq_len(depth)) {
      own <- model$coefficients$random[[k]]
      labels <- spec$factors[[k]]$levels
      effects <- matrix(spec$modes[[k]], ncol = ncol(own), byrow = TRUE, dimnames = list(labels, colnames(own)))
      model$coefficients$random[[k]] <- effects[if (is.null(spec$drawn)) rownames(own) else TRUE, , drop = FALSE]
      pd <- struct$reStruct[[depth + 1 - k]]
      struct$reStruct[[depth + 1 - k]] <- placed_pd(pd, definite_covariance(spec, k))
    }
    model$varFix[] <- spec$detail$vcov
    attr(model$fixDF, "varFixFact") <- sequential_root(model$varFix)
    if (!identical(environment(replicate$formula), environment(model$terms))) {
      struct$reStruct <- with_random_in(struct$reStruct, environment(replicate$formula))
    }
    with_nlme_replicate(model, spec, struct, replicate)
  }
}

#' A pdMat with the values of a `covariance` matrix. nlme would give all the blocks of a pdBlocked one class.
#' @noRd
placed_pd <- function(pd, covariance) {
  if (!inherits(pd, "pdBlocked")) {
    return(nlme::pdConstruct(pd, covariance))
  }
  block <- rep(seq_along(pd), vapply(pd, function(own) ncol(as.matrix(own)), 1L))
  placed <- lapply(seq_along(pd), function(i) placed_pd(pd[[i]], covariance[block == i, block == i, drop = FALSE]))
  `attributes<-`(placed, attributes(pd))
}

#' The factor of the coefficients' `covariance` from which `anova()` takes its tests; `NULL` if that is singular
#' @noRd
sequential_root <- function(covariance) {
  quietly(t(solve(chol(solve(covariance)))))
}

#' @export
own_detail.lme <- function(model, spec) {
  list(vcov = model$varFix, natural_vcov = model$apVar)
}

#' `model` with what lme and gls fits hold alike
#'
#' @param spec A replicate's spec, and `struct`, its placed `modelStruct`.
#' @param replicate A list from `nlme_caller()`.
#' @noRd
with_nlme_replicate <- function(model, spec, struct, replicate) {
  model$modelStruct <- struct
  model$sigma[] <- spec$sigma
  model$logLik[] <- -(spec$criterion + criterion_excess(model)) / 2
  model["apVar"] <- list(if (!is.null(model$apVar)) spec$detail$natural_vcov %||% natural_covariance(spec, struct))
  environment(model$terms) <- environment(replicate$formula)
  model$terms[[2]] <- replicate$formula[[2]]
  if (is.null(replicate$call$na.action)) {
    model$na.action <- NULL
  }
  model[c("call", "data")] <- replicate[c("call", "data")]
  model
}

#' The relative covariance of factor `k`. nlme cannot hold a singular one, so that gets a negligible ridge.
#' @noRd
definite_covariance <- function(spec, k) {
  z <- spec$factors[[k]]$z
  terms <- Filter(function(term) term$factor == k, spec$terms)
  lambda <- matrix(0, ncol(z), ncol(z), dimnames = list(unlist(lapply(terms, `[[`, "effects")), NULL))
  for (term in terms) {
    lambda[term$columns, term$columns] <- term_factor(term, spec$theta)
  }
  covariance <- tcrossprod(lambda)
  if (any(diag(lambda)^2 <= 1e-12 * diag(covariance))) {
    ridge <- 1e-14 / pmax(colMeans(z^2), 1e-100)
    for (tie in spec$factors[[k]]$ties) {
      ridge[tie$columns] <- min(ridge[tie$columns])
    }
    diag(covariance) <- diag(covariance) * (1 + 1e-12) + ridge
  }
  covariance
}

#' `model` with the groups, sizes and degrees of freedom of drawn rows
#' @noRd
with_drawn_groups <- function(model, spec) {
  groups <- lapply(spec$factors, function(factor) structure(factor$index, levels = factor$levels, class = "factor"))
  groups <- as.data.frame(stats::setNames(groups, names(model$groups)), check.names = FALSE)
  # Each level's degrees of freedom move with its number of units less that of the level outside it.
  units <- function(groups) diff(c(0, vapply(groups, function(g) length(unique(g)), 1), nrow(groups)))
  change <- units(groups) - units(model$groups)
  level <- apply(spec$x, 2, function(x) {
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
