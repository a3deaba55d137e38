# The family of a glmmTMB fit: what Rust can take of it.

#' The name of a fit's law in a spec
#' @noRd
tmb_law <- function(model) {
  name <- model$modelInfo$family$family
  if (name == "nbinom2") "negative binomial" else name
}

#' The powers that make a dispersion, as Rust has it, of `sigma()` and of the exponential of a fit's own `predictor`
#' @noRd
tmb_powers <- function(model) {
  # Before version 1.1.9, the predictor of a Gaussian response is of its variance.
  is_of_sd <- isTRUE(model$modelInfo$packageVersion >= "1.1.9")
  powers <- switch(tmb_law(model),
    gaussian = c(2, if (is_of_sd) 2 else 1),
    Gamma = c(2, -1),
    `negative binomial` = , truncated_nbinom2 = , beta = , ordbeta = , betabinomial = c(-1, -1),
    c(1, 1)
  )
  c(sigma = powers[1], predictor = powers[2])
}

#' Why Rust can neither draw nor refit a fit, whatever its estimates; `NULL` if it may
#' @noRd
tmb_obstacle <- function(model) {
  info <- model$modelInfo
  structures <- tmb_structures(model, c("cond", "zi"))
  of_zeros <- tmb_structures(model, "zi")
  sizes <- lengths(c(info$reTrms$cond$cnms, info$reTrms$zi$cnms))
  if (!tmb_law(model) %in% rust_names()$laws) {
    paste("its family is", info$family$family)
  } else if (has_smooth(model)) {
    "it has a smooth"
  } else if (!is.null(structure_obstacle(structures))) {
    structure_obstacle(structures)
  } else if (any(sizes > most_reported & !structures %in% c("us", "diag"))) {
    paste("it has a structured covariance term with more than", most_reported, "effects")
  } else if (length(tmb_structures(model, "disp")) > 0) {
    "its dispersion has random effects"
  } else if (!all(of_zeros %in% c("us", "diag"))) {
    "its zero-inflation has a structured covariance term"
  } else if (length(of_zeros) > 0 && (isTRUE(info$REML) || length(tmb_part(model$obj$env$data, "Xzi")) == 0)) {
    "its zero-inflation has random effects, and REML or no fixed ones"
  } else if (length(info$priors) > 0) {
    "it has priors"
  } else if (length(model$obj$env$map) > 0) {
    "some of its parameters are held fixed or equal"
  } else if (isTRUE(info$REML) && tmb_law(model) != "gaussian") {
    "it is fitted by REML, and is not Gaussian"
  } else if (isTRUE(getOption("mixstrap.former_draws")) && was_drawn_by_tmb(model)) {
    "it is to have the draws of version 0.2.0"
  }
}

#' Whether version 0.2.0 left the draws of a `model` to glmmTMB
#' @noRd
was_drawn_by_tmb <- function(model) {
  grepl("^truncated|tweedie|ordbeta|lognormal", tmb_law(model)) ||
    length(tmb_structures(model, "zi")) > 0 ||
    !all(tmb_structures(model, "cond") %in% c("us", "diag"))
}

#' Whether a fit is a linear mixed model that `lmer()` could have made
#' @noRd
is_linear_tmb <- function(model) {
  data <- model$obj$env$data
  identical(unlist(model$modelInfo$family[c("family", "link")], use.names = FALSE), c("gaussian", "identity")) &&
    is.null(tmb_obstacle(model)) &&
    !"(weights)" %in% names(model$frame) &&
    length(tmb_part(data, "Xzi")) == 0 &&
    identical(colnames(tmb_part(data, c("Xdisp", "Xd"))), "(Intercept)") &&
    all(tmb_part(data, c("dispoffset", "doffset")) == 0)
}

