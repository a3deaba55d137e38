# The family of a generalised model.
#
# A spec's `family` has the names of its `law` and `link`, and its R `functions`. The rest says how it is fitted:
# `nodes`, `observed` and `moments` are those of Rust's `Criterion`. It may also have these:
# * `dispersion`, `zeros` and `common`, each from `new_submodel()`. Their parameters are any `sigma`, and then the first
#   of `errors`. `common` has a row for each cut point, or one for a power, where the others have the data's rows. If
#   its parameters are logistic functions of its coefficients, it has their `least` value.
# * `zeros$z`, where the zeros have random effects. Those are terms of the spec that are marked `of_zeros`, and whose
#   columns are zero in the factors' own `z`. This list has a matrix for each factor, which is zero for the others.
# * `categories`: the labels of an ordinal response, which is their number.
# * `multiplicities`: how often each row counts in the likelihood.
# * `simulator`: a fitted model whose own `simulate()` must draw the responses.

#' A submodel: of the logarithm of a dispersion, or of the log odds of an added zero
#'
#' @param x A matrix, with a column for each parameter, and `offset`, a numeric vector.
#' @param logged A flag: whether the parameters are the exponentials of the coefficients.
#' @noRd
new_submodel <- function(x, offset = numeric(nrow(x)), logged = FALSE) {
  list(x = matrix(as.double(x), nrow(x)), offset = as.double(offset), logged = logged)
}

#' The submodel of a dispersion that is the same in all `n` rows: the `power` of one parameter
#' @noRd
constant_dispersion <- function(n, power, offset = numeric(n)) {
  new_submodel(matrix(power, n, 1), offset, logged = TRUE)
}

known_dispersion <- function(n, value) {
  new_submodel(matrix(0, n, 0), rep(log(value), n))
}

#' The size in a negative binomial family object of MASS
#' @noRd
family_size <- function(family) {
  get(".Theta", environment(family$aic))
}

#' Add one of the families of `glm()` and `glmer()` to a spec
#'
#' @param spec A spec. It has the size of a negative binomial among its `errors`, if that is estimated.
#' @param family A family object.
#' @param nodes A number, lme4's `nAGQ`.
#' @param trials A numeric vector: the totals of a two-column response, or else ones.
#' @param eta,means Numeric vectors: the fit's own linear predictor and fitted values.
#' @noRd
with_family <- function(spec, family, nodes, trials, eta, means) {
  n <- length(spec$y)
  law <- if (startsWith(family$family, "Negative Binomial")) "negative binomial" else family$family
  # A user's link may have the name of a stock one. lme4 then fits the stock one, and glm() the user's.
  named <- family$link %in% rust_names()$links
  stock <- named && is_close(stats::make.link(family$link)$linkinv(eta), means)
  link <- paste0(family$link, if (named && !stock) " (altered)")
  # Other names are those of other fitters. Here they can only be a user's own family.
  is_taken <- law %in% setdiff(rust_names()$laws, c("binomial", "poisson", "negative binomial", rust_names()$scaled))
  law <- paste0(law, if (is_taken) " (custom)")
  spec$family <- list(law = law, link = link, functions = family, nodes = nodes)
  if (law == "negative binomial") {
    estimated <- ncol(spec$errors) > 0
    spec$family$dispersion <- if (estimated) {
      constant_dispersion(n, -1)
    } else {
      known_dispersion(n, 1 / family_size(family))
    }
  } else if (law %in% rust_names()$scaled) {
    spec$family$dispersion <- constant_dispersion(n, 2)
    spec$family$moments <- list(iterations = 0, corrected = FALSE)
  }

  undrawable <- family_obstacle(law, spec$weights, trials)
  spec <- with_obstacle(spec, "responses", undrawable)
  spec <- with_obstacle(spec, "engine", obstacle(spec, "engine") %||% if (law == "binomial") undrawable)
  if ((!stock && holds_rows(family$linkinv, eta)) || holds_rows(family$variance, means)) {
    reason <- "its family or link holds a value for each row, which drawn rows would not take along"
    spec <- with_obstacle(spec, "rows", reason)
  }
  spec
}

#' Why no response can be drawn from a family; `NULL` if one can
#' @noRd
family_obstacle <- function(law, weights, trials) {
  if (!law %in% rust_names()$laws) {
    "its family is not one of R's own"
  } else if (law %in% rust_names()$trials && (!is_whole(weights) || any(trials > 1 & trials != weights))) {
    "its weights are not numbers of trials"
  } else if (!law %in% c(rust_names()$trials, rust_names()$scaled) && any(weights != 1)) {
    kind <- if (law %in% rust_names()$counts) {
      "a count"
    } else if (law == "beta") {
      "a proportion"
    } else {
      "this response"
    }
    paste(kind, "has no distribution that answers to its prior weights")
  }
}

#' The family's slice of the parameters, with a row for each of some `estimates` of a `spec`
#' @noRd
family_parameters <- function(estimates, spec) {
  size <- sum(vapply(family_submodels(spec), function(side) ncol(side$x), 1))
  cbind(if (spec$scaled) estimates$sigma, estimates$errors)[, seq_len(size), drop = FALSE]
}

family_submodels <- function(spec, roles = c("dispersion", "zeros", "common")) {
  Filter(Negate(is.null), lapply(stats::setNames(nm = roles), function(role) spec$family[[role]]))
}

#' Those that have a value for each row
#' @noRd
row_submodels <- function(spec) family_submodels(spec, c("dispersion", "zeros"))

#' The linear predictor of a submodel, with a column for each row of `estimates`
#'
#' @param name A string: its role.
#' @param side A list with the `x` and `offset` of some rows.
#' @noRd
submodel_values <- function(name, estimates, spec, side = spec$family[[name]]) {
  sizes <- vapply(family_submodels(spec), function(own) ncol(own$x), 1)
  parameters <- family_parameters(estimates, spec)[, rep(names(sizes), sizes) == name, drop = FALSE]
  own <- spec$family[[name]]
  scale <- if (own$logged) {
    log
  } else if (is.null(own$least)) {
    identity
  } else {
    function(x) stats::qlogis(x - own$least)
  }
  c(side$offset) + tcrossprod(side$x, scale(parameters))
}

#' The `dispersion` and the probability of `zeros` of a spec in which all rows have the same; otherwise `NULL`
#' @noRd
common_shape <- function(spec) {
  values <- list(dispersion = 0, zeros = -Inf)
  for (name in names(row_submodels(spec))) {
    values[[name]] <- unique(c(submodel_values(name, spec, spec)))
  }
  if (all(lengths(values) == 1)) list(dispersion = exp(values$dispersion), zeros = stats::plogis(values$zeros))
}

#' What `rust_respond()` takes for the law of a `spec` with such a `shape`, a list as from `common_shape()`
#' @noRd
responding_family <- function(spec, shape = common_shape(spec)) {
  common <- if (!is.null(spec$family$common)) c(submodel_values("common", spec, spec))
  c(list(law = spec$family$law, common = common), shape)
}

#' Other values of a spec's `errors`, which are near its own and as possible
#' @noRd
nudged_errors <- function(spec) {
  least <- spec$family$common$least %||% 0
  0.9 * spec$errors + 0.1 * least * (col(spec$errors) == ncol(spec$errors))
}

#' Whether a vectorised function `f` treats the places of its argument differently, as one with an exposure does
#' @noRd
holds_rows <- function(f, values) {
  everywhere <- quietly(f(rep(values[[1]], length(values))))
  length(unique(everywhere)) > 1 || length(quietly(f(values[[1]]))) != 1
}
