# From a draw and its estimates back to data and fitted models. Only the rebuild-*.R files write the insides of
# a fitted model.

#' A function that turns a replicate's design, with estimates, into a model of the same class as `model`
#'
#' @param model A fitted model.
#' @param fit A list from `open_model()`.
#' @noRd
rebuilder <- function(model, fit) {
  UseMethod("rebuilder")
}

#' The `detail` that an engine would give at a model's own estimates
#'
#' @param model A fitted model.
#' @param design A list from `read_design()`.
#' @noRd
own_detail <- function(model, design) {
  UseMethod("own_detail")
}

#' The data that a model keeps with it
#' @noRd
stored_data <- function(model) {
  if (isS4(model)) model@frame else model[["data"]] %||% model[["model"]] %||% model_data(model)
}

#' The design of one replicate
#'
#' @param design A list from `read_design()`.
#' @param draw A list with a new `response`, or drawn `rows` and their `clusters` at each level, or both.
#' @return `design` for the replicate, with the drawn rows as `drawn`. Its estimates are still the original ones.
#' @noRd
drawn_design <- function(design, draw) {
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
  design[c("beta", "theta", "sigma", "criterion", "evaluations", "detail", "modes")] <- list(
    table$beta[i, , drop = FALSE],
    table$theta[i, , drop = FALSE],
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
  delayedAssign("scaling", attributes(own_response(fit))[c("scaled:center", "scaled:scale")])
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

#' The response of a model as its formula gave it
#' @noRd
own_response <- function(fit) {
  formula <- stats::formula(fit$model)
  if (isS4(fit$model)) fit$model@frame[[1]] else eval(formula[[2]], data_of_fit(fit), environment(formula))
}

#' A replicate's response in the form of the model's own: counts in two columns, a factor, or numbers
#' @noRd
response_column <- function(model, design) {
  y <- design$y
  own <- if (isS4(model)) .subset2(model@frame, 1)
  if (is.matrix(own) && ncol(own) == 2) {
    trials <- as.vector(rowSums(own))[design$drawn %||% TRUE]
    return(matrix(c(round(y * trials), trials - round(y * trials)), ncol = 2, dimnames = list(NULL, colnames(own))))
  }
  if (is.object(own) && is.factor(own) && all(y %in% 0:1)) {
    return(structure(as.integer(y) + 1L, levels = levels(own), class = class(own)))
  }
  y
}
