# What glmmTMB's own `predict()` gives in a user's statistic, as functions of the coefficients.
#
# glmmTMB finds the modes again whenever it predicts, so `linear_map()` cannot measure them. It does hand out its
# matrices.

#' The `linear_map()` of the `cond` predictor, and the `x` and `offset` of the `zi` one
#'
#' @param arguments A list: those of glmmTMB's `predict()`, with `newdata`.
#' @return `NULL` unless the first gives the model's own predictions.
#' @noRd
tmb_maps <- function(model, spec, arguments) {
  ask <- function(...) do.call(stats::predict, c(list(model), replace(arguments, ...names(), list(...))), quote = TRUE)
  built <- ask(debug = TRUE)
  data <- built$data.tmb
  rows <- data$whichPredict
  side <- function(x, offset) list(x = if (length(x) > 0) x[rows, , drop = FALSE], offset = offset[rows])
  map <- c(side(tmb_part(data, "X"), data$offset), over_sigma = FALSE)
  map$x <- unname(map$x %||% matrix(0, length(rows), 0))
  if (length(mean_terms(spec$terms)) > 0 && names_effects(arguments[["re.form"]])) {
    map <- c(map, tmb_effect_map(spec, data$Z[rows, , drop = FALSE], built$condList$reTrms$flist))
  }
  mapped <- mapped_numbers(map, c(spec$beta), unlist(spec$modes))
  if (is_same_answer(mapped, as.vector(ask(type = "link")), 1e-4)) {
    list(cond = map, zi = side(tmb_part(data, "Xzi"), data$zioffset))
  }
}

#' The `z`, `at` and `effects` of a `linear_map()`, from rows of glmmTMB's `Z`, whose columns go by the levels in
#' `flist`
#' @noRd
tmb_effect_map <- function(spec, z, flist) {
  effects <- effect_rows(spec)
  entries <- Matrix::summary(methods::as(z, "CsparseMatrix"))
  values <- at <- matrix(0, nrow(z), length(effects$factor))
  at[] <- rep(effects$first, each = nrow(z))
  before <- 0
  for (term in Map(c, joined_terms(mean_terms(spec$terms)), source = attr(flist, "assign"))) {
    q <- length(term$columns)
    clusters <- match(levels(flist[[term$source]]), spec$factors[[term$factor]]$levels)
    own <- entries[entries$j > before & entries$j <= before + q * length(clusters), ]
    cluster <- clusters[(own$j - before - 1) %/% q + 1]
    effect <- which(effects$factor == term$factor)[term$columns][(own$j - before - 1) %% q + 1]
    # A cluster that the model has not seen has effects of zero.
    cells <- cbind(own$i, effect)[!is.na(cluster), , drop = FALSE]
    values[cells] <- own$x[!is.na(cluster)]
    at[cells] <- (effects$first[effect] + (cluster - 1) * effects$q[effect])[!is.na(cluster)]
    before <- before + q * length(clusters)
  }
  used <- which(colSums(values != 0, na.rm = TRUE) > 0)
  if (length(used) > 0) list(z = values[, used, drop = FALSE], at = as.integer(at[, used]), effects = used)
}
