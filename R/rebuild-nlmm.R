# Placing a fit_nlmm() fit at given estimates.

#' @export
rebuilder.mixstrap_nlmm <- function(model, data_of) {
  function(design) {
    rows <- design$drawn
    if (!is.null(rows)) {
      design$nonlinear$columns <- lapply(design$nonlinear$columns, `[`, rows)
      design$nonlinear$coefficients <- lapply(design$nonlinear$coefficients, function(one) {
        replace(one, "values", list(one$values[rows]))
      })
    }
    model$coding <- model$coding %||% model$data
    model[c("data", "call", "trace")] <- list(data_of(design), replicate_call(model$call, data_of, design), NULL)
    model$design <- design[setdiff(names(design), c("drawn", "responded"))]
    model
  }
}
