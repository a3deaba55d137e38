# Placing an lmerMod or glmerMod at given estimates.
#
# Its `pp` and `resp` are reference objects over memory that lme4's C++ code changes in place. Each replicate gets
# its own, so neither the user's model nor a value that `.f` has returned can change later.

#' @export
rebuilder.merMod <- function(model, data_of) {
  template <- plain_lme4(model)
  attr(template, "reCovs") <- NULL
  copiers <- list(pp = predictor_copier(model@pp), resp = reference_copier(model@resp))
  for_all_rows <- NULL
  function(design) {
    place <- if (!is.null(design$drawn)) {
      lme4_placer(template, design, copiers)
    } else {
      for_all_rows <<- for_all_rows %||% lme4_placer(template, design, copiers)
    }
    replicate <- place(design)
    attr(replicate, "call") <- replicate_call(model@call, data_of, design)
    replicate
  }
}

#' A function that places `model` at the response and estimates of a design with the rows of `layout`
#'
#' It runs for every replicate, so whatever depends only on the rows is done first.
#' @noRd
lme4_placer <- function(model, layout, copiers) {
  generalised <- isGLMM(model)
  pp <- list(Lambdat = model@pp$Lambdat, Lind = model@pp$Lind)
  trials <- if (generalised) model@resp$n[layout$drawn %||% TRUE]
  frame <- drawn_rows(model@frame, layout)
  template <- model
  if (!is.null(layout$drawn)) {
    flist <- drawn_flist(model@flist, frame, layout)
    sizes <- lengths(model@cnms, FALSE) * vapply(flist, nlevels, 1L)[attr(flist, "assign")]
    attr(template, "flist") <- flist
    attr(template, "Gp") <- c(0L, cumsum(sizes))
    pp <- drawn_predictor(layout, flist)
  }
  theta_at <- unlist(lapply(layout$terms, `[[`, "at"))
  u_at <- effect_order(layout)
  eta_of <- linear_predictor_of(layout)
  devcomp_of <- devcomp_maker(model, layout, length(u_at))
  optinfo_of <- optinfo_maker(model@optinfo, c(theta_at, length(theta_at) + seq_along(layout$beta)))
  profiled <- !generalised || layout$nodes == 0
  weights <- layout$weights
  offset <- layout$offset
  root <- sqrt(weights)
  function(design) {
    theta <- design$theta[theta_at]
    beta <- c(design$beta)
    u <- unlist(design$detail$spherical)[u_at]
    y <- design$y
    eta <- eta_of(beta, design$modes)
    wtres <- root * (y - eta)
    # `+ 0` gives a field its own memory.
    resp <- copiers$resp(c(
      list(y = y + 0, offset = offset + 0, weights = weights + 0, mu = eta, sqrtXwt = root + 0, sqrtrwt = root + 0),
      if (generalised) list(eta = eta + 0, n = trials + 0),
      list(wtres = wtres)
    ))
    if (generalised) {
      resp$updateWts()
    }
    fields <- c(pp, list(theta = theta + 0, delu = u + 0, delb = beta * profiled))
    attr(fields$Lambdat, "x") <- theta[pp$Lind]
    fields$Xwts <- if (generalised) resp$sqrtWrkWt() else root + 0
    attr(template, "frame") <- responded_frame(frame, model, design)
    attr(template, "theta") <- theta
    attr(template, "beta") <- beta
    attr(template, "u") <- u
    attr(template, "resp") <- resp
    attr(template, "pp") <- copiers$pp(fields, unlist(design$modes)[u_at])
    attr(template, "devcomp") <- devcomp_of(design, resp, sum(u^2))
    attr(template, "optinfo") <- optinfo_of(design, c(theta, beta))
    template
  }
}

#' Where lme4's effects, which go term by term, are among the engine's, which go factor by factor
#' @noRd
effect_order <- function(design) {
  sizes <- vapply(design$factors, function(factor) ncol(factor$z) * length(factor$levels), 1)
  unlist(lapply(design$terms, function(term) {
    k <- term$factor
    matrix(sum(sizes[seq_len(k - 1)]) + seq_len(sizes[k]), ncol(design$factors[[k]]$z))[term$columns, ]
  }))
}

#' The model without what lmerTest adds to it
#' @noRd
plain_lme4 <- function(model) {
  if (inherits(model, "lmerModLmerTest")) methods::as(model, "lmerMod") else model
}

#' A replicate with lmerTest's additions. They cost more than the refit, so only an `.f` that uses them gets them.
#' @noRd
with_lmertest <- function(model) {
  model@call[[1]] <- quote(lme4::lmer)
  model@call$formula <- stats::formula(model)
  model@call$REML <- lme4::isREML(model)
  model@call$control <- NULL
  lmerTest::as_lmerModLmerTest(model)
}

