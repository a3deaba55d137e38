# Placing an lmerMod or glmerMod at given estimates.
#
# Its `pp` and `resp` are reference objects over memory that lme4's C++ code changes in place. Each replicate gets
# its own, so neither the user's model nor a value that `.f` has returned can change later.

#' @export
rebuilder.merMod <- function(model, data_of) {
  template <- plain_lme4(model)
  attr(template, "reCovs") <- NULL
  fixed_pp <- reference_fields(model@pp)
  fixed_resp <- reference_fields(model@resp)
  generalised <- isGLMM(model)
  function(design) {
    slots <- list(frame = replicate_frame(model, design), call = replicate_call(model@call, data_of, design))
    pp <- fixed_pp
    resp <- fixed_resp
    if (!is.null(design$drawn)) {
      slots$flist <- drawn_flist(model@flist, slots$frame, design)
      slots$Gp <- c(
        0L,
        cumsum(lengths(model@cnms, FALSE) * vapply(slots$flist, nlevels, 1L)[attr(slots$flist, "assign")])
      )
      drawn <- drawn_predictor(design, slots$flist)
      pp[names(drawn)] <- drawn
      resp$n <- resp[["n"]][design$drawn]
    }
    slots$theta <- design$theta[unlist(lapply(design$terms, `[[`, "at"))]
    slots$beta <- as.vector(design$beta)
    slots$u <- unlist(lapply(design$terms, function(term) {
      matrix(design$detail$spherical[[term$factor]], ncol(design$factors[[term$factor]]$z))[term$columns, ]
    }))
    slots$resp <- placed_response(model@resp, resp, design, generalised)
    weights <- if (generalised) slots$resp$sqrtWrkWt() else sqrt(design$weights)
    slots$pp <- placed_predictor(model@pp, pp, slots, weights, profiled = !generalised || design$nodes == 0)
    slots$devcomp <- placed_devcomp(model, slots, design, generalised)
    slots$optinfo <- placed_optinfo(model@optinfo, slots, design)
    for (name in names(slots)) {
      attr(template, name) <- slots[[name]]
    }
    template
  }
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

#' The model frame of a replicate
#' @noRd
replicate_frame <- function(model, design) {
  frame <- drawn_rows(model@frame, design)
  if (design$responded) {
    kept <- attributes(frame)
    frame <- unclass(frame)
    frame[[1]] <- response_column(model, design)
    attributes(frame) <- kept
  }
  frame
}

#' The fields of a reference object, and those `methods` of it that it has, which R is slow to install
#' @noRd
reference_fields <- function(object, methods = c("ptr", "initializePtr", "updateWts", "sqrtWrkWt", "resDev")) {
  definition <- methods::getClass(class(object))
  fields <- mget(c(names(definition@fieldClasses), ".refClassDef"), as.environment(object))
  fields$Ptr <- methods::new("externalptr")
  spare <- clone_reference(object, fields)
  for (name in intersect(methods, names(definition@refMethods))) {
    do.call(`$`, list(spare, name))
  }
  structure(fields, methods = Filter(function(f) methods::is(f, "refMethodDef"), as.list(as.environment(spare))))
}

#' A reference object like `object` with other fields. It makes its C++ side on first use.
#' @noRd
clone_reference <- function(object, fields) {
  env <- list2env(fields, parent = parent.env(as.environment(object)))
  list2env(lapply(attr(fields, "methods") %||% list(), `environment<-`, env), env)
  attr(object, ".xData") <- env
  env$.self <- object
  object
}

placed_response <- function(object, fields, design, generalised) {
  eta <- linear_predictor(design)
  root <- sqrt(design$weights)
  fields[c("y", "offset", "weights", "mu", "sqrtXwt", "sqrtrwt", "wtres")] <- list(
    design$y + 0,
    design$offset + 0,
    design$weights + 0,
    eta + 0,
    root + 0,
    root + 0,
    root * (design$y - eta)
  )
  if (generalised) {
    fields$eta <- eta
    fields$n <- fields$n + 0
  }
  response <- clone_reference(object, fields)
  if (generalised) {
    response$updateWts()
  }
  response
}

placed_predictor <- function(object, fields, slots, weights, profiled) {
  attr(fields$Lambdat, "x") <- slots$theta[fields$Lind]
  attr(fields$LamtUt, "x") <- fields$LamtUt@x + 0
  attr(fields$Ut, "x") <- fields$Ut@x + 0
  changing <- c("RZX", "Utr", "V", "VtV", "Vtr", "beta0", "u0")
  fields[changing] <- lapply(fields[changing], `*`, 0)
  fields[c("theta", "delu", "delb", "Xwts")] <- list(slots$theta + 0, slots$u + 0, slots$beta * profiled, weights)
  predictor <- clone_reference(object, fields)
  # Fields such as RZX are read without a method, so they must be computed now.
  as.environment(predictor)$ptr()
  predictor
}

placed_devcomp <- function(model, slots, design, generalised) {
  devcomp <- model@devcomp
  n <- length(design$y)
  p <- length(slots$beta)
  wrss <- sum(as.environment(slots$resp)$wtres^2)
  pwrss <- wrss + sum(slots$u^2)
  values <- c(
    ldL2 = design$detail$log_det_random,
    ldRX2 = design$detail$log_det_fixed,
    wrss = wrss,
    ussq = sum(slots$u^2),
    pwrss = pwrss
  )
  values <- if (generalised) {
    c(values, drsum = slots$resp$resDev(), dev = design$criterion - omitted_constant(model, slots$resp))
  } else {
    pwrss <- design$sigma^2 * (n - p * design$reml)
    criterion <- stats::setNames(design$criterion, if (design$reml) "REML" else "dev")
    c(values, criterion, sigmaML = sqrt(pwrss / n), sigmaREML = sqrt(pwrss / (n - p)))
  }
  devcomp$cmp[names(values)] <- values
  devcomp$dims[c("N", "n", "nmp", "q")] <- c(n, n, n - p, length(slots$u))
  devcomp
}

#' lme4 takes the covariance of a generalised model's fixed effects from this Hessian, in theta and then beta
#' @noRd
placed_optinfo <- function(optinfo, slots, design) {
  hessian <- design$detail$hessian
  order <- c(unlist(lapply(design$terms, `[[`, "at")), length(slots$theta) + seq_along(slots$beta))
  optinfo["derivs"] <- list(
    if (!is.null(optinfo$derivs) && length(hessian) == length(order)^2) {
      list(gradient = numeric(length(order)), Hessian = matrix(hessian, length(order))[order, order, drop = FALSE])
    }
  )
  optinfo[c("conv", "feval", "message", "warnings", "val")] <- list(
    list(opt = 0L, lme4 = list()),
    design$evaluations,
    "placed by mixstrap",
    list(),
    c(slots$theta, slots$beta)[seq_along(optinfo$val)]
  )
  optinfo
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
