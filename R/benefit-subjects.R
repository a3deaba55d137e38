# The patients of a model, and their designs at chosen times.

#' Check a model and the arguments that all benefit functions share
#'
#' @return A list: `spec`, `at`, the `subjects`' first rows of data, their `labels`, and a function `scenario` of a
#'   time that gives what Rust needs.
#' @noRd
benefit_setting <- function(model, target, time, at, direction) {
  model <- as_fit(model)
  spec <- read_predictions(model)
  check_benefit_model(spec)
  check_number(target)
  check_string(time)
  direction <- check_choice(direction, c("below", "above"))
  data <- model_data(model)
  parts <- formula_parts(model, data)
  variables <- predictor_variables(parts, data)
  if (!time %in% variables) {
    refuse(
      "{.arg time} is {.val {time}}, which is not a predictor in the model, or not in its data.",
      i = if (length(variables) > 0) "Its predictors are {.val {variables}}."
    )
  }
  if (!is.numeric(data[[time]])) {
    refuse("The column that {.arg time} names, {.field {time}}, must be numeric.")
  }
  at <- at %||% max(data[[time]])
  check_that(is_numbers(at), at, "one or more times")
  grouping <- spec$factors[[1]]
  subjects <- take_rows(data, match(seq_along(grouping$levels), grouping$index))
  varying <- Filter(function(name) !is_constant_column(data[[name]], grouping$index), setdiff(variables, time))
  scenario <- function(when) {
    newdata <- replace(subjects, time, when)
    for (name in varying) {
      # A column that is a function of time alone is known at any time that was observed.
      if (!is_constant_column(data[[name]], data[[time]]) || !when %in% data[[time]]) {
        refuse(
          "{.field {name}} varies within a patient, so its value at {time} = {when} is unknown.",
          i = "Use only baseline covariates, and write any function of time in the formula, as {.code I({time}^2)}."
        )
      }
      newdata[name] <- take_rows(data[name], rep(match(when, data[[time]]), nrow(subjects)))
    }
    new <- design_at(parts, spec, data, newdata)
    if (!all(is.finite(unlist(new)))) {
      refuse("The model is not defined at {time} = {when}.", i = "Choose another {.arg at} or {.arg baseline}.")
    }
    list(
      x = t(new$x),
      z = t(new$z),
      target = target - as.vector(new$offset),
      sign = if (direction == "below") 1 else -1,
      blocks = grouping$blocks
    )
  }
  list(
    spec = spec,
    at = as.double(at),
    subjects = subjects,
    labels = grouping$levels,
    scenario = scenario,
    data = data,
    covariates = setdiff(variables, c(time, varying)),
    earliest = min(data[[time]]),
    factor_variables = lapply(
      Filter(function(e) rlang::is_call(e, c("factor", "as.factor")), parts$expressions),
      all.vars
    )
  )
}

check_benefit_model <- function(spec) {
  if (is_nonlinear(spec)) {
    refuse("Benefits need a linear model, and {.arg model} is a nonlinear one.")
  }
  if (is_generalised(spec) || length(unique(spec$y)) <= 2) {
    refuse(
      "Benefits need a continuous response with normal errors, and that of {.arg model} is binary or generalised.",
      i = "Fit the underlying score with {.fn lmer} or {.fn lme}."
    )
  }
  check_one_factor(spec)
  if (any(abs(spec$weights - 1) > 1e-8) || length(spec$structure$spreads) > 0) {
    refuse(
      "Benefits need one error variance for all visits, and {.arg model} has weights.",
      i = "Refit it without them."
    )
  }
}

#' Each subject's `z`, `mu` and `gamma` at one time
#' @noRd
probits_at <- function(setting, when) {
  rust_probits(setting$scenario(when), engine_model(setting$spec))
}

#' The subjects of each group, as a named list
#'
#' @param by A character vector of columns, or `NULL` for the categorical and binary covariates.
#' @noRd
benefit_groups <- function(setting, by) {
  subjects <- setting$subjects
  categorical <- function(column) !is.matrix(column) && (!is.numeric(column) || length(unique(column)) <= 2)
  as_factors <- Filter(function(name) any(vapply(setting$factor_variables, identical, NA, name)), setting$covariates)
  by <- by %||% union(Filter(function(name) categorical(subjects[[name]]), setting$covariates), as_factors)
  check_that(is.character(by) && all(by %in% names(subjects)), by, "names of columns of the model's data")
  for (name in by) {
    if (anyNA(setting$data[[name]]) || !is_constant_column(setting$data[[name]], setting$spec$factors[[1]]$index)) {
      refuse("{.arg by} names {.field {name}}, which is missing or varies within a patient.")
    }
  }
  if (length(by) == 0) {
    return(list(all = seq_len(nrow(subjects))))
  }
  labelled <- lapply(by, function(name) {
    column <- factor(subjects[[name]])
    `levels<-`(column, paste(name, "=", levels(column)))
  })
  split(seq_len(nrow(subjects)), interaction(labelled, drop = TRUE, sep = ", ", lex.order = TRUE))
}

#' Warn unless 95% of the patients have a baseline severity above 0.9, which is Wang's rule
#' @noRd
warn_unless_severe <- function(severity, cure = NULL) {
  if (mean(severity > 0.9) < 0.95) {
    cli::cli_warn(
      c(
        "Only {round(100 * mean(severity > 0.9))}% of the patients are severely ill at baseline (severity above 0.9),
         and the theory assumes that nearly all are.",
        i = cure %||% "Check {.arg target} and {.arg direction}."
      ),
      class = "mixstrap_not_severe"
    )
  }
}

#' For functions without a `baseline`, which is then the earliest time
#' @noRd
check_severity <- function(setting) {
  warn_unless_severe(stats::pnorm(-probits_at(setting, setting$earliest)$z))
}

inform_if_constant <- function(gamma) {
  if (all(gamma < 1e-4)) {
    cli::cli_inform(
      "The random effects have zero variance at this time, so patients with the same covariates have the same benefit.",
      class = "mixstrap_zero_variance"
    )
  }
}
