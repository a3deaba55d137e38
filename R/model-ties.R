# Random effects whose covariance matrix has fewer parameters than entries.
#
# A factor's `ties` each have the `columns` of some adjacent effects, a flag for `equal` variances, and a `form`:
# "independent", "exchangeable" or "autoregressive". `theta` and `mixed_parameters()` still have every entry.

#' The sets of columns of `sd_cor_table()` that one parameter determines
#'
#' @return For each set, those columns, `at`; and the `power` of the parameter that each is.
#' @noRd
tied_parameters <- function(spec) {
  # The terms of a folded factor report one column each.
  if (is_folded(spec)) {
    return(list())
  }
  entries <- lapply(spec$terms, function(term) {
    cbind(term$factor, matrix(term$columns[lower_entries(length(term$columns))], ncol = 2))
  })
  entries <- do.call(rbind, entries)
  of_tie <- function(tie, k) {
    lag <- replace(entries[, 2] - entries[, 3], entries[, 1] != k | !entries[, 2] %in% tie$columns, NA)
    pairs <- which(lag > 0)
    c(
      if (tie$equal) list(list(at = which(lag == 0), power = rep(1, length(tie$columns)))),
      if (length(pairs) > 0) list(list(at = pairs, power = tie_powers(tie$form, lag[pairs])))
    )
  }
  sets <- lapply(seq_along(spec$factors), function(k) lapply(spec$factors[[k]]$ties, of_tie, k))
  Reduce(c, Reduce(c, sets), list())
}

tie_powers <- function(form, lags) {
  if (form == "autoregressive") lags else rep(1, length(lags))
}

#' The parameter whose `powers` are some `values`, which may be missing; zero if all are
#' @noRd
tied_value <- function(values, powers) {
  j <- order(is.na(values), powers %% 2 == 0, powers)[1]
  if (is.na(values[j])) 0 else sign(values[[j]]) * abs(values[[j]])^(1 / powers[j])
}
