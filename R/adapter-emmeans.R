# Reading the grids of emmeans.

#' @export
read_contrasts.emmGrid <- function(contrasts, beta) {
  # It keeps a place for each column that the fitter dropped.
  kept <- !is.na(contrasts@bhat)
  if (sum(kept) != length(beta) || !is_close(contrasts@bhat[kept], beta)) {
    refuse(
      "{.arg contrasts} is not a grid of linear combinations of this model's fixed effects.",
      i = "Make it from {.arg model} itself, without {.fn regrid}."
    )
  }
  shown <- contrasts@misc$display %||% TRUE
  grid <- contrasts@grid[shown, , drop = FALSE]
  weights <- contrasts@linfct[shown, , drop = FALSE]
  variables <- setdiff(names(grid), c(".wgt.", ".offset."))
  labelled <- lapply(variables, function(name) {
    if (name == "contrast") as.character(grid[[name]]) else paste(name, "=", grid[[name]])
  })
  rownames(weights) <- do.call(paste, c(labelled, sep = ", "))
  blind <- if (!all(kept)) rowSums((weights %*% contrasts@nbasis)^2) > 1e-8 * rowSums(weights^2)
  if (any(blind)) {
    refuse("In {.arg contrasts}, {.val {rownames(weights)[blind]}} cannot be estimated.", i = "Leave such rows out.")
  }
  list(weights = weights[, kept, drop = FALSE], shift = grid[[".offset."]] %||% 0)
}
