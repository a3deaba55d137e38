# What a statistic can read of a replicate without its model being built.

# How much of a refit an engine computes. Each depth includes those before it.
depths <- c("parameters", "errors", "modes", "covariance", "whole")

#' A count of how often a stream's replicates need each depth
#'
#' A depth can cost as much as the refit, so a lazy statistic's replicates come without it. One that needs it is
#' refitted alone. Once that is common, every replicate has it.
#' @noRd
new_demand <- function() {
  # For each depth: the replicates that came without it, and those of them that needed it.
  lacked <- needed <- numeric(length(depths))
  list(
    add = function(level, replicates) lacked <<- lacked + replicates * (seq_along(depths) > level),
    need = function(level) needed[level] <<- needed[level] + 1,
    depth = function(visit, least) {
      # The first few are for checking the statistic.
      common <- which(needed - 3 > 0.2 * lacked)
      if (is.null(visit) || is_lazy(visit)) depths[max(match(least, depths), common)] else "whole"
    }
  )
}

#' A view of the replicates in an engine's table
#'
#' @param table A list from `read_table()`.
#' @param job The list from `start_job()` that made it, and `first`, the number of its first replicate.
#' @param engine A whole number: which of the job's engines.
#' @param demand A list from `new_demand()`.
#' @param depth A string: that of the table.
#' @return An environment with the table's fields, and its `sd_cor`, `parameters` and `variances`. Its functions of a
#'   row give the `se`, the `values` of one field of the details, the `modes_from` it on, the whole `detail`,
#'   the `response`, and the drawn `rows`.
#' @noRd
new_view <- function(table, job, first, engine, demand, depth) {
  force(list(job, first, engine))
  view <- list2env(table[c("beta", "theta", "sigma", "errors", "criterion", "singular")], parent = emptyenv())
  own <- match(depth, depths)
  demand$add(own, length(table$error))
  last <- list(row = 0, level = 0)
  # The table of row `i` alone, at a deeper `level`.
  revisited <- function(i, level) {
    if (i != last$row || level > last$level) {
      last <<- list(row = i, level = level, table = rust_revisit(job$handle, first + i - 1, depths[level])[[engine]])
      demand$need(level)
    }
    last$table
  }
  details <- table$details
  view$se <- function(i) if (own >= 2) table$se[i, ] else stats::setNames(c(revisited(i, 2)$se), colnames(table$se))
  view$values <- function(name, i) {
    level <- if (name == "modes" || name == "spherical") 3 else 5
    if (own >= level) detail_values(details, name, i) else detail_values(revisited(i, level)$details, name, 1)
  }
  # A matrix with the modes of row `i`, and of up to `count - 1` later ones if those are at hand.
  view$modes_from <- function(i, count) {
    own_modes <- view$values("modes", i)
    count <- min(count, length(table$error) - i + 1)
    ends <- details$modes$ends[c(i, i + count)]
    is_whole <- own >= 3 && ends[2] - ends[1] == count * length(own_modes)
    matrix(if (is_whole) details$modes$values[(ends[1] + 1):ends[2]] else own_modes, length(own_modes))
  }
  view$detail <- function(i, spec) {
    if (own == 5) detail_of(details, i, spec) else detail_of(revisited(i, 5)$details, 1, spec)
  }
  view$response <- function(i) draw_replicates(job, first + i - 1, 1)[[1]]$response
  view$rows <- function(i) draw_replicates(job, first + i - 1, 1)[[1]][["rows"]]
  delayedAssign("sd_cor", unname(sd_cor_table(table)), assign.env = view)
  delayedAssign("parameters", parameter_table(table), assign.env = view)
  delayedAssign("variances", variance_table(table), assign.env = view)
  view
}
