# Placing a fit_nlmm() fit at given estimates.

#' @export
rebuilder.mixstrap_nlmm <- function(model, fit) {
  data_of <- replicate_data(fit)
  function(design) {
    rows <- design$drawn
    if (!is.null(rows)) {
      design$nonlinear$columns <- lapply(design$nonlinear$columns, `[`, rows)
      design$nonlinear$coefficients <- lapply(design$nonlinear$coefficients, function(one) {
        replace(one, "values", list(one$values[rows]))
      })
    }
    model$coding <- model$coding %||% model$data
    data <- data_of(design)
    model$call$data <- deferred(data)
    model[c("data", "trace")] <- list(data, NULL)
    model$design <- design[setdiff(names(design), c("drawn", "responded"))]
    model
  }
}

#' @export
own_detail.mixstrap_nlmm <- function(model, design) {
  design$detail
}
