# The grids of emmeans.

#' @export
read_contrasts.emmGrid <- function(contrasts, beta, model) {
  if (inherits(model, "clmm")) {
    contrasts <- without_thresholds(contrasts, model)
  }
  read <- if (is_grid_of(contrasts, beta)) grid_cells(contrasts) else regridded_cells(contrasts, beta, model)
  misc <- contrasts@misc
  if (is.null(misc$tran) || (misc$predict.type %||% "lp") %in% c("link", "lp", "linear")) {
    return(read)
  }
  carried <- misc[intersect(names(misc), c("tran", "tran2", "tran.mult", "tran.offset", "bias.adjust", "sigma"))]
  show <- function(values) {
    known <- pmin(pmax(replace(values, is.na(values), 0), -1e100), 1e100)
    grid <- emmeans::emmobj(known, diag(0, length(known)), list(value = seq_along(known)), df = Inf)
    grid@misc[names(carried)] <- carried
    replace(as.vector(stats::predict(grid, type = "response")), is.na(values), NA)
  }
  c(read, list(show = show))
}

#' A `grid` of an ordinal `model` with only the fixed effects, which must be all that it depends on
#' @noRd
without_thresholds <- function(grid, model) {
  at <- seq_along(model$alpha)
  if (!is_close(grid@bhat[at], model$alpha) || any(abs(grid@linfct[, at]) > 1e-8)) {
    refuse(
      "{.arg contrasts} depends on the model's thresholds.",
      i = "Give differences on the latent scale, or write it as the {.arg .f} of {.fn bootstrap_confint}."
    )
  }
  grid@bhat <- grid@bhat[-at]
  grid@linfct <- grid@linfct[, -at, drop = FALSE]
  grid
}

#' Whether the coefficients of a `grid` are `beta`. It keeps a place for each column that the fitter dropped.
#' @noRd
is_grid_of <- function(grid, beta) {
  sum(!is.na(grid@bhat)) == length(beta) && is_close(grid@bhat[!is.na(grid@bhat)], beta)
}

#' The `weights` and the `shift` of the rows that a grid shows, with its labels
#' @noRd
grid_cells <- function(contrasts) {
  kept <- !is.na(contrasts@bhat)
  shown <- contrasts@misc$display %||% TRUE
  grid <- contrasts@grid[shown, , drop = FALSE]
  weights <- contrasts@linfct[shown, , drop = FALSE]
  variables <- setdiff(names(grid), c(".wgt.", ".offset."))
  words <- if (identical(contrasts@misc$predict.type, "response")) {
    summary(contrasts, infer = FALSE, by = NULL)
  } else {
    grid
  }
  labelled <- lapply(variables, function(name) {
    if (name == "contrast") as.character(words[[name]]) else paste(name, "=", grid[[name]])
  })
  rownames(weights) <- do.call(paste, c(labelled, sep = ", "))
  blind <- if (!all(kept)) rowSums((weights %*% contrasts@nbasis)^2) > 1e-8 * rowSums(weights^2)
  if (any(blind)) {
    refuse("In {.arg contrasts}, {.val {rownames(weights)[blind]}} cannot be estimated.", i = "Leave such rows out.")
  }
  list(weights = weights[, kept, drop = FALSE], shift = grid[[".offset."]] %||% 0)
}

#' What `read_contrasts()` gives for a grid that has been through `regrid()`
#'
#' Its coefficients are the means of an earlier grid, or their logarithms, and it has forgotten that grid. So the likely
#' ones are made again: that of its own variables, and the whole reference grid. One must give those very coefficients.
#' @noRd
regridded_cells <- function(contrasts, beta, model) {
  earlier <- contrasts@misc$orig.grid %||% contrasts@grid
  at <- lapply(earlier[setdiff(names(earlier), c(".wgt.", ".offset.", "contrast"))], function(x) as.vector(unique(x)))
  whole <- quietly(suppressMessages(emmeans::ref_grid(model, at = at, mode = "asymptotic")))
  averaged <- function(weights) quietly(suppressMessages(emmeans::emmeans(whole, names(at), weights = weights)))
  link <- quietly(stats::make.link(whole@misc$tran %||% "identity"))
  curves <- list(
    list(mean = link$linkinv, slope = link$mu.eta),
    list(mean = function(eta) log(link$linkinv(eta)), slope = function(eta) link$mu.eta(eta) / link$linkinv(eta))
  )
  is_bhat <- function(means) length(means) > 0 && !anyNA(c(means, contrasts@bhat)) && is_close(means, contrasts@bhat)
  for (grid in if (!is.null(link) && is_grid_of(whole, beta)) c(whole, lapply(c("equal", "proportional"), averaged))) {
    cells <- quietly(grid_cells(grid))
    for (curve in if (NROW(cells$weights) == length(contrasts@bhat)) curves) {
      means <- quietly(curve$mean(c(cells$shift + cells$weights %*% beta)))
      if (is_bhat(means)) {
        return(combined_cells(cells, curve, grid_cells(contrasts)))
      }
    }
  }
  refuse_grid()
}

#' Some `cells`, with the `curve` of their means and the combinations of those that a grid's `own` cells are
#' @noRd
combined_cells <- function(cells, curve, own) {
  if (any(own$shift != 0)) {
    refuse_grid()
  }
  c(cells, list(curve = c(curve, list(combine = own$weights))))
}

refuse_grid <- function() {
  refuse(
    "{.arg contrasts} is not a grid of this model's fixed effects, or its {.fn regrid} cannot be traced back.",
    i = "Make it from {.arg model} itself. Or write it as the {.arg .f} of {.fn bootstrap_confint}."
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
  if (is.null(maps) || !is.null(mean_obstacle(fit$spec))) {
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
