# Reading lmer and glmer fits.

#' @export
read_estimates.merMod <- function(model) {
  if (lme4::isNLMM(model)) {
    refuse("{.fn lme4::nlmer} fits cannot be bootstrapped.", i = "Fit the model with {.fn fit_nlmm}.")
  }
  sizes <- vapply(model@flist, nlevels, 1L)
  place <- order(order(sizes, -seq_along(sizes)))
  terms <- lay_out_terms(names(model@cnms), unname(model@cnms), place[attr(model@flist, "assign")])
  at <- unlist(lapply(terms, `[[`, "at"))
  theta <- numeric(length(at))
  theta[at] <- if (is_structured(model)) {
    unlist(lapply(lme4::VarCorr(model), function(v) covariance_theta(v / stats::sigma(model)^2)))
  } else {
    model@theta
  }
  list(
    beta = as_row(stats::setNames(model@beta, colnames(model@pp$X))),
    theta = as_row(theta),
    sigma = stats::sigma(model),
    criterion = lme4_criterion(model),
    terms = terms,
    scaled = as.logical(model@devcomp$dims[["useSc"]]),
    style = "lme4"
  )
}

#' Whether a term has one of the covariance structures of lme4 2, such as `cs()` or `ar1()`
#' @noRd
is_structured <- function(model) {
  length(model@theta) != sum(choose(lengths(model@cnms) + 1, 2)) ||
    !all(vapply(attr(model, "reCovs"), inherits, NA, "Covariance.us"))
}

#' Minus twice the log-likelihood of the saturated model, which lme4 1 leaves out under quadrature
#' @noRd
omitted_constant <- function(model, response = model@resp) {
  cmp <- model@devcomp$cmp
  relative <- isGLMM(model) && model@devcomp$dims[["nAGQ"]] > 1 && !model@devcomp$dims[["useSc"]]
  if (!relative) {
    return(0)
  }
  saturated <- function(r) model@resp$family$aic(r$y, r$n, r$y, r$weights, 0)
  excess <- cmp[["dev"]] - sum(cmp[c("drsum", "ussq", "ldL2")])
  if (abs(excess) < abs(excess - saturated(model@resp))) saturated(response) else 0
}

lme4_criterion <- function(model) {
  model@devcomp$cmp[[if (model@devcomp$dims[["REML"]] > 0) "REML" else "dev"]] + omitted_constant(model)
}

#' @export
read_design.merMod <- function(model) {
  design <- read_estimates(model)
  frame <- model@frame
  factors <- read_factors(design$terms, model@pp$Zt, model@Gp, model@flist, frame)
  effects <- split(as.vector(lme4::getME(model, "b")), rep(seq_along(design$terms), diff(model@Gp)))
  modes <- vector("list", length(factors))
  for (i in seq_along(design$terms)) {
    term <- design$terms[[i]]
    modes[[term$factor]] <- rbind(modes[[term$factor]], matrix(effects[[i]], length(term$effects)))
  }
  design <- c(
    design,
    list(
      y = as.vector(model@resp$y),
      x = model@pp$X,
      offset = frame_offset(frame),
      weights = as.vector(model@resp$weights),
      rows = attr(frame, "row.names"),
      factors = factors,
      modes = modes,
      covariates = covariates_of(stats::formula(model)),
      reml = model@devcomp$dims[["REML"]] > 0,
      unsupported = if (is_structured(model)) "it has a structured covariance term"
    )
  )
  if (isGLMM(model)) {
    return(with_family(design, model@resp$family, model@devcomp$dims[["nAGQ"]], model@resp$n))
  }
  if (any(design$weights <= 0)) {
    refuse(
      "{.arg model} has prior weights of zero, for which its likelihood is not defined.",
      i = "Refit it without those rows."
    )
  }
  design
}

#' The `factors` of a design, from lme4's `Zt`, `Gp` and `flist`
#' @noRd
read_factors <- function(terms, zt, starts, flist, frame) {
  factors <- vector("list", length(flist))
  for (i in seq_along(terms)) {
    k <- terms[[i]]$factor
    q <- length(terms[[i]]$effects)
    # A row of the data has entries only for its own cluster, so the sum over clusters is its value.
    at <- seq_len(starts[i + 1] - starts[i])
    sums <- replace(matrix(0, nrow(zt), q), cbind(starts[i] + at, seq_len(q)), 1)
    z <- unname(as.matrix(Matrix::crossprod(zt, sums)))
    grouping <- flist[[attr(flist, "assign")[i]]]
    factors[[k]] <- list(
      name = terms[[i]]$group,
      levels = levels(grouping),
      index = as.integer(grouping),
      z = if (is.null(factors[[k]])) z else cbind(factors[[k]]$z, z),
      blocks = blocks_of(terms, k),
      variables = grouping_variables(terms[[i]]$group, frame)
    )
  }
  factors
}

frame_offset <- function(frame) {
  as.vector(stats::model.offset(frame) %||% numeric(nrow(frame)))
}

#' The variables and frame columns that a grouping factor such as `a:b` is made of
#' @noRd
grouping_variables <- function(name, frame) {
  parts <- function(e) if (rlang::is_call(e, c(":", "("))) unlist(lapply(as.list(e)[-1], parts)) else list(e)
  pieces <- if (name %in% names(frame) && !grepl("(", name, fixed = TRUE)) {
    list(as.name(name))
  } else {
    tryCatch(parts(str2lang(name)), error = function(e) list(as.name(name)))
  }
  stats::setNames(lapply(pieces, all.vars), vapply(pieces, frame_label, ""))
}

#' The variables of an lme4 formula, leaving out whatever stands to the right of a bar
#' @noRd
covariates_of <- function(expression) {
  if (!is.call(expression) || rlang::is_call(expression, "I")) {
    return(all.vars(expression))
  }
  parts <- if (rlang::is_call(expression, c("|", "||"))) list(expression[[2]]) else as.list(expression)[-1]
  as.character(unique(unlist(lapply(parts, covariates_of))))
}

#' Add what a generalised model needs to a design
#'
#' @param family A family object.
#' @param nodes A number, lme4's `nAGQ`.
#' @param trials A numeric vector: the totals of a two-column response, or else ones.
#' @noRd
with_family <- function(design, family, nodes, trials) {
  negative_binomial <- startsWith(family$family, "Negative Binomial")
  law <- if (negative_binomial) "negative binomial" else family$family
  dispersion <- if (negative_binomial) 1 / get(".Theta", environment(family$aic)) else design$sigma^2
  design$family <- list(law = law, link = family$link, dispersion = dispersion)
  design$nodes <- nodes
  design$reml <- FALSE
  laws <- c("binomial", "poisson", "negative binomial", "Gamma", "inverse.gaussian", "gaussian")
  links <- c("identity", "log", "logit", "probit", "cloglog", "cauchit", "inverse", "sqrt", "1/mu^2")
  weights <- design$weights
  design$undrawable <- if (!law %in% laws || !family$link %in% links) {
    "its family or link is not one of R's own"
  } else if (law == "binomial" && (any(abs(weights - round(weights)) > 1e-8) || any(trials > 1 & trials != weights))) {
    "its weights are not numbers of trials"
  } else if (law %in% c("poisson", "negative binomial") && any(weights != 1)) {
    "a count has no distribution that answers to its prior weights"
  }
  design
}
