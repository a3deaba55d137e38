# Making the user's own function fast, as it is written.
#
# An argument of an R function is a promise, so a replicate's model is built only if `.f` uses it. Here each call in
# `.f` of a known accessor on its argument, such as `fixef(x)`, becomes a call of a *shortcut*, which answers from the
# engine's table and leaves the promise alone. Any other use of `x` gets the whole model, on whichever branch it lies.
#
# A call is replaced only where all that encloses it is known to evaluate it in the usual way (statistic-code.R), and
# the shortcut is used only while `x` is still the promise that it was. run-audit.R checks the outcome.

# The kind of each accessor, by name.
accessor_kinds <- c(
  stats::setNames(nm = c("fixef", "sigma", "VarCorr", "getVarCov", "getME", "ranef", "coef", "vcov", "fitted")),
  stats::setNames(nm = c("residuals", "logLik", "predict")),
  c(fixed.effects = "fixef", random.effects = "ranef", coefficients = "coef", fitted.values = "fitted"),
  c(resid = "residuals", mixed_parameters = "parameters", extract_parameters = "variances"),
  c(population_mean = "population")
)

#' `.f`, with shortcuts in place of its accessors; `NULL` if it has none, or cannot be changed safely
#'
#' @param .f A function.
#' @param new_shortcut A function of an accessor's kind and of a function that calls it on a model. It returns a
#'   shortcut: a function of a view, a row, the model, and the accessor's other arguments.
#' @param name A string: the argument of `.f` that holds the model. `given` has all those that get a value.
#' @param depth A whole number: how many levels of the user's helper functions to follow.
#' @return A function that also takes `.view` and `.row`.
#' @noRd
with_shortcuts <- function(.f, new_shortcut, name = names(formals(.f))[1], given = name, depth = 3) {
  if (!is_users(.f) || !isTRUE(name != "...")) {
    return(NULL)
  }
  added <- formals(function(.view, .row, .frame = environment()) NULL)
  scope <- new_scope(.f)
  if (any(names(added) %in% c(all.names(body(.f)), scope$local)) || name %in% assigned_names(body(.f))) {
    return(NULL)
  }
  absent <- setdiff(names(Filter(rlang::is_missing, as.list(formals(.f)))), c(given, "...", assigned_names(body(.f))))
  shortcuts <- new.env(parent = environment(.f))
  scope <- c(
    scope,
    list(name = name, absent = absent, shortcuts = shortcuts, new_shortcut = new_shortcut, depth = depth)
  )
  code <- rewritten_body(body(.f), scope)
  if (length(shortcuts) > 0) as.function(c(formals(.f), added, code), shortcuts)
}

#' The body of a function, `rewritten()`
#'
#' A line of it may keep `summary(x)` or `VarCorr(x)` in a variable that is assigned only there. From the next line on,
#' that is an alias for the call. Its uses may all become shortcuts, so it is computed only if it is needed.
#' @noRd
rewritten_body <- function(code, scope) {
  if (!rlang::is_call(code, "{")) {
    return(rewritten(code, scope))
  }
  for (j in call_places(code)) {
    line <- code[[j]]
    is_once <- j < length(code) && is_assignment(line) && sum(scope$local == as.character(line[[2]])) == 1
    if (is_once && is.call(line[[3]]) && !is.null(call_on_model(line[[3]], c("summary", "VarCorr"), scope))) {
      code[[j]] <- call("delayedAssign", as.character(line[[2]]), rewritten(line[[3]], scope))
      scope$aliases[[as.character(line[[2]])]] <- line[[3]]
    } else {
      code[[j]] <- rewritten(line, scope)
    }
  }
  code
}

takes_model <- function(code, scope) {
  identical(code[[2]], as.name(scope$name)) && c(names(code)[2], "")[1] %in% c("", "object", "x", "obj", "model")
}

#' `code`, if it is a call of one of `functions` on the model alone, or a variable that holds such a call's value
#' @noRd
call_on_model <- function(code, functions, scope) {
  code <- if (is.symbol(code)) scope$aliases[[as.character(code)]] else code
  if (package_function(code, scope) %in% functions && length(code) == 2 && takes_model(code, scope)) code
}

