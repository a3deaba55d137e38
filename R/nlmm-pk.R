#' Pharmacokinetic models
#'
#' The concentration in the central compartment, after `n_doses` equal doses at times 0, `interval`, and so on. Both
#' functions can stand in the formula of [fit_nlmm()], and both are ordinary vectorised functions too.
#'
#' `pk_linear()` has first-order elimination, and a closed form that also holds where rate constants coincide.
#' `pk_michaelis_menten()` eliminates at the rate \eqn{V_{max} C / (K_m + C)}. It is solved by an adaptive Taylor series
#' method, which turns to a Rosenbrock method where the system is stiff.
#'
#' A dose is a bolus, or an infusion if `duration` is positive, or oral if `ka` is given. At the very time of a bolus
#' the concentration includes it. Before time 0 it is zero.
#'
#' Each argument holds from time 0. So [fit_nlmm()] refuses one that changes within a subject while `time` runs on, such
#' as a clearance that halves after 12 hours. It may differ between occasions on which `time` starts again; and a single
#' dose may differ from row to row, with `time` counted from that dose. For anything else, see [pk_events()].
#'
#' @param time,dose Numeric vectors: the time since the first dose, and the amount of each dose.
#' @param V1,CL Numeric vectors: the central volume and the clearance.
#' @param Vmax,Km Numeric vectors: the greatest rate of elimination, as an amount per time, and the concentration at
#'   which the rate is half of it.
#' @param V2,Q Numeric vectors, or `NULL` for one compartment: the peripheral volume, and the clearance between the two.
#' @param ka A numeric vector, the rate constant of absorption; or `NULL` for an intravenous dose.
#' @param duration,interval,n_doses Numeric vectors: the length of an infusion, the time between doses, and their
#'   number.
#' @return A numeric vector.
#' @examples
#' pk_linear(0:5, dose = 100, V1 = 30, CL = 3, ka = 1.5)
#' pk_michaelis_menten(c(1, 24, 48), dose = 420, V1 = 3.6, Vmax = 2, Km = 20, duration = 1)
#' @export
pk_linear <- function(time, dose, V1, CL, V2 = NULL, Q = NULL, ka = NULL, duration = 0, interval = 0, n_doses = 1) {
  evaluate_pk("pk_linear", lapply(stats::setNames(nm = names(formals())), get, environment()))
}

#' @rdname pk_linear
#' @export
pk_michaelis_menten <- function(
  time,
  dose,
  V1,
  Vmax,
  Km,
  V2 = NULL,
  Q = NULL,
  duration = 0,
  interval = 0,
  n_doses = 1
) {
  evaluate_pk("pk_michaelis_menten", lapply(stats::setNames(nm = names(formals())), get, environment()))
}

#' @param name A string: one of `model_functions`.
#' @param arguments A named list of its arguments.
#' @noRd
evaluate_pk <- function(name, arguments) {
  arguments <- Filter(Negate(is.null), arguments)
  n <- if (all(lengths(arguments) > 0)) max(lengths(arguments)) else 0
  check_pk_arguments(arguments, n)
  key <- toString(c(name, names(arguments)))
  call <- as.call(c(as.name(name), lapply(stats::setNames(nm = names(arguments)), as.name)))
  compiled_pk[[key]] <- compiled_pk[[key]] %||% compile_model(call, character(), arguments, baseenv())
  arguments <- lapply(arguments, rep_len, n)
  replace(evaluate_model(compiled_pk[[key]], arguments, list(), n), Reduce(`|`, lapply(arguments, is.na)), NA)
}

#' Stop unless a named list of `arguments`, each with 1 or `n` numbers, describes doses and a body
#' @noRd
check_pk_arguments <- function(arguments, n) {
  for (label in names(arguments)) {
    value <- arguments[[label]]
    check_that(is.numeric(value) && (n == 0 || length(value) %in% c(1, n)), value, paste("1 or", n, "numbers"), label)
    allowed <- switch(label,
      time = list(TRUE),
      V1 = , V2 = , Km = list(value > 0, "positive"),
      n_doses = list(value == round(value) & value >= 0 & value <= 1e5, "whole numbers from 0 to 100000"),
      list(value >= 0, "zero or positive")
    )
    check_that(all(allowed[[1]], na.rm = TRUE), value[which(!allowed[[1]])[1]], allowed[[2]], label)
  }
  if (any(arguments$n_doses > 1 & arguments$interval == 0, na.rm = TRUE)) {
    refuse("Repeated doses need a positive {.arg interval}.")
  }
  if (!is.null(arguments[["ka"]]) && any(arguments$duration != 0, na.rm = TRUE)) {
    refuse("A dose is oral, with {.arg ka}, or an infusion, with {.arg duration}; not both.")
  }
}

compiled_pk <- new.env(parent = emptyenv())
