# Tier 4 lets `.f` read the usual accessors without a model being built.

#' A function that gives an accessor's answer for any replicate, without its model; `NULL` if there is none
#'
#' It takes a `new_view()` and a row, and may return `NULL` to leave that replicate to the accessor itself. It need not
#' foresee every argument or version: it is used only once it has agreed with the accessor.
#'
#' @param model A fitted model.
#' @param request A list: the accessor's `kind` and `arguments`; `slow`, a function that calls it on a model;
#'   `template`, its answer for one replicate; the `fit`, from `open_model()`; and whether replicates have `drawn` rows.
#' @noRd
fast_accessor <- function(model, request) UseMethod("fast_accessor")

#' @export
fast_accessor.default <- function(model, request) NULL
