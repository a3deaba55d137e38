# Checks of the calls of pk_linear() and pk_michaelis_menten() in a formula.

has_regimen <- function(formula) {
  any(c("pk_linear", "pk_michaelis_menten", "SSfol") %in% all.names(formula))
}

#' The arguments of each such call, with a value for each row of `data`
#'
#' @param model A list with the `formula` and the `transforms` of a model.
#' @param phi A list with each parameter's value in each row, on the transformed scale.
#' @param offsets A list of expressions, as from `parameter_offsets()`.
#' @noRd
dosing_arguments <- function(model, data, phi, offsets) {
  if (!has_regimen(model$formula) || has_system(model$formula)) {
    return(list())
  }
  formula <- model$formula
  builder <- build_model(
    formula[[3]],
    model$transforms,
    data,
    environment(formula),
    NULL,
    offsets,
    occasions = model$occasions
  )
  values <- function(register) evaluate_model(ending_at(builder, register), data, phi, nrow(data))
  lapply(builder$dosing, lapply, values)
}

#' Stop unless the arguments of each call hold still while its clock runs
#'
#' @param calls A list from `dosing_arguments()`.
#' @param subjects,rows Vectors: each row's subject, and its name.
#' @noRd
check_constant_dosing <- function(calls, subjects, rows) {
  for (arguments in calls) {
    # Before the dose, and without one, the arguments have no effect.
    active <- which(arguments$time > 0 & arguments$dose != 0 & arguments$n_doses > 0)
    # A single dose may differ from row to row, as the latest one does. `n_doses` may count the doses so far.
    single <- all(arguments$n_doses[active] == 1)
    for (name in setdiff(names(arguments), c("time", "n_doses", if (single) c("dose", "duration", "interval")))) {
      for (own in split(active, subjects[active])) {
        at <- own[first_change(arguments[[name]][own], arguments$time[own])]
        if (length(at) > 0) {
          refuse(
            "{.arg {name}} changes within subject {.val {as.character(subjects[at])}}, at row {rows[at]} of {.arg data}.
             The pharmacokinetic functions would apply its new value from time 0.",
            i = "For a change during a course of doses, use {.fn pk_events}. For separate occasions, start {.arg time}
                 again at each; or give each its own call, and choose with {.fn ifelse}."
          )
        }
      }
    }
  }
}

#' Where `values` first changes while `time` runs on; nowhere if each value belongs to an occasion with its own clock
#'
#' Occasions show in one of two ways. In the order of the rows, time goes back at each change and nowhere else. Or, in
#' any order, each value shares a time with another.
#' @noRd
first_change <- function(values, time) {
  occasion <- match(signif(values, 10), signif(values, 10))
  changes <- diff(occasion) != 0
  restarts <- all(diff(time)[changes] <= 0) && all(diff(time)[!changes] >= 0) && (length(time) == 2 || !all(changes))
  shares <- vapply(unique(occasion), function(one) sum(unique(time[occasion == one]) %in% time[occasion != one]), 1)
  sizes <- vapply(unique(occasion), function(one) length(unique(time[occasion == one])), 1)
  if (!any(changes) || restarts || all(shares >= pmin(sizes, 2))) {
    return(integer())
  }
  sorted <- order(time)
  sorted[which(diff(occasion[sorted]) != 0)[1] + 1]
}

#' Say so if a fit has absorption slower than elimination. Swapping the two rates gives the same curve.
#' @noRd
inform_of_flip_flop <- function(fit) {
  data <- with_marks(fit, observed_rows(fit))
  phi <- typical_parameters(replace(fit, "varying", list(NULL)), nrow(data), fitted_covariates(fit, data))
  calls <- dosing_arguments(fit, data, phi, parameter_offsets(fit, fit$data))
  rates <- lapply(Filter(function(call) !is.null(call$ka), calls), function(call) list(call$ka, call$CL / call$V1))
  if (length(calls) == 0) {
    # A formula that is written out is known only by the usual names of its parameters.
    typical <- stats::setNames(natural_parameters(fit, data, phi), tolower(names(fit$start)))
    volume <- Find(Negate(is.null), typical[c("v", "v1", "vc", "vd")])
    elimination <- Find(length, c(typical[c("ke", "kel", "k10", "k")], list(typical[["cl"]] / volume)))
    rates <- if (!is.null(typical[["ka"]]) && !is.null(elimination)) list(list(typical[["ka"]], elimination))
  }
  for (pair in lapply(rates, vapply, stats::median, 1)) {
    if (isTRUE(pair[1] < pair[2])) {
      return(cli::cli_inform(
        c(
          "Absorption is slower than elimination: ka is {signif(pair[1], 3)}, and CL / V is {signif(pair[2], 3)}.",
          i = "This may be the flip-flop solution, in which the two rates are swapped and V is too small. Unless the
               drug is absorbed slowly, give a {.arg start} with ka well above CL / V."
        ),
        class = "mixstrap_flip_flop"
      ))
    }
  }
}
