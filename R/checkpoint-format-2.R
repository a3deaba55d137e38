# Checkpoints of format 2. They know a task as today's do, but have no `reach` and no `route`.

#' A `chunk` of format 2 as it is today, given its task's `identity`
#' @noRd
format_2_chunk <- function(chunk, identity) {
  if (identity[[1]] == "pvals") {
    chunk$error <- ifelse(rowSums(is.na(chunk$t)) > 0, "the checkpoint does not say", NA_character_)
  }
  chunk
}
