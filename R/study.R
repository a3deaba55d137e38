#' How well does each bootstrap work for this design?
#'
#' Takes a model's design and estimates as the truth, and simulates `K` data sets from it. Each is fitted, and
#' bootstrapped by every entry of `types`. The result tells how often each method's interval covers the truth, for
#' every one of [mixed_parameters()].
#'
#' Bootstrap intervals are percentile ones. The `"asymptotic"` method is the Wald interval, the estimate plus or minus a
#' normal quantile times its standard error from the information matrix, on the scale of the reported parameter.
#' The measures are those of Thai et al. (2013):
#' * `rel_bias`: the mean of \eqn{100(\bar\theta^* - \hat\theta)/\hat\theta}, so the bootstrap's bias about each data
#'   set's own estimate. For `"asymptotic"` it is the estimator's bias, \eqn{100(\hat\theta - \theta)/\theta}.
#' * `se_rel_bias`: how far the mean standard error is from the standard deviation of the `K` estimates, in %.
#' * `coverage`, and its Monte Carlo standard error `mc_se`.
#' * `miss_low`, `miss_high`: the shares of intervals that lie wholly below, or wholly above, the truth.
#' * `failed`: how many data sets gave no interval, and are left out of those shares. A Wald interval fails for a
#'   variance that is estimated as zero.
#' * `lost`: the share of bootstrap replicates without a value.
#'
#' The whole loop runs in Rust, so the model must be one that the Rust engine can refit; see [bootstrap_control()].
#' For a nonlinear model each data set is fitted as a replicate is: from the truth, with the `refit_iterations` and
#' `refit_chains` of [saem_control()].
#'
#' @inheritParams bootstrap
#' @param types A character vector of types; or a named list of types, [boot_scheme()]s, and lists of arguments of
#'   [bootstrap()] such as `list(type = "wild", hccme = "hc3")`.
#' @param K,B Whole numbers: how many data sets, and how many replicates of each.
#' @param level A number between 0 and 1.
#' @param truth A numeric vector, named as [mixed_parameters()], that overrides true values; or `NULL`.
#' @param ranef A law such as [ranef_t()] for the true random effects, or `NULL` for the normal one.
#' @param ... `resample`, `reb_type`, `hccme`, `aux.dist`, `rbootnoise` or `strata`, for each type that uses it.
#' @param quantile_type The number 7 or 6; see [confint.mixstrap()].
#' @param x A result of `coverage_study()`.
#' @return A tibble of class `mixstrap_study`, with a row for each `method` and `term`, the `truth`, and the measures
#'   above. `plot()` returns a ggplot of the coverages, with bars of 1.96 Monte Carlo standard errors.
#' @inherit boot_scheme references
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' types <- c("parametric", "case")
#' study <- coverage_study(fit, types, K = 100, B = 199, ranef = ranef_t(5), seed = 1)
#' study
#' plot(study)
#' @export
coverage_study <- function(
  model,
  types,
  K = 1000,
  B = 999,
  level = 0.95,
  truth = NULL,
  ranef = NULL,
  ...,
  quantile_type = 7,
  seed = NULL,
  control = bootstrap_control()
) {
  fit <- open_model(model)
  schemes <- study_schemes(if (!missing(types)) types, fit, list(...))
  K <- check_count(K, least = 2)
  B <- check_count(B, least = 2)
  check_level(level)
  check_that(is_number(quantile_type) && quantile_type %in% 6:7, quantile_type, "6 or 7")
  check_that(is.null(ranef) || inherits(ranef, "mixstrap_ranef"), ranef, "a law such as {.code ranef_t(5)}")
  width <- length(engine_places(fit$design))
  check_size(
    8 * width * (5 * as.double(K) * (1 + length(schemes)) + B * check_control(control)$threads),
    "Lower {.arg K} or {.arg B}"
  )
  check_studiable(fit, control)
  warn_of_few(B, level)
  plan <- list(
    schemes = schemes,
    law = attr(ranef %||% ranef_normal(), "law"),
    B = B,
    tail = (1 - level) / 2,
    quantile_type = quantile_type,
    seed = resolve_seed(seed, control)
  )
  run_task(study_task(open_model(NULL, design = true_design(fit$design, truth, plan$law)), plan), K, control)
}

check_studiable <- function(fit, control) {
  reason <- if (control$engine == "r") {
    'its engine is set to "r"'
  } else {
    obstacle(fit$design, "responses") %||% engine_obstacle(fit)
  }
  if (!is.null(reason)) {
    refuse(
      "A coverage study runs in Rust, which cannot take this model, because {reason}.",
      i = "Study a simpler model, or loop over {.fn simulate} and {.fn bootstrap}."
    )
  }
}

