# Placing an lmerMod or glmerMod at given estimates.
#
# Its `pp` and `resp` are reference objects over memory that lme4's C++ code changes in place. Each replicate gets
# its own, so neither the user's model nor a value that `.f` has returned can change later.

#' @export
rebuilder.merMod <- function(model, fit) {
  template <- plain_lme4(model)
  copiers <- list(pp = predictor_copier(model@pp), resp = reference_copier(model@resp))
  call_of <- frame_caller(fit)
  for_all_rows <- NULL
  function(spec) {
    place <- if (!is.null(spec$drawn)) {
      lme4_placer(template, spec, copiers)
    } else {
      for_all_rows <<- for_all_rows %||% lme4_placer(template, spec, copiers)
    }
    replicate <- place(spec)
    call <- call_of(spec, replicate@frame)
    if (is_by_glmer_nb(model)) {
      call$family <- deferred(replicate@resp$family)
    }
    with_lme4_call(replicate, call)
  }
}

#' A function that places `model` at the response and estimates of a spec with the rows of `layout`
#'
#' It runs for every replicate, so whatever depends only on the rows is done first.
#' @noRd
lme4_placer <- function(model, layout, copiers) {
  generalised <- isGLMM(model)
  drawn <- !is.null(layout$drawn)
  pp <- list(Lambdat = model@pp$Lambdat, Lind = model@pp$Lind, X = model@pp$X)
  trials <- if (generalised) model@resp$n[layout$drawn %||% TRUE]
  frame <- drawn_frame(model, layout)
  template <- model
  terms <- joined_terms(layout$terms)
  if (drawn) {
    layout <- with_sorted_clusters(layout, frame)
    flist <- drawn_flist(model@flist, terms, layout)
    sizes <- lengths(model@cnms, FALSE) * vapply(flist, nlevels, 1L)[attr(flist, "assign")]
    attr(template, "flist") <- flist
    attr(template, "Gp") <- c(0L, cumsum(sizes))
    pp <- drawn_predictor(layout, terms, scaled_columns(layout$x, model@pp$X), theta_places(model, terms))
  }
  map <- scaling_map(pp$X)
  theta_at <- theta_order(model, layout$terms)
  u_at <- effect_order(layout, terms)
  eta_of <- linear_predictor_of(layout)
  devcomp_of <- devcomp_maker(model, layout, length(u_at), scaling_shift(map))
  optinfo_of <- optinfo_maker(model@optinfo, c(theta_at, length(theta_at) + seq_along(layout$beta)), map)
  covariances_of <- covariances_maker(model, layout$terms)
  profiled <- !generalised || layout$family$nodes == 0
  weights <- layout$weights
  offset <- layout$offset
  root <- sqrt(weights)
  family_of <- glmer_family_of(layout)
  dispersed <- generalised && weighs_by_dispersion(model)
  function(spec) {
    theta <- spec$theta[theta_at]
    beta <- c(if (is.null(map)) spec$beta else solve(map, c(spec$beta), tol = 0), use.names = FALSE)
    modes <- if (drawn) sorted_effects(spec$modes, layout$factors) else spec$modes
    u <- unlist(if (drawn) sorted_effects(spec$detail$spherical, layout$factors) else spec$detail$spherical)[u_at]
    y <- spec$y
    eta <- eta_of(c(spec$beta), modes)
    wtres <- root * (y - eta)
    # `+ 0` gives a field its own memory.
    resp <- copiers$resp(c(
      list(y = y + 0, offset = offset + 0, weights = weights + 0, mu = eta, sqrtXwt = root + 0, sqrtrwt = root + 0),
      if (generalised) list(eta = eta + 0, n = trials + 0, family = family_of(spec$errors)),
      list(wtres = wtres)
    ))
    if (generalised) {
      resp$updateWts()
    }
    fields <- c(pp, list(theta = theta + 0, delu = u + 0, delb = beta * profiled))
    attr(fields$Lambdat, "x") <- theta[pp$Lind]
    fields$Xwts <- if (generalised) resp$sqrtWrkWt() / spec$sigma^dispersed else root + 0
    attr(template, "frame") <- replicate_frame(model, frame, spec)
    attr(template, "theta") <- theta
    covariances <- covariances_of(spec$theta)
    attr(template, "reCovs") <- covariances
    attr(template, "beta") <- beta
    attr(template, "u") <- u
    attr(template, "resp") <- resp
    attr(template, "pp") <- copiers$pp(fields, unlist(modes)[u_at])
    attr(template, "devcomp") <- devcomp_of(spec, resp, sum(u^2))
    attr(template, "optinfo") <- optinfo_of(spec, c(unlist(lapply(covariances, attr, "par")) %||% theta, beta))
    template
  }
}

