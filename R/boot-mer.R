#' A drop-in for bootMer()
#'
#' A script that calls [lme4::bootMer()] runs with that one word changed, and gets the same kind of object. The
#' replicates have the same distribution, but one seed gives other draws. `as_boot()` turns a result of [bootstrap()]
#' into such an object.
#'
#' It works with `confint()`, `as.data.frame()`, `plot()`, [boot::boot.ci()] and [boot::envelope()]. As for
#' `bootMer()`, `boot.ci()` cannot give bias-corrected and accelerated intervals; [confint.mixstrap()] can.
#'
#' `type = "semiparametric"` with `use.u = TRUE` adds resampled residuals to the fitted values. With `use.u = FALSE`,
#' which `bootMer()` lacks, it is the `"residual"` type of [bootstrap()]. The response of a generalised model is always
#' drawn from its family.
#'
#' Where `re.form` keeps only some terms, each of the others is drawn with its own variance. `bootMer()` differs if a
#' kept term comes before a drawn one: lme4 1.1-31 and 2.1 then draw with the variance of the wrong term.
#'
#' @param x For `boot_mer()`, a fit that [bootstrap()] takes. For `as_boot()`, a result of that.
#' @param FUN A function of a fitted model that returns numbers, or its name. They are matched by position.
#'   [mixstrap-statistics] says which functions are fast.
#' @param nsim A whole number: how many replicates.
#' @param seed A number, which leaves R's generator untouched; or `NULL` to draw one from it.
#' @param use.u A logical: whether the clusters keep their predicted effects.
#' @param re.form For the parametric type, the effects to keep: `NULL` for all, `NA` or `~0` for none, or a formula of
#'   some. If it is given, `use.u` is not used.
#' @param type A string.
#' @param verbose,.progress A logical and a string. `TRUE`, or any string but `"none"`, shows a progress bar.
#' @param parallel,ncpus,cl A string, a whole number, and a cluster or `NULL`. With `"multicore"` or `"snow"`, refits
#'   use `ncpus` threads, or as many as `cl` has nodes. Otherwise they use all cores. `FUN` always runs in this session,
#'   so nothing needs to be exported.
#' @param PBargs,call.env Not used.
#' @param ... Nothing.
#' @param control A list from [bootstrap_control()]. If it is given, it decides the threads and the progress bar.
#' @return A list of class `c("bootMer", "boot")`, with the observed `t0`, the matrix `t` of `R` replicates, and the
#'   other fields and attributes that `bootMer()` gives. A replicate that failed is a row of `NA`. If the draws are not
#'   parametric, the class begins with `mixstrap_boot`, which prints their kind.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' days <- data.frame(Days = 0:9)
#' b <- boot_mer(fit, function(x) predict(x, days, re.form = NA), nsim = 1000, seed = 1)
#' confint(b)
#'
#' as_boot(bootstrap(fit, fixef, "wild", seed = 1))
#' @export
boot_mer <- function(
  x,
  FUN,
  nsim = 1,
  seed = NULL,
  use.u = FALSE,
  re.form = NA,
  type = c("parametric", "semiparametric"),
  verbose = FALSE,
  .progress = "none",
  PBargs = list(),
  parallel = c("no", "multicore", "snow", "future"),
  ncpus = getOption("boot.ncpus", 1L),
  cl = NULL,
  call.env = parent.frame(),
  ...,
  control = NULL
) {
  check_no_dots(...)
  local_former_draws(control %||% bootstrap_control())
  fit <- unfolded(open_model(x, spec = read_spec(as_fit(x), name = "x")))
  FUN <- as_statistic_function(FUN, parent.frame(), "FUN")
  nsim <- check_count(if (is_number(nsim)) trunc(nsim) else nsim, name = "nsim")
  seed <- if (is_number(seed)) trunc(seed) else seed
  check_flag(use.u)
  type <- partial_choice(type, c("parametric", "semiparametric"))
  threaded <- partial_choice(parallel, c("no", "multicore", "snow", "future")) %in% c("multicore", "snow")
  threads <- if (threaded) max(check_count(ncpus), length(cl)) else getOption("mixstrap.threads")
  progress <- check_flag(verbose) || check_string(.progress) != "none"
  control <- check_control(control %||% bootstrap_control(threads, progress = progress))
  scheme <- if (type == "parametric") {
    conditioned_scheme(
      fit,
      if (!missing(re.form)) {
        re.form
      } else if (!use.u) {
        NA
      }
    )
  } else if (missing(re.form)) {
    semiparametric_scheme(fit, use.u)
  } else {
    refuse("{.arg re.form} is for the parametric type.", i = "Use {.arg use.u}.")
  }
  statistic <- new_statistic(FUN, fit, scheme, resolve_seed(seed, control), by_name = FALSE)
  if (statistic$shape == "frame") {
    refuse("{.arg FUN} must return numbers, not a data frame.", i = "Use {.fn unlist} on it, or {.fn bootstrap}.")
  }
  result <- as_boot(run_bootstrap(fit, scheme, statistic, nsim, control, match.call()))
  if (is.numeric(statistic$given)) {
    result$t0 <- statistic$given
    colnames(result$t) <- names(result$t0)
  }
  if (attr(result, "bootFail") > 0) {
    cli::cli_warn("some bootstrap runs failed ({attr(result, 'bootFail')}/{nsim})", class = "mixstrap_losses")
  }
  result
}