#' The schemes of a study, named by method
#' @noRd
study_schemes <- function(types, fit, shared) {
  known <- setdiff(names(formals(resolve_scheme)), c("type", "fit"))
  do.call(check_no_dots, shared[!rlang::names2(shared) %in% known])
  entries <- if (inherits(types, "mixstrap_scheme")) list(types) else as.list(types)
  check_that((is.character(types) || is.list(types)) && length(types) > 0, types, "a vector or list of bootstrap types")
  used <- character()
  schemes <- lapply(entries, function(entry) {
    if (!is.list(entry) || inherits(entry, "mixstrap_scheme")) {
      entry <- if (rlang::is_string(entry, paste0("reb", 0:2))) {
        list(type = "reb", reb_type = as.integer(substring(entry, 4)))
      } else {
        list(type = entry)
      }
    }
    do.call(check_no_dots, entry[!rlang::names2(entry) %in% c("type", known)])
    own <- intersect(names(shared), options_of(as_scheme(entry[["type"]], fit$design)))
    used <<- c(used, own)
    do.call(resolve_scheme, c(entry, shared[setdiff(own, names(entry))], list(fit = fit)))
  })
  for (name in setdiff(names(shared), used)) {
    cli::cli_warn("{.arg {name}} has no effect on any of {.arg types}.")
  }
  labels <- vapply(schemes, `[[`, "", "label")
  if ("reb2" %in% labels) {
    refuse("REB/2 adjusts variances only, so it has no intervals for correlations.", i = "Study REB/0 or REB/1.")
  }
  names(schemes) <- ifelse(nzchar(rlang::names2(entries)), rlang::names2(entries), labels)
  if (anyDuplicated(c("asymptotic", names(schemes))) > 0) {
    refuse("The entries of {.arg types} need different names, other than {.val asymptotic}.")
  }
  schemes
}

study_task <- function(true_fit, plan) {
  force(list(true_fit, plan))
  list(
    start = function(threads) {
      study <- unwrap(.Call(wrap__rs_study, model_handle(true_fit), engine_method(true_fit$design), plan))
      function(first, count, ahead) list(values = do.call(rbind, inquire(study, first, count, threads)))
    },
    finish = function(chunk) summarise_study(chunk$values, true_fit$design, plan),
    seed = plan$seed,
    unit = "data set",
    longest = 2^12,
    repeatable = FALSE,
    identity = function(format) {
      plan$quantile_type <- plan$quantile_type - if (format == 1) 6 else 0
      list("study", fit_identity(true_fit, format), plan)
    },
    migrate = function(chunk) {
      replace(chunk, "values", list(format_1_summaries(chunk$values, true_fit$design, 1 + length(plan$schemes))))
    },
    # Threads wait for each other at the end of a chunk, so chunks are long. Interrupts do not wait for it.
    seconds = 2
  )
}

#' @param values A matrix with a row for each data set: Rust's `Study::SUMMARY` by parameter and method.
#' @noRd
summarise_study <- function(values, design, plan) {
  truth <- first_row(parameter_table(design))
  places <- engine_places(design)
  methods <- c("asymptotic", names(plan$schemes))
  kept <- unwrap(.Call(wrap__rs_study_summary))
  summaries <- array(values, c(nrow(values), length(kept), length(places), length(methods)), list(NULL, kept))
  average <- function(x) if (any(is.finite(x))) mean(x[is.finite(x)]) else NA_real_
  measure <- function(m, j) {
    part <- function(name, method = m) summaries[, name, places[j], method]
    estimates <- part("centre", 1)
    reference <- if (m == 1) truth[[j]] else estimates
    usable <- is.finite(part("lower") + part("upper"))
    low <- average((part("upper") < truth[[j]])[usable])
    high <- average((part("lower") > truth[[j]])[usable])
    c(
      rel_bias = 100 * average((part("centre") - reference) / reference),
      se_rel_bias = 100 * (average(part("se")) / stats::sd(estimates, na.rm = TRUE) - 1),
      coverage = 1 - low - high,
      mc_se = sqrt((low + high) * (1 - low - high) / sum(usable)),
      miss_low = low,
      miss_high = high,
      failed = sum(!usable),
      lost = 1 - average(part("usable"))
    )
  }
  grid <- list(m = rep(seq_along(methods), each = length(truth)), j = rep(seq_along(truth), length(methods)))
  table <- tibble::tibble(
    method = methods[grid$m],
    term = names(truth)[grid$j],
    truth = unname(truth)[grid$j],
    tibble::as_tibble(t(mapply(measure, grid$m, grid$j)))
  )
  table$failed <- as.integer(table$failed)
  tibble::new_tibble(
    table,
    K = nrow(values),
    B = plan$B,
    level = 1 - 2 * plan$tail,
    seed = plan$seed,
    format_version = format_versions[["mixstrap_study"]],
    class = "mixstrap_study"
  )
}

#' @rdname coverage_study
#' @export
plot.mixstrap_study <- function(x, ...) {
  data <- as.data.frame(x)
  data$method <- factor(data$method, rev(unique(data$method)))
  data$term <- factor(data$term, unique(data$term))
  data$lower <- pmax(0, data$coverage - 1.96 * data$mc_se)
  data$upper <- pmin(1, data$coverage + 1.96 * data$mc_se)
  ggplot2::ggplot(data, ggplot2::aes(.data$coverage, .data$method, xmin = .data$lower, xmax = .data$upper)) +
    ggplot2::geom_vline(xintercept = attr(x, "level"), linetype = "dashed", colour = "grey45") +
    ggplot2::geom_pointrange(size = 0.3, na.rm = TRUE) +
    ggplot2::facet_wrap(~term) +
    ggplot2::labs(x = "Coverage (dashed: nominal)", y = "Method") +
    ggplot2::theme_bw() +
    ggplot2::theme(panel.spacing.x = ggplot2::unit(1.5, "lines"), plot.margin = ggplot2::margin(6, 14, 6, 6))
}
