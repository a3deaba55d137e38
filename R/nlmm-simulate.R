#' Compartments under a table of doses
#'
#' `pk_events()` stands in the formula of [fit_nlmm()] or of `simulate_events()`. It is the concentration in the central
#' compartment of a linear model, after all the doses in a table of events. `simulate_events()` gives the predictions of
#' such a formula, or of differential equations, with no fit.
#'
#' `pk_events()` has one, two or three compartments, behind a depot if `ka` is given. They are numbered as in NONMEM,
#' and are named `"depot"`, `"central"`, and for `V2` and `V3`, `"peripheral"` and `"peripheral2"`. The solution is in
#' closed form, also where rate constants coincide, and takes a time in proportion to the number of events.
#'
#' `lag`, `bioavailability`, `duration` and `rate` apply to every dose, with their values in the dose's row. For oral
#' doses alone, write `bioavailability = ifelse(CMT == 1, F1, 1)`.
#'
#' @section The table:
#' Each row is an event of one subject. These columns are read in any letter case, with the meanings that NONMEM gives
#' them. Only `TIME` and `AMT` are needed. A `"."` is missing, which counts as 0 in `AMT` and in the codes.
#'
#' | column | meaning |
#' | --- | --- |
#' | `TIME` | It must not run backwards within a subject, except at a reset. It may have clock times; see below. |
#' | `AMT` | The amount of a dose. |
#' | `EVID` | 0 is an observation, 1 a dose, 2 any other event, 3 a reset, and 4 a reset and a dose. |
#' | `MDV` | 1 if the row's response is to be ignored. |
#' | `CMT` | The compartment of a dose, by number or by name; by default the first. |
#' | `ADM`, `ADMID` | The same, for a dose that has no `CMT`. A message says how its numbers are read. |
#' | `RATE` | 0 for a bolus, or the rate of an infusion; -1 if the formula gives that `rate`, and -2 its `duration`. |
#' | `DUR`, `TINF` | The length of an infusion that has no `RATE`. |
#' | `DVID`, `YTYPE`, `OBSID` | The endpoint of an observation, if there are several; see [fit_nlmm()]. |
#' | `SS` | 1 if the dose ends an endless series, which replaces what is there; 2 if that series adds to it. |
#' | `II`, `ADDL` | The time between doses, and how many more doses follow. |
#' | `CENS` | 1 if the true value is below the response, and -1 if it is above. |
#' | `LIMIT` | The other end of the interval in which a censored value lies. |
#' | `LLOQ`, `ULOQ` | The lower and upper limits of quantification, if rows differ in them; see [fit_nlmm()]. |
#'
#' * Without `EVID`, a row with an amount or with `SS` is a dose, and any other is an observation.
#' * All rows with one id are one subject, wherever they stand. NONMEM starts a subject whenever the id changes.
#' * Rows at one time apply in their order. An additional or lagged dose comes after all the rows at its time, so an
#'   observation there is a trough.
#' * A reset, or `SS = 1`, also cancels the doses that are under way or still to come.
#' * Bioavailability lengthens an infusion of a given rate, and quickens one of a given duration.
#' * An additional dose has the amount, the codes and the lag of its row. Its bioavailability and duration are computed
#'   at its own `TIME`, with the other columns from the first row after that time, as in NONMEM. The exception is a
#'   column that has values only in dose rows, which keeps that of the dose's row. There is a warning where that
#'   matters.
#' * `SS` with a `RATE`, but no `AMT` or `II`, is an endless infusion that stops at its row.
#' * A column that changes within a subject holds over the interval that ends at its row. A gap in a column is filled,
#'   with a message, only if the subject has just one value of it.
#' * The formula alone says what is predicted: the `CMT` of an observation does not choose a compartment.
#' * If the formula uses `DUR`, `ADM` or `LIMIT`, it is only a covariate, unless `events` names it too.
#' * `ADDL` may give a subject at most 100,000 doses, which is the option `mixstrap.max_doses`.
#' * Predictions are for the observations. In a table that has none, they are for the rows with `EVID = 2` or `MDV = 1`.
#'
#' @section Dates and clock times:
#' `TIME` may hold clock times such as `8:30`, dates with them such as `2024-03-31 08:30`, or R's date-times. The day
#' may also be in a column of its own, as a number or a date. `DATE` has the month first, `DAT1` the day, and `DAT2` the
#' year; `DAT3` has year, day and month. All become the *hours* since the subject's first row. Text has no summer time.
#'
#' A `DATE` whose values can only be in another order is read in that. Where two orders fit, there is a warning, until
#' `events` names the column, as in `c(dat1 = "DATE")`. Beside a numeric `TIME` that may already be the time since the
#' start, dates are not read until they are named so.
#'
#' @section Columns that are not read:
#' These have a meaning in NONMEM, Monolix or nlmixr2. One that would change the result, and that the formula does not
#' use, gets a warning. To confirm that it means something else, set it to `NA` in `events`, as in `c(blq = NA)`.
#'
#' | column | in its place |
#' | --- | --- |
#' | `C`, which marks comments; `IGNORE` | Remove the rows. |
#' | `BLQ`, `BQL`, `BLOQ`, `ALQ` | Use `CENS`. |
#' | `PCMT`, `L2`, `CONT`, `REPL_` | There is nothing. |
#'
#' @section Differential equations:
#' In a `{ }` block, `d(x) <- ...` gives the rate of change of the amount `x`, and the last line is the prediction.
#' Compartments are numbered in the order of their equations, after those of any `pk_events()`, which an equation may
#' use. The block may also set `initial(x)`, `lag(x)`, `bioavailability(x)`, `duration(x)` and `rate(x)`. An initial
#' amount holds at a subject's first row, and after a reset. In an equation the column of times runs on between the
#' rows, and so does `t`, unless that names something else.
#'
#' Linear equations are solved exactly, and so is the linear part of a system, such as the drug that drives an effect.
#' That covers compartments that exchange a drug or pass it on, chains of equal rates, and constant inflows. It does not
#' cover a loop, such as recycling through the bile; coefficients that depend on time; an amount that another equation
#' compares with a threshold; or rates that are very close but not equal.
#'
#' For the rest, the solver is the Runge-Kutta method of Dormand and Prince, and the Rosenbrock method RODAS where the
#' system is stiff. Its relative tolerance is 1e-5 in a fit, and 1e-8 in a prediction. Between two events it may take
#' 18,000 steps in a fit, and 60,000 in a prediction. A fit rejects parameters on which it fails.
#'
#' An input may depend on time, as `ifelse(t > 10 & t < 12, 100, 0)` does. The solver stops at each of its jumps and
#' kinks, and near each narrow peak, and also finds where a comparison with an amount changes.
#'
#' A steady state is that of all the compartments, so one that only fills, such as an area under the curve, has none.
#' `SS = 2` adds two solutions, which is exact only for linear equations.
#'
#' @param V1,CL Expressions: the central volume and the clearance.
#' @param V2,Q,V3,Q3 Expressions, or `NULL`: the volume of each peripheral compartment, and its clearance to the central
#'   one.
#' @param ka An expression, the rate constant of absorption; or `NULL` for no depot.
#' @param lag,bioavailability,duration,rate Expressions: the delay of a dose, the share of it that arrives, the length
#'   of an infusion whose `RATE` is -2, and the rate of one whose `RATE` is -1.
#' @param formula A formula. Any response is ignored.
#' @param data A data frame: the table of events.
#' @param group A string: the column that names the subject.
#' @param parameters A named numeric vector or list, on the natural scale. Or a data frame with a row for each subject,
#'   named by the column `group` or by its row names. The formula must use each of them.
#' @inheritParams fit_nlmm
#' @return `simulate_events()` returns a numeric vector: the prediction at each observation, in the order of the rows.
#' @references Beal SL, Sheiner LB, Boeckmann AJ. *NONMEM Users Guide, Part VI: PREDPP*.
#'
#'   Hairer E, Wanner G (1996). *Solving Ordinary Differential Equations II*. Springer.
#' @examples
#' # 100 mg by mouth every 12 hours, for three days
#' course <- data.frame(ID = 1, TIME = c(0, 2, 12, 72), AMT = c(100, 0, 0, 0), II = 12, ADDL = 5)
#' simulate_events(~ pk_events(V, CL, ka = ka), course, "ID", c(V = 30, CL = 3, ka = 1.5))
#'
#' saturable <- ~ {
#'   d(depot) <- -ka * depot
#'   d(central) <- ka * depot - Vmax * central / (Km * V + central)
#'   central / V
#' }
#' simulate_events(saturable, course, "ID", c(V = 30, Vmax = 12, Km = 2, ka = 1.5))
#' @export
pk_events <- function(
  V1,
  CL,
  V2 = NULL,
  Q = NULL,
  V3 = NULL,
  Q3 = NULL,
  ka = NULL,
  lag = 0,
  bioavailability = 1,
  duration = NULL,
  rate = NULL
) {
  refuse(
    "{.fn pk_events} works only in a formula, as it needs a table of doses.",
    i = "Use it in {.code fit_nlmm(events = TRUE)}, or in {.fn simulate_events}."
  )
}

