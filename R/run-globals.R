# What a worker needs from the user's session.

#' The global objects, attached packages and options on which a task's models and statistic depend
#'
#' It also settles whatever the task's fits would later look up by name, so that they take the answers along.
#'
#' @param task A list; see `run_task()`.
#' @return A list of `globals`, `packages` and `options`.
#' @noRd
session_needs <- function(task) {
  needs <- list(future::getGlobalsAndPackages(quote(.f), list2env(list(.f = task$.f), parent = baseenv())))
  globals <- as_plain_list(needs[[1]]$globals)
  for (fit in task$fits) {
    if (fit$engine == "r" || !is.null(task$.f)) {
      found <- model_needs(fit)
      globals[names(found$globals)] <- found$globals
      needs <- c(needs, list(found))
    }
  }
  settings <- grep(
    "^(contrasts|na\\.action|g?lmerControl|lme4\\..*|mixstrap.former_draws)$",
    names(options()),
    value = TRUE
  )
  list(
    globals = globals,
    packages = unique(c("mixstrap", unlist(lapply(needs, `[[`, "packages")))),
    options = lapply(stats::setNames(nm = settings), getOption)
  )
}

#' The `globals` and `packages` that the formula, the family and the call of one fit use
#' @noRd
model_needs <- function(fit) {
  recipe <- recipe_of(fit)
  data <- data_of_fit(fit)
  if (!is.null(recipe$formula)) {
    source_of(fit)
  }
  home <- environment(model_formula(fit$model))
  arguments <- as.list(recipe$call)[setdiff(names(recipe$call), c("formula", "fixed", "data", "subset"))]
  functions <- Filter(is.function, unclass(fit$spec$family$functions))
  code <- c(unname(recipe$variables), if (!is.null(fit$spec$subclass)) c(recipe$call[[1]], unname(arguments)))
  # The columns of the data come before any global of the same name.
  scope <- list2env(lapply(data, function(column) NULL), parent = home)
  found <- list(future::getGlobalsAndPackages(as.call(c(quote(list), Filter(is.language, code))), scope))
  for (f in functions) {
    found <- c(found, list(future::getGlobalsAndPackages(quote(f), list2env(list(f = f), parent = baseenv()))))
  }
  # Objects in other environments travel with those.
  is_global <- function(value, name) exists(name, globalenv()) && identical(value, get(name, globalenv()))
  globals <- do.call(c, lapply(found, function(one) as_plain_list(one$globals)))
  list(
    globals = globals[as.logical(Map(is_global, globals, names(globals)))],
    packages = unlist(lapply(found, `[[`, "packages"))
  )
}

as_plain_list <- function(globals) {
  lapply(unclass(globals), identity)
}