#' The `frame` of a replicate's rows, with its response
#' @noRd
responded_frame <- function(frame, model, design) {
  if (!design$responded) {
    return(frame)
  }
  columns <- unclass(frame)
  columns[[1]] <- response_column(model, design)
  oldClass(columns) <- oldClass(frame)
  columns
}

#' A function that gives the `devcomp` slot, from a design, its response module, and the sum of squares of `u`
#' @noRd
devcomp_maker <- function(model, layout, q) {
  devcomp <- model@devcomp
  n <- length(layout$y)
  p <- length(layout$beta)
  devcomp$dims[c("N", "n", "nmp", "q")] <- c(n, n, n - p, q)
  generalised <- isGLMM(model)
  degrees <- n - p * isTRUE(layout$reml)
  own <- if (generalised) c("drsum", "dev") else c(if (layout$reml) "REML" else "dev", "sigmaML", "sigmaREML")
  at <- match(c("ldL2", "ldRX2", "wrss", "ussq", "pwrss", own), names(devcomp$cmp))
  function(design, resp, ussq) {
    wrss <- sum(attr(resp, ".xData")$wtres^2)
    detail <- design$detail
    devcomp$cmp[at] <- c(
      detail$log_det_random,
      detail$log_det_fixed,
      wrss,
      ussq,
      wrss + ussq,
      if (generalised) {
        c(resp$resDev(), design$criterion - omitted_constant(model, resp))
      } else {
        c(design$criterion, design$sigma * sqrt(degrees / c(n, n - p)))
      }
    )
    devcomp
  }
}

#' A function that gives the `optinfo` slot, from a design and its theta and beta
#'
#' lme4 takes the covariance of a generalised model's fixed effects from the Hessian there.
#'
#' @param order An integer vector: the places of lme4's parameters among the engine's.
#' @noRd
optinfo_maker <- function(optinfo, order) {
  has_derivatives <- !is.null(optinfo$derivs)
  optimised <- seq_along(optinfo$val)
  optinfo[c("derivs", "conv", "message", "warnings")] <- list(
    NULL,
    list(opt = 0L, lme4 = list()),
    "placed by mixstrap",
    list()
  )
  function(design, parameters) {
    hessian <- design$detail$hessian
    if (has_derivatives && length(hessian) == length(order)^2) {
      hessian <- matrix(hessian, length(order))[order, order, drop = FALSE]
      optinfo$derivs <- list(gradient = numeric(length(order)), Hessian = hessian)
    }
    optinfo$feval <- design$evaluations
    optinfo$val <- parameters[optimised]
    optinfo
  }
}

drawn_flist <- function(flist, frame, design) {
  for (i in seq_along(design$terms)) {
    factor <- design$factors[[design$terms[[i]]$factor]]
    labels <- make.unique(cluster_labels(frame, factor))
    flist[[attr(flist, "assign")[i]]] <- structure(factor$index, levels = labels, class = "factor")
  }
  flist
}

#' The fields of lme4's predictor module that depend on which rows were drawn
#' @noRd
drawn_predictor <- function(design, flist) {
  n <- length(design$y)
  first_row <- first_theta <- 0
  z <- lambda <- list()
  for (i in seq_along(design$terms)) {
    term <- design$terms[[i]]
    factor <- design$factors[[term$factor]]
    q <- length(term$effects)
    starts <- first_row + q * (seq_along(factor$levels) - 1)
    lower <- which(lower.tri(diag(q), diag = TRUE), arr.ind = TRUE)
    z[[i]] <- cbind(starts[factor$index] + rep(seq_len(q), each = n), seq_len(n), as.vector(factor$z[, term$columns]))
    shift <- rep(starts, each = nrow(lower))
    lambda[[i]] <- cbind(shift + lower[, 2], shift + lower[, 1], first_theta + seq_len(nrow(lower)))
    first_row <- first_row + q * length(starts)
    first_theta <- first_theta + nrow(lower)
  }
  sparse <- function(parts, columns) {
    entries <- do.call(rbind, parts)
    Matrix::sparseMatrix(entries[, 1], entries[, 2], x = entries[, 3], dims = c(first_row, columns), check = FALSE)
  }
  lambdat <- sparse(lambda, first_row)
  zt <- sparse(z, n)
  list(
    X = design$x,
    Zt = zt,
    Ut = zt,
    Lambdat = lambdat,
    Lind = as.integer(lambdat@x),
    LamtUt = lambdat %*% zt,
    RZX = matrix(0, first_row, ncol(design$x)),
    V = matrix(0, n, ncol(design$x)),
    Utr = numeric(first_row),
    u0 = numeric(first_row)
  )
}