#' `spec` with the family of `model`. Unless the engine gives its log-likelihood, the model is its own `simulator`.
#'
#' @param of_zeros A list: the columns of the zeros' effects, or `NULL`.
#' @noRd
with_tmb_family <- function(spec, model, of_zeros) {
  data <- model$obj$env$data
  functions <- model$modelInfo$family
  family <- list(law = tmb_law(model), link = functions$link, functions = functions, nodes = 1, observed = TRUE)
  powers <- tmb_powers(model)
  offset <- powers[["predictor"]] * tmb_part(data, c("dispoffset", "doffset"))
  family$dispersion <- if (spec$scaled || "dispersion" %in% colnames(spec$errors)) {
    constant_dispersion(length(offset), powers[["sigma"]], offset)
  } else if (any(startsWith(as.character(spec$labels$fixed), "disp."))) {
    new_submodel(powers[["predictor"]] * tmb_part(data, c("Xdisp", "Xd")), offset)
  } else if (family$law %in% rust_names()$dispersed) {
    new_submodel(matrix(0, length(offset), 0), offset)
  }
  family$zeros <- if (length(tmb_part(data, "Xzi")) > 0) new_submodel(tmb_part(data, "Xzi"), data$zioffset)
  family$zeros$z <- of_zeros
  if (family$law %in% c("tweedie", "ordbeta")) {
    is_power <- family$law == "tweedie"
    family$common <- c(new_submodel(diag(2 - is_power)), least = as.double(is_power))
  }
  family$multiplicities <- if (any(data$weights != 1)) as.double(data$weights)
  spec$family <- family
  reason <- obstacle(spec, "engine") %||%
    tmb_obstacle(model) %||%
    criterion_obstacle(spec)
  spec$family$simulator <- if (!is.null(reason)) model
  spec <- with_obstacle(with_obstacle(spec, "engine", reason), "means", tmb_obstacle(model) %||% mean_obstacle(spec))
  undrawable <- if (!is_whole(spec$weights)) {
    "its weights are not numbers of trials"
  } else if (is_aggregated(spec)) {
    aggregated_reason
  } else if (family$law == "ordbeta" && length(tmb_structures(model, "disp")) > 0) {
    "it is an ordered beta model whose dispersion has random effects"
  }
  with_obstacle(spec, "responses", undrawable)
}

mean_obstacle <- function(spec) {
  if (startsWith(spec$family$law, "truncated") || spec$family$law == "ordbeta") {
    "the inverse of its link does not give the mean of its response"
  } else if (has_zero_effects(spec)) {
    "its zero-inflation has random effects"
  }
}

#' A function of a replicate's `sigma` and `errors` that gives the coefficients of its `zi` and `disp` predictors
#' @noRd
tmb_submodel_coefficients <- function(model, spec) {
  powers <- tmb_powers(model)
  ratio <- powers[["sigma"]] / powers[["predictor"]]
  labels <- as.character(colnames(spec$errors))
  at <- lapply(c(zi = "zi.", disp = "disp."), function(prefix) which(startsWith(labels, prefix)))
  scaled <- spec$scaled
  constant <- which(labels == "dispersion")
  function(sigma, errors) {
    errors <- c(errors, use.names = FALSE)
    list(zi = errors[at$zi], disp = c(ratio * log(if (scaled) sigma else errors[constant]), errors[at$disp]))
  }
}

has_smooth <- function(model) {
  any(vapply(unlist(lapply(tmb_formulas(model), all_calls)), rlang::is_call, NA, "s"))
}

tmb_formulas <- function(model) {
  c(list(formula = stats::formula(model)), model$modelInfo$allForm[c("ziformula", "dispformula")])
}

#' The structure of each random-effect term in some `parts` of a model, "cond", "zi" or "disp", as lme4's are named
#' @noRd
tmb_structures <- function(model, parts) {
  of_term <- function(term) {
    name <- if (term$blockSize == 1 && term$blockNumTheta == 1) "us" else names(term$blockCode)
    switch(name, ar1 = "homar1", hetar1 = "ar1", name)
  }
  vapply(do.call(c, unname(model$modelInfo$reStruc[paste0(parts, "ReStruc")])), of_term, "", USE.NAMES = FALSE)
}

#' One of the matrices or vectors that glmmTMB hands to TMB, under the `names` that it has had
#'
#' @param data A list: that of a fit, or of a prediction.
#' @noRd
tmb_part <- function(data, names) {
  name <- intersect(names, names(data))[1]
  sparse <- data[[paste0(name, "S")]]
  if (length(sparse) > 0) as.matrix(sparse) else data[[name]]
}
