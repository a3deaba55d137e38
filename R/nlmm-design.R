# From the arguments of fit_nlmm() to a design.

#' The rows of `data` that the model can use. Says which it cannot.
#' @noRd
usable_rows <- function(model, data) {
  data <- with_variables(data, character(), emptyenv())
  formula <- model$formula
  absent <- setdiff(c(all.vars(formula[[2]]), unlist(lapply(model$covariates, all.vars))), names(data))
  if (length(absent) > 0) {
    refuse("{.arg data} has no column {.field {absent}}.")
  }
  used <- intersect(c(all.vars(formula), model$group, unlist(lapply(model$covariates, all.vars))), names(data))
  complete <- stats::complete.cases(data[used])
  if (!all(complete)) {
    cli::cli_inform("Left out {sum(!complete)} row{?s} with a missing {.field {names(Filter(anyNA, data[used]))}}.")
  }
  data <- data[complete, , drop = FALSE]
  predict_at <- function(shift) {
    phi <- lapply(transformed(model$start, model$transforms) + shift, rep, nrow(data))
    evaluate_model(compile_model(formula[[3]], model$transforms, data, environment(formula)), data, phi, nrow(data))
  }
  f <- predict_at(0)
  zero <- model$error %in% c("proportional", "exponential") & f %in% 0 & predict_at(0.3 / seq_along(model$start)) %in% 0
  y <- eval(formula[[2]], data, environment(formula))
  check_that(is.numeric(y) && length(y) == nrow(data), y, "one numeric column", "The response")
  unusable <- function(rows, problem, cure) {
    if (any(rows & !zero)) {
      refuse(
        paste0(
          problem,
          " in row {row.names(data)[which(rows & !zero)[1]]} of {.arg data} ({sum(rows & !zero)} in all)."
        ),
        i = cure
      )
    }
  }
  unusable(
    !is.finite(f),
    "At {.arg start}, the model is not finite",
    "Change {.arg start}, or guard the formula with {.fn ifelse}."
  )
  unusable(!is.finite(y), "The response is not finite", "Remove such rows.")
  unusable(
    model$error == "exponential" & y <= 0,
    "The response is not positive",
    "Exponential error needs its logarithm. Use another {.arg error}."
  )
  unusable(
    (model$error == "exponential" & f <= 0) | (model$error == "proportional" & f == 0),
    "At {.arg start}, the prediction is not positive",
    "Change {.arg start}."
  )
  if (any(zero)) {
    cli::cli_warn(c(
      "Left out {sum(zero)} row{?s} with a prediction of zero, where {model$error} error has no variance.",
      i = 'To use them, take {.code error = "combined"}.'
    ))
  }
  data[!zero, , drop = FALSE]
}

#' The design matrix of each parameter's covariates, without the intercept
#'
#' @param data A data frame, coded as the model's own data are.
#' @noRd
covariate_matrices <- function(model, data) {
  Map(
    function(formula, name) {
      own <- stats::model.frame(
        stats::update(formula, ~ . + 1),
        model$coding %||% model$data,
        drop.unused.levels = TRUE
      )
      terms <- attr(own, "terms")
      contrasts <- attr(stats::model.matrix(terms, own), "contrasts")
      frame <- stats::model.frame(terms, data, na.action = stats::na.pass, xlev = stats::.getXlevels(terms, own))
      x <- stats::model.matrix(terms, frame, contrasts)[, -1, drop = FALSE]
      `colnames<-`(x, sprintf("%s.%s", name, colnames(x)))
    },
    model$covariates,
    names(model$covariates)
  )
}

