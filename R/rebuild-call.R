# The call of a replicate: one that gives that replicate wherever and whenever it is evaluated. Each replicate model
# holds it, for `update()` and whatever stands on that, and the fallback refits by evaluating it.

#' A function that fits a replicate's design afresh, and returns the fitted model
#'
#' @param model A fitted model.
#' @param fit A list from `open_model()`. Its design may ask for ML, or be `reduced` to fewer columns of `x`.
#' @noRd
refitter <- function(model, fit) {
  UseMethod("refitter")
}

#' What the calls of all replicates share
#'
#' @inheritParams refitter
#' @return A list: the `call` without its data, its `formula`, and the `variables` of that.
#' @noRd
call_recipe <- function(model, fit) {
  UseMethod("call_recipe")
}

#' @export
call_recipe.default <- function(model, fit) {
  list(call = stats::getCall(model))
}

# These three look up names in the user's session. Each does so once, and a worker is sent the answer.

recipe_of <- function(fit) {
  fit$handles$recipe <- fit$handles$recipe %||% call_recipe(fit$model, fit)
}

source_of <- function(fit) {
  fit$handles$source <- fit$handles$source %||% model_source(fit$model, fit$data)
}

data_of_fit <- function(fit) {
  fit$handles$data <- fit$handles$data %||% model_data(fit$model, fit$data)
}

#' All the user's rows, with a replicate's values in those that were fitted, and no response in the others
#'
#' @param source A list from `model_source()`.
#' @param fitted A data frame from `replicate_data()`, for a replicate that draws no rows.
#' @param moved A character vector: the variables that make its new response.
#' @noRd
whole_data <- function(source, fitted, moved) {
  data <- source$data
  if (identical(source$rows, seq_len(nrow(data)))) {
    return(fitted)
  }
  for (name in union(moved, setdiff(names(fitted), names(data)))) {
    data[[name]] <- take_rows(fitted[name], match(seq_len(nrow(data)), source$rows))[[1]]
  }
  data
}

#' @export
refitter.glm <- function(model, fit) {
  estimates_size <- inherits(model, "negbin")
  function(design) {
    data <- list(y = design$y, .x = design$x, prior = design$weights, known = design$offset)
    formula <- matrix_formula(y ~ 1, design, list(quote(offset(known))))
    environment(formula) <- list2env(list(offset = stats::offset), parent = baseenv())
    arguments <- list(formula, data = data, weights = quote(prior), control = model$control)
    refit <- if (estimates_size) {
      do.call(MASS::glm.nb, c(arguments, link = model$family$link))
    } else {
      do.call(stats::glm, c(arguments, list(family = model$family, start = c(design$beta))))
    }
    refit$group <- design$factors[[1]]$name
    structure(refit, class = c("mixstrap_glm", class(refit)))
  }
}
