# Making the user's own function fast, as it is written.
#
# An argument of an R function is a promise, so a replicate's model is built only if `.f` uses it. Here each call in
# `.f` of a known accessor on its argument, such as `fixef(x)`, becomes a call of a *site*, which answers from the
# engine's table and leaves the promise alone. Any other use of `x` gets the whole model, on whichever branch it lies.

# The kind of each accessor, by name.
accessor_kinds <- c(
  fixef = "fixef",
  fixed.effects = "fixef",
  sigma = "sigma",
  VarCorr = "VarCorr",
  getVarCov = "getVarCov",
  getME = "getME",
  ranef = "ranef",
  random.effects = "ranef",
  coef = "coef",
  coefficients = "coef",
  vcov = "vcov",
  fitted = "fitted",
  fitted.values = "fitted",
  residuals = "residuals",
  resid = "residuals",
  logLik = "logLik",
  predict = "predict",
  mixed_parameters = "parameters",
  extract_parameters = "variances"
)

# A function that calls one of these may see or change its own frame, and is left as it is.
reflective <- c(
  c("assign", "delayedAssign", "makeActiveBinding", "rm", "remove", "list2env", "load", "environment", "ls", "browser"),
  c("sys.call", "sys.function", "match.call", "nargs", "Recall", "UseMethod", "NextMethod", "eval", "evalq")
)

# In the arguments of these, a name may mean something else.
quoting <- c(
  c("~", "quote", "bquote", "substitute", "expression", "alist"),
  c("with", "within", "local", "subset", "transform")
)

#' `.f`, with sites in place of its accessors; `NULL` if it has none, or cannot be changed safely
#'
#' @param .f A function.
#' @param new_site A function of an accessor's kind and of a function that calls it on a model. It returns a site: a
#'   function of a view, a row, the model, and the accessor's other arguments.
#' @param name A string: the argument of `.f` that holds the model.
#' @param depth A whole number: how many levels of the user's helper functions to follow.
#' @return A function that also takes `.view` and `.row`.
#' @noRd
with_sites <- function(.f, new_site, name = names(formals(.f))[1], depth = 3) {
  if (!is_rewritable(.f, name)) {
    return(NULL)
  }
  assigned <- assigned_names(body(.f))
  scope <- list(
    name = name,
    home = environment(.f),
    sites = new.env(parent = environment(.f)),
    local = c(names(formals(.f)), assigned, inner_arguments(body(.f))),
    new_site = new_site,
    depth = depth
  )
  scope$aliases <- model_aliases(body(.f), scope)
  code <- rewritten(body(.f), scope)
  if (length(scope$sites) > 0) as.function(c(formals(.f), formals(function(.view, .row) NULL), code), scope$sites)
}

is_rewritable <- function(.f, name) {
  is_users(.f) &&
    isTRUE(name != "...") &&
    !any(c(reflective, ".view", ".row") %in% c(all.names(body(.f)), names(formals(.f)))) &&
    !name %in% assigned_names(body(.f))
}

is_users <- function(.f) {
  typeof(.f) == "closure" && !isdebugged(.f) && !is.object(.f)
}

#' Every call in `code`, as a list
#' @noRd
all_calls <- function(code) {
  if (is.call(code) || is.pairlist(code)) c(if (is.call(code)) list(code), unlist(lapply(as.list(code), all_calls)))
}

#' The variable of each assignment and loop in `code`
#' @noRd
assigned_names <- function(code) {
  variable <- function(target) if (is.call(target)) variable(target[[2]]) else as.character(target)
  assignments <- Filter(function(call) rlang::is_call(call, c("<-", "=", "<<-", "for", "%<>%")), all_calls(code))
  as.character(unlist(lapply(assignments, function(call) variable(call[[2]]))))
}

inner_arguments <- function(code) {
  unlist(lapply(all_calls(code), function(call) if (identical(call[[1]], quote(`function`))) names(call[[2]])))
}

#' The function that the `head` of a call stands for, unless that is decided only as the code runs
#' @noRd
called_function <- function(head, scope) {
  if (is.symbol(head) && !as.character(head) %in% scope$local) {
    get0(as.character(head), scope$home, mode = "function")
  } else if (rlang::is_call(head, "::")) {
    quietly(eval(head, baseenv()))
  }
}

#' The name of the package's function that `code` calls, if it does; otherwise `""`
#' @noRd
package_function <- function(code, scope) {
  called <- if (is.call(code) && length(code) > 1) called_function(code[[1]], scope)
  if (is.primitive(called) || (!is.null(called) && isNamespace(topenv(environment(called))) && !is_users_own(called))) {
    as.character(if (is.call(code[[1]])) code[[1]][[3]] else code[[1]])
  } else {
    ""
  }
}

