# What can be known of the user's code by reading it: which function a call calls, and how that treats its arguments.
#
# A `scope` is a list with the function's `home` environment, its `local` names, and the `literals` among those: names
# that are assigned once, to a function that is written there.

# Functions that evaluate each argument where it is written, and use only its value. So do all builtin primitives, and
# the distribution functions of stats. Any other function may give a name another meaning, as `with()` does.
usual_functions <- unlist(strsplit(
  trimws(
    "
  { if for while repeat && || switch return rep log round signif %in% %o% %||% %*% I identity force isTRUE isFALSE
  ifelse xor stopifnot stop warning message print cat try tryCatch suppressWarnings suppressMessages do.call
  lapply sapply vapply mapply apply tapply Map Reduce Filter outer sweep replicate unlist unname structure setNames
  as.vector as.matrix as.data.frame as.list as.factor factor matrix array data.frame cbind rbind append replace
  rev sort order rank unique duplicated match which which.max which.min head tail seq rep_len rep.int diff cut split
  table tabulate paste paste0 sprintf format nchar grep grepl sub gsub startsWith endsWith toString all.equal identical
  nrow ncol NROW NCOL lengths rownames colnames row.names levels nlevels drop t diag lower.tri upper.tri crossprod
  tcrossprod solve chol chol2inv det eigen svd qr kronecker norm mean median sd var cov cor cov2cor mad IQR quantile
  weighted.mean pmin pmax rowSums colSums rowMeans colMeans rowsum scale trigamma digamma beta na.omit approx ecdf
  optimize optimise optim uniroot integrate sample numeric
"
  ),
  "\\s+"
))

usual_packages <- c("base", "stats", "utils", "Matrix")

new_scope <- function(.f) {
  calls <- all_calls(body(.f))
  is_literal <- function(call) rlang::is_call(call, "function")
  inner <- unlist(lapply(Filter(is_literal, calls), function(call) names(call[[2]])))
  local <- c(names(formals(.f)), assigned_names(body(.f)), inner)
  defined <- Filter(function(call) is_assignment(call) && is_literal(call[[3]]), calls)
  literals <- stats::setNames(lapply(defined, `[[`, 3), vapply(defined, function(call) as.character(call[[2]]), ""))
  list(home = environment(.f), local = local, literals = literals[!names(literals) %in% local[duplicated(local)]])
}

is_assignment <- function(code) {
  rlang::is_call(code, c("<-", "=")) && is.symbol(code[[2]])
}

is_users <- function(.f) {
  typeof(.f) == "closure" && !isdebugged(.f) && !is.object(.f)
}

#' Whether a function was written by the user, and not exported by a package
#' @noRd
is_users_own <- function(.f) {
  is_users(.f) && !isNamespace(environment(.f))
}

#' The variable of each assignment and loop in `code`
#' @noRd
assigned_names <- function(code) {
  assignments <- Filter(function(call) rlang::is_call(call, c("<-", "=", "<<-", "for", "%<>%")), all_calls(code))
  as.character(unlist(lapply(assignments, function(call) root_name(call[[2]]))))
}

#' The variable that an assignment to `target` changes, such as `a` for `names(a$b)`
#' @noRd
root_name <- function(target) {
  if (is.call(target)) root_name(target[[2]]) else as.character(target)
}

#' The function that the `head` of a call stands for, unless that is decided only as the code runs
#' @noRd
called_function <- function(head, scope) {
  if (is.symbol(head) && !as.character(head) %in% scope$local) {
    get0(as.character(head), scope$home, mode = "function")
  } else if (rlang::is_call(head, "::")) {
    quietly(eval(head, baseenv()))
  } else if (rlang::is_call(head, "$") && is.symbol(head[[2]]) && !as.character(head[[2]]) %in% scope$local) {
    owner <- quietly(get0(as.character(head[[2]]), scope$home))
    if (is.list(owner) && is.function(owner[[as.character(head[[3]])]])) owner[[as.character(head[[3]])]]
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

#' The places in a call that are known to be evaluated in the usual way
#'
#' @param depth A whole number: how many levels of other functions to read.
#' @noRd
usual_places <- function(code, scope, depth = 3) {
  name <- package_function(code, scope)
  called <- called_function(code[[1]], scope)
  is_exported <- function(package) identical(called, get0(name, asNamespace(package), inherits = FALSE))
  is_law <- grepl("^[dpqr](norm|t|chisq|f|logis|binom|pois|nbinom|gamma|beta|exp|unif|lnorm)$", name)
  is_listed <- (is_law || name %in% usual_functions) && !is.null(Find(is_exported, usual_packages))
  if (is_listed || typeof(called) == "builtin" || (name == "%||%" && is_exported("rlang"))) {
    seq_along(code)[-1]
  } else if (name %in% c("$", "@", "[", "[[", "%>%") || (name %in% c("with", "subset") && is.null(names(code)))) {
    2
  } else if (name %in% c("<-", "=", "<<-", "function")) {
    3
  } else if (depth > 0) {
    literal <- if (is.symbol(code[[1]])) scope$literals[[as.character(code[[1]])]]
    helper_places(code, if (is.null(literal)) called else eval(literal, scope$home), depth)
  }
}

#' The same for a call of a function that is not listed: those whose argument the `helper` uses, in the usual way only
#'
#' One of a package must also call nothing that is unknown, since it may look at its own call.
#' @noRd
helper_places <- function(code, helper, depth) {
  if (!is_users(helper) || "..." %in% all.names(code)) {
    return(NULL)
  }
  numbered <- as.call(c(code[[1]], stats::setNames(as.list(seq_along(code)[-1]), names(code)[-1])))
  places <- lapply(as.list(quietly(match.call(helper, numbered, expand.dots = FALSE)))[-1], unlist)
  scope <- new_scope(helper)
  is_unknown <- function(call) length(usual_places(call, scope, depth - 1)) == 0
  if (!is_users_own(helper) && !is.null(Find(is_unknown, all_calls(body(helper))))) {
    return(NULL)
  }
  places <- places[names(places) %in% all.names(body(helper))]
  # A name may stand anywhere among the indices of `[`, and as the target of an assignment.
  is_usual <- function(part, name) {
    if (!is.call(part) || !name %in% all.names(part)) {
      return(TRUE)
    }
    is_transparent <- rlang::is_call(part, c("[", "[[", "$", "<-", "=", "<<-"))
    others <- setdiff(seq_along(part), c(1, if (is_transparent) seq_along(part), usual_places(part, scope, depth - 1)))
    !any(vapply(others, function(j) identical(part[[j]], as.name(name)) || name %in% all.names(part[j]), NA)) &&
      all(vapply(call_places(part), function(j) is_usual(part[[j]], name), NA))
  }
  unlist(places[vapply(names(places), is_usual, NA, part = body(helper))], use.names = FALSE)
}

#' Whether `[` and `[[` of an object evaluate their indices in the usual way. Those of a data.table do not.
#' @noRd
is_indexed_usually <- function(object) {
  !is.object(object) || class(object)[1] %in% c("data.frame", "tbl_df", "factor", "table")
}