#' The parametric scheme under which the effects of `re.form` keep their predictions
#' @noRd
conditioned_scheme <- function(fit, re.form) {
  if (!names_effects(re.form)) {
    return(resolve_scheme("parametric", fit))
  }
  if (is.null(re.form)) {
    return(resolve_scheme(boot_scheme("none", "parametric"), fit))
  }
  if (is_nonlinear(fit$spec)) {
    refuse("This model cannot keep only some of its effects.", i = "Set {.arg re.form} to {.code NULL} or {.code NA}.")
  }
  effects <- effect_rows(fit$spec)
  scheme <- resolve_scheme("parametric", fit)
  kept <- named_effects(fit$spec, re.form, formula_parts(fit$model, data_of_fit(fit)))
  of_factor <- factor(effects$factor[kept], seq_along(fit$spec$factors))
  c(scheme, list(kept = unname(split(effects$row[kept], of_factor))))
}

semiparametric_scheme <- function(fit, use.u) {
  if (!use.u) {
    return(resolve_scheme("residual", fit))
  }
  if (is_generalised(fit$spec)) {
    cli::cli_warn("A generalised model has no residuals to exchange, so its response is drawn from its family.")
    return(conditioned_scheme(fit, NULL))
  }
  resolve_scheme(boot_scheme("none", "global", reflate = "none"), fit)
}

#' @rdname boot_mer
#' @export
as_boot <- function(x) {
  if (inherits(x, "boot")) {
    return(x)
  }
  check_that(inherits(x, "mixstrap"), x, "a result of {.fn bootstrap}")
  # Its methods print and plot the object.
  requireNamespace("boot", quietly = TRUE)
  counts <- lapply(x[c("message", "warning", "error")], function(notes) table(as.character(unlist(notes))))
  failed <- sum(lengths(x$error) > 0)
  is_parametric <- identical(x$scheme$within, "parametric") && x$scheme$between %in% c("parametric", "none")
  # Under any other `sim`, package boot would make up the rows of each replicate from the seed.
  structure(
    list(
      t0 = x$t0,
      t = x$t,
      R = x$B,
      data = x$data,
      seed = generator_state(x$seed[1]),
      statistic = x$.f,
      sim = "parametric",
      call = x$call,
      ran.gen = paste("the", x$type, "bootstrap of mixstrap"),
      mle = own_estimates(x$model)
    ),
    class = c(if (!is_parametric) "mixstrap_boot", "bootMer", "boot"),
    bootFail = failed,
    boot.fail.msgs = if (failed > 0) counts$error,
    boot.all.msgs = stats::setNames(counts, paste0("factory-", names(counts))),
    boot_type = "boot"
  )
}

#' @export
print.mixstrap_boot <- function(x, ...) {
  lines <- utils::capture.output(NextMethod())
  writeLines(sub("^PARAMETRIC BOOTSTRAP$", toupper(sub("^the (.*) of mixstrap$", "\\1", x$ran.gen)), lines))
  invisible(x)
}
