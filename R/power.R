#' Power of a planned study
#'
#' Simulates `K` data sets from a model, and tests each. The power is the share of those tests that reject. With
#' `clusters`, that is repeated for studies of other sizes, which gives a power curve.
#'
#' The test is the likelihood-ratio test of [bootstrap_lrt()], with `B` replicates for each data set. `B = 0` refers the
#' statistic to the chi-squared law instead, and is about `B` times faster. That test rejects too often when there are
#' few clusters, which overstates the power; and too seldom when it tests a variance. To see a test's real level, set
#' the tested effect to zero in `truth`.
#'
#' # Choose the true effect yourself
#'
#' Without `truth`, the model's estimates are taken as true. Do not do that for the tested effect of a pilot study. Its
#' estimate is rough, and too large on average if the pilot was followed up because it looked promising. Such power only
#' restates the pilot's p-value (Hoenig and Heisey 2001). Give the smallest effect that would matter, and try several
#' values of the variances.
#'
#' # Other numbers of clusters
#'
#' The clusters of the model's data are repeated or dropped evenly, each with its own rows, covariates and missing
#' values. Groups that are defined between clusters, such as the arms of a trial, keep their shares as nearly as the
#' number allows. A copy of a cluster has its own random effects.
#'
#' * A copy of a school has copies of its classes, so their number grows with that of the schools.
#' * A number for the classes is their total. They are shared out among the schools.
#' * A copy of a subject sees the same items, and a copy of an item is seen by the same subjects.
#'
#' The whole loop runs in Rust, so both models must be ones that the Rust engine can refit; see `vignette("models")`.
#'
#' @inheritParams coverage_study
#' @inheritParams bootstrap_lrt
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls`, `glmmTMB` or `clmm` fit. It gives the design and the form of the
#'   model.
#' @param test A string: the name of a coefficient, or the label of a fixed term. Or a smaller model, as `reduced` in
#'   [bootstrap_lrt()].
#' @param clusters A named list of whole numbers for some grouping factors, such as `list(Subject = c(10, 20, 40))`; or
#'   `NULL` for the size of the model's data. Each is a total over all groups. Every combination is studied, and all are
#'   held in memory at once, within the option `mixstrap.max_bytes`.
#' @param K A whole number: how many data sets of each size.
#' @param B A whole number: how many replicates each test has; or 0 for the chi-squared test.
#' @param alpha A number between 0 and 1: the level of the test.
#' @param x A result of `power_study()`.
#' @return A tibble of class `mixstrap_power`, with a row for each size. It has a column for each factor in `clusters`,
#'   the `power`, its Monte Carlo standard error `mc_se`, and the number of data sets that `failed` to give a test.
#'   Those are left out of the power, and `print()` says why they failed. The attribute `p.values` is a matrix with a
#'   row for each data set and a column for each size. `plot()` returns a ggplot of the power curve, with bars of 1.96
#'   Monte Carlo standard errors.
#' @references Hoenig JM, Heisey DM (2001). The abuse of power: the pervasive fallacy of power calculations for data
#'   analysis. *The American Statistician* 55, 19-24.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' # How many subjects does it take to detect a slowing of 3 ms a day?
#' sizes <- list(Subject = c(20, 30, 40, 60))
#' curve <- power_study(fit, "Days", truth = c(Days = 3), clusters = sizes, B = 0, seed = 1)
#' curve
#' plot(curve)
#' @export
power_study <- function(
  model,
  test,
  truth = NULL,
  clusters = NULL,
  K = 1000,
  B = 199,
  alpha = 0.05,
  ranef = NULL,
  ...,
  type = "parametric",
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  errors = NULL,
  error_sd = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  fit <- unfolded(open_model(model))
  check_that(!is_nonlinear(fit$spec), model, tested_models)
  sizes <- check_clusters(clusters, fit$spec, data_of_fit(fit))
  K <- check_count(K, least = 2)
  B <- check_count(B, least = 0)
  check_alpha(alpha, B)
  law <- true_law(ranef)
  check_size(40 * as.double(K) * nrow(sizes) + 1000 * as.double(B), "Lower {.arg K} or {.arg B}")
  check_in_rust(fit, check_control(control), "A power study")
  if (ncol(sizes) > 0) {
    check_power_size(sizes, fit$spec)
  }
  full <- study_truth(fit, truth, law)
  null <- null_of(if (!missing(test)) test, fit, full, control)
  specs <- lapply(list(full = full, reduced = null$spec), replace, "reml", FALSE)
  scheme <- resolve_scheme(type, open_model(NULL, spec = null$spec), given_options())
  check_imposes_null(scheme, full, null$spec, null$df)
  plan <- list(
    law = law,
    misfit = true_errors(fit, errors, error_sd),
    methods = lapply(specs, engine_method),
    scheme = scheme,
    B = B,
    seed = resolve_seed(seed, control)
  )
  layouts <- lapply(seq_len(nrow(sizes)), function(i) resized_rows(full, unlist(sizes[i, ])))
  finish <- power_maker(sizes, plan, null[c("df", "label")], alpha)
  run_task(power_task(lapply(specs, engine_model), layouts, plan, finish), K, control)
}

check_alpha <- function(alpha, B) {
  check_that(is_number(alpha) && alpha > 0 && alpha < 1, alpha, "a number between 0 and 1")
  least <- ceiling(1 / alpha - 1 - 1e-9)
  if (B > 0 && B < least) {
    refuse(
      "With {.code B = {B}} no p-value can be as small as {.arg alpha}, so the test would never reject.",
      i = "Set {.arg B} to at least {least}, or to 0 for the chi-squared test."
    )
  }
}

#' The smaller model of a power study
#'
#' @param test As in `power_study()`.
#' @param fit A list from `open_model()`, and `full`, its spec at the true values.
#' @return A list: its `spec`; how many parameters it lacks, `df`; and a `label` that says which.
#' @noRd
null_of <- function(test, fit, full, control) {
  wanted <- "the name of one coefficient, the label of one term, or a smaller model"
  check_that(rlang::is_string(test) || (is.object(test) && !rlang::is_formula(test)), test, wanted)
  if (!is.character(test)) {
    small <- unfolded(open_model(test, spec = read_reduced(as_fit(test), fit$spec)), FALSE)
    check_that(!is_nonlinear(small$spec), test, wanted)
    df <- check_comparable(fit, small, c("model", "test"))
    check_in_rust(small, control, "A power study", "the smaller model")
    label <- paste(compared_labels(list(fit, small)), collapse = " against ")
    spec <- population_of(small)$spec
    # Its refits start near the true mean, however far that is from the data's.
    spec$beta[] <- qr.coef(qr(spec$x), linear_predictor(full, 0) - spec$offset)
    return(list(spec = spec, df = df, label = label))
  }
  at <- match(test, colnames(full$beta))
  spec <- if (is.na(at)) {
    fixed <- fixed_terms(replace(fit, "spec", list(full)))
    term <- check_terms(test, fixed, colnames(full$beta))
    testable(sapply(term, fixed$without, simplify = FALSE), full, FALSE)[[1]]
  } else {
    check_coefficients(full)
    without_column(full, at)
  }
  list(spec = spec, df = ncol(full$x) - ncol(spec$x), label = test)
}

#' A task whose unit is one data set of each size
#'
#' @param models A list of the `full` and the `reduced` `engine_model()`.
#' @param layouts A list with a value of `resized_rows()` for each size.
#' @param plan The list that Rust is given, and `finish`, a function from `power_maker()`.
#' @noRd
power_task <- function(models, layouts, plan, finish) {
  force(list(models, layouts))
  of_size <- function(layout) {
    handles <- lapply(models, function(model) rust_model(resized_model(model, layout)))
    if (!is.null(plan$misfit)) {
      plan$misfit$sd <- plan$misfit$sd[layout$rows]
    }
    rust_power(handles$full, handles$reduced, plan)
  }
  as_chunk <- function(answers) {
    names <- rust_names()$verdict
    field <- function(name) do.call(cbind, lapply(answers, function(rows) rows[, match(name, names)]))
    chunk <- sapply(names, field, simplify = FALSE)
    chunk$failure[] <- failure_texts(chunk$failure)
    chunk
  }
  open <- function() lapply(layouts, of_size)
  identity <- function(of_fit) list("power", models, layouts, plan)
  procedure_task(open, as_chunk, finish, plan$seed, identity, list(), "data set", 2^14, repeatable = plan$B == 0)
}
