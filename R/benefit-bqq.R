#' A plot and a test of normal random effects
#'
#' A benefit quantile-quantile (BQQ) plot sets the sorted [benefits()] of each group against their quantiles under
#' normal random effects, at \eqn{(k - 0.5) / n}. Departure from the diagonal is measured by the Cramér–von Mises
#' statistic \deqn{\Omega_g = \frac{1}{12 n^2} + \frac{1}{n} \sum_k \left(U_{(k)} - \frac{2k - 1}{2n}\right)^2,} where
#' \eqn{U = \Phi((z - \mu) / \gamma)} and \eqn{\Phi(z)} is a patient's benefit. The overall statistic is the mean of the
#' groups', weighted by their sizes (Wang 2019, chapter IV).
#'
#' As in other quantile-quantile plots, the theoretical quantiles are on the horizontal axis. Wang's plots have them on
#' the vertical one, so they are mirrored about the diagonal.
#'
#' Predicted benefits are shrunk, so even under normality the points leave the diagonal. A parametric bootstrap with
#' refits allows for that: it gives the statistic a p-value, and the plot a pointwise envelope. Each patient's \eqn{U}
#' uses their own \eqn{\mu} and \eqn{\gamma}, so continuous covariates need no binning.
#'
#' Wang's program drops benefits within `1e-10` of 0 or 1. That inflates the statistic even under normality, so here
#' every patient is kept, on the probit scale. `trim = 1e-10` reproduces the dissertation's tables.
#'
#' @inheritParams benefits
#' @inheritParams bootstrap
#' @param model An `lmerMod` or `lme` fit with one grouping factor, the patient.
#' @param at A number; or `NULL` for the last time observed.
#' @param B A whole number: how many replicates. With 0 there is no envelope and no test.
#' @param level A number between 0 and 1: the level of the envelope.
#' @param trim A number below 0.5. Benefits this close to 0 or 1 are left out of the statistics, but not of the plot.
#' @param ... Nothing.
#' @param x A result of `bqq()`.
#' @return A list of class `mixstrap_bqq`: `points` (a tibble of `subject`, `group`, `theoretical`, `empirical`, `lower`
#'   and `upper`), `groups` (`group`, `n`, `statistic`, `p.value`), `statistic`, `p.value` and `replicates`. `plot()`
#'   returns a ggplot, and `tidy()` a tibble with a row for each group and one for all.
#' @inherit ranef_normal references
#' @examples
#' fit <- lme4::lmer(hamd ~ endogenous + time + I(time^2) + (time | id), depression, REML = FALSE)
#' check <- bqq(fit, target = 7, time = "time", seed = 1)
#' check
#' plot(check)
#' @export
bqq <- function(
  model,
  target,
  time,
  at = NULL,
  direction = c("below", "above"),
  by = NULL,
  B = 999,
  level = 0.95,
  trim = 0,
  ...,
  seed = NULL,
  control = bootstrap_control()
) {
  check_no_dots(...)
  setting <- benefit_setting(model, target, time, at, direction)
  lawless <- obstacle(setting$spec, "normality")
  if (!is.null(lawless)) {
    refuse("{.fn bqq} cannot be used, because {lawless}.", i = "Fit the model with {.fn lmer}.")
  }
  check_number(setting$at, name = "at")
  B <- check_count(B, least = 0)
  check_level(level)
  check_that(is_number(trim) && trim >= 0 && trim < 0.5, trim, "a number from 0 to below 0.5")
  check_control(control)
  groups <- benefit_groups(setting, by)
  check_size(8 * as.double(B) * (1 + 2 * length(groups) + length(setting$labels)))
  check_severity(setting)
  scenario <- c(setting$scenario(setting$at), list(groups = groups, trim = trim))
  seed <- if (B > 0) resolve_seed(seed, control)
  finish <- bqq_maker(setting, scenario, level, seed)
  if (B == 0) {
    return(finish(NULL))
  }
  warn_of_few(B, level)
  fit <- with_engine(open_model(model, spec = setting$spec), control)
  run_task(bqq_task(fit, scenario, finish, seed), B, control)
}

bqq_task <- function(fit, scenario, finish, seed) {
  scheme <- resolve_scheme("parametric", fit)
  width <- length(bqq_values(scenario, fit$spec))
  in_rust <- function(threads) start_statistic(fit, scheme, scenario, seed, threads)
  in_r <- function(threads) {
    refit <- start_refits(fit, scheme, list(fit), seed, threads)
    function(first, count, ahead) {
      table <- refit(first, count, ahead, function(model) bqq_values(scenario, read_spec(model)))[[1]]
      values <- replace(table$values, lengths(table$values) == 0, list(rep(NA_real_, width)))
      list(values = matrix(unlist(values), count, byrow = TRUE), error = table$error)
    }
  }
  identity <- function(of_fit) list("bqq", of_fit(fit), scenario)
  new_task(if (fit$engine == "rust") in_rust else in_r, finish, seed, identity, list(fit), longest = 2^22 %/% width)
}