#' A function of a replicate's `errors` that gives its family object, which holds the size of a negative binomial
#' @noRd
glmer_family_of <- function(spec) {
  family <- spec$family$functions
  estimates_size <- ncol(spec$errors) > 0
  function(errors) if (estimates_size) lme4::negative.binomial(errors[[1]], family$link) else family
}

#' @export
own_detail.merMod <- function(model, spec) {
  u_at <- effect_order(spec, joined_terms(spec$terms))
  sizes <- lengths(spec$modes)
  cmp <- model@devcomp$cmp
  list(
    spherical = unname(split(replace(model@u, u_at, model@u), rep(seq_along(sizes), sizes))),
    log_det_random = cmp[["ldL2"]],
    log_det_fixed = cmp[["ldRX2"]] - scaling_shift(scaling_map(model@pp$X)),
    derivatives = model@optinfo$derivs
  )
}

#' A function of a spec's `theta` that gives lme4 2's covariance objects, one for each term; or `NULL` for lme4 1
#'
#' The parameters of a free or a diagonal term are its entries of `theta`. Others have their SDs, and a correlation.
#' @noRd
covariances_maker <- function(model, terms) {
  joined <- joined_terms(terms)
  at <- joined_places(terms)
  forms <- tie_forms[sub("^hom", "", term_structures(model))]
  function(theta) {
    covariances <- attr(model, "reCovs")
    for (i in seq_along(covariances)) {
      own <- theta[at[[i]]]
      count <- length(attr(covariances[[i]], "par"))
      if (forms[i] %in% c("exchangeable", "autoregressive")) {
        entries <- joined[[i]]$entries
        covariance <- tcrossprod(replace(diag(max(entries)), entries, own))
        sd <- sqrt(diag(covariance))
        pairs <- entries[entries[, 1] > entries[, 2], , drop = FALSE]
        rho <- tied_value((covariance / tcrossprod(sd))[pairs], tie_powers(forms[i], pairs[, 1] - pairs[, 2]))
        own <- c(sd[seq_len(count - 1)], max(-1, min(rho, 1)))
      }
      attr(covariances[[i]], "par") <- own[seq_len(count)]
    }
    covariances
  }
}

#' Where lme4's effects, which go term by term, are among the engine's, which go factor by factor
#' @noRd
effect_order <- function(spec, terms) {
  sizes <- vapply(spec$factors, function(factor) ncol(factor$z) * length(factor$levels), 1)
  unlist(lapply(terms, function(term) {
    k <- term$factor
    matrix(sum(sizes[seq_len(k - 1)]) + seq_len(sizes[k]), ncol(spec$factors[[k]]$z))[term$columns, ]
  }))
}

#' The model without what lmerTest adds to it
#' @noRd
plain_lme4 <- function(model) {
  if (!inherits(model, "lmerModLmerTest")) {
    return(model)
  }
  # lme4 2 keeps these outside the slots.
  plain <- methods::as(model, "lmerMod")
  for (name in c("reCovs", "upper")) {
    attr(plain, name) <- attr(model, name)
  }
  plain
}

# What lmerTest adds costs more than a fresh fit. A replicate gets it if `.f` is seen to use it, or names a function
# that would on some other branch.
#' @export
additions.merMod <- function(model, .f, observed, seed) {
  plain <- function() quietly(suppressMessages(apply_seeded(.f, plain_lme4(model), seed)))
  testing <- "^(summary|anova|drop1|step|contest.*|(ls_|diffls|ls|em)means|ranova|tidy)$"
  may_use <- function() any(grepl(testing, all.names(body(.f)))) || !identical(plain(), observed)
  needed <- class(model)[1] == "lmerModLmerTest" && may_use()
  if (needed) function(model) lmerTest::as_lmerModLmerTest(model) else identity
}

