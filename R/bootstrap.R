#' Bootstrap a mixed model
#'
#' Draws `B` data sets, refits the model to each, and applies `.f` to every refit. The values are called replicates, and
#' their spread shows how much the statistic would vary in new studies. [confint()][confint.mixstrap] turns them into
#' intervals. With few clusters, those of [bootstrap_confint()] are more reliable.
#'
#' The arguments and the result are those of lmeresampler (Loy and Korobova); `vignette("lmeresampler")` lists the
#' results that differ.
#'
#' @section Types:
#' A cluster is one level of a grouping factor, such as one subject. Start with `"parametric"`.
#' * `"parametric"` simulates new random effects and errors from the fitted model.
#' * `"residual"` draws them from the fit's own predicted effects and residuals, so they need not be normal.
#' * `"case"` draws whole clusters from the data, with replacement. `resample` can also draw rows within them.
#' * `"wild"` multiplies each cluster's residuals by a random weight, so their variances may be unequal.
#' * `"reb"`, the random effect block bootstrap, gives each cluster the errors of one other cluster.
#' * `"conditional"` draws effects and errors from their laws given the data. It suits nonlinear models.
#'
#' `vignette("choosing")` compares them, `vignette("models")` says which each kind of model takes, and
#' `vignette("methods")` has their formulas. Two are poor in places. With crossed factors, `"case"` gives intervals that
#' are too wide for fixed effects, and too low for `sigma`. For a nonlinear fit with large errors or few observations of
#' each subject, `"residual"` gives intervals for the SDs that cover far too seldom.
#'
#' @section The statistic:
#' `.f` is any function of a fitted model. `fixef` gives the fixed effects, and [mixed_parameters()] all the parameters.
#' Your own function is nearly as fast if it only calls the usual accessors, such as `VarCorr()` and `predict()`.
#' [mixstrap-statistics] lists those, and the checks that each run makes. A replicate whose refit or `.f` fails is a row
#' of `NA`, with the reason in `error`.
#'
#' @section If another package masks it:
#' broom, modelr and lmeresampler have each had a function `bootstrap()`, and the package that is attached last wins.
#' Write `mixstrap::bootstrap()`, or attach mixstrap last. This one is a generic, so other packages can add methods.
#'
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls`, `glmmTMB`, `clmm`, `mmrm`, `rma.uni`, `rma.mv` or [fit_nlmm()]
#'   fit. A result of `afex::mixed()` stands for its full model. [A list of fits][bootstrap.list] and
#'   [imputations][bootstrap.mira] have their own pages.
#' @param .f A function of a fitted model, or its name. It returns a number, a numeric vector or a data frame.
#' @param type A string, one of the types below; or a [boot_scheme()].
#' @param B A whole number: how many replicates.
#' @param resample For `"case"`, a logical vector with a value for each level, outermost first and rows last. By
#'   default only the outermost level is drawn, or each of the crossed factors. It may be named by factor and `rows`, as
#'   in `c(subject = TRUE, item = FALSE)`. A factor that is not named is not drawn, unless all the values are `FALSE`.
#' @param reb_type For `"reb"`, the number 0, 1 or 2. Type 2 always reports [extract_parameters()].
#' @param hccme For `"wild"`, the string `"hc2"` (the default) or `"hc3"`.
#' @param aux.dist For `"wild"`, a string naming the law of the weights: `"mammen"` (the default), `"rademacher"`,
#'   `"norm"`, `"webb"` or `"gamma"`.
#' @param orig_data A data frame or `NULL`. Refits never need it. It supplies the variables for `.refit = FALSE` if
#'   the model's data are gone and cannot be worked out from its frame.
#' @param .refit A logical. `FALSE` returns the data that the same seed would have refitted.
#' @param rbootnoise For `"residual"`, a number from 0 to 1. Normal noise of that multiple of the residual standard
#'   deviation is added to the drawn random intercepts. A fit with a variance of zero does not need it.
#' @param ... For `bootstrap()`, nothing. For the others, `strata`, `seed` and `control`.
#' @param strata A string naming a column, or a vector with a value for each row, constant within each cluster; or
#'   `NULL`. Clusters and residuals are then centred, scaled and drawn within each stratum (Thai et al. 2014).
#' @param seed A whole number, which leaves R's generator untouched; or `NULL` to draw one from it.
#' @param control A list from [bootstrap_control()].
#' @return A list of class `mixstrap`, with [methods][mixstrap-methods] that include [confint.mixstrap()]:
#' * `observed`: `.f` of the model.
#' * `replicates`: a tibble of `B` rows; a vector for a scalar `.f`; for a data frame, all the rows, with the
#'   replicate in `.n`.
#' * `stats`: a tibble of `term`, `observed`, `rep.mean`, `se` and `bias`. One number without a name has no `term`.
#' * `message`, `warning`, `error`: lists with a string or `NULL` for each replicate.
#' * `singular`, `converged`: logical vectors. A replicate whose dispersion or zero-inflation has run to a limit counts
#'   as singular, and says so in `message`. One with complete separation is kept, has not converged, and says so in
#'   `warning`. If more than three other refits, and more than 5%, did not converge, the run ends with a warning.
#' * `model`, `.f`, `B`, `data`, `seed`, `type`, `call`, `engine` (`"rust"` or `"r"`), and `format_version`.
#'
#' As in package boot, `$t` gives the replicates as a matrix, `$t0` the observed values, and `$R` their number; see
#' [as_boot()]. [predict.mixstrap()] gives bands, and [emmeans][mixstrap-emmeans] marginal means, whatever `.f` was.
#'
#' With `.refit = FALSE`, a data frame with the responses `sim_1`, `sim_2`, ..., ready for [lme4::refit()]. Where
#' clusters or rows are drawn, it is a list of data frames for `update(model, data = )`, with each cluster relabelled.
#' For a table of events, the responses are those of its observations, and each data frame is a whole table.
#' @references Loy A, Korobova J. Bootstrapping clustered data in R using lmeresampler. *The R Journal*. It describes
#'   the first five types and gives their sources.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' b <- bootstrap(fit, .f = fixef, type = "residual", B = 2000, seed = 1)
#' b
#' confint(b, type = "perc")
#'
#' slope_share <- function(m) VarCorr(m)$Subject[2, 2] / sigma(m)^2
#' case_bootstrap(fit, slope_share, B = 50, resample = c(TRUE, FALSE), seed = 1)
#' @export
bootstrap <- function(
  model,
  .f = extract_parameters,
  type = "parametric",
  B = 1999,
  resample = NULL,
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  orig_data = NULL,
  .refit = TRUE,
  rbootnoise = 0,
  ...,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  UseMethod("bootstrap")
}

#' @export
bootstrap.default <- function(
  model,
  .f = extract_parameters,
  type = "parametric",
  B = 1999,
  resample = NULL,
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  orig_data = NULL,
  .refit = TRUE,
  rbootnoise = 0,
  ...,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  check_that(is.null(orig_data) || is.data.frame(orig_data), orig_data, "a data frame")
  local_former_draws(control)
  fit <- for_scheme(open_model(model, orig_data), type, resample)
  .f <- as_statistic_function(.f, parent.frame())
  scheme <- resolve_scheme(type, fit, given_options())
  B <- check_count(B)
  if (!check_flag(.refit)) {
    return(drawn_data(fit, scheme, B, resolve_seed(seed)))
  }
  if (scheme$label == "reb2" && !identical(.f, extract_parameters)) {
    cli::cli_warn(
      "REB/2 adjusts the fixed effects and variances, so it reports {.fn extract_parameters}, not {.arg .f}."
    )
    .f <- extract_parameters
  }
  call <- match.call()
  call[[1]] <- if (identical(sys.function(-1), bootstrap)) sys.call(-1)[[1]] else quote(bootstrap)
  statistic <- new_statistic(.f, fit, scheme, resolve_seed(seed, control))
  run_bootstrap(fit, scheme, statistic, B, control, call)
}

#' The result of `B` replicates of a `statistic` from `new_statistic()`, which holds the seed
#' @noRd
run_bootstrap <- function(fit, scheme, statistic, B, control, call) {
  bytes <- if (statistic$shape == "frame") {
    as.double(utils::object.size(statistic$observed))
  } else {
    8 * (length(statistic$terms) + length(statistic$fixed))
  }
  check_size(as.double(B) * (40 + bytes))
  if (!is.null(effect_tables(statistic$given)) && draws_effects(scheme)) {
    cli::cli_inform(
      c(
        "This scheme gives each cluster new effects, so the replicates say nothing of your own clusters.",
        i = "For intervals of those, use {.fn predict} of the result with {.code re.form = NULL}."
      ),
      class = "mixstrap_new_effects"
    )
  }
  if (is.null(fit$members)) {
    warn_of_frozen(statistic$.f, fit, scheme)
  }
  fit <- with_checked_route(with_engine(fit, control), statistic, scheme, control)
  run <- function(statistic) {
    run_task(bootstrap_task(fit, scheme, statistic, result_maker(fit, scheme, statistic, call)), B, control)
  }
  result <- with_audit(run, statistic, control$checkpoint)
  absent <- sum(unlist(result$error) == absent_category())
  if (absent > 0) {
    cli::cli_inform(c("{absent} of {B} replicates lack a category, and are {.code NA}.", i = category_advice()))
  }
  warn_of_unconverged(result, fit$spec)
}

#' The `result`, with a warning if more than three refits of a `spec`, and more than a twentieth, did not converge
#' @noRd
warn_of_unconverged <- function(result, spec) {
  count <- sum(vapply(result$warning[result$converged %in% FALSE], function(text) !any(grepl("separation", text)), NA))
  if (count > max(3, 0.05 * result$B)) {
    cli::cli_warn(
      c(
        "{count} of {result$B} refits did not converge. They are included, so the intervals may be wrong.",
        i = if (is_nonlinear(spec)) {
          "A lag time, or another parameter in which the model has a kink, can cause this. So can one that the data
           hardly determine. Hold it or drop its random effect, or give {.fn saem_control} more {.arg refit_chains}."
        } else {
          "The result has {.field converged} and {.field warning} for each. A simpler model may converge."
        }
      ),
      class = "mixstrap_unconverged"
    )
  }
  result
}