#' For a call that reads a part of `summary(x)` or converts `VarCorr(x)`, its `kind` and its `inner` call
#' @noRd
composite_accessor <- function(code, scope) {
  outer <- package_function(code, scope)
  if (outer == "as.data.frame" && length(code) == 2) {
    return(list(kind = "variance_frame", inner = call_on_model(code[[2]], "VarCorr", scope)))
  }
  part <- if (outer %in% c("coef", "coefficients") && length(code) == 2) {
    "coefficients"
  } else if ((outer == "$" || (outer == "[[" && is.character(code[[length(code)]]))) && length(code) == 3) {
    as.character(code[[3]])
  }
  kinds <- c(coefficients = "table", coef = "table", tTable = "table", sigma = "sigma", varcor = "VarCorr")
  if (isTRUE(part %in% names(kinds))) list(kind = kinds[[part]], inner = call_on_model(code[[2]], "summary", scope))
}

#' The kind of a call such as `coef(x$modelStruct$corStruct, FALSE)`, which is the name of that part; otherwise `NULL`
#' @noRd
structure_accessor <- function(code, scope) {
  is_part <- function(name) {
    identical(code[[2]], call("$", call("$", as.name(scope$name), quote(modelStruct)), as.name(name)))
  }
  if (package_function(code, scope) %in% c("coef", "coefficients")) Find(is_part, c("corStruct", "varStruct"))
}

#' `code`; but if it takes one column, as `ranef(x)$g[, 1]` does, it asks for no conditional variances
#' @noRd
without_variances <- function(code, scope) {
  is_constant_at <- function(call, j) length(call) == j && (is.character(call[[j]]) || is.numeric(call[[j]]))
  is_element <- function(call) rlang::is_call(call, "$") || (rlang::is_call(call, "[[") && is_constant_at(call, 3))
  # `ranef(x)$cond$g` is a whole table.
  is_table <- is_element(code) && is_element(code[[2]]) && as.character(code[[2]][[3]]) %in% c("cond", "zi", "disp")
  is_column <- (is_element(code) && !is_table) ||
    (rlang::is_call(code, "[") && is_constant_at(code, 4) && is.null(names(code)))
  is_effects <- function(call) is_element(call) && !is.null(call_on_model(call[[2]], "ranef", scope))
  if (is_column && is_effects(code[[2]])) {
    code[[2]][[2]]$condVar <- FALSE
  } else if (is_column && is_element(code[[2]]) && is_effects(code[[2]][[2]])) {
    # glmmTMB has one more level, as in `ranef(x)$cond$g[, 1]`.
    code[[2]][[2]][[2]]$condVar <- FALSE
  }
  code
}

#' A call of `callee`, which is given a name among the function's shortcuts
#' @noRd
shortcut_call <- function(callee, arguments, scope) {
  name <- paste0(".shortcut_", length(scope$shortcuts) + 1)
  assign(name, callee, scope$shortcuts)
  as.call(c(as.name(name), arguments))
}

#' Code that is `fast` while the model's name and any `alias` hold their promises, and otherwise `written`
#'
#' Another function may assign to them, as by `assign(name, value, parent.frame())`. `substitute()` then gives that
#' value, and it never forces a promise.
#' @noRd
guarded <- function(fast, written, scope, alias = NULL) {
  variables <- c(as.name(scope$name), if (is.symbol(alias)) alias)
  tests <- lapply(variables, function(variable) bquote(is.language(substitute(.(variable)))))
  if (isTRUE(scope$is_inner)) {
    tests <- c(tests, lapply(variables, function(variable) bquote(is.language(substitute(.(variable), .frame)))))
  }
  call("if", Reduce(function(a, b) call("&&", a, b), tests), fast, written)
}

#' The call of a shortcut that stands for `slow`, an expression in `.model` and `...`
#' @noRd
accessor_call <- function(kind, slow, arguments, scope) {
  shortcut <- scope$new_shortcut(kind, as.function(c(formals(function(.model, ...) NULL), slow), scope$home))
  # A formula would get a new environment in each replicate, and so never be the same twice.
  arguments <- lapply(arguments, function(e) if (rlang::is_call(e, "~")) eval(e, scope$home) else rewritten(e, scope))
  shortcut_call(shortcut, c(quote(.view), quote(.row), as.name(scope$name), arguments), scope)
}

