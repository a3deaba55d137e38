# What a user's function reaches outside itself: its helpers, the values that they read, and those that they change.

#' The names that a function takes from its environment
#'
#' @return A list of character vectors: the `variables` and the `functions` that it uses before it has defined them, and
#'   the variables that are `changed` by `<<-`, of which a `part` is assigned, or that are used `whole`.
#' @noRd
outer_names <- function(.f) {
  found <- list()
  bound <- character()
  note <- function(kind, name) found[[kind]] <<- union(found[[kind]], setdiff(name, c(bound, "")))
  visit_all <- function(parts) lapply(parts[!vapply(parts, rlang::is_missing, NA)], visit)
  visit <- function(code) {
    if (is.symbol(code)) {
      note("variables", as.character(code))
      note("whole", as.character(code))
    } else if (rlang::is_call(code, "function")) {
      before <- bound
      bound <<- c(bound, names(code[[2]]))
      visit_all(c(as.list(code[[2]]), list(code[[3]])))
      bound <<- before
    } else if (rlang::is_call(code, c("<-", "=", "<<-", "for"))) {
      visit(code[[3]])
      is_outer <- rlang::is_call(code, "<<-")
      if (is_outer || is.call(code[[2]])) {
        visit(code[[2]])
        note(if (is_outer) "changed" else "part", root_name(code[[2]]))
      }
      bound <<- c(bound, if (!is_outer) root_name(code[[2]]))
      visit_all(as.list(code)[-(1:3)])
    } else if (is.call(code) && !rlang::is_call(code, c("::", ":::"))) {
      if (is.symbol(code[[1]])) {
        note("functions", as.character(code[[1]]))
      } else {
        visit(code[[1]])
      }
      is_part <- rlang::is_call(code, c("$", "@", "[[")) && is.symbol(code[[2]])
      note("variables", if (is_part) as.character(code[[2]]))
      visit_all(as.list(code)[-c(1, if (is_part) 2, if (rlang::is_call(code, c("$", "@"))) 3)])
    }
  }
  visit(call("function", formals(.f), body(.f)))
  found
}

#' The user's objects that `.f` reaches, directly or through helpers. Those of packages are left out.
#'
#' @return A list. Each has a `name`, the `env` that holds it, its `value`, and whether it is `changed` by the code.
#' @noRd
reached_objects <- function(.f) {
  reached <- list()
  take <- function(name, env, mode, names) {
    while (!is_package_env(env) && !exists(name, env, mode = mode, inherits = FALSE)) {
      env <- parent.env(env)
    }
    if (is_package_env(env)) {
      return()
    }
    at <- Position(function(one) one$name == name && identical(one$env, env), reached, nomatch = length(reached) + 1)
    is_new <- at > length(reached)
    value <- quietly(get(name, env))
    # Any function that is handed an environment may change it.
    changed <- name %in%
      c(names$changed, if (is_plain_env(value)) c(names$part, names$whole)) ||
      (!is_new && reached[[at]]$changed)
    reached[[at]] <<- list(name = name, env = env, value = value, changed = changed)
    if (is_new && !changed) follow(value)
  }
  follow <- function(value) {
    if (is_users_own(value)) {
      names <- outer_names(value)
      lapply(names$functions, take, environment(value), "function", names)
      lapply(union(names$changed, setdiff(names$variables, "...")), take, environment(value), "any", names)
    } else if (is.list(value) && !is.object(value)) {
      lapply(Filter(is.recursive, value), follow)
    }
  }
  follow(.f)
  reached
}

is_plain_env <- function(value) {
  is.environment(value) && !is.object(value) && environmentName(value) == ""
}

is_package_env <- function(env) {
  identical(env, emptyenv()) ||
    identical(env, baseenv()) ||
    isNamespace(env) ||
    grepl("^(package|imports):", environmentName(env))
}

#' What a checkpoint knows those objects by, unless `.f` changes them itself, as it does a counter
#' @noRd
reach_identity <- function(.f) {
  kept <- Filter(function(one) !one$changed, reached_objects(.f))
  lapply(kept, function(one) list(one$name, value_leaves(one$value, open = TRUE)))
}

#' The numbers, strings and code in a value, as `digest()` takes them
#'
#' @param open A flag: whether to look into an environment. One inside an object is passed over, since a fitted model
#'   keeps its working space there.
#' @noRd
value_leaves <- function(value, open = FALSE) {
  if (is.function(value)) {
    return(if (is_users_own(value)) code_leaves(list(formals(value), body(value))))
  }
  if (is.environment(value)) {
    return(if (open && is_plain_env(value)) value_leaves(quietly(as.list.environment(value, sorted = TRUE))))
  }
  if (is.language(value)) {
    return(code_leaves(value))
  }
  kept <- attributes(value)
  kept <- kept[sort(as.character(setdiff(names(kept), "row.names")), method = "radix")]
  bare <- if (is.list(value) || is.atomic(value)) `attributes<-`(value, NULL)
  list(if (is.list(bare)) lapply(bare, value_leaves) else bare, lapply(kept, value_leaves))
}

#' A function that puts back what `.f` changes outside itself, so that extra calls of it are not counted or stored
#' @noRd
state_restorer <- function(.f) {
  changed <- Filter(function(one) one$changed, reached_objects(.f))
  contents <- lapply(changed, function(one) if (is_plain_env(one$value)) as.list.environment(one$value, TRUE))
  restore <- function(one, contents) {
    quietly(assign(one$name, one$value, one$env))
    if (is_plain_env(one$value)) {
      quietly(rm(list = setdiff(names(one$value), names(contents)), envir = one$value))
      quietly(list2env(contents, one$value))
    }
  }
  function() invisible(Map(restore, changed, contents))
}
