# A model whose weights count rows, as the same model of single rows. Each of those gets a draw of its own.

#' A `fit` from `open_model()` with each row as often as its weight says, and no weights; itself if that cannot be had
#'
#' @param tell A flag: whether to say so.
#' @noRd
unfolded <- function(fit, tell = TRUE) {
  spec <- fit$spec
  if (!is_aggregated(spec) || is_placeholder(spec) || !is.null(c(obstacle(spec, "engine"), obstacle(spec, "rows")))) {
    return(fit)
  }
  counts <- round(spec$family$multiplicities)
  check_size(8 * sum(counts) * (ncol(spec$x) + 50), "Draw whole clusters, by {.code type = \"case\"}")
  rows <- rep(seq_along(counts), counts)
  if (tell) {
    cli::cli_inform(
      "The model's weights count rows, so each of its {length(counts)} rows is repeated that often. The results are for
       those {length(rows)} rows, without weights.",
      class = "mixstrap_unfolded"
    )
  }
  spec$family$multiplicities <- NULL
  model <- without_weights(fit$model)
  sources <- lapply(spec$factors, function(factor) unique(factor$index[rows]))
  clusters <- Map(function(factor, own) match(factor$index[rows], own), spec$factors, sources)
  drawn <- drawn_spec(spec, list(rows = rows, clusters = clusters))
  drawn$modes <- Map(function(modes, own) modes[, own, drop = FALSE], spec$modes, sources)
  drawn$detail <- own_detail(fit$model, spec)
  open_model(rebuilder(model, open_model(model, fit$data, spec))(drawn))
}
