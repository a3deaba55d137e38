# The task of a bootstrap.

#' The task that draws by `scheme`, refits, and computes `statistic`
#' @noRd
bootstrap_task <- function(fit, scheme, statistic, finish = identity) {
  force(scheme)
  start <- function(threads) {
    refit <- start_refits(fit, scheme, list(fit), statistic$seed, threads)
    least <- if (length(statistic$fixed) > 0 && !defers_errors(fit$spec)) "errors" else "parameters"
    function(first, count, ahead) statistic_chunk(statistic, refit(first, count, ahead, statistic$visit, least)[[1]])
  }
  .f <- if (!is.null(statistic$visit)) statistic$.f
  code <- function() if (!is.null(.f)) code_leaves(list(formals(.f), body(.f)))
  new_task(
    start,
    finish,
    statistic$seed,
    function(of_fit) list("bootstrap", of_fit(fit), scheme, statistic$observed, code()),
    members_of(fit),
    longest = if (is.null(.f)) {
      2^16
    } else {
      min(most_detailed(fit$spec), max(2^17 %/% max(length(statistic$terms), 1), 64))
    },
    repeatable = is_repeatable(fit$spec) &&
      (is.null(.f) || any(lengths(lapply(members_of(fit), `[[`, "reference")) > 0)),
    .f = .f,
    check = function() check_worker(fit, statistic, scheme),
    reach = if (!is.null(.f)) function() reach_identity(.f),
    route = if (is_lazy(statistic$visit)) "fast" else "as written"
  )
}

#' Whether a model's replicates come without standard errors, which would cost more than the rest of their refits
#' @noRd
defers_errors <- function(spec) is_ordinal(spec) || (is_generalised(spec) && ncol(spec$beta) >= 30)

#' The chunk of a bootstrap: the statistic of each replicate in `table`, and what happened to it
#' @noRd
statistic_chunk <- function(statistic, table) {
  values <- if (!is.null(statistic$tabulate)) {
    statistic$tabulate(table)
  } else if (statistic$shape == "frame") {
    table$values
  } else {
    width <- length(statistic$terms)
    table$values[!is.na(table$error)] <- list(rep(NA_real_, width))
    t(`dim<-`(unlist(table$values, use.names = FALSE), c(width, length(table$values))))
  }
  se <- if (length(statistic$fixed) > 0) table$se else table$se[, 0, drop = FALSE]
  colnames(se) <- statistic$terms[statistic$fixed]
  c(
    list(values = if (is.matrix(values)) as_columns(values, statistic$terms) else values, se = se),
    table[c("singular", "converged")],
    lapply(table[c("message", "warning", "error")], as_notes)
  )
}
