# What a statistic can read of a replicate without its model being built.

#' A count of how often a stream's replicates need their details
#'
#' Details cost as much as a refit, so a lazy statistic's replicates come without them. One that needs them is refitted
#' alone. Once that is common, they come with every replicate.
#' @noRd
new_demand <- function() {
  seen <- revisited <- 0
  list(
    add = function(replicates = 0, revisits = 0) {
      seen <<- seen + replicates
      revisited <<- revisited + revisits
    },
    # The first few are for checking the statistic.
    is_high = function(visit) !is_lazy(visit) || revisited - 3 > 0.2 * seen
  )
}

#' A view of the replicates in an engine's table
#'
#' @param table A list from `read_table()`.
#' @param job The list from `start_job()` that made it, and `first`, the number of its first replicate.
#' @param engine A whole number: which of the job's engines.
#' @param demand A list from `new_demand()`.
#' @return An environment with the table's fields, and its `sd_cor`, `parameters` and `variances`. Its functions of a
#'   row give the `values` of one field of the details, the whole `detail`, the `response`, and the drawn `rows`.
#' @noRd
new_view <- function(table, job, first, engine, demand) {
  force(list(job, first, engine))
  view <- list2env(table[c("beta", "theta", "sigma", "errors", "se", "criterion", "singular")], parent = emptyenv())
  details <- table$details
  whole <- !is.null(details)
  demand$add(replicates = if (whole) 0 else length(table$error))
  held <- 0
  place <- function(i) {
    if (whole) {
      return(i)
    }
    if (i != held) {
      details <<- rust_revisit(job$handle, first + i - 1)[[engine]]$details
      held <<- i
      demand$add(revisits = 1)
    }
    1
  }
  view$values <- function(name, i) {
    at <- place(i)
    detail_values(details, name, at)
  }
  view$detail <- function(i, spec) {
    at <- place(i)
    detail_of(details, at, spec)
  }
  view$response <- function(i) draw_replicates(job, first + i - 1, 1)[[1]]$response
  view$rows <- function(i) draw_replicates(job, first + i - 1, 1)[[1]][["rows"]]
  delayedAssign("sd_cor", unname(sd_cor_table(table)), assign.env = view)
  delayedAssign("parameters", parameter_table(table), assign.env = view)
  delayedAssign("variances", variance_table(table), assign.env = view)
  view
}
