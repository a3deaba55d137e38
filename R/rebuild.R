# From a draw and its estimates back to data.

#' The design of one replicate
#'
#' @param design A description from `read_design()`.
#' @param draw A list with a new `response`, or drawn `rows` and their `clusters` at each level, or both.
#' @return `design` for the replicate, as a plain list. It has the rows that were `drawn`, and says whether it
#'   `responded` anew. Its estimates are still the original ones.
#' @noRd
drawn_design <- function(design, draw) {
  # Each `$` of a classed list looks for a method first, and a replicate is read many times.
  design <- unclass(design)
  rows <- draw[["rows"]]
  if (!is.null(rows)) {
    design[c("y", "offset", "weights")] <- lapply(design[c("y", "offset", "weights")], `[`, rows)
    if (!is.null(design$x)) {
      kept <- attributes(design$x)
      kept[c("dim", "dimnames")] <- list(c(length(rows), ncol(design$x)), list(seq_along(rows), colnames(design$x)))
      design$x <- `attributes<-`(design$x[rows, , drop = FALSE], kept)
    }
    design$factors <- Map(
      function(factor, index) {
        labels <- factor$levels[factor$index[rows[!duplicated(index)]]]
        factor$levels <- with_suffixes(labels, copy_numbers(labels), factor$levels)
        factor$index <- index
        factor$z <- factor$z[rows, , drop = FALSE]
        factor
      },
      design$factors,
      draw$clusters
    )
    design$drawn <- rows
    design$rows <- seq_along(rows)
  }
  design$responded <- !is.null(draw[["response"]])
  design$y <- draw[["response"]] %||% design$y
  design
}

#' `design` with the estimates and details of row `i` of an engine's table
#' @noRd
with_estimates <- function(design, table, i) {
  detail <- table$details[[i]]
  design[c("beta", "theta", "errors", "sigma", "criterion", "evaluations", "detail", "modes")] <- list(
    table$beta[i, , drop = FALSE],
    table$theta[i, , drop = FALSE],
    table$errors[i, , drop = FALSE],
    table$sigma[i],
    table$criterion[i],
    table$evaluations[i],
    detail,
    detail$modes
  )
  design
}

#' A function that gives the data of a replicate's design, with the variables as the user has them
#'
#' @param fit A list from `open_model()`.
#' @noRd
replicate_data <- function(fit) {
  formula <- stats::formula(fit$model)
  # A response such as `scale(y)` is undone by its original centre and scale.
  delayedAssign("scaling", attributes(own_response(fit$model, data_of_fit(fit)))[c("scaled:center", "scaled:scale")])
  function(design) {
    data <- drawn_rows(data_of_fit(fit), design)
    if (design$responded) {
      response <- response_column(fit$model, design)
      if (rlang::is_call(formula[[2]], "scale")) {
        attributes(response) <- Filter(Negate(is.null), scaling)
      }
      data <- with_response(data, formula[[2]], response, environment(formula))
    }
    data
  }
}
