#' The value of a call into Rust, or its error
#'
#' @param answer A list from an entry point, with `value`, or with `error` and `kind`.
#' @noRd
unwrap <- function(answer) {
  if (!is.null(answer[["error"]])) {
    rlang::abort(answer$error, class = paste0("mixstrap_", answer$kind), call = NULL, reason = answer$error)
  }
  answer$value
}

#' Whether a handle still points to something. One that was serialised does not.
#'
#' @param handle An external pointer, or `NULL`.
#' @noRd
is_live <- function(handle) {
  !is.null(handle) && !identical(handle, methods::new("externalptr"))
}
