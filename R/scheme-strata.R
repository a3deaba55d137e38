#' The stratum of each row, numbered from one
#'
#' @param strata A column name, a vector with a value for each row, or `NULL`.
#' @param scheme A list from `resolve_scheme()`.
#' @param fit A list from `open_model()`.
#' @noRd
resolve_strata <- function(strata, scheme, fit) {
  if (is.null(strata)) {
    return(NULL)
  }
  if (!"strata" %in% options_of(scheme)) {
    refuse(
      "{.arg strata} does not apply to the {scheme$label} bootstrap.",
      i = 'Use it with {.code type = "case"}, {.code "residual"} or {.code "conditional"}.'
    )
  }
  values <- strata_values(strata, fit)
  if (anyNA(values)) {
    refuse("{.arg strata} has missing values.", i = "Give every row a stratum.")
  }
  index <- match(values, unique(values))
  # Crossed factors cannot all lie within strata. Those that do not are drawn without them.
  factors <- fit$spec$factors[if (is_nested(fit$spec)) 1 else TRUE]
  inside <- Filter(function(factor) is_constant(index, factor$index), factors)
  if (length(inside) == 0) {
    refuse(
      "{.arg strata} varies within a cluster of {.field {factors[[1]]$name}}.",
      i = "Each cluster must lie in one stratum."
    )
  }
  if (any(tabulate(index[!duplicated(inside[[1]]$index)]) == 1)) {
    cli::cli_warn("{.arg strata} has a stratum of one cluster, which adds no variation between clusters.")
  }
  index
}

strata_values <- function(strata, fit) {
  n <- length(fit$spec$y)
  if (rlang::is_string(strata)) {
    return(
      model_data(fit$model, fit$data)[[strata]] %||%
        refuse(
          "{.arg strata} names a column, {.field {strata}}, that the model's data do not have.",
          i = "Give a vector with a value for each row instead."
        )
    )
  }
  omitted <- omitted_rows(fit$model)
  if (is.atomic(strata) && length(omitted) > 0 && length(strata) == n + length(omitted)) {
    strata <- strata[-omitted]
  }
  wanted <- paste("a column name, or a vector with a value for each of the", n, "rows")
  check_that(is.atomic(strata) && length(strata) == n, strata, wanted)
}
