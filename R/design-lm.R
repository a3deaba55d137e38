#' An lm or glm fit as a mixed model whose one random effect is multiplied by zero
#'
#' @param model An `lm` or `glm` fit.
#' @param like The design of a mixed model on the same rows, which lends its outermost factor.
#' @noRd
fixed_design <- function(model, like) {
  frame <- stats::model.frame(model)
  n <- nrow(frame)
  generalised <- inherits(model, "glm") && (model$family$family != "gaussian" || model$family$link != "identity")
  beta <- stats::na.omit(stats::coef(model))
  weights <- as.vector(model[["prior.weights"]] %||% stats::model.weights(frame) %||% rep(1, n))
  factor <- like$factors[[1]]
  factor[c("z", "blocks")] <- list(matrix(0, n, 1), 1)
  design <- list(
    beta = as_row(beta),
    theta = as_row(0),
    criterion = -2 * as.vector(stats::logLik(model)),
    sigma = if (generalised) 1 else sqrt(stats::deviance(model) / n),
    scaled = !generalised,
    style = "lme4",
    terms = lay_out_terms(factor$name, list(""), 1),
    rows = attr(frame, "row.names"),
    y = as.double(if (generalised) model$y else stats::model.response(frame)),
    x = stats::model.matrix(model)[, names(beta), drop = FALSE],
    offset = frame_offset(frame),
    weights = weights,
    factors = list(factor),
    modes = list(numeric(length(factor$levels))),
    reml = FALSE
  )
  if (generalised) with_family(design, model$family, 1, rep(1, n)) else design
}

#' @export
model_data.lm <- function(model, given = NULL) {
  stats::model.frame(model)
}
