# The grids of emmeans.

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
  misc <- contrasts@misc
  is_transformed <- !is.null(c(misc$tran, misc$orig.tran)) &&
    !(misc$predict.type %||% "lp") %in% c("link", "lp", "linear")
  list(
    weights = weights[, kept, drop = FALSE],
    shift = grid[[".offset."]] %||% 0,
    scale = if (is_transformed) {
      if (rlang::is_string(misc$tran)) misc$tran else "link"
    }
  )
}

#' @export
grid_part.default <- function(model, fit, basis, grid, component) {
  beta <- fit$spec$beta
  kept <- !is.na(basis$bhat)
  # emmeans computes a term such as `I(x - mean(x))` again, from the rows of its grid.
  parts <- formula_parts(model, data_of_fit(fit))
  parts$expressions <- parts$expressions[!is_offset(names(parts$expressions))]
  spec <- replace(fit$spec, "offset", list(0 * fit$spec$offset))
  own <- if (sum(kept) == length(beta)) quietly(design_at(parts, spec, data_of_fit(fit), grid, integer())$x)
  rows <- which(is.finite(rowSums(own %||% matrix(0, 0, 0))))
  if (length(rows) > 0 && !is_close(basis$X[rows, kept], own[rows, ])) {
    basis$X[rows, kept] <- own[rows, ]
  }
  list(x = basis$X, values = function(estimates) estimates$beta, slopes = diag(length(beta)), is_mean = TRUE)
}

#' @export
grid_part.glmmTMB <- function(model, fit, basis, grid, component) {
  components <- c("cond", "zi", "disp", "response", "cmean")
  component <- components[pmatch(component %||% "cond", components)]
  if (component == "cond") {
    return(NextMethod())
  }
  coefficients <- tmb_coefficient_tables(model, fit$spec)
  part <- list(x = basis$X, is_mean = FALSE)
  if (component %in% c("zi", "disp")) {
    return(c(part, list(values = function(estimates) coefficients(estimates)[[component]])))
  }
  # The coefficients of the other two are the grid's own means, with no random effects.
  grid[model$modelInfo$grpVar] <- NA
  maps <- tmb_maps(model, fit$spec, list(newdata = grid, re.form = NA))
  if (is.null(maps) || startsWith(tmb_law(model), "truncated")) {
    refuse(
      "The means of this model are not available with {.code component = \"{component}\"}.",
      i = "Bootstrap {.code function(x) predict(x, newdata, type = 'response')}."
    )
  }
  kept <- !is.na(basis$bhat)
  part$values <- function(estimates) {
    means <- model$modelInfo$family$linkinv(maps$cond$offset + tcrossprod(maps$cond$x, estimates$beta))
    odds <- if (component == "response" && !is.null(maps$zi$x)) {
      exp(maps$zi$offset + tcrossprod(maps$zi$x, coefficients(estimates)$zi))
    }
    t(matrix(means / (1 + (odds %||% 0)), length(kept))[kept, , drop = FALSE])
  }
  eta <- maps$cond$offset + c(tcrossprod(maps$cond$x, fit$spec$beta))
  family <- model$modelInfo$family
  c(part, list(slopes = (maps$cond$x * family$mu.eta(eta) * basis$bhat / family$linkinv(eta))[kept, , drop = FALSE]))
}

#' A function of a table of estimates that gives the matrices of its `zi` and `disp` coefficients
#' @noRd
tmb_coefficient_tables <- function(model, spec) {
  sides_of <- tmb_submodel_coefficients(model, spec)
  sizes <- lengths(lapply(glmmTMB::fixef(model), stats::na.omit))
  function(estimates) {
    rows <- lapply(seq_along(estimates$sigma), function(b) sides_of(estimates$sigma[b], estimates$errors[b, ]))
    # The standard deviations of a predictor's random effects follow its coefficients.
    of_part <- function(part) do.call(rbind, lapply(rows, function(row) utils::head(row[[part]], sizes[[part]])))
    sapply(c("zi", "disp"), of_part, simplify = FALSE)
  }
}
