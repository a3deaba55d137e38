# What Rust is told of a model whose rows are repeated or dropped.

#' @param model A list from `engine_model()`, of a linear or generalised model.
#' @param layout A list from `resized_rows()`.
#' @return `model` with those rows. Its parameters are the same, and its modes are zero.
#' @noRd
resized_model <- function(model, layout) {
  rows <- layout$rows
  take <- function(part, fields) {
    for (field in intersect(fields, names(Filter(Negate(is.null), part)))) {
      part[[field]] <- if (is.matrix(part[[field]])) part[[field]][rows, , drop = FALSE] else part[[field]][rows]
    }
    part
  }
  model <- take(model, c("y", "weights"))
  model$mean <- take(model$mean, c("x", "offset"))
  for (side in names(row_submodels(model))) {
    model$family[[side]] <- take(model$family[[side]], c("x", "offset"))
  }
  for (k in seq_along(model$family$zeros$z)) {
    model$family$zeros$z[[k]] <- model$family$zeros$z[[k]][rows, , drop = FALSE]
  }
  model["family"] <- list(take(model$family, "multiplicities"))
  if (!is.null(own <- model$errors$structure)) {
    own$rows <- length(rows)
    own$spreads <- lapply(own$spreads, take, c("strata", "covariate"))
    if (!is.null(own$correlation)) {
      series <- resized_index(own$correlation$series, layout)
      sources <- own$correlation$series[rows][match(seq_len(max(series)), series)]
      own$correlation <- take(own$correlation, "times")
      own$correlation[c("series", "distances")] <- list(series, own$correlation$distances[sources])
      for (field in intersect(c("arms", "values"), names(own$correlation))) {
        own$correlation[[field]] <- own$correlation[[field]][sources]
      }
    }
    model$errors$structure <- own
  }
  model$factors <- lapply(model$factors, function(factor) {
    replace(take(factor, "z"), "index", list(resized_index(factor$index, layout)))
  })
  model$modes <- lapply(model$factors, function(factor) matrix(0, ncol(factor$z), max(factor$index)))
  with_sorted_factors(model)
}

#' An `engine_model()` with its factors in the order of their numbers of clusters
#' @noRd
with_sorted_factors <- function(model) {
  sorted <- order(vapply(model$modes, ncol, 1L))
  owners <- rep(seq_along(sorted), vapply(model$factors, function(factor) sum(choose(factor$blocks + 1, 2)), 1))
  model$parameters$effects <- model$parameters$effects[order(match(owners, sorted))]
  model[c("factors", "modes")] <- list(model$factors[sorted], model$modes[sorted])
  if (has_zero_effects(model)) {
    model$family$zeros$z <- model$family$zeros$z[sorted]
  }
  model
}

#' The clusters in a `layout` of any grouping of the data's rows. One that lies within a copied cluster is copied too.
#' @noRd
resized_index <- function(index, layout) {
  steps <- Filter(function(step) is_constant(step$index, index), layout$steps)
  if (length(layout$steps) == 0) {
    index[layout$rows]
  } else {
    row_classes(cbind(index[layout$rows], do.call(cbind, lapply(steps, `[[`, "copy"))))
  }
}
