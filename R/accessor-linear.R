# Accessors that are linear in a model's coefficients: predictions, residuals, `ranef()` and `coef()`.
#
# Their matrices are measured, by asking the fitter's own accessor about a few models with chosen coefficients. So
# offsets, bases such as `poly()`, new levels and missing values all mean what the fitter says that they mean.

#' An accessor's numbers as a linear function of the fixed effects, the random effects, and perhaps the response
#'
#' @param fit A list from `open_model()`.
#' @param accessor A function of a fitted model. Each of its numbers may depend on one cluster of each factor, and on
#'   the response of one row.
#' @param with_response A flag: whether to look for a dependence on the response.
#' @return `NULL` if the accessor is not such a function. Otherwise a list: the `offset`; `x`, with a column for each
#'   fixed effect; the matrix `z`, with the place `at` which each entry's mode lies, and a column for each random effect
#'   that matters, whose number among those of all factors is in `effects`; the `response`, with its own `z` and `at`;
#'   and whether all is `over_sigma` times the model's.
#' @noRd
linear_map <- function(fit, accessor, with_response = FALSE) {
  spec <- drawn_spec(fit$spec, NULL)
  spec$detail <- own_detail(fit$model, fit$spec)
  spec$responded <- with_response
  rebuild <- rebuilder(fit$model, fit)
  ask <- function(...) numeric_parts(accessor(rebuild(replace(spec, ...names(), list(...)))))
  # Each coefficient moves the predictor by about this much, which keeps the digits of the differences.
  reach <- if (is_generalised(spec)) 1 else max(stats::sd(spec$y), spec$sigma, na.rm = TRUE)
  step_of <- function(column) reach / if (any(column != 0)) sqrt(mean(column^2)) else 1
  zero <- list(beta = spec$beta * 0, modes = lapply(spec$modes, `*`, 0), y = spec$y * !with_response)
  at_zero <- function(...) do.call(ask, replace(zero, ...names(), list(...)))
  offset <- at_zero(y = zero$y)
  steps <- vapply(seq_len(ncol(spec$x)), function(j) step_of(spec$x[, j]), 1)
  slope <- function(j) (at_zero(beta = replace(zero$beta, j, steps[j])) - offset) / steps[j]
  map <- list(offset = offset, x = matrix(vapply(seq_along(steps), slope, offset), length(offset)))
  effects <- effect_rows(spec)
  with_effect <- function(e, values) {
    zero$modes[[effects$factor[e]]][effects$row[e], ] <- values
    at_zero(modes = zero$modes) - offset
  }
  z_steps <- unlist(lapply(spec$factors, function(factor) apply(factor$z, 2, step_of)), use.names = FALSE)
  modes <- Map(function(modes, k) wobbly(modes) * z_steps[effects$factor == k], spec$modes, seq_along(spec$modes))
  if (!identical(at_zero(modes = modes), offset)) {
    of_effect <- function(e) measured(function(b) with_effect(e, b), effects$clusters[e], z_steps[e])
    parts <- lapply(seq_along(z_steps), of_effect)
    map$effects <- which(vapply(parts, function(part) any(part$z != 0, na.rm = TRUE), NA))
    map$z <- do.call(cbind, lapply(parts[map$effects], `[[`, "z"))
    places <- lapply(map$effects, function(e) effects$first[e] + (parts[[e]]$at - 1) * effects$q[e])
    map$at <- as.integer(unlist(places))
  }
  y <- if (with_response) reach * wobbly(spec$y) else spec$y
  map$response <- if (with_response) measured(function(y) at_zero(y = y) - offset, length(y), reach)
  # It must hold at a point that has nothing special, and other variances too.
  beta <- wobbly(spec$beta) * steps
  variances <- list(theta = 1.3 * spec$theta, errors = nudged_errors(spec), sigma = spec$sigma * 2^spec$scaled)
  own <- do.call(ask, c(list(beta = beta, modes = modes, y = y), variances))
  mapped <- mapped_numbers(map, c(beta), unlist(modes), y)
  map$over_sigma <- spec$scaled && !is_same_answer(mapped, own)
  if (is_same_answer(mapped / 2^map$over_sigma, own)) map
}

#' Values with the shape of `x` that are of about unit size, and all different
#' @noRd
wobbly <- function(x) {
  replace(x, seq_along(x), 1 + sin(seq_along(x)) / 2)
}

#' How each number of `change(inputs)` depends on one of `count` inputs: its slope `z`, and which input it is `at`
#' @noRd
measured <- function(change, count, step) {
  alike <- change(rep(step, count))
  at <- round(count * change(step * seq_len(count) / count) / alike)
  list(z = alike / step, at = ifelse(at %in% seq_len(count), at, 1))
}

#' A function of a view and a row that gives the numbers of a linear accessor; or `NULL`
#'
#' @param request A list: see `fast_accessor()`.
#' @param arguments A list: the accessor's arguments, if not the request's.
#' @noRd
linear_numbers <- function(request, arguments = request$arguments) {
  accessor <- function(model) do.call(request$slow, c(list(model), arguments), quote = TRUE)
  map <- linear_map(request$fit, accessor, request$kind == "residuals")
  # A replicate with its own clusters numbers them in its own way.
  if (is.null(map) || (request$drawn && !is.null(map$z))) {
    return(NULL)
  }
  sigma <- request$fit$spec$sigma
  over_sigma <- map$over_sigma
  if (is.null(map$z) && is.null(map$response) && !over_sigma) {
    # A band for the fixed effects is the commonest statistic.
    x <- map$x
    offset <- map$offset
    return(function(view, row) offset + c(x %*% view$beta[row, ]))
  }
  numbers <- if (is.null(map$z)) {
    function(view, row) mapped_numbers(map, view$beta[row, ], NULL, view$response(row))
  } else {
    mapped_in_blocks(map, length(unlist(request$fit$spec$modes)))
  }
  if (over_sigma) function(view, row) numbers(view, row) * (sigma / view$sigma[row]) else numbers
}

#' A function of a view and a row that gives the `mapped_numbers()` of a model with so many `modes`
#'
#' One sparse product serves a block of replicates. It sums in one order, whatever the block.
#' @noRd
mapped_in_blocks <- function(map, modes) {
  dense <- cbind(map$offset, map$x)
  matrix <- Matrix::sparseMatrix(
    c(row(dense), row(map$z)),
    c(col(dense), ncol(dense) + map$at),
    x = c(dense, map$z),
    dims = dim(dense) + c(0, modes)
  )
  response <- map$response
  seen <- block <- NULL
  before <- last <- 0
  function(view, row) {
    if (row <= before || row > last || !identical(view, seen)) {
      effects <- view$modes_from(row, max(2^16 %/% max(dim(matrix)), 1))
      rows <- row - 1 + seq_len(ncol(effects))
      block <<- as.matrix(matrix %*% rbind(1, t(view$beta[rows, , drop = FALSE]), effects, deparse.level = 0))
      dimnames(block) <<- NULL
      seen <<- view
      before <<- row - 1
      last <<- max(rows)
    }
    if (is.null(response)) {
      return(block[, row - before])
    }
    block[, row - before] + response$z * view$response(row)[response$at]
  }
}

#' The numbers that `refiller()` replaces
#' @noRd
numeric_parts <- function(value) {
  value <- unname(unclass(value))
  if (is.double(value)) {
    as.vector(value)
  } else if (is.list(value)) {
    unlist(lapply(value, numeric_parts))
  }
}
