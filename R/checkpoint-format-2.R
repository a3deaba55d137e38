# Checkpoints of format 2. They know most tasks as today's do, but have no `reach` and no `route`.

#' A `chunk` of format 2 as it is today, given its task's `identity`
#' @noRd
format_2_chunk <- function(chunk, identity) {
  if (identity[[1]] == "pvals") {
    chunk$error <- ifelse(rowSums(is.na(chunk$t)) > 0, "the checkpoint does not say", NA_character_)
  }
  chunk
}

#' Whether a `spec` may be of a kind that format 2 knew by another description, or by another engine
#' @noRd
is_described_anew <- function(spec) {
  has_simulator(spec) || (is_generalised(spec) && any(lengths(lapply(spec$factors, `[[`, "ties")) > 0))
}