#' Each coefficient as Rust takes it: the parameters' intercepts, and then the effects of covariates
#' @noRd
nlmm_coefficients <- function(model, index) {
  parameters <- names(model$start)
  entry <- function(name, values, transform = "identity", held = FALSE) {
    list(parameter = match(name, parameters), values = as.vector(values), transform = transform, held = held)
  }
  matrices <- covariate_matrices(model, model$data)
  effects <- Map(
    function(x, name) {
      if (!all(is.finite(x)) || !is_constant_column(signif(x, 10), index)) {
        refuse(
          "The covariates of {.val {name}} vary within a subject, or are not finite.",
          i = "Put such a column in the formula itself."
        )
      }
      if (qr(cbind(1, scale(x, scale = FALSE)))$rank <= ncol(x)) {
        refuse("The covariates of {.val {name}} are constant or collinear.", i = "Remove one from {.arg covariates}.")
      }
      lapply(asplit(x, 2), entry, name = name)
    },
    matrices,
    names(matrices)
  )
  c(
    Map(entry, parameters, list(rep(1, length(index))), model$transforms, parameters %in% model$fixed),
    do.call(c, unname(effects))
  )
}

#' The design of a model, with its starting values for estimates
#' @noRd
starting_design <- function(model) {
  data <- model$data
  grouping <- factor(data[[model$group]])
  index <- as.integer(grouping)
  if (nlevels(grouping) < 2) {
    refuse("{.field {model$group}} must have at least two subjects with usable rows.")
  }
  env <- environment(model$formula)
  compiled <- compile_model(model$formula[[3]], model$transforms, data, env, index)
  coefficients <- nlmm_coefficients(model, index)
  random <- unlist(model$blocks)
  y <- as.double(eval(model$formula[[2]], data, env))
  if (all(y == y[1])) {
    refuse("The response is constant, so there is nothing to fit.")
  }
  # Wide starting variances let the first iterations roam.
  spread <- ifelse(model$transforms == "identity" & model$start != 0, abs(model$start), 1)
  spread[names(model$initial$sd)] <- pmax(2 * model$initial$sd, 0.01 * spread[names(model$initial$sd)])
  errors <- switch(model$error,
    constant = c(sigma_add = stats::sd(y)), proportional = c(sigma_prop = 1), exponential = c(sigma_add = 1),
    combined = c(sigma_add = 0.3 * stats::sd(y), sigma_prop = 0.5)
  )
  theta <- unlist(lapply(model$blocks, function(block) covariance_theta(diag(spread[block]^2, length(block)))))
  beta <- stats::setNames(c(model$start, numeric(length(coefficients) - length(model$start))), names(coefficients))
  known <- intersect(names(model$initial$beta), setdiff(names(beta), names(model$start)))
  beta[known] <- model$initial$beta[known]
  schedules <- saem_schedules(model, nlevels(grouping))
  check_size(
    8 * (length(compiled$program) + 20) * length(y) * ceiling(schedules$fit$units / nlevels(grouping)),
    "Lower {.arg chains}"
  )
  list(
    beta = as_row(beta),
    theta = as_row(unname(c(theta, errors))),
    sigma = 1,
    scaled = FALSE,
    style = "nlmm",
    terms = lay_out_terms(rep(model$group, length(model$blocks)), model$blocks, rep(1, length(model$blocks))),
    error_at = stats::setNames(length(theta) + seq_along(errors), names(errors)),
    y = y,
    offset = numeric(length(y)),
    weights = rep(1, length(y)),
    rows = attr(data, "row.names"),
    reml = FALSE,
    factors = list(list(
      name = model$group,
      levels = levels(grouping),
      index = index,
      z = matrix(0, length(y), 0),
      blocks = lengths(model$blocks),
      variables = stats::setNames(list(model$group), model$group)
    )),
    modes = list(numeric(length(random) * nlevels(grouping))),
    covariates = c(all.vars(model$formula), unlist(lapply(model$covariates, all.vars))),
    compiled = compiled,
    schedule = schedules$fit,
    nonlinear = list(
      program = compiled$program,
      columns = model_columns(compiled, data),
      coefficients = unname(coefficients),
      random = match(random, names(model$start)),
      error = model$error,
      refit = schedules$refit,
      draws = model$control$draws
    )
  )
}

#' @export
read_estimates.mixstrap_nlmm <- function(model) {
  check_format(model)
  model$design
}

#' @export
read_design.mixstrap_nlmm <- function(model) {
  read_estimates(model)
}

#' @export
model_data.mixstrap_nlmm <- function(model, given = NULL) {
  model$data
}
