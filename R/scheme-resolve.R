# From the user's `type` and options to the scheme that Rust draws for one model.

scheme_types <- c("parametric", "residual", "case", "wild", "reb", "conditional")

#' @param type A string or a `boot_scheme()`.
#' @param fit A list from `open_model()`.
#' @param options A list of any `scheme_options`, from `given_options()`. They join those that `type` carries.
#' @return A plain list with a `kind`, a `label`, and the options of that kind.
#' @noRd
resolve_scheme <- function(type, fit, options = list()) {
  spec <- fit$spec
  scheme <- as_scheme(type, spec)
  options <- c(options, attr(type, "options"))
  for (name in names(options)[duplicated(names(options))]) {
    refuse("{.arg {name}} is given both here and in {.fn boot_scheme}.", i = "Give it once.")
  }
  for (name in setdiff(names(options), c(options_of(scheme), "strata"))) {
    cli::cli_warn("{.arg {name}} has no effect on the {scheme$label} bootstrap.")
  }
  check_scheme_applies(scheme, fit)
  if (scheme$kind == "reb" && is.null(options$reb_type)) {
    cli::cli_warn("{.arg reb_type} was not given, so this is REB/0.")
  }
  scheme <- with_options(scheme, spec, options)
  check_counted_rows(scheme, spec)
  scheme$strata <- resolve_strata(options$strata, scheme, fit)
  if (draws_response(scheme) && spec$distorted) {
    inform_of_variances(population_of(fit)$spec, spec)
  }
  scheme
}

#' `scheme` with the options of its kind, which have their defaults unless they are `given`
#' @noRd
with_options <- function(scheme, spec, given = list()) {
  options <- switch(scheme$kind,
    case = c(list(resample = check_resample(given$resample, spec)), if (!is_nested(spec)) list(crossed = TRUE)),
    wild = list(
      hccme = check_choice(given$hccme, c("hc2", "hc3"), name = "hccme"),
      aux_dist = check_choice(given$aux.dist, c("mammen", "rademacher", "norm", "webb", "gamma"), name = "aux.dist")
    ),
    reb = reb_options(given$reb_type %||% 0),
    list(jitter = if (scheme$between == "residual") as.double(given$rbootnoise %||% 0) else 0)
  )
  replace(scheme, names(options), options)
}

as_scheme <- function(type, spec) {
  if (inherits(type, "mixstrap_scheme")) {
    return(`attr<-`(unclass(type), "options", NULL))
  }
  wanted <- paste0("one of ", paste0('"', scheme_types, '"', collapse = ", "), ", or a {.fn boot_scheme}")
  check_that(rlang::is_string(type, scheme_types), type, wanted)
  own <- if (type == "residual" && is_nonlinear(spec)) list(reflate = "eigen", divisor = "n-1")
  replace(unclass(do.call(boot_scheme, c(list(type), own))), "label", type)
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
  problem_of <- function(scheme) scheme_obstacle(with_options(scheme, fit$spec), fit)
  problem <- problem_of(scheme)
  if (!is.null(problem)) {
    works <- Filter(function(type) is.null(problem_of(as_scheme(type, fit$spec))), scheme_types)
    refuse(
      "The {scheme$label} bootstrap {problem}.",
      i = if (length(works) > 0) "These values of {.arg type} work: {.val {works}}.",
      i = if (is_aggregated(fit$spec)) "Or repeat each row as often as its weight says, and fit without weights."
    )
  }
}

#' Stop if a scheme would draw single rows that stand for several, and warn if its responses ignore their weights
#' @noRd
check_counted_rows <- function(scheme, spec) {
  if (is_aggregated(spec) && scheme$kind == "case" && (utils::tail(scheme$resample, 1) || !has_effects(spec))) {
    refuse(
      "The case bootstrap cannot draw this model's rows, because {aggregated_reason}.",
      i = "Repeat each row as often as its weight says, and fit without weights. Or draw only whole clusters."
    )
  }
  if (draws_response(scheme) && !is_whole(spec$family$multiplicities)) {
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
  rust_imposes_null(scheme)
}

#' Stop unless a scheme can draw from the spec `reduced`, which has `df` parameters fewer than `full`, as a null
#' @noRd
check_imposes_null <- function(scheme, full, reduced, df) {
  if (!is.null(obstacle(full, "tests"))) {
    refuse(
      "mixstrap cannot test this model, because {obstacle(full, 'tests')}.",
      i = "Use {.fn confint} of a bootstrap."
    )
  }
  same_variances <- identical(term_names(full), term_names(reduced)) && df == ncol(full$beta) - ncol(reduced$beta)
  if (!imposes_null(scheme)$test[[if (same_variances) "fixed" else "variances"]]) {
    refuse(
      "The {scheme$label} bootstrap cannot impose this null hypothesis: its draws keep what the smaller model lacks.",
      i = 'Use {.code type = "parametric"} or {.code "residual"}.'
    )
  }
}

#' Why a scheme cannot draw from a model, as the end of a sentence that begins with its name; `NULL` if it can
#'
#' Rust knows what each scheme needs of a model's form. The spec knows what its fitter stands in the way of.
#'
#' @param scheme A list from `with_options()`.
#' @param fit A list from `open_model()`.
#' @noRd
scheme_obstacle <- function(scheme, fit) {
  is_parametric <- identical(c(scheme$between, scheme$within), c("parametric", "parametric"))
  reasons <- c(
    if (draws_response(scheme)) obstacle(fit$spec, "responses"),
    if (draws_response(scheme) && !is_parametric && has_simulator(fit$spec)) {
      "only its own simulate() can draw a response, and that draws all the random effects too"
    },
    if (is_folded(fit$spec) && !is_parametric && !scheme$kind %in% c("case", "wild")) {
      "its sampling covariances span its inner clusters"
    },
    if (draws_rows(scheme)) obstacle(fit$spec, "rows")
  )
  rust_obstacle(model_handle(fit), scheme) %||%
    if (length(reasons) > 0) paste("cannot draw from this model, because", reasons[1])
}

#' `unfolded()`, unless a bootstrap of this `type` and `resample` draws only whole clusters
#' @noRd
for_scheme <- function(fit, type, resample) {
  is_case <- is_aggregated(fit$spec) && as_scheme(type, fit$spec)$kind == "case"
  resample <- resample %||% attr(type, "options")$resample
  if (is_case && has_effects(fit$spec) && !isTRUE(utils::tail(resample, 1))) fit else unfolded(fit)
}
