# A nonlinear fit of nlme, as the arguments of fit_nlmm().

#' @export
nlmm_arguments.nlme <- function(model, call, caller) {
  struct <- model$modelStruct
  if (length(struct$reStruct) != 1) {
    refuse("The {.fn nlme} fit has {length(struct$reStruct)} grouping factors, and {.fn fit_nlmm} takes one.")
  }
  formula <- stats::as.formula(
    model[["formula"]] %||%
      quietly(eval(model$call$model, caller)) %||%
      refuse("The formula of the {.fn nlme} fit cannot be found.")
  )
  data <- quietly(rows_named(
    with_variables(eval(model$call$data, caller), character(), caller),
    rownames(model$fitted)
  ))
  if (is.null(data) && is.null(call$data)) {
    refuse("The data of the {.fn nlme} fit cannot be found.", i = "Give them as {.arg data}.")
  }
  parameters <- names(model$plist)
  plain <- function(names) sub("\\.\\(Intercept\\)$", "", names)
  beta <- stats::setNames(model$coefficients$fixed, plain(names(model$coefficients$fixed)))
  blocks <- lapply(independent_blocks(struct$reStruct[[1]]), function(block) {
    `colnames<-`(block, plain(colnames(block)))
  })
  sd <- model$sigma * sqrt(unlist(lapply(blocks, function(block) stats::setNames(diag(block), colnames(block)))))
  if (!all(parameters %in% names(beta)) || !all(names(sd) %in% parameters)) {
    refuse("In the {.fn nlme} fit, each parameter must have an intercept, and only intercepts may be random.")
  }
  lost <- c(
    if (!is.null(struct$varStruct) && is.null(call$error)) "variance function",
    if (!is.null(struct$corStruct)) "correlation structure",
    if (inherits(struct$reStruct[[1]], c("pdIdent", "pdCompSymm"))) "equality of variances"
  )
  if (length(lost) > 0) {
    refuse(
      "{.fn fit_nlmm} cannot carry over the {lost} of the {.fn nlme} fit.",
      i = "Choose {.arg error} in place of a variance function. For anything else, give {.fn fit_nlmm} the formula."
    )
  }
  same_scale <- is.null(call$transform)
  list(
    formula = formula,
    data = data,
    group = names(struct$reStruct),
    random = names(sd),
    start = structure(beta[parameters], initial = if (same_scale) list(sd = sd, beta = beta)),
    correlated = lapply(blocks, colnames),
    transform = "identity",
    covariates = nlme_covariates(eval(model$call$fixed, caller))
  )
}

#' From nlme's `fixed`, such as `list(a + b ~ 1, c ~ x)`, to a formula for each parameter that has covariates
#' @noRd
nlme_covariates <- function(fixed) {
  formulas <- Filter(function(formula) length(all.vars(formula[[3]])) > 0, if (is.list(fixed)) fixed else list(fixed))
  do.call(
    c,
    lapply(unname(formulas), function(formula) {
      lapply(stats::setNames(nm = all.vars(formula[[2]])), function(name) formula[-2])
    })
  )
}
