# From a draw and its estimates back to data and fitted models. Only the rebuild-*.R files write the insides of
# a fitted model.

#' A function that turns a replicate's design, with estimates, into a model of the same class as `model`
#'
#' @param model A fitted model.
#' @param data_of A function from `replicate_data()`.
#' @noRd
rebuilder <- function(model, data_of) {
  UseMethod("rebuilder")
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
        factor$levels <- make.unique(factor$levels[factor$index[rows[!duplicated(index)]]])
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
  delayedAssign("original", model_data(fit$model, fit$data))
  formula <- stats::formula(fit$model)
  function(design) {
    data <- drawn_rows(original, design)
    if (design$responded) {
      data <- with_response(data, formula[[2]], response_column(fit$model, design), environment(formula))
    }
    data
  }
}

#' The rows of `data` that a replicate drew, with a label of its own for each drawn cluster
#'
#' A variable that is also a covariate cannot be relabelled. `has_clusters()` tells whether that mattered.
#' @noRd
drawn_rows <- function(data, design) {
  if (is.null(design$drawn)) {
    return(data)
  }
  data <- take_rows(data, design$drawn)
  taken <- design$covariates
  for (factor in design$factors) {
    free <- utils::head(Filter(function(variables) !any(variables %in% taken), factor$variables), 1)
    for (name in intersect(c(names(free), unlist(free)), names(data))) {
      labels <- make.unique(as.character(data[[name]][!duplicated(factor$index)]))
      data[[name]] <- structure(factor$index, levels = labels, class = "factor")
    }
    taken <- c(taken, unlist(factor$variables))
  }
  data
}

#' The label of each cluster of `factor` according to `data`: its variables' values, joined by colons
#' @noRd
cluster_labels <- function(data, factor) {
  columns <- intersect(c(names(factor$variables), unlist(factor$variables)), names(data))
  first <- match(seq_along(factor$levels), factor$index)
  do.call(paste, c(lapply(unname(data[columns]), `[`, first), sep = ":"))
}

#' Stop unless the labels in `data` tell all the clusters of a replicate apart
#' @noRd
check_relabelled <- function(data, design) {
  outer <- ""
  for (factor in design$factors) {
    labels <- cluster_labels(data, factor)
    if (design$style == "nlme") {
      labels <- paste(rep_len(outer, length(factor$index))[match(seq_along(labels), factor$index)], labels)
      outer <- labels[factor$index]
    }
    if (anyDuplicated(labels) > 0) {
      refuse(
        "Clusters of {.field {factor$name}} that are drawn twice cannot be told apart in a data frame, because the
         variable that labels them is also a covariate.",
        i = "Copy it to a column that is used only for grouping, and refit the model with that."
      )
    }
  }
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

#' The user's call, with its data replaced by a call that gives the replicate's when it is evaluated
#' @noRd
replicate_call <- function(call, data_of, design) {
  force(data_of)
  force(design)
  call$subset <- NULL
  call$data <- as.call(list(function() data_of(design)))
  call
}
