# Draws from a glmmTMB fit that Rust cannot draw from, and the scores by which they are checked.

#' @export
simulated_response.glmmTMB <- function(model) {
  drawn <- with_tmb_data(model, tmb_drawing_data(model), {
    if (tmb_law(model) == "ordbeta") ordered_beta_response(model) else stats::simulate(model)[[1]]
  })
  as.double(if (is.matrix(drawn)) drawn[, 1] / pmax(rowSums(drawn), 1) else drawn)
}

#' The value of `expression`, while a model's TMB object has other `data`
#' @noRd
with_tmb_data <- function(model, data, expression) {
  home <- model$obj$env
  # A model that was read from a file makes its tape again when it is first used, and must do so from its own data.
  if (identical(home$ADFun$ptr, methods::new("externalptr"))) {
    model$obj$retape()
  }
  own <- home$data
  on.exit(assign("data", own, home))
  assign("data", data, home)
  expression
}

#' The data of a fit's TMB object, changed so that it draws new random effects and keeps its smooths
#'
#' `set_simcodes()` may have told it to keep or omit the effects. The wiggly part of a smooth is a random effect to TMB,
#' so it is moved into the offset.
#' @noRd
tmb_drawing_data <- function(model) {
  data <- model$obj$env$data
  parts <- list(
    cond = c(terms = "terms", z = "Z", b = "b", offset = "offset"),
    zi = c(terms = "termszi", z = "Zzi", b = "bzi", offset = "zioffset"),
    disp = c(terms = "termsdisp", z = "Zdisp", b = "bdisp", offset = "dispoffset")
  )
  for (part in names(Filter(function(own) length(data[[own[["terms"]]]]) > 0, parts))) {
    own <- as.list(parts[[part]])
    terms <- data[[own$terms]]
    data[[own$terms]] <- lapply(terms, function(term) replace(term, intersect(names(term), "simCode"), 2))
    if (has_smooth(model)) {
      sizes <- vapply(terms, function(term) term$blockReps * term$blockSize, 1)
      is_smooth <- rep(names(model$modelInfo$reTrms[[part]]$cnms) == "dummy", sizes)
      b <- model$fit$parfull[names(model$fit$parfull) == own$b]
      data[[own$offset]] <- data[[own$offset]] + as.vector(data[[own$z]] %*% (b * is_smooth))
      data[[own$z]]@x[is_smooth[data[[own$z]]@j + 1]] <- 0
    }
  }
  data
}

#' A fit's parameters, with the random effects of one simulation. That takes the random numbers of `simulate()`.
#' @noRd
tmb_drawn_parameters <- function(model) {
  parameters <- model$fit$parfull
  drawn <- model$obj$simulate(parameters)
  for (name in intersect(c("b", "bzi", "bdisp"), names(drawn))) {
    parameters[names(parameters) == name] <- drawn[[name]]
  }
  parameters
}

#' An ordered beta response (Kubinec 2023). glmmTMB's own has too few ones.
#'
#' With the cut points `psi`, it is 0 with probability `plogis(psi[1] - eta)`, and 1 with `plogis(eta - psi[2])`.
#' @noRd
ordered_beta_response <- function(model) {
  data <- model$obj$env$data
  values <- model$obj$env$parList(par = tmb_drawn_parameters(model), x = model$fit$par)
  predictor <- function(x, beta, z, b, offset) {
    product <- function(matrix, coefficients) if (length(coefficients) > 0) as.vector(matrix %*% coefficients) else 0
    product(tmb_part(data, x), tmb_part(values, beta)) + product(data[[z]], values[[b]]) + tmb_part(data, offset)
  }
  eta <- predictor("X", "beta", "Z", "b", "offset")
  precision <- exp(predictor(c("Xdisp", "Xd"), c("betadisp", "betad"), "Zdisp", "bdisp", c("dispoffset", "doffset")))
  mean <- model$modelInfo$family$linkinv(eta)
  inside <- stats::rbeta(length(eta), mean * precision, (1 - mean) * precision)
  y <- pmin(pmax(inside, .Machine$double.xmin), 1 - .Machine$double.neg.eps)
  latent <- eta + stats::rlogis(length(eta))
  y[latent < values$psi[1]] <- 0
  y[latent > values$psi[2]] <- 1
  if (length(values$betazi) > 0) {
    y[stats::rlogis(length(y)) < predictor("Xzi", "betazi", "Zzi", "bzi", "zioffset")] <- 0
  }
  y
}

# The likelihood is the joint one of the response and the effects that were drawn with it. Its score has a mean of zero
# exactly, with no error from Laplace's approximation.
#' @export
drawn_likelihood.glmmTMB <- function(model, y) {
  structures <- lapply(c(cond = "cond", zi = "zi", disp = "disp"), tmb_structures, model = model)
  # TMB does not report these effects as its likelihood takes them.
  if (length(structures$disp) > 0 || "rr" %in% unlist(structures)) {
    return(NULL)
  }
  data <- tmb_drawing_data(model)
  parameters <- with_tmb_data(model, data, tmb_drawn_parameters(model))
  blocks <- names(parameters)
  is_drawn <- blocks %in% c("b", "bzi", "bdisp")
  at <- unlist(lapply(split(which(!is_drawn), blocks[!is_drawn]), function(own) own[spread_rows(length(own), 3)]))
  data$yobs <- if (length(data$size) > 0) round(y * data$size) else y
  data$prior_distrib <- data$prior_distrib[0]
  list(
    estimates = parameters[at],
    criterion = function(values) {
      with_tmb_data(model, data, 2 * model$obj$env$f(replace(parameters, at, values), type = "double"))
    }
  )
}
