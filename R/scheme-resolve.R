# From the user's `type` and options to the scheme that Rust draws for one model.

scheme_types <- c("parametric", "residual", "case", "wild", "reb", "conditional")

#' @param type A string or a `boot_scheme()`.
#' @param fit A list from `open_model()`.
#' @param resample,reb_type,hccme,aux.dist,rbootnoise,strata As in `bootstrap()`.
#' @return A plain list with a `kind`, a `label`, and the options of that kind.
#' @noRd
resolve_scheme <- function(
  type,
  fit,
  resample = NULL,
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  rbootnoise = 0,
  strata = NULL
) {
  design <- fit$design
  scheme <- as_scheme(type, design)
  check_number(rbootnoise, 0, 1)
  given <- list(
    resample = resample,
    reb_type = reb_type,
    hccme = hccme,
    aux.dist = aux.dist,
    rbootnoise = if (rbootnoise > 0) rbootnoise
  )
  for (name in setdiff(names(Filter(Negate(is.null), given)), options_of(scheme))) {
    cli::cli_warn("{.arg {name}} has no effect on the {scheme$label} bootstrap.")
  }
  check_scheme_applies(scheme, fit)
  if (scheme$kind == "reb" && is.null(reb_type)) {
    cli::cli_warn("{.arg reb_type} was not given, so this is REB/0.")
  }
  scheme <- with_options(scheme, design, resample, reb_type, hccme, aux.dist, rbootnoise)
  check_counted_rows(scheme, design)
  scheme$strata <- resolve_strata(strata, scheme, fit)
  if (draws_response(scheme) && design$distorted) {
    inform_of_variances(population_of(fit)$design, design)
  }
  scheme
}

#' `scheme` with the options of its kind, which have their defaults unless they are given
#' @noRd
with_options <- function(
  scheme,
  design,
  resample = NULL,
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  rbootnoise = 0
) {
  options <- switch(scheme$kind,
    case = c(list(resample = check_resample(resample, design)), if (!is_nested(design)) list(crossed = TRUE)),
    wild = list(
      hccme = check_choice(hccme, c("hc2", "hc3")),
      aux_dist = check_choice(aux.dist, c("mammen", "rademacher", "norm", "webb", "gamma"))
    ),
    reb = reb_options(reb_type %||% 0),
    list(jitter = if (scheme$between == "residual") as.double(rbootnoise) else 0)
  )
  replace(scheme, names(options), options)
}

#' The names of the optional arguments that a scheme uses
#' @noRd
options_of <- function(scheme) {
  c(
    switch(scheme$kind, case = "resample", reb = "reb_type", wild = c("hccme", "aux.dist")),
    if (identical(scheme$between, "residual")) "rbootnoise",
    if (any(c(scheme$between, scheme$within) %in% c("case", "residual", "conditional", "global"))) "strata"
  )
}

as_scheme <- function(type, design) {
  if (inherits(type, "mixstrap_scheme")) {
    return(unclass(type))
  }
  wanted <- paste0("one of ", paste0('"', scheme_types, '"', collapse = ", "), ", or a {.fn boot_scheme}")
  check_that(rlang::is_string(type, scheme_types), type, wanted)
  scheme <- switch(type,
    parametric = boot_scheme("parametric", "parametric"),
    residual = if (is_nonlinear(design)) {
      boot_scheme("residual", "global", reflate = "eigen", divisor = "n-1")
    } else {
      boot_scheme("residual", "global")
    },
    case = boot_scheme("case", "none"),
    conditional = boot_scheme("conditional", "conditional"),
    list(kind = type)
  )
  scheme$label <- type
  unclass(scheme)
}

reb_options <- function(reb_type) {
  check_that(is_number(reb_type) && reb_type %in% 0:2, reb_type, "0, 1 or 2")
  list(reb_type = as.integer(reb_type), label = paste0("reb", reb_type))
}

#' Whether a scheme draws clusters or rows, so that a replicate has its own design
#' @noRd
draws_rows <- function(scheme) {
  identical(scheme$between, "case") || scheme$kind == "jackknife"
}

#' Whether a scheme draws a new response
#' @noRd
draws_response <- function(scheme) {
  !scheme$kind %in% c("case", "jackknife", "observed")
}

#' Whether a scheme gives a cluster effects that are not its own
#' @noRd
draws_effects <- function(scheme) {
  draws_response(scheme) && !isTRUE(scheme$between %in% c("none", "case")) && !identical(scheme$pool, "subject")
}

check_scheme_applies <- function(scheme, fit) {
  problem_of <- function(scheme) scheme_obstacle(with_options(scheme, fit$design), fit)
  problem <- problem_of(scheme)
  if (!is.null(problem)) {
    works <- Filter(function(type) is.null(problem_of(as_scheme(type, fit$design))), scheme_types)
    refuse(
      "The {scheme$label} bootstrap {problem}.",
      i = if (length(works) > 0) "These values of {.arg type} work: {.val {works}}.",
      i = if (is_aggregated(fit$design)) "Or repeat each row as often as its weight says, and fit without weights."
    )
  }
}

#' Stop if a scheme would draw single rows that stand for several, and warn if its responses ignore their weights
#' @noRd
check_counted_rows <- function(scheme, design) {
  if (is_aggregated(design) && scheme$kind == "case" && (utils::tail(scheme$resample, 1) || !has_effects(design))) {
    refuse(
      "The case bootstrap cannot draw this model's rows, because {aggregated_reason}.",
      i = "Repeat each row as often as its weight says, and fit without weights. Or draw only whole clusters."
    )
  }
  if (draws_response(scheme) && !is_whole(design$family$multiplicities)) {
    cli::cli_warn(
      c(
        "The model's weights multiply each row's log-likelihood. Refits use them, but the drawn responses cannot.",
        i = 'Use {.code type = "case"}. For weights that are precisions, put their logarithm in {.arg dispformula}.'
      ),
      class = "mixstrap_draws"
    )
  }
}

#' Whether a scheme can draw under a null hypothesis: for a `test`, and for one that is `inverted`
#'
#' @return A list of those two. Each says so of the `fixed` effects and of the `variances`.
#' @noRd
imposes_null <- function(scheme) {
  unwrap(.Call(wrap__rs_imposes_null, scheme))
}

#' Stop unless a scheme can draw from the design `reduced`, which has `df` parameters fewer than `full`, as a null
#' @noRd
check_imposes_null <- function(scheme, full, reduced, df) {
  same_variances <- identical(term_names(full), term_names(reduced)) && df == ncol(full$x) - ncol(reduced$x)
  if (!imposes_null(scheme)$test[[if (same_variances) "fixed" else "variances"]]) {
    refuse(
      "The {scheme$label} bootstrap cannot impose this null hypothesis: its draws keep what the smaller model lacks.",
      i = 'Use {.code type = "parametric"} or {.code "residual"}.'
    )
  }
}