bqq_values <- function(scenario, spec) {
  rust_bqq(scenario, engine_model(spec))
}

#' A function that makes the result from a chunk whose `values` are those of Rust's `Bqq`; or from `NULL`
#' @noRd
bqq_maker <- function(setting, scenario, level, seed) {
  groups <- scenario$groups
  probits <- rust_probits(scenario, engine_model(setting$spec))
  observed <- bqq_values(scenario, setting$spec)
  if (is.nan(observed[1])) {
    refuse("{.arg trim} leaves no patient: every benefit is within {scenario$trim} of 0 or 1.", i = "Lower it.")
  }
  inform_if_constant(probits$gamma)
  observed[is.nan(observed)] <- NA
  function(chunk) {
    replicates <- chunk$values %||% matrix(NA_real_, 0, length(observed))
    replicates[is.nan(replicates)] <- NA
    p_values <- test_summary(observed, replicates, unit = 0)$p.value
    before <- 1 + 2 * length(groups) + cumsum(c(0, lengths(groups)))
    points <- Map(
      function(members, label, skip) {
        law <- group_law(probits, members, (seq_along(members) - 0.5) / length(members))
        limits <- vapply(
          skip + seq_along(members),
          function(j) sample_quantiles(replicates[, j], c(1 - level, 1 + level) / 2),
          numeric(2)
        )
        sorted <- members[order(probits$z[members])]
        tibble::tibble(
          subject = factor(setting$labels[sorted], setting$labels),
          group = label,
          theoretical = stats::pnorm(law$quantiles),
          empirical = stats::pnorm(probits$z[sorted]),
          lower = stats::pnorm(law$mean + law$sd * limits[1, ]),
          upper = stats::pnorm(law$mean + law$sd * limits[2, ])
        )
      },
      groups,
      names(groups),
      before[seq_along(groups)]
    )
    own <- 2 * seq_along(groups)
    new_result(
      "mixstrap_bqq",
      points = vctrs::vec_rbind(!!!unname(points)),
      groups = tibble::tibble(
        group = names(groups),
        n = as.integer(observed[own + 1]),
        statistic = observed[own],
        p.value = p_values[own]
      ),
      statistic = observed[1],
      p.value = p_values[1],
      replicates = replicates[, 1],
      B = nrow(replicates),
      level = level,
      at = setting$at,
      trim = scenario$trim,
      seed = seed,
      error = as_notes(chunk$error)
    )
  }
}

bqq_summary <- function(x) {
  paste0(
    "Cram\u00e9r\u2013von Mises statistic ",
    signif(x$statistic, 3),
    if (x$B > 0) paste0(", p = ", signif(x$p.value, 2), " (B = ", x$B, ")")
  )
}

#' @export
print.mixstrap_bqq <- function(x, ...) {
  check_format(x)
  cat("BQQ check of normal random effects, at time ", x$at, "\n\n", sep = "")
  print(as.data.frame(x$groups), row.names = FALSE, digits = 3)
  cat("\n", bqq_summary(x), "\n", sep = "")
  lost <- sprintf("%d of %d replicates failed and were lost.", sum(is.na(x$replicates)), x$B)
  print_notes(made_by("parametric", x$B, x$seed), if (anyNA(x$replicates)) c(lost, commonest_reason(x$error)))
  invisible(x)
}

#' @rdname bqq
#' @export
tidy.mixstrap_bqq <- function(x, ...) {
  tibble::add_row(x$groups, group = "overall", n = sum(x$groups$n), statistic = x$statistic, p.value = x$p.value)
}

#' @rdname bqq
#' @export
plot.mixstrap_bqq <- function(x, ...) {
  data <- as.data.frame(x$points)
  data$group <- factor(data$group, x$groups$group)
  envelope <- ggplot2::geom_ribbon(ggplot2::aes(ymin = .data$lower, ymax = .data$upper), fill = "grey84", na.rm = TRUE)
  ggplot2::ggplot(data, ggplot2::aes(.data$theoretical, .data$empirical)) +
    (if (x$B > 0) envelope) +
    ggplot2::geom_abline(slope = 1, intercept = 0, colour = "grey35") +
    ggplot2::geom_point(size = 1.4) +
    ggplot2::facet_wrap(~group) +
    ggplot2::coord_fixed(xlim = c(0, 1), ylim = c(0, 1)) +
    ggplot2::labs(
      x = "Theoretical quantile of benefit",
      y = "Predicted individual benefit",
      # A PDF device has no dash.
      subtitle = chartr("\u2013", "-", bqq_summary(x)),
      caption = if (x$B > 0) paste0("Band: ", 100 * x$level, "% pointwise envelope under normal random effects")
    ) +
    ggplot2::theme_bw() +
    ggplot2::theme(panel.spacing = ggplot2::unit(1, "lines"))
}
