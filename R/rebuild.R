# From a draw and its estimates back to data.

#' The spec of one replicate
#'
#' @param spec A spec from `read_spec()`.
#' @param draw A list with a new `response`, or drawn `rows` and their `clusters` at each level, or both.
#' @return `spec` for the replicate, as a plain list. It has the rows that were `drawn`, and says whether it
#'   `responded` anew. Its estimates are still the original ones.
#' @noRd
drawn_spec <- function(spec, draw) {
  # Each `$` of a classed list looks for a method first, and a replicate is read many times.
  spec <- unclass(spec)
  rows <- draw[["rows"]]
  if (!is.null(rows)) {
    spec[c("y", "offset", "weights")] <- lapply(spec[c("y", "offset", "weights")], `[`, rows)
    if (!is.null(spec$x)) {
      kept <- attributes(spec$x)
      kept[c("dim", "dimnames")] <- list(c(length(rows), ncol(spec$x)), list(seq_along(rows), colnames(spec$x)))
      spec$x <- `attributes<-`(spec$x[rows, , drop = FALSE], kept)
    }
    spec$factors <- Map(
      function(factor, index) {
        labels <- factor$levels[factor$index[rows[!duplicated(index)]]]
        factor$levels <- with_suffixes(labels, copy_numbers(labels), factor$levels)
        factor$index <- index
        factor$z <- factor$z[rows, , drop = FALSE]
        factor
      },
      spec$factors,
      draw$clusters
    )
    spec$drawn <- rows
    spec$rows <- seq_along(rows)
  }
  spec$responded <- !is.null(draw[["response"]])
  spec$y <- draw[["response"]] %||% spec$y
  spec
}

#' One field of replicate `i`, as a vector, from an engine's `details`
#' @noRd
detail_values <- function(details, name, i) {
  field <- details[[name]]
  before <- field$ends[i]
  end <- field$ends[i + 1]
  if (end > before) field$values[(before + 1):end] else numeric()
}

#' All the details of replicate `i`, whose `spec` gives their shapes
#' @noRd
detail_of <- function(details, i, spec) {
  by_factor <- function(name) {
    values <- detail_values(details, name, i)
    before <- 0
    lapply(spec$factors[length(values) > 0 || length(spec$terms) == 0], function(factor) {
      shape <- c(effects_of(spec, factor), length(factor$levels))
      before <<- before + shape[1] * shape[2]
      `dim<-`(values[before - shape[1] * shape[2] + seq_len(shape[1] * shape[2])], shape)
    })
  }
  square <- function(name) {
    values <- detail_values(details, name, i)
    `dim<-`(values, rep(sqrt(length(values)), 2))
  }
  list(
    modes = by_factor("modes"),
    spherical = by_factor("spherical"),
    vcov = square("vcov"),
    variance_vcov = square("variance_vcov"),
    hessian = square("hessian"),
    log_det_random = details$log_det_random[i],
    log_det_fixed = details$log_det_fixed[i]
  )
}

#' `spec` with the estimates of row `i` of an engine's table, and their `detail`
#' @noRd
with_estimates <- function(spec, table, i, detail = detail_of(table$details, i, spec)) {
  spec[c("beta", "theta", "errors", "sigma", "criterion", "evaluations", "detail", "modes")] <- list(
    table$beta[i, , drop = FALSE],
    table$theta[i, , drop = FALSE],
    table$errors[i, , drop = FALSE],
    table$sigma[i],
    table$criterion[i],
    table$evaluations[i],
    detail,
    detail$modes
  )
  spec
}

#' A function that gives the data of a replicate's spec, with the variables as the user has them
#'
#' @param fit A list from `open_model()`.
#' @noRd
replicate_data <- function(fit) {
  formula <- model_formula(fit$model)
  # A response such as `scale(y)` is undone by its original centre and scale.
  delayedAssign("scaling", attributes(own_response(fit$model, data_of_fit(fit)))[c("scaled:center", "scaled:scale")])
  function(spec) {
    data <- drawn_rows(data_of_fit(fit), spec)
    if (spec$responded) {
      response <- response_column(fit$model, spec)
      if (rlang::is_call(formula[[2]], "scale")) {
        attributes(response) <- Filter(Negate(is.null), scaling)
      }
      data <- with_response(data, formula[[2]], response, environment(formula))
    }
    data
  }
}
