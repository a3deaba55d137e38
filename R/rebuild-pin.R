# Pinning the computed variables of a formula to a replicate's values.
#
# Evaluated afresh on a replicate, `poly(x, 2)` or `scale(x)` would get a new basis and their coefficients a new
# meaning, `scale(y)` would be standardised again, and `d$y` would still be the observed response. So a replicate's
# formula lives in an environment where each function that heads such a variable is shadowed. On the replicate's own
# data the shadow gives the pinned value, and on any other data it is the function itself. `update()` and `drop1()` then
# fit the replicate, and `predict()` still takes new data.

#' A function that makes that environment for one replicate
#'
#' @param home The environment of the model's formula.
#' @param variables A list of expressions, named by `frame_label()`.
#' @return A function of `data_of()`, which gives the replicate's variables; `value_of(label)`, which gives a pinned
#'   value for their rows, or `NULL`; and a list of other `bindings`. The first two are called only if the formula is
#'   evaluated.
#' @noRd
pinner <- function(home, variables) {
  variables <- Filter(is.call, variables)
  heads <- lapply(variables, `[[`, 1)
  # A head such as `splines::ns` is itself a call, which must give a shadow.
  indirect <- vapply(Filter(is.call, heads), frame_label, "")
  leading <- function(e) {
    if (is.call(e)) {
      leading(e[[1]])
    } else if (is.symbol(e)) {
      as.character(e)
    }
  }
  names <- unique(unlist(lapply(heads, leading)))
  function(data_of, value_of, bindings = list()) {
    if (length(names) + length(bindings) == 0) {
      return(home)
    }
    force(list(data_of, value_of))
    shadow <- function(original) {
      function(...) {
        call <- sys.call()
        where <- parent.frame()
        label <- frame_label(call)
        pinned <- if (label %in% names(variables)) own_value(variables[[label]], where, data_of(), value_of(label))
        value <- pinned %||% eval(as.call(c(original, as.list(call)[-1])), where)
        if (label %in% indirect) shadow(value) else value
      }
    }
    # Each function is looked up only when other data need it, so it may be gone.
    bindings[names] <- lapply(names, function(name) shadow(get(name, home, mode = "function")))
    list2env(bindings, parent = home)
  }
}

#' `value` if the variables of `expression` in the frame `where` are those of `data`; otherwise `NULL`
#'
#' nlme sorts the rows before it evaluates a formula, so they may come in any order.
#' @noRd
own_value <- function(expression, where, data, value) {
  variables <- free_variables(expression)
  own <- intersect(variables, names(data))
  if (any(setdiff(variables, own) %in% names(where))) {
    return(NULL)
  }
  given <- lapply(mget(own, where, inherits = TRUE, ifnotfound = list(NULL)), as_plain)
  data <- lapply(as.list(data)[own], as_plain)
  if (length(own) == 0 || identical(given, data)) {
    return(value)
  }
  if (is.null(value) || any(vapply(given, NROW, 1) != NROW(value))) {
    return(NULL)
  }
  keys <- lapply(list(given, data), function(columns) vctrs::new_data_frame(lapply(columns, unclass), NROW(value)))
  rows <- quietly(vctrs::vec_match(keys[[1]], keys[[2]]))
  firsts <- vctrs::vec_match(keys[[2]], keys[[2]])
  pick <- function(rows) take_rows(list(value), rows)[[1]]
  is_permutation <- !is.null(rows) && identical(sort(rows), sort(firsts))
  if (is_permutation && is_close(pick(firsts), value)) pick(rows)
}

#' A call that gives `value`, which is worked out when it is first needed
#'
#' It can stand in a model's call for a large object, and needs nothing of the frame in which that call is evaluated.
#' @noRd
deferred <- function(value) {
  as.call(list(function() value))
}

#' The value of an argument of a fitting call, if it is of one of `classes`; the fitting package need not be attached
#' @noRd
call_argument <- function(expression, env, package, classes) {
  values <- lapply(list(env, asNamespace(package)), function(where) quietly(eval(expression, where)))
  Find(function(value) inherits(value, classes), values)
}

#' The function that heads the call of a subclass's fit, in a form that other processes can evaluate
#' @noRd
fitter_of <- function(model, env) {
  head <- stats::getCall(model)[[1]]
  if (!is.symbol(head)) {
    return(head)
  }
  name <- as.character(head)
  homes <- Filter(Negate(is.null), list(env, quietly(asNamespace(attr(class(model), "package")))))
  fitter <- Find(Negate(is.null), lapply(homes, function(home) get0(name, home, mode = "function")))
  home <- environment(fitter %||% identity)
  exported <- isNamespace(home) && name %in% getNamespaceExports(home)
  if (exported) call("::", as.name(getNamespaceName(home)), head) else head
}

#' `formula` with the columns of the matrix `.x` for its fixed effects, and the terms `kept`
#' @noRd
matrix_formula <- function(formula, spec, kept = list()) {
  formula[[3]] <- Reduce(function(a, b) call("+", a, b), c(if (ncol(spec$x) > 0) quote(.x), unname(kept)), 0)
  formula
}
