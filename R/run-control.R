#' How a run is carried out
#'
#' None of these settings changes the draws: one seed gives identical replicates on any number of threads or
#' workers, and in a run that was stopped and resumed. On another kind of processor or system they agree to rounding,
#' and not always to the last digit: those of a nonlinear fit can differ from about the ninth. `vignette("long-runs")`
#' has examples.
#'
#' @section Engines:
#' The engine is what refits the model. The one in Rust takes most models; `vignette("models")` lists them. Before any
#' replicate it must reproduce the model's log-likelihood. Any other model is refitted by its own fitter, with its whole
#' call, on one thread. Both engines refit the same draws.
#'
#' @section Checkpoints:
#' Finished replicates are saved to `checkpoint` about twice a second, by writing a new file and renaming it. The
#' same call then resumes, or extends the run to a larger `B`. Without a `seed`, it takes the checkpoint's. A file
#' that belongs to another model, scheme, statistic or seed, or that is damaged, or that is not a checkpoint, is
#' refused and left as it is. `.f` is recognised by its code, by its value for the original model, and by the helper
#' functions and the values of yours that it names, except those that it changes itself. A few stored replicates are
#' also run again and must come out the same. That is the only check of what `.f` reads from a file, and of the values
#' that it used in a checkpoint of version 0.2.0 or earlier.
#' Without a checkpoint, [recover_bootstrap()] gives what an interrupted run had finished.
#'
#' @section Other machines:
#' With `distribute = TRUE`, ranges of replicates go to the workers of the current [future::plan()], which need
#' the same version of mixstrap. They are sent the variables that `.f` and the model's call use, and the options that
#' bear on a fit. A range whose worker is lost is run again.
#'
#' @param threads A whole number. The default is the option `mixstrap.threads`, or else the cores that this process
#'   may use, within `OMP_THREAD_LIMIT` and the limit of `R CMD check`. With more than one, they go on while R stores
#'   results or applies `.f`; after Ctrl-C they stop within a few refits.
#' @param engine A string. `"auto"` uses Rust where it can, and otherwise says why not. `"rust"` makes that an error.
#'   `"r"` always refits with the model's own fitter.
#' @param progress A logical: whether to show a progress bar.
#' @param checkpoint A string, the path of a file; or `NULL`.
#' @param distribute A logical: whether to use the future package.
#' @return A list of class `mixstrap_control`.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' control <- bootstrap_control(threads = 1, checkpoint = tempfile())
#' first <- bootstrap(fit, fixef, "parametric", B = 100, seed = 1, control = control)
#' longer <- bootstrap(fit, fixef, "parametric", B = 300, seed = 1, control = control)
#' identical(first$replicates, longer$replicates[1:100, ])
#' @export
bootstrap_control <- function(
  threads = getOption("mixstrap.threads"),
  engine = c("auto", "rust", "r"),
  progress = interactive(),
  checkpoint = NULL,
  distribute = FALSE
) {
  if (!is.null(checkpoint)) {
    check_string(checkpoint)
  }
  if (check_flag(distribute)) {
    rlang::check_installed("future", "to distribute a run.")
  }
  structure(
    list(
      threads = if (is.null(threads)) allowed_cores() else check_count(threads),
      threads_given = !is.null(threads),
      engine = check_choice(engine, c("auto", "rust", "r")),
      progress = check_flag(progress),
      checkpoint = checkpoint,
      distribute = distribute
    ),
    class = "mixstrap_control"
  )
}

allowed_cores <- function() {
  checking <- !tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")
  limit <- suppressWarnings(as.integer(Sys.getenv("OMP_THREAD_LIMIT")))
  max(1L, min(rust_cores(), if (checking) 2L, limit, na.rm = TRUE))
}

check_control <- function(control) {
  check_that(inherits(control, "mixstrap_control"), control, "made by {.fn bootstrap_control}")
}

#' The seed of a run: the one given, or the checkpoint's, or one drawn from R's generator
#' @noRd
resolve_seed <- function(seed, control = NULL) {
  if (!is.null(seed)) {
    return(check_count(seed, least = -.Machine$integer.max))
  }
  drawn <- sample.int(.Machine$integer.max, 1)
  read_checkpoint(control$checkpoint)$seed %||% drawn
}

#' `control` for the run with this `number` among several, which has a checkpoint of its own
#' @noRd
numbered_control <- function(control, number) {
  path <- check_control(control)$checkpoint
  replace(control, "checkpoint", list(if (!is.null(path)) paste0(path, ".", number)))
}
