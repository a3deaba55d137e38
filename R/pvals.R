#' Bootstrap p-values for the fixed effects
#'
#' For each coefficient, data are drawn from the model that lacks that one column of \eqn{X}, and the full model is
#' refitted. The p-value is \eqn{(1 + \#\{|t^*| \ge |t|\}) / (1 + B)}, over the replicates that could be refitted, where
#' \eqn{t} is the estimate over its standard error. The cases bootstrap cannot impose the null hypothesis, and uses
#' \eqn{t^* = (\hat\beta^* - \hat\beta) / se^*} instead. `reb_type = 2` adjusts estimates only, so here it equals 0. A
#' [boot_scheme()] that leaves each cluster its own effects or residuals can do neither, and is refused.
#'
#' To test a whole factor, use [bootstrap_anova()]; and for a random effect, [bootstrap_lrt()].
#'
#' @inheritParams bootstrap
#' @param model An `lmerMod`, `glmerMod`, `lme`, `gls` or `glmmTMB` fit; or a [fit_nlmm()] fit, for `type = "case"`.
#' @param parm A character or numeric vector that picks coefficients; or `NULL` for all.
#' @param ... Nothing.
#' @return A list of class `mixstrap_pvals`. `coefficients` is a tibble of `term`, the model's own table, and `p.value`.
#'   `extreme` and `usable` are the counts behind each p-value. `error` is a list with an element for each replicate:
#'   `NULL`, or why one of its refits failed. There are also `B`, `seed`, `type` and `engine`.
#' @references Davison AC, Hinkley DV (1997). *Bootstrap Methods and their Application*, chapter 4.
#' @examples
#' fit <- lme4::lmer(distance ~ age * Sex + (1 | Subject), nlme::Orthodont)
#' bootstrap_pvals(fit, type = "wild", B = 999, seed = 1)
#' @export
bootstrap_pvals <- function(
  model,
  type,
  B,
  resample = NULL,
  reb_type = NULL,
  hccme = NULL,
  aux.dist = NULL,
  ...,
  parm = NULL,
  rbootnoise = 0,
  strata = NULL,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  fit <- open_model(model)
  scheme <- resolve_scheme(if (!missing(type)) type, fit, resample, reb_type, hccme, aux.dist, rbootnoise, strata)
  B <- check_count(if (!missing(B)) B, name = "B")
  terms <- colnames(fit$design$beta)
  if (length(terms) == 0) {
    refuse("{.arg model} has no fixed effects to test.")
  }
  if (is_nonlinear(fit$design) && scheme$kind != "case") {
    refuse(
      "A nonlinear model has no column to drop.",
      i = 'Use {.code type = "case"}, or {.fn confint} of a bootstrap.'
    )
  }
  check_coefficients(fit$design)
  at <- if (is.null(parm)) seq_along(terms) else unique(pick_terms(parm, terms))
  if (scheme$kind != "case") {
    check_imposes_null(scheme, fit$design, without_column(fit$design, 1), 1)
  }
  check_size(8 * as.double(B) * (length(at) + 2))
  seed <- resolve_seed(seed, check_control(control))
  fit <- with_engine(fit, control)
  run_task(pvals_task(fit, scheme, at, seed), B, control)
}

check_coefficients <- function(design) {
  misread <- obstacle(design, "coefficients")
  if (!is.null(misread)) {
    refuse(
      "The coefficients of {.arg model} cannot be tested, because {misread}.",
      i = "Use {.fn confint} of a bootstrap, or {.fn bootstrap_lrt}."
    )
  }
}

pvals_task <- function(fit, scheme, at, seed) {
  centred <- scheme$kind == "case"
  sources <- if (centred) list(fit) else lapply(at, function(j) fit_variant(fit, without_column(fit$design, j)))
  ratios <- function(table, j, centre = 0) t(t(table$beta[, j, drop = FALSE]) - centre) / table$se[, j, drop = FALSE]
  list(
    start = function(threads) {
      refits <- lapply(sources, start_refits, scheme, list(fit), seed, threads)
      function(first, count, ahead) {
        # Each stream has its own threads, so several must take turns.
        tables <- lapply(refits, function(refit) refit(first, count, if (length(refits) == 1) ahead else 0)[[1]])
        list(
          t = if (centred) ratios(tables[[1]], at, fit$design$beta[at]) else do.call(cbind, Map(ratios, tables, at)),
          error = Reduce(function(a, b) ifelse(is.na(a), b, a), lapply(tables, `[[`, "error"))
        )
      }
    },
    finish = function(chunk) {
      observed <- abs(as.vector(ratios(fit$observed, at)))
      # Discrete data can repeat the observed statistic, up to the precision of a refit.
      extreme <- rowSums(t(abs(chunk$t)) >= observed * (1 - 1e-6), na.rm = TRUE)
      own <- coefficient_table(fit$model)[at, , drop = FALSE]
      with_pvalues(structure(
        list(
          coefficients = tibble::as_tibble(own, rownames = "term"),
          B = nrow(chunk$t),
          seed = seed,
          type = scheme$label,
          extreme = extreme,
          usable = colSums(!is.na(chunk$t)),
          error = as_notes(chunk$error),
          engine = fit$engine,
          scheme = scheme,
          format_version = format_versions[["mixstrap_pvals"]]
        ),
        class = c("mixstrap_pvals", "coef_tbl")
      ))
    },
    seed = seed,
    unit = "replicate",
    longest = 2^16,
    fits = list(fit),
    repeatable = is_repeatable(fit$design),
    identity = function(format) list("pvals", fit_identity(fit, format), scheme, at),
    migrate = function(chunk, format) {
      c(chunk, list(error = ifelse(rowSums(is.na(chunk$t)) > 0, "the checkpoint does not say", NA_character_)))
    }
  )
}

p_value <- function(extreme, usable) {
  unname(ifelse(usable > 0, (extreme + 1) / (usable + 1), NA_real_))
}

with_pvalues <- function(x) {
  x$coefficients$p.value <- p_value(x$extreme, x$usable)
  x
}

#' @export
print.mixstrap_pvals <- function(x, ...) {
  check_format(x)
  print_heading(x)
  print(x$coefficients, n = Inf)
  lost <- sprintf("%s: %d replicates failed and were lost.", x$coefficients$term, x$B - x$usable)[x$usable < x$B]
  reasons <- names(sort(table(unlist(x[["error"]])), decreasing = TRUE))
  lost <- c(lost, if (length(reasons) > 0) paste("The commonest reason:", reasons[1]))
  writeLines(strwrap(c(lost, scheme_caution(x$scheme))))
  invisible(x)
}

#' @export
tidy.mixstrap_pvals <- function(x, ...) {
  x$coefficients
}

#' @rdname combine_lmeresamp
#' @export
combine_pvals <- function(...) {
  runs <- check_runs(list(...), "mixstrap_pvals", "bootstrap_pvals", function(run) as.list(run$coefficients[1:3]))
  x <- runs[[1]]
  for (name in c("B", "extreme", "usable")) {
    x[[name]] <- Reduce(`+`, lapply(runs, `[[`, name))
  }
  x$error <- do.call(c, lapply(runs, function(run) run[["error"]] %||% vector("list", run$B)))
  x$format_version <- format_versions[["mixstrap_pvals"]]
  x$seed <- unlist(lapply(runs, `[[`, "seed"))
  with_pvalues(x)
}
