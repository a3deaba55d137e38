#' Combine runs
#'
#' Joins runs of one model, scheme and statistic into one, as `.combine` in `foreach()` does. Runs that differ in any
#' of those are refused. Runs that share a seed have the same replicates, which gets a warning.
#'
#' A single call already uses all cores, and can use other machines: see [bootstrap_control()].
#'
#' @param ... Results of [bootstrap()], or for `combine_pvals()` of [bootstrap_pvals()].
#' @return A result of the same class. Its `seed` lists the seeds of all runs.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
#' runs <- lapply(1:2, function(seed) bootstrap(fit, fixef, "parametric", B = 200, seed = seed))
#' combine_lmeresamp(runs[[1]], runs[[2]])
#' @export
combine_lmeresamp <- function(...) {
  runs <- check_runs(list(...), "mixstrap", "bootstrap", function(run) {
    if (is_several(run$model)) {
      mixed_parameters(run$model)
    } else {
      read_estimates(run$model)[c("beta", "theta", "criterion")]
    }
  })
  x <- runs[[1]]
  if (!all(vapply(runs, function(run) isTRUE(all.equal(run$observed, x$observed)), NA))) {
    refuse("The runs are of different statistics.", i = "Use the same {.arg .f} in each.")
  }
  field <- function(name) lapply(runs, `[[`, name)
  replicates <- field("replicates")
  if (is.data.frame(x$observed)) {
    before <- cumsum(c(0L, unlist(field("B"))))[seq_along(runs)]
    replicates <- Map(function(rows, skip) `$<-`(rows, ".n", rows$.n + skip), replicates, before)
  }
  x$replicates <- vctrs::vec_c(!!!replicates)
  for (name in c("seed", "singular", "converged", "message", "warning", "error")) {
    x[[name]] <- do.call(c, field(name))
  }
  x$B <- sum(unlist(field("B")))
  x$engine <- if (all(field("engine") == "rust")) "rust" else "r"
  errors <- if (all(lengths(field("std_errors")) > 0)) lapply(runs, function(run) run$std_errors$replicates)
  x["std_errors"] <- list(
    if (!is.null(errors)) list(observed = x[["std_errors"]]$observed, replicates = do.call(rbind, errors))
  )
  with_stats(x)
}

#' @param runs A list.
#' @param class,maker Strings: the class that each must have, and the function that makes it.
#' @param model_of A function that gives numbers which tell a run's model from others.
#' @noRd
check_runs <- function(runs, class, maker, model_of) {
  if (length(runs) == 0 || !all(vapply(runs, inherits, NA, class))) {
    refuse("Each argument must be a result of {.fn {maker}}.", i = "For a list of them, use {.fn do.call}.")
  }
  lapply(runs, check_format)
  agree <- function(part) {
    all(vapply(runs, function(run) isTRUE(all.equal(part(run), part(runs[[1]]), tolerance = 1e-6)), NA))
  }
  if (!agree(model_of)) {
    refuse("The runs are of different models.", i = "Only runs of one fitted model can be combined.")
  }
  if (!agree(function(run) run$scheme)) {
    refuse(
      "The runs are of different types, or have different options: {.val {vapply(runs, `[[`, '', 'type')}}.",
      i = "Only runs of one scheme can be combined."
    )
  }
  if (anyDuplicated(unlist(lapply(runs, `[[`, "seed"))) > 0) {
    cli::cli_warn(c("Some runs share a seed, so they repeat the same replicates.", i = "Give each run its own seed."))
  }
  unname(runs)
}