#' Whether a function was written by the user, and not exported by a package
#' @noRd
is_users_own <- function(.f) {
  is_users(.f) && !isNamespace(environment(.f))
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

#' The calls of `summary()` and `VarCorr()` whose values the top level of `code` keeps in variables that never change
#' @noRd
model_aliases <- function(code, scope) {
  aliases <- list()
  for (line in if (rlang::is_call(code, "{")) utils::head(as.list(code)[-1], -1)) {
    simple <- rlang::is_call(line, c("<-", "=")) && is.symbol(line[[2]]) && is.call(line[[3]])
    if (simple && sum(scope$local == as.character(line[[2]])) == 1) {
      aliases[[as.character(line[[2]])]] <- call_on_model(line[[3]], c("summary", "VarCorr"), scope)
    }
  }
  aliases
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

#' A call of `callee`, which is given a name among the function's sites
#' @noRd
site_call <- function(callee, arguments, scope) {
  name <- paste0(".site_", length(scope$sites) + 1)
  assign(name, callee, scope$sites)
  as.call(c(as.name(name), arguments))
}

#' The call of a site that stands for `slow`, an expression in `.model` and `...`
#' @noRd
accessor_call <- function(kind, slow, arguments, scope) {
  site <- scope$new_site(kind, as.function(c(formals(function(.model, ...) NULL), slow), scope$home))
  # A formula would get a new environment in each replicate, and so never be the same twice.
  arguments <- lapply(arguments, function(e) if (rlang::is_call(e, "~")) eval(e, scope$home) else rewritten(e, scope))
  site_call(site, c(quote(.view), quote(.row), as.name(scope$name), arguments), scope)
}

#' The call of a version with sites of a function of the user's that is handed the model; or `NULL`
#' @noRd
helper_call <- function(code, scope) {
  helper <- called_function(code[[1]], scope)
  if (scope$depth == 0 || is.null(helper) || !is_users_own(helper) || "..." %in% all.names(code)) {
    return(NULL)
  }
  given <- as.list(quietly(match.call(helper, code, expand.dots = FALSE)))[-1]
  name <- names(Filter(function(e) identical(e, as.name(scope$name)), given))[1]
  fast <- with_sites(helper, scope$new_site, name, scope$depth - 1)
  if (!is.null(fast)) {
    site_call(fast, c(lapply(as.list(code)[-1], rewritten, scope), .view = quote(.view), .row = quote(.row)), scope)
  }
}

#' Whether the model's name may stand for something else somewhere in a call
#' @noRd
may_rebind <- function(code, scope) {
  head <- sub("^.*::", "", frame_label(code[[1]])[1])
  piped <- scope$name == "." && grepl("^%.*>%$", head)
  masked <- scope$name %in% names(code) && !is.primitive(called_function(code[[1]], scope))
  head %in% quoting || piped || masked || (head == "function" && scope$name %in% names(code[[2]]))
}

rewritten <- function(code, scope) {
  if (!is.call(code)) {
    return(code)
  }
  code <- without_variances(code, scope)
  composite <- composite_accessor(code, scope)
  if (!is.null(composite$inner)) {
    code[[2]] <- as.call(list(composite$inner[[1]], quote(.model)))
    return(accessor_call(composite$kind, code, list(), scope))
  }
  part <- structure_accessor(code, scope)
  if (!is.null(part)) {
    slow <- as.call(list(code[[1]], call("$", quote(.model$modelStruct), as.name(part)), as.name("...")))
    return(accessor_call(part, slow, as.list(code)[-(1:2)], scope))
  }
  accessor <- package_function(code, scope)
  if (accessor %in% names(accessor_kinds) && takes_model(code, scope)) {
    slow <- as.call(c(code[[1]], lapply(c(".model", "..."), as.name)))
    return(accessor_call(accessor_kinds[[accessor]], slow, as.list(code)[-(1:2)], scope))
  }
  assigns_variable <- rlang::is_call(code, c("<-", "=")) && is.symbol(code[[2]])
  if (assigns_variable && !is.null(scope$aliases[[as.character(code[[2]])]])) {
    # Its uses may all become sites, and then it is never computed.
    return(call("delayedAssign", as.character(code[[2]]), rewritten(code[[3]], scope)))
  }
  # What is stored beside the model comes from the model, so that the two agree to the last digit.
  stores_model <- rlang::is_call(code, "list") && any(vapply(as.list(code), identical, NA, as.name(scope$name)))
  helper_call(code, scope) %||% if (stores_model || may_rebind(code, scope)) code else rewritten_parts(code, scope)
}

rewritten_parts <- function(code, scope) {
  parts <- seq_along(code)[vapply(seq_along(code), function(j) is.call(code[[j]]), NA)]
  # What is assigned to is no call of an accessor, though it may look like one.
  for (j in setdiff(parts, if (rlang::is_call(code, c("<-", "=", "<<-"))) 2)) {
    code[[j]] <- rewritten(code[[j]], scope)
  }
  code
}
