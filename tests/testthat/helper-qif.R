# Both sets of QIF equations with full matrices, as a function of c(beta, b). studies/ uses it too.
dense_qif <- function(y, x, z, id, visit, logistic, corstr, lambda1, lambda2) {
  id <- as.integer(factor(id))
  visit <- as.integer(factor(visit))
  big_z <- do.call(cbind, lapply(seq_len(max(id)), function(i) z * (id == i)))
  parts <- svd(qr.resid(qr(x), big_z), nv = ncol(big_z))
  null <- parts$v[, c(parts$d, numeric(ncol(big_z)))[seq_len(ncol(big_z))] < 1e-9 * parts$d[1], drop = FALSE]
  apart <- abs(outer(visit, visit, "-"))
  joined <- outer(id, id, "==") * if (corstr == "ar1") apart == 1 else apart > 0
  fixed <- seq_len(ncol(x))
  equations <- function(values) {
    eta <- as.vector(x %*% values[fixed] + big_z %*% values[-fixed])
    mu <- if (logistic) plogis(eta) else eta
    a <- if (logistic) mu * (1 - mu) else rep(1, length(y))
    levers <- cbind(x, if (corstr != "independence") joined %*% (sqrt(a) * x) / sqrt(a))
    scores <- rowsum(levers * (y - mu), id)
    slope <- crossprod(levers, a * x)
    weighted <- t(slope) %*% MASS::ginv(crossprod(scores), 1e-11)
    b <- values[-fixed]
    c(
      solve(weighted %*% slope, weighted %*% colSums(scores)),
      crossprod(big_z, a * big_z) %*% crossprod(big_z, y - mu) - lambda1^2 * b - lambda2^2 * null %*% crossprod(null, b)
    )
  }
  list(equations = equations, projection = tcrossprod(null))
}

# Newton's method with a finite-difference Jacobian.
dense_root <- function(equations, values) {
  for (round in 1:40) {
    here <- equations(values)
    step <- solve(
      vapply(seq_along(values), function(j) equations(replace(values, j, values[j] + 1e-6)) - here, here) / 1e-6,
      here
    )
    values <- values - step / max(1, abs(step))
    if (max(abs(step)) < 1e-9) break
  }
  values
}
