# A shortcut: one place in the user's function where an accessor is called on the model.
#
# For each set of arguments that it meets, it first asks the fitter's own accessor about a whole replicate. The adapter
# makes a *fast accessor* from that answer, which puts another replicate's numbers into it. The fast accessor is used
# only if it gives that replicate's answer again. Singular fits are checked apart, as fitters treat them in their own
# ways. So whatever an accessor does that no fast accessor knows of, the result is right, and only slower.
#
# Packages such as data.table change a value in place. So a shortcut keeps and hands out only copies. A fast accessor's
# value is copied for it unless that is an atomic vector or matrix, which it must make anew.

# A shortcut remembers this many sets of arguments. Beyond them, as when `newdata` is new in each replicate, it is slow.
most_remembered <- 12

#' A function that makes shortcuts, as `with_shortcuts()` needs it
#'
#' @param fit A list from `open_model()`.
#' @param drawn A flag: whether replicates have their own rows.
#' @noRd
shortcut_maker <- function(fit, drawn) {
  force(list(fit, drawn))
  function(kind, slow) {
    force(list(kind, slow))
    entries <- list()
    # Its arguments begin with a dot, so that none takes one of the accessor's.
    function(.view, .row, .model, ...) {
      if (is.null(.view)) {
        return(slow(.model, ...))
      }
      arguments <- list(...)
      for (entry in entries) {
        known <- entry$arguments
        # Bit by bit, and with attributes in their order, which is the quickest.
        if (length(known) + length(arguments) == 0L || identical(known, arguments, FALSE, FALSE, FALSE)) {
          trusted <- entry$trusted[1L + .view$singular[.row]]
          if (is.na(trusted)) {
            return(tried(entry, .view, .row, .model))
          }
          value <- if (trusted) entry$fill(.view, .row)
          return(
            if (is.null(value)) {
              slow(.model, ...)
            } else if (is.atomic(value)) {
              value
            } else {
              rlang::duplicate(value)
            }
          )
        }
      }
      if (length(entries) == most_remembered) {
        return(slow(.model, ...))
      }
      entry <- new_entry(list(kind = kind, slow = slow, fit = fit, drawn = drawn), arguments)
      entries[[length(entries) + 1]] <<- entry
      tried(entry, .view, .row, .model)
    }
  }
}

new_entry <- function(request, arguments) {
  request$arguments <- arguments <- rlang::duplicate(arguments)
  trusted <- rep(if (any(vapply(arguments, is.environment, NA))) FALSE else NA, 2)
  list2env(list(request = request, arguments = arguments, trusted = trusted, fill = NULL), parent = emptyenv())
}

#' The accessor's value for one replicate, by which the fast accessor of `entry` is made and judged
#' @noRd
tried <- function(entry, view, row, model) {
  request <- entry$request
  quiet <- TRUE
  force(model)
  own <- withCallingHandlers(
    do.call(request$slow, c(list(model), request$arguments), quote = TRUE),
    condition = function(condition) quiet <<- FALSE
  )
  class <- 1 + view$singular[row]
  if (quiet && is.na(entry$trusted[class])) {
    request$template <- rlang::duplicate(own)
    entry$fill <- entry$fill %||% quietly(suppressMessages(fast_accessor(request$fit$model, request))) %||% FALSE
  }
  value <- if (quiet && is.function(entry$fill)) tryCatch(entry$fill(view, row), error = function(e) FALSE) else FALSE
  if (!is.null(value)) {
    entry$trusted[class] <- is_same_answer(value, own, attr(entry$fill, "tolerance") %||% 1e-7)
  }
  if (isTRUE(entry$trusted[class])) rlang::duplicate(value) else own
}