#' A function that gives the `devcomp` slot, from a spec, its response module, and the sum of squares of `u`
#'
#' @param shift A number from `scaling_shift()`.
#' @noRd
devcomp_maker <- function(model, layout, q, shift) {
  devcomp <- model@devcomp
  n <- length(layout$y)
  p <- length(layout$beta)
  devcomp$dims[c("N", "n", "nmp", "q")] <- c(n, n, n - p, q)
  generalised <- isGLMM(model)
  degrees <- n - p * layout$reml
  own <- if (generalised) {
    c("drsum", "dev", if (layout$scaled) "sigmaML")
  } else {
    c(if (layout$reml) "REML" else "dev", "sigmaML", "sigmaREML")
  }
  omitted <- omitted_constant(model)
  at <- match(c("ldL2", "ldRX2", "wrss", "ussq", "pwrss", own), names(devcomp$cmp))
  function(spec, resp, ussq) {
    wrss <- sum(attr(resp, ".xData")$wtres^2)
    detail <- spec$detail
    devcomp$cmp[at] <- c(
      detail$log_det_random,
      detail$log_det_fixed + shift,
      wrss,
      ussq,
      wrss + ussq,
      if (generalised) {
        c(resp$resDev(), spec$criterion - omitted(resp), if (layout$scaled) spec$sigma)
      } else {
        c(spec$criterion + shift * layout$reml, spec$sigma * sqrt(degrees / c(n, n - p)))
      }
    )
    devcomp
  }
}

#' A function that gives the `optinfo` slot, from a spec and its theta and beta
#'
#' lme4 takes the covariance of a generalised model's fixed effects from the Hessian there.
#'
#' @param order An integer vector: the places of lme4's parameters among the engine's.
#' @param map A matrix from `scaling_map()`, or `NULL`.
#' @noRd
optinfo_maker <- function(optinfo, order, map) {
  has_derivatives <- !is.null(optinfo$derivs)
  jacobian <- if (!is.null(map)) as.matrix(Matrix::bdiag(diag(length(order) - ncol(map)), map))
  optimised <- seq_along(optinfo$val)
  optinfo[c("derivs", "conv", "message", "warnings")] <- list(
    NULL,
    list(opt = 0L, lme4 = list()),
    "placed by mixstrap",
    list()
  )
  function(spec, parameters) {
    hessian <- spec$detail$hessian
    if (has_derivatives && length(hessian) == length(order)^2) {
      hessian <- hessian[order, order, drop = FALSE]
      if (!is.null(map)) {
        hessian <- crossprod(jacobian, hessian %*% jacobian)
      }
      optinfo$derivs <- list(gradient = numeric(length(order)), Hessian = hessian)
    }
    optinfo$derivs <- spec$detail$derivatives %||% optinfo$derivs
    optinfo$feval <- spec$evaluations
    optinfo$val <- parameters[optimised]
    optinfo
  }
}

drawn_flist <- function(flist, terms, spec) {
  for (i in seq_along(terms)) {
    factor <- spec$factors[[terms[[i]]$factor]]
    flist[[attr(flist, "assign")[i]]] <- structure(factor$index, levels = factor$levels, class = "factor")
  }
  flist
}

#' The fields of lme4's predictor module that depend on which rows were drawn
#'
#' @param x A matrix: its `X`. `places` are from `theta_places()`.
#' @noRd
drawn_predictor <- function(spec, terms, x, places) {
  n <- length(spec$y)
  first_row <- first_theta <- 0
  z <- lambda <- list()
  for (i in seq_along(terms)) {
    term <- terms[[i]]
    factor <- spec$factors[[term$factor]]
    q <- length(term$columns)
    starts <- first_row + q * (seq_along(factor$levels) - 1)
    lower <- term$entries
    z[[i]] <- cbind(starts[factor$index] + rep(seq_len(q), each = n), seq_len(n), as.vector(factor$z[, term$columns]))
    shift <- rep(starts, each = nrow(lower))
    lambda[[i]] <- cbind(shift + lower[, 2], shift + lower[, 1], places[first_theta + seq_len(nrow(lower))])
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
    X = x,
    Zt = zt,
    Ut = zt,
    Lambdat = lambdat,
    Lind = as.integer(lambdat@x),
    LamtUt = lambdat %*% zt,
    RZX = matrix(0, first_row, ncol(spec$x)),
    V = matrix(0, n, ncol(spec$x)),
    Utr = numeric(first_row),
    u0 = numeric(first_row)
  )
}
