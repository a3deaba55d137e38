# Reading the family of a generalised model.

#' Add what a generalised model needs to a design
#'
#' @param design A description.
#' @param family A family object.
#' @param nodes A number, lme4's `nAGQ`.
#' @param trials A numeric vector: the totals of a two-column response, or else ones.
#' @param eta,means Numeric vectors: the fit's own linear predictor and fitted values.
#' @return `design` with a `family`: the names of its `law` and `link`, its `dispersion`, its R `functions`, and
#'   `nodes`.
#' @noRd
with_family <- function(design, family, nodes, trials, eta, means) {
  negative_binomial <- startsWith(family$family, "Negative Binomial")
  law <- if (negative_binomial) "negative binomial" else family$family
  dispersion <- if (negative_binomial) 1 / get(".Theta", environment(family$aic)) else design$sigma^2
  # A user's link may have the name of a stock one. lme4 then fits the stock one, and glm() the user's.
  named <- family$link %in% known_families()$links
  stock <- named && is_close(stats::make.link(family$link)$linkinv(eta), means)
  link <- paste0(family$link, if (named && !stock) " (altered)")
  design$family <- list(law = law, link = link, dispersion = dispersion, functions = family, nodes = nodes)
  undrawable <- family_obstacle(law, design$weights, trials)
  design <- with_obstacle(design, "responses", undrawable)
  design <- with_obstacle(design, "engine", obstacle(design, "engine") %||% if (law == "binomial") undrawable)
  if ((!stock && holds_rows(family$linkinv, eta)) || holds_rows(family$variance, means)) {
    reason <- "its family or link holds a value for each row, which drawn rows would not take along"
    design <- with_obstacle(design, "rows", reason)
  }
  design
}

#' The names of the `links` and `laws` that Rust can draw from, and of the laws that are `dispersed`, `scaled` by their
#' dispersion, or of `counts`
#' @noRd
known_families <- function() {
  unwrap(.Call(wrap__rs_families))
}

#' Why no response can be drawn from a family; `NULL` if one can
#' @noRd
family_obstacle <- function(law, weights, trials) {
  if (!law %in% known_families()$laws) {
    "its family is not one of R's own"
  } else if (law == "binomial" && (!is_whole(weights) || any(trials > 1 & trials != weights))) {
    "its weights are not numbers of trials"
  } else if (law %in% known_families()$counts && any(weights != 1)) {
    "a count has no distribution that answers to its prior weights"
  }
}

is_whole <- function(values) {
  all(abs(values - round(values)) <= 1e-8)
}

#' Whether a vectorised function `f` treats the places of its argument differently, as one with an exposure does
#' @noRd
holds_rows <- function(f, values) {
  everywhere <- quietly(f(rep(values[[1]], length(values))))
  length(unique(everywhere)) > 1 || length(quietly(f(values[[1]]))) != 1
}
