# The linear predictor of some rows, as a function of a model's coefficients.

#' The random effects that `re.form` stands for, as places among those of all factors
#'
#' @param re.form As in lme4: `NULL` for all, `NA` for none, or a formula of some.
#' @param parts A list from `formula_parts()`. Only a formula needs it.
#' @noRd
named_effects <- function(spec, re.form, parts) {
  labels <- effect_labels(spec)
  if (is.null(re.form) || !names_effects(re.form)) {
    return(if (is.null(re.form)) mean_effects(spec) else integer())
  }
  groups <- lapply(spec$factors, function(factor) sort(names(factor$variables)))[effect_rows(spec)$factor]
  of_bar <- function(bar) {
    names <- quietly(colnames(frame_matrix(eval(call("~", bar[[2]])), parts$frame, length(spec$y), parts$contrasts)))
    crossings <- attr(stats::terms(eval(call("~", bar[[3]]))), "factors") > 0
    lapply(seq_len(ncol(crossings)), function(j) {
      at <- which(labels %in% names & vapply(groups, identical, NA, sort(rownames(crossings)[crossings[, j]])))
      if (length(names) == 0 || !all(names %in% labels[at])) {
        refuse(
          "{.arg re.form} has {.code {deparse1(bar)}}, which is not among the model's random effects.",
          i = "Write it as in the model's formula, or use {.code NULL} or {.code NA}."
        )
      }
      at
    })
  }
  sort(unique(as.integer(unlist(lapply(bars_of(rlang::f_rhs(re.form)), of_bar)))))
}

#' The places of the effects that are not those of the zeros
#' @noRd
mean_effects <- function(spec) {
  by_place <- spec$terms[order(vapply(spec$terms, function(term) term$at[1], 1))]
  which(as.logical(unlist(lapply(by_place, function(term) rep(!isTRUE(term$of_zeros), length(term$effects))))))
}

#' What a prediction needs of `newdata`, or of the model's own rows if that is `NULL`
#'
#' @inheritParams design_at
#' @param known An integer vector: those of the `effects` whose predicted values will be used.
#' @return A list of matrices with a row for each: `x` and `offset`; `z`, with a column for each effect of the model,
#'   which is zero unless it is among `effects`; and `clusters`, with a column for each factor. That is `NA` for a new
#'   cluster, and for a factor none of whose effects is `known`.
#' @noRd
rows_at <- function(parts, spec, data, newdata, known, effects = known) {
  owners <- effect_rows(spec)$factor
  is_own <- is.null(newdata)
  rows <- if (is_own) {
    z <- do.call(cbind, lapply(spec$factors, `[[`, "z"))
    list(x = spec$x, offset = cbind(spec$offset), z = z[, effects, drop = FALSE])
  } else {
    design_at(parts, spec, data, newdata, effects)
  }
  z <- matrix(0, nrow(rows$x), length(owners))
  z[, effects] <- rows$z
  rows$z <- z
  rows$clusters <- matrix(NA_integer_, nrow(z), length(spec$factors))
  for (k in unique(owners[known])) {
    env <- if (!is_own) environment(parts$fixed)
    rows$clusters[, k] <- if (is_own) spec$factors[[k]]$index else clusters_at(spec, k, data, newdata, env)
  }
  rows
}

#' The `linear_map()` of some `rows` from `rows_at()`, with these `effects`. Those of a new cluster are zero.
#' @noRd
prediction_map <- function(spec, rows, effects) {
  map <- list(offset = c(rows$offset), x = matrix(rows$x, nrow(rows$x)))
  places <- effect_rows(spec)
  clusters <- rows$clusters[, places$factor, drop = FALSE]
  z <- replace(rows$z, is.na(clusters), 0)
  effects <- intersect(effects, which(colSums(z != 0 | is.na(z)) > 0))
  if (length(effects) > 0) {
    at <- t(places$first + places$q * t(replace(clusters, is.na(clusters), 1) - 1))
    map[c("z", "at", "effects")] <- list(z[, effects, drop = FALSE], as.integer(at[, effects]), effects)
  }
  map
}

#' The numbers of a `linear_map()` at `beta`, all `modes` end to end, and the response `y`
#' @noRd
mapped_numbers <- function(map, beta, modes, y) {
  # Each sum is written so that R can reuse the memory of its right side.
  numbers <- if (is.null(map$z)) {
    map$offset + drop(map$x %*% beta)
  } else {
    map$offset + drop(map$x %*% beta + (map$z * modes[map$at]) %*% rep.int(1, length(map$effects)))
  }
  if (is.null(map$response)) numbers else numbers + map$response$z * y[map$response$at]
}
