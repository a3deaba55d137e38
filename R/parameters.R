#' The parameters of a mixed model as a named vector
#'
#' Both functions are meant for the `.f` of [bootstrap()], which then takes them straight from the engine's
#' output and builds no model objects.
#'
#' `extract_parameters()` gives the fixed effects and the variances, with the names that lmeresampler uses.
#' For lme4 fits these are `beta1`, `beta2`, ..., `vc1`, ..., with the residual variance last. For `lme` fits
#' they are `beta.(Intercept)`, ..., `vc.(Intercept)`, ..., and `vc<k>` for the residual; with several levels,
#' outermost first, the level follows a bar.
#'
#' `mixed_parameters()` gives the fixed effects by name, then the standard deviations and correlations of each
#' term, as in `sd_(Intercept)|Subject` and `cor_Days.(Intercept)|Subject`, then `sigma`. A correlation is `NA`
#' where one of its standard deviations is zero.
#'
#' For a [fit_nlmm()] fit both give the fixed effects, `sd_ka`, `cor_V.CL`, `sigma_add` and `sigma_prop`.
#'
#' @param model An `lmerMod`, `glmerMod`, `lme` or [fit_nlmm()] fit.
#' @return A named numeric vector.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' extract_parameters(fit)
#' mixed_parameters(fit)
#' @export
extract_parameters <- function(model) {
  first_row(variance_table(read_estimates(model)))
}

#' @rdname extract_parameters
#' @export
mixed_parameters <- function(model) {
  first_row(parameter_table(read_estimates(model)))
}

first_row <- function(table) {
  stats::setNames(table[1, ], colnames(table))
}

#' The standard deviations and correlations of all terms, in the model's order
#'
#' @param estimates A list as `read_estimates()` gives, with any number of rows.
#' @return A matrix with named columns. Its attribute `effect` names the effect of each standard deviation, and is
#'   `NA` for a correlation; `group` names each column's factor; `at` is its place in `theta`.
#' @noRd
spread_table <- function(estimates) {
  terms <- estimates$terms
  at <- unlist(lapply(terms, `[[`, "at"))
  sizes <- lengths(lapply(terms, `[[`, "effects"))
  unit <- if (isFALSE(estimates$relative)) rep(1, length(estimates$sigma)) else estimates$sigma
  values <- unwrap(.Call(wrap__rs_spreads, t(estimates$theta[, at, drop = FALSE]), unit, sizes))
  own <- unlist(lapply(terms, function(term) {
    term$effects[sequence(rev(seq_along(term$effects)), seq_along(term$effects))]
  }))
  other <- unlist(lapply(terms, function(term) rep(term$effects, rev(seq_along(term$effects)))))
  group <- rep(vapply(terms, `[[`, "", "group"), choose(sizes + 1, 2))
  nonlinear <- estimates$style == "nlmm"
  pairs <- if (nonlinear) paste0(other, ".", own) else paste0(own, ".", other)
  labels <- ifelse(own == other, paste0("sd_", own), paste0("cor_", pairs))
  if (!nonlinear) {
    labels <- make.unique(paste0(labels, "|", group))
  }
  values[is.nan(values)] <- NA
  table <- matrix(values, ncol = length(at), byrow = TRUE, dimnames = list(NULL, labels))
  structure(table, effect = ifelse(own == other, own, NA), group = group, at = at)
}

#' `mixed_parameters()` for each row of `estimates`
#' @noRd
parameter_table <- function(estimates) {
  errors <- estimates$theta[, estimates$error_at, drop = FALSE]
  colnames(errors) <- names(estimates$error_at)
  cbind(estimates$beta, spread_table(estimates), errors, if (estimates$scaled) cbind(sigma = estimates$sigma))
}

#' `extract_parameters()` for each row of `estimates`
#' @noRd
variance_table <- function(estimates) {
  if (estimates$style == "nlmm") {
    return(parameter_table(estimates))
  }
  spreads <- spread_table(estimates)
  is_sd <- !is.na(attr(spreads, "effect"))
  table <- cbind(estimates$beta, spreads[, is_sd, drop = FALSE]^2, if (estimates$scaled) estimates$sigma^2)
  beta <- numeric(ncol(estimates$beta))
  vc <- numeric(ncol(table) - length(beta))
  if (estimates$style == "nlme") {
    groups <- attr(spreads, "group")[is_sd]
    names(beta) <- colnames(estimates$beta)
    names(vc) <- c(paste0(attr(spreads, "effect")[is_sd], if (any(groups != groups[1])) paste0("|", groups)), "")
  }
  `colnames<-`(table, names(c(beta = beta, vc = vc)))
}