#' For each of some `arguments`, whether it has no value. A shortcut cannot take it, as it looks at all that it is
#' given.
#' @noRd
are_absent <- function(arguments, scope) {
  vapply(arguments, is.symbol, NA) & as.character(arguments) %in% c("", scope$absent)
}

#' The call of a version with shortcuts of a function of the user's that is handed the model; or `NULL`
#' @noRd
helper_call <- function(code, scope) {
  helper <- called_function(code[[1]], scope)
  if (scope$depth == 0 || is.null(helper) || !is_users_own(helper) || "..." %in% all.names(code)) {
    return(NULL)
  }
  given <- as.list(quietly(match.call(helper, code, expand.dots = FALSE)))[-1]
  given <- given[!are_absent(given, scope)]
  name <- names(Filter(function(e) identical(e, as.name(scope$name)), given))[1]
  fast <- with_shortcuts(helper, scope$new_shortcut, name, names(given), scope$depth - 1)
  if (!is.null(fast)) {
    shortcut_call(fast, c(as.list(rewritten_parts(code, scope))[-1], .view = quote(.view), .row = quote(.row)), scope)
  }
}

#' The call of a shortcut or of a helper that can stand for `code`; or `NULL`
#' @noRd
fast_call <- function(code, scope) {
  composite <- composite_accessor(code, scope)
  if (!is.null(composite$inner)) {
    code[[2]] <- as.call(list(composite$inner[[1]], quote(.model)))
    return(accessor_call(composite$kind, code, list(), scope))
  }
  others <- as.list(code)[-(1:2)]
  part <- structure_accessor(code, scope)
  accessor <- package_function(code, scope)
  if (accessor == "") {
    helper_call(code, scope)
  } else if (any(are_absent(others, scope))) {
    NULL
  } else if (!is.null(part)) {
    slow <- as.call(list(code[[1]], call("$", quote(.model$modelStruct), as.name(part)), as.name("...")))
    accessor_call(part, slow, others, scope)
  } else if (accessor %in% names(accessor_kinds) && takes_model(code, scope)) {
    slow <- as.call(c(code[[1]], lapply(c(".model", "..."), as.name)))
    accessor_call(accessor_kinds[[accessor]], slow, others, scope)
  }
}

rewritten <- function(code, scope) {
  if (!is.call(code) || !any(c(scope$name, names(scope$aliases)) %in% all.names(code))) {
    return(code)
  }
  code <- without_variances(code, scope)
  fast <- fast_call(code, scope)
  if (!is.null(fast)) {
    return(guarded(fast, code, scope, if (!is.null(composite_accessor(code, scope)$inner)) code[[2]]))
  }
  # What is stored beside the model comes from the model, so that the two agree to the last digit.
  stores_model <- rlang::is_call(code, "list") && any(vapply(as.list(code), identical, NA, as.name(scope$name)))
  is_inner <- rlang::is_call(code, "function")
  if (stores_model || (is_inner && scope$name %in% names(code[[2]]))) {
    return(code)
  }
  scope$is_inner <- is_inner || isTRUE(scope$is_inner)
  if (package_function(code, scope) %in% c("[", "[[")) rewritten_indices(code, scope) else rewritten_parts(code, scope)
}

rewritten_parts <- function(code, scope, places = usual_places(code, scope)) {
  for (j in intersect(call_places(code), places)) {
    code[[j]] <- rewritten(code[[j]], scope)
  }
  code
}

#' A call of `[` or `[[`, whose indices are rewritten if its object is an accessor's value or turns out to be plain
#' @noRd
rewritten_indices <- function(code, scope) {
  is_accessor <- function(part) {
    name <- package_function(part, scope)
    if (name %in% c("$", "[", "[[")) is_accessor(part[[2]]) else name %in% names(accessor_kinds)
  }
  if (!is.symbol(code[[2]])) {
    return(rewritten_parts(code, scope, if (is_accessor(code[[2]])) seq_along(code)[-1] else 2))
  }
  fast <- rewritten_parts(code, scope, seq_along(code)[-1])
  if (identical(fast, code)) code else call("if", shortcut_call(is_indexed_usually, list(code[[2]]), scope), fast, code)
}
