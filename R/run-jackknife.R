# Refits that each lack one cluster.

#' The values of `.f` without each cluster of a jackknife
#'
#' @param fit A list from `open_model()`, and `scheme`, a jackknife as Rust's `read_jackknife()` takes it.
#' @param task,cure Strings for a refusal: what needs the refits, and what to do in its place.
#' @return A list: the `observed` numbers; a data frame of their `values` in the refits; and for each refit the number
#'   of its `factor`, the label of its `cluster`, and its `stratum`.
#' @noRd
left_out <- function(fit, .f, scheme, seed, control, task, cure) {
  held <- obstacle(fit$spec, "rows") %||% if (length(fit$spec$factors[[1]]$levels) == 1) "they are all one series"
  if (!is.null(held)) {
    refuse(paste(task, "leaves out rows, and this model cannot do that: {held}."), i = cure)
  }
  statistic <- new_statistic(.f, fit, scheme, seed)
  if (statistic$shape == "frame") {
    refuse(paste(task, "needs numbers, and none that are effects of the clusters which it leaves out."), i = cure)
  }
  fit <- with_checked_route(with_engine(fit, control), statistic, scheme, control)
  units <- rust_jackknife(model_handle(fit), scheme)
  chunk <- run_task(bootstrap_task(fit, scheme, statistic), length(units$cluster), control)
  failures <- unlist(chunk$error)
  if (length(failures) > 0) {
    cli::cli_warn("{length(failures)} jackknife refit{?s} failed: {failures[1]}.")
  }
  levels <- lapply(fit$spec$factors, `[[`, "levels")
  units$cluster <- unlist(Map(`[`, levels[units$factor], units$cluster), use.names = FALSE)
  c(units, list(observed = statistic$observed, values = chunk$values))
}
