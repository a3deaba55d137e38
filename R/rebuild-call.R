# The call of a replicate: one that gives that replicate wherever and whenever it is evaluated. Each replicate model
# holds it, for `update()` and whatever stands on that, and the fallback refits by evaluating it.

#' All the user's rows, with a replicate's values in those that were fitted, and no response in the others
#'
#' @param source A list from `model_source()`.
#' @param fitted A data frame from `replicate_data()`, for a replicate that draws no rows.
#' @param moved A character vector: the variables that make its new response.
#' @noRd
whole_data <- function(source, fitted, moved) {
  data <- source$data
  if (identical(source$rows, seq_len(nrow(data)))) {
    return(fitted)
  }
  for (name in union(moved, setdiff(names(fitted), names(data)))) {
    data[[name]] <- take_rows(fitted[name], match(seq_len(nrow(data)), source$rows))[[1]]
  }
  data
}
