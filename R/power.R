#' Power of a planned study
#'
#' Simulates `K` data sets from a model, and tests each. The power is the share of those tests that reject. The model is
#' a [planned_model()], or a fit to pilot data. Every combination of `clusters`, `rows` and true values is studied,
#' which gives power curves. With `power`, the number of clusters is searched for.
#'
#' The test is the likelihood-ratio test of [bootstrap_lrt()], with `B` replicates for each data set. `B = 0` refers the
#' statistic to the chi-squared law instead, and is about `B` times faster. That test rejects too often when there are
#' few clusters, which overstates the power; and too seldom when it tests a variance. A small `B` costs a little power:
#' near 0.8, about 0.01 at the default. To see a test's real level, set
#' the tested effect to zero in `truth`.
#'
#' # Choose the true effect yourself
#'
#' Without `truth`, a fit's estimates are taken as true. Do not do that for the tested effect of a pilot study. Its
#' estimate is rough, and too large on average if the pilot was followed up because it looked promising. Such power only
#' restates the pilot's p-value (Hoenig and Heisey 2001). Give the smallest effect that would matter, and try several
#' values of the variances.
#'
#' # Other sizes
#'
#' The clusters of the model's data are repeated or dropped evenly, each with its own rows, covariates and missing
#' values. Groups that are defined between clusters, such as the arms of a trial, keep their shares as nearly as the
#' number allows. A copy of a cluster has its own random effects.
#'
#' * A copy of a school has copies of its classes, so their number grows with that of the schools.
#' * A number for the classes is their total. They are shared out among the schools.
#' * A copy of a subject sees the same items, and a copy of an item is seen by the same subjects.
#'
#' `rows` repeats or drops the rows of each innermost cluster in the same way. With crossed factors it is the number for
#' each combination of them, such as the trials of one subject with one item.
#'
#' # Dropout
#'
#' `~ 0.05 * (week > 0)` says that 5% of the subjects who are left drop out before each visit but the first. They miss
#' that row and all their later ones, in the order of the data. The subjects are the innermost clusters, unless a bar
#' names them, as in `~ 0.01 | subject`. Each data set has its own dropouts, which do not depend on its responses.
#'
#' # The search
#'
#' It is over the outermost factor, or the one crossed factor that `clusters` does not name, or one that it marks with
#' `NA`. It tries only numbers that keep the arms' shares; numbers for the arms in `clusters` set their ratio. After
#' some cheap pilots it tests about `7 * K` data sets near the answer, for each combination of the other settings.
#'
#' The whole loop runs in Rust, so both models must be ones that the Rust engine can refit; see `vignette("models")`.
#'
#' @inheritParams coverage_study
#' @inheritParams bootstrap_lrt
#' @param model A [planned_model()], or a fit that is not nonlinear. It gives the design and the form of the model.
#' @param test A string: the name of a coefficient, or the label of a fixed term. Or a smaller model, as `reduced` in
#'   [bootstrap_lrt()].
#' @param truth A numeric vector or a list, named as [mixed_parameters()]: true values in place of the model's.
#'   `"icc|<factor>"` may stand for the standard deviation of an intercept. In a list, a term may have several values.
#' @param clusters A named list of whole numbers for some grouping factors, such as `list(school = c(10, 20, 40))`; or
#'   `NULL` for the size of the model's data. Each is a total over all arms. For unequal arms, name them by their
#'   values: `list(school = c(control = 20, treated = 10))`, or a list of such vectors for several sizes.
#' @param rows Whole numbers: the rows of each innermost cluster; or `NULL` for those that it has.
#' @param dropout A one-sided formula, or `NULL`: each row's chance of being the first that its subject misses.
#' @param null A number: the value of the tested coefficient under the null hypothesis, such as a margin.
#' @param alternative A string. For `"less"` and `"greater"` the statistic is the signed root of the likelihood ratio,
#'   and `alpha` is one-sided.
#' @param power A number between `alpha` and 1, for which to find the fewest clusters; or `NULL`.
#' @param K A whole number: how many data sets of each size.
#' @param B A whole number: how many replicates each test has; or 0 for the chi-squared test.
#' @param alpha A number between 0 and 1: the level of the test.
#' @param x A result of `power_study()`.
#' @return A tibble of class `mixstrap_power`, with a row for each setting. It has a column for each factor and arm in
#'   `clusters`, for `rows`, and for each term with several true values. Then come the `power`, its Monte Carlo standard
#'   error `mc_se`, and the number of data sets that `failed` to give a test. Those are left out of the power, and
#'   `print()` says why they failed. The attribute `p.values` is a matrix with a column for each setting.
#'
#'   A search gives the fewest clusters in its factor's column, and their 95% Monte Carlo range as `lower` and `upper`.
#'   In place of `p.values` it has the `runs` that it made.
#'
#'   `plot()` returns a ggplot with a curve for each setting, and bars of 1.96 Monte Carlo standard errors.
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
  rows = NULL,
  dropout = NULL,
  null = 0,
  alternative = c("two.sided", "less", "greater"),
  power = NULL,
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
  fit <- unfolded(open_study(model))
  spec <- fit$spec
  check_that(!is_nonlinear(spec), model, tested_models)
  K <- check_count(K, least = 2)
  B <- check_count(B, least = 0)
  check_alpha(alpha, B)
  check_that(is_number(null) && is.finite(null), null, "a number")
  alternative <- partial_choice(alternative, c("two.sided", "less", "greater"))
  check_that(is.null(power) || (is_number(power) && power > alpha && power < 1), power, "between {.arg alpha} and 1")
  searched <- if (!is.null(power)) searched_factor(clusters, spec)
  if (!is.null(searched) && identical(as.list(clusters)[[searched]], NA)) {
    clusters <- clusters[names(clusters) != searched]
  }
  sizes <- check_clusters(clusters, spec, data_of_fit(fit))
  truths <- truth_grid(truth)
  settings <- power_settings(sizes[setdiff(names(sizes), searched)], check_cluster_rows(rows, spec), truths)
  law <- true_law(ranef)
  check_size(40 * as.double(K) * nrow(settings$table) + 1000 * as.double(B), "Lower {.arg K} or {.arg B}")
  check_in_rust(fit, check_control(control), "A power study")
  lapply(settings$each, check_power_size, spec)
  test <- if (!missing(test)) test
  world <- function(values) with_margin(null_of(test, fit, study_truth(fit, values, law), control), null, alternative)
  worlds <- lapply(truths$values, world)
  first <- worlds[[1]]
  scheme <- resolve_scheme(type, open_model(NULL, spec = replace(first$spec, "distorted", FALSE)), given_options())
  check_imposes_null(scheme, first$full, first$spec, first$df)
  plan <- list(
    law = law,
    misfit = true_errors(fit, errors, error_sd),
    methods = lapply(tested_specs(first), engine_method),
    scheme = scheme,
    B = B,
    seed = resolve_seed(seed, if (is.null(power)) control else numbered_control(control, 1))
  )
  plan$side <- first$side
  plan$dropout <- dropout_plan(dropout, fit)
  test <- list(df = first$df, label = first$label, side = first$side, alpha = alpha, power = power)
  study <- list(spec = spec, worlds = worlds, plan = plan, test = test)
  if (!is.null(power)) {
    return(power_search(study, settings, searched, sizes[[searched]][[1]], K, control))
  }
  run_task(power_task(study, settings$each, power_maker(settings$table, names(sizes), plan, test)), K, control)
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
#' @return A list: `full`; its own `spec`; how many parameters it lacks, `df`; and a `label` that says which.
#' @noRd
null_of <- function(test, fit, full, control) {
  wanted <- "the name of one coefficient, the label of one term, or a smaller model"
  check_that(rlang::is_string(test) || (is.object(test) && !rlang::is_formula(test)), test, wanted)
  if (!is.character(test)) {
    small <- unfolded(open_study(test, spec = read_reduced(as_fit(test), fit$spec)), FALSE)
    check_that(!is_nonlinear(small$spec), test, wanted)
    df <- check_comparable(fit, small, c("model", "test"))
    check_in_rust(small, control, "A power study", "the smaller model")
    label <- paste(compared_labels(list(fit, small)), collapse = " against ")
    spec <- population_of(small)$spec
    # Its refits start near the true mean, however far that is from the data's.
    spec$beta[] <- qr.coef(qr(spec$x), linear_predictor(full, 0) - spec$offset)
    return(list(full = full, spec = spec, df = df, label = label))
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
  list(full = full, spec = spec, df = ncol(full$x) - ncol(spec$x), label = test, is_fixed = TRUE)
}

#' A `world` from `null_of()`, in which the tested coefficient is held at `null`
#'
#' @return It has the `side` of a one-sided `alternative`, and says why it is `hopeless` if the null hypothesis is true.
#' @noRd
with_margin <- function(world, null, alternative) {
  full <- world$full
  if (null != 0 || alternative != "two.sided") {
    is_left_out <- function(j) is_close(full$x[, -j], world$spec$x)
    at <- if (isTRUE(world$is_fixed) && world$df == 1) Position(is_left_out, seq_len(ncol(full$x))) else NA
    if (is.na(at)) {
      refuse("{.arg null} and {.arg alternative} are for one coefficient.", i = "Give its name as {.arg test}.")
    }
    world$spec$offset <- world$spec$offset + null * full$x[, at]
    sign <- c(two.sided = 0, less = -1, greater = 1)[[alternative]]
    world$side <- if (sign != 0) list(place = at, null = null, sign = sign)
    world$label <- paste(colnames(full$beta)[at], c("<", "!=", ">")[sign + 2], null)
  }
  truth <- list(x = matrix(0, length(full$y), 0), offset = linear_predictor(full, 0))
  if (!is.null(world$side) && world$side$sign * (full$beta[at] - null) < 0) {
    world$hopeless <- sprintf("the true value, %.3g, is on the other side of %.3g", full$beta[at], null)
  } else if (isTRUE(world$is_fixed) && spans(with_constant(world$spec), truth)) {
    world$hopeless <- "the null hypothesis is true, so the power stays at alpha"
  }
  world
}

tested_specs <- function(world) lapply(list(full = world$full, reduced = world$spec), replace, "reml", FALSE)

#' A task whose unit is one data set of each of some `settings`, from `power_settings()`. Rust holds one at a time.
#'
#' @param study A list from `power_study()`, and `finish`, a function of a chunk.
#' @noRd
power_task <- function(study, settings, finish) {
  plan <- study$plan
  models <- lapply(study$worlds, function(world) lapply(tested_specs(world), engine_model))
  designs <- lapply(settings, `[`, c("sizes", "rows"))
  layouts <- lapply(unique(designs), function(own) resized_rows(study$spec, own$sizes, own$rows))
  layouts <- layouts[vapply(designs, function(own) Position(function(other) identical(own, other), unique(designs)), 1)]
  rm(study)
  open <- function(i) {
    layout <- layouts[[i]]
    handles <- lapply(models[[settings[[i]]$world]], function(model) rust_model(resized_model(model, layout)))
    if (!is.null(plan$misfit)) {
      plan$misfit$sd <- plan$misfit$sd[layout$rows]
    }
    if (!is.null(plan$dropout)) {
      plan$dropout <- list(
        subjects = resized_index(plan$dropout$subjects, layout),
        chances = plan$dropout$chances[layout$rows]
      )
    }
    rust_power(handles$full, handles$reduced, plan)
  }
  sizes <- lengths(lapply(layouts, `[[`, "rows"))
  start <- function(threads) {
    held <- list(at = 0)
    answers_of <- function(i, first, count) {
      if (held$at != i) {
        held$handle <<- NULL
        # R does not see what Rust holds.
        if (max(sizes) > 1e5) {
          gc(FALSE)
        }
        held <<- list(at = i, handle = open(i))
      }
      advance(held$handle, first, count, threads, NULL)
    }
    function(first, count, ahead) verdict_chunk(lapply(seq_along(layouts), answers_of, first, count))
  }
  chosen <- vapply(settings, `[[`, 1, "world")
  identity <- function(of_fit) list("power", if (length(models) == 1) models[[1]] else models[chosen], layouts, plan)
  # Each chunk builds the sizes again.
  seconds <- max(2, 2e-5 * sum(sizes))
  new_task(start, finish, plan$seed, identity, list(), "data set", 2^14, seconds, repeatable = plan$B == 0)
}

#' Each of Rust's `VERDICT` as a matrix, with a column for the `answers` of each setting
#' @noRd
verdict_chunk <- function(answers) {
  names <- rust_names()$verdict
  field <- function(name) do.call(cbind, lapply(answers, function(rows) rows[, match(name, names)]))
  chunk <- sapply(names, field, simplify = FALSE)
  chunk$failure[] <- failure_texts(chunk$failure)
  chunk
}