#' @rdname pk_events
#' @export
simulate_events <- function(formula, data, group, parameters, events = TRUE) {
  check_that(rlang::is_formula(formula), formula, "a formula")
  check_that(is.data.frame(data), data, "a data frame")
  check_group(group, data)
  check_that(!isFALSE(events), events, "{.code TRUE}, or the names of columns")
  data <- without_blank_rows(as.data.frame(data))
  values <- subject_values(if (!missing(parameters)) parameters, data[[group]], group)
  unused <- setdiff(names(values), all.vars(formula[[length(formula)]]))
  if (length(unused) > 0) {
    refuse(
      "{.arg parameters} has {.val {unused}}, which the formula does not use.",
      i = "Check the spelling, or leave such names out. Write the effect of a covariate into the formula."
    )
  }
  check_unshared(names(values), names(data), "parameters")
  transforms <- vapply(values, function(...) "identity", "")
  model <- list(formula = formula, group = group, transforms = transforms, events = check_events(events, data))
  table <- with_predicted_rows(read_events(data, model))
  observed <- which(table$records$observes)
  table$data <- with_marks(model, table$data, observed)
  compiled <- compile_formula(model, table$data, table$columns$time)
  table <- checked_table(table, compiled, observed)
  check_duration_used(table, compiled)
  warn_of_unread(model, table, compiled, observed)
  predictions <- evaluate_events(compiled, table, observed, values)
  check_rows(
    !is.finite(predictions),
    table$data[observed, , drop = FALSE],
    "The model is not finite",
    paste("Check {.arg parameters}.", failure_causes(formula))
  )
  predictions
}

#' A list of each of the `parameters` of `simulate_events()`, with a value for each of the rows whose subjects are `ids`
#' @noRd
subject_values <- function(parameters, ids, group) {
  rows <- rep(1, length(ids))
  if (is.data.frame(parameters)) {
    labels <- parameters[[group]] %||% row.names(parameters)
    is_common <- nrow(parameters) == 1 && !group %in% names(parameters)
    rows <- if (is_common) rows else match(as.character(ids), as.character(labels))
    if (anyNA(rows) || anyDuplicated(labels) > 0) {
      refuse(
        "{.arg parameters} must have one row for each subject, and has none or several for
         {.val {as.character(c(ids[is.na(rows)], labels[duplicated(labels)])[1])}}.",
        i = "Name its rows by the subjects, or give it the column {.field {group}}."
      )
    }
    parameters <- parameters[names(parameters) != group]
  }
  ok <- all(vapply(parameters, is_numbers, NA), lengths(parameters) == 1 | is.data.frame(parameters)) &&
    (length(parameters) == 0 || rlang::is_dictionaryish(parameters)) &&
    length(parameters) <= 60
  check_that(ok, parameters, "at most 60 finite numbers, each with its own name; or a data frame of them")
  lapply(parameters, `[`, rows)
}
