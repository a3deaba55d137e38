# `.refit = FALSE`: the replicates themselves.

#' @param fit A list from `open_model()`.
#' @param scheme A list from `resolve_scheme()`.
#' @param B,seed Whole numbers.
#' @noRd
drawn_data <- function(fit, scheme, B, seed) {
  n <- length(fit$spec$y)
  columns <- if (draws_rows(scheme)) ncol(data_of_fit(fit)) else 1
  check_size(as.double(B) * (8 * n + 100) * columns)
  job <- start_job(fit, scheme, list(), seed, 1)
  convert <- if (draws_rows(scheme)) frame_maker(fit) else column_maker(fit)
  size <- max(1, 2^20 %/% n)
  drawn <- unlist(
    lapply(seq(1, B, by = size), function(first) {
      lapply(draw_replicates(job, first, min(size, B - first + 1)), function(draw) {
        convert(drawn_spec(fit$spec, draw))
      })
    }),
    recursive = FALSE
  )
  if (draws_rows(scheme)) {
    first <- drawn_spec(fit$spec, draw_replicates(job, 1, 1)[[1]])
    warn_unless_updatable(fit$model, replicate_data(fit)(first), first)
    return(drawn)
  }
  omitted <- omitted_rows(fit$model)
  rows <- names(stats::naresid(omitted, stats::setNames(nm = fit$spec$rows)))
  structure(drawn, names = paste0("sim_", seq_len(B)), row.names = rows, class = "data.frame")
}

#' Responses are laid out as by `simulate()`: padded under `na.exclude`, and otherwise marked as already short
#' @noRd
column_maker <- function(fit) {
  omitted <- omitted_rows(fit$model)
  function(spec) {
    column <- response_column(fit$model, spec)
    if (inherits(omitted, "exclude")) {
      unname(stats::naresid(omitted, column))
    } else {
      structure(column, na.action = omitted)
    }
  }
}

frame_maker <- function(fit) {
  data_of <- replicate_data(fit)
  function(spec) {
    data <- data_of(spec)
    check_relabelled(replicate_terms(fit$model, spec, data)$frame, spec)
    replicate_table(fit$model, spec, data)
  }
}

#' Warn if `update(model, data = data)` would not fit the replicate whose `spec` and `data` these are
#' @noRd
warn_unless_updatable <- function(model, data, spec) {
  call <- stats::getCall(model)
  env <- environment(model_formula(model))
  wanted <- replicate_terms(model, spec, data)
  is_usable <- function(expression, column) is_close(as_plain(quietly(eval(expression, data, env))), as_plain(column))
  usable <- as.logical(Map(is_usable, wanted$expressions, wanted$values))
  if (!all(usable)) {
    cli::cli_warn(c(
      "{.code {vapply(wanted$expressions[!usable], frame_label, '')}} cannot be computed from the data frames.",
      i = wanted$cure %||%
        "Give the model's data as {.arg orig_data}, or fit the model with each variable as a plain column."
    ))
  }
  kept <- if (is.null(call$subset)) TRUE else quietly(eval(call$subset, data, env))
  if (!is.logical(kept) || !isTRUE(all(kept))) {
    cli::cli_warn(c(
      "The data frames hold only rows of the model's {.arg subset}, which must not be applied again.",
      i = "Refit with {.code update(model, data = , subset = NULL)}."
    ))
  }
}
