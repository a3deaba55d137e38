# Reading an mmrm fit. It has no random effects, and a cluster is a subject.

# The fixed effects of an mmrm fit are the coefficients that it has estimated.
#' @export
fixef.mmrm <- function(object, ...) {
  mmrm::component(object, "beta_est")
}

#' @export
read_estimates.mmrm <- function(model) {
  own <- visit_parameters(arm_covariances(model), visit_layout(model))
  criterion <- 2 * mmrm::component(model, "neg_log_lik")
  estimates <- new_estimates(fixef.mmrm(model), numeric(), list(), criterion, own$sigma, errors = own$errors)
  estimates$labels$variances <- NULL
  estimates
}

#' For each of the model's rows in the order of the user's data: its place there, among the `rows`; and its place among
#' mmrm's own, which are `sorted` by subject and visit
#' @noRd
mmrm_rows <- function(model) {
  parts <- model$formula_parts
  data <- as.data.frame(model$data)
  keys <- function(rows) vctrs::new_data_frame(lapply(rows[c(parts$subject_var, parts$visit_var)], as.character))
  formula <- parts$model_formula
  seen <- which(!is.na(eval(formula[[2]], data, environment(formula))))
  rows <- seen[vctrs::vec_match(keys(model$tmb_data$full_frame), keys(data[seen, , drop = FALSE]))]
  if (anyNA(rows) || anyDuplicated(rows) > 0) {
    refuse("The rows of {.arg model} cannot be told by subject and visit.", i = "Keep one row for each, and fit again.")
  }
  list(rows = sort(rows), sorted = order(rows))
}

#' @export
model_source.mmrm <- function(model, given = NULL) {
  formula <- model$formula_parts$full_formula
  data <- with_variables(as.data.frame(model$data), all.vars(formula), environment(formula))
  list(data = data, rows = mmrm_rows(model)$rows, chosen = seq_len(nrow(data)))
}

#' @export
model_data.mmrm <- function(model, given = NULL) {
  source <- model_source(model)
  data <- named_rows(source$data, source$rows)
  frame <- model$tmb_data$full_frame
  for (name in intersect(names(Filter(is.factor, frame)), names(data))) {
    data[[name]] <- factor(data[[name]], levels(frame[[name]]), ordered = is.ordered(frame[[name]]))
  }
  data
}

#' @export
omitted_rows.mmrm <- function(model) {
  left <- setdiff(seq_len(nrow(model$data)), mmrm_rows(model)$rows)
  if (length(left) > 0) structure(left, names = row.names(model$data)[left], class = "omit")
}

#' @export
read_spec.mmrm <- function(model, ...) {
  own <- model$tmb_data
  parts <- model$formula_parts
  sorted <- mmrm_rows(model)$sorted
  data <- model_data(model)
  subjects <- factor(data[[parts$subject_var]])
  x <- own$x_matrix[sorted, , drop = FALSE]
  attr(x, "assign") <- attr(own$x_matrix, "assign")
  factor <- list(
    name = parts$subject_var,
    levels = levels(subjects),
    index = as.integer(subjects),
    z = matrix(0, length(sorted), 0),
    blocks = integer(),
    variables = grouping_variables(parts$subject_var, data)
  )
  spec <- new_spec(
    read_estimates(model),
    fitter = "mmrm",
    y = as.double(own$y_vector[sorted]),
    rows = attr(data, "row.names"),
    factors = list(factor),
    modes = list(matrix(0, 0, nlevels(subjects))),
    x = x,
    weights = as.double(own$weights_vector[sorted]),
    covariates = unique(c(all.vars(parts$model_formula), parts$visit_var, parts$group_var)),
    reml = model$reml
  )
  arm <- rep(as.integer(own$subject_groups), own$subject_n_visits)[sorted]
  spec$structure <- visit_structure(visit_layout(model), factor$index, arm, own$coordinates[sorted, , drop = FALSE])
  reason <- tryCatch(criterion_obstacle(spec), mixstrap_invalid = function(e) e$reason)
  if (!is.null(reason)) {
    refuse(
      "This {.fn mmrm} fit cannot be read, because {reason}.",
      i = "Check that it has converged, and that each arm has every visit."
    )
  }
  with_class(spec, model, "mmrm")
}

#' @export
fitted_response.mmrm <- function(model) {
  as.double(model$tmb_data$y_vector[mmrm_rows(model)$sorted])
}

#' @export
model_formula.mmrm <- function(model) {
  model$formula_parts$model_formula
}

#' @export
formula_label.mmrm <- function(model) {
  parts <- model$formula_parts
  groups <- paste(c(parts$group_var, parts$subject_var), collapse = " / ")
  sprintf("%s + %s(%s | %s)", deparse1(model_formula(model)), parts$cov_type, toString(parts$visit_var), groups)
}

#' @export
row_count.mmrm <- function(model) {
  mmrm::component(model, "n_obs")
}

#' @export
parameter_count.mmrm <- function(model) {
  length(fixef.mmrm(model)) + mmrm::component(model, "n_theta")
}

#' @export
standard_errors.mmrm <- function(model) {
  sqrt(diag(model$beta_vcov))
}

#' @export
fixed_covariance.mmrm <- function(model) {
  stats::vcov(model, complete = FALSE)
}

#' @export
coefficient_table.mmrm <- function(model) {
  stats::coef(summary(model))[names(fixef.mmrm(model)), , drop = FALSE]
}

#' @export
formula_parts.mmrm <- function(model, data, ...) {
  frame <- model$tmb_data$full_frame
  expressions <- variables_of(attr(frame, "terms"), "predvars")
  list(
    frame = as.list(take_rows(frame, mmrm_rows(model)$sorted)),
    # mmrm() ignores an offset.
    expressions = expressions[!is_offset(names(expressions))],
    fixed = stats::delete.response(stats::terms(model_formula(model))),
    random = list(),
    contrasts = mmrm::component(model, "contrasts")
  )
}

#' @export
new_error_law.mmrm <- function(model, fit, rows) {
  parts <- model$formula_parts
  layout <- visit_layout(model)
  is_spatial <- layout$form == "spatial"
  check_has(rows, c(parts$visit_var, parts$group_var))
  arm <- if (is.null(layout$arms)) rep(1, nrow(rows)) else match_values(rows[[parts$group_var]], layout$arms)
  visit <- if (is_spatial) 1 else match_values(rows[[parts$visit_var]], layout$visits)
  if (anyNA(c(arm, visit))) {
    refuse("{.arg newdata} has a visit or an arm that the model has not seen.", i = "Its variance is not known.")
  }
  arms <- arm_parameters(fit$spec$sigma, c(fit$spec$errors), layout)
  of_subject <- function(new) {
    own <- arms[[arm[new[1]]]]$coefficients
    correlation <- if (is_spatial) {
      exp(-as.matrix(stats::dist(rows[new, parts$visit_var])) / own)
    } else {
      visit_correlations(own, layout)[visit[new], visit[new], drop = FALSE]
    }
    list(own = integer(), new = new, correlation = correlation)
  }
  subjects <- vctrs::vec_group_loc(rows[intersect(c(parts$subject_var, parts$group_var), names(rows))])$loc
  before <- length(arms) * length(layout$labels)
  list(
    sd = function(errors, means) c(1, errors[seq_along(errors) > before])[visit_strata(layout, arm, visit)],
    pool = as.double(stats::residuals(model, type = "normalized")),
    series = function(continues) lapply(subjects, of_subject)
  )
}
