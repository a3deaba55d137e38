# The result of bootstrap_check().

#' @param chunk A chunk whose `values` are those of Rust's `Checks`, and `observed`, the same for the data.
#' @param ranks A list of the ranks that it has, named by what is sorted.
#' @param residuals A tibble from `simulated_residuals()`.
#' @noRd
new_check <- function(chunk, observed, spec, ranks, residuals, seed) {
  values <- rbind(observed, chunk$values, deparse.level = 0)
  numbers <- rust_names()$checks
  number <- function(name) values[, match(name, numbers)]
  starts <- length(numbers) + cumsum(c(0, 2 + lengths(ranks)))[seq_along(ranks)]
  law <- spec$family$law
  is_binary <- isTRUE(law %in% rust_names()$trials) && all(spec$weights <= 1)
  is_count <- isTRUE(law %in% c(rust_names()$trials, rust_names()$counts)) && !is_binary
  is_coarse <- is_binary || is_ordinal(spec)
  has_zeros <- (is_count || identical(law, "tweedie")) && !law %in% rust_names()$positive
  shaped <- if (is_coarse) -1 else TRUE
  shapes <- values[, c(outer(1:2, starts[shaped], `+`)), drop = FALSE]
  colnames(shapes) <- c(outer(c("skewness:", "kurtosis:"), names(ranks)[shaped], paste))
  statistics <- cbind(
    dispersion = number(if (is_count || is_coarse) "squares" else "trend"),
    zeros = if (has_zeros) number("zeros") - number("expected_zeros") + number("expected_zeros")[1],
    outliers = number("largest"),
    shapes
  )
  if (is_coarse) {
    statistics[, 1:2] <- given_estimates(statistics[, 1:2], values[, -seq_len(max(starts + 2 + lengths(ranks)))], spec)
  }
  own <- statistics[1, ]
  replicates <- statistics[-1, , drop = FALSE]
  above <- test_summary(own, replicates)$p.value
  both <- pmin(2 * pmin(above, test_summary(-own, -replicates)$p.value), 1)
  envelope <- function(name, start) {
    sorted <- values[, start + 2 + seq_along(ranks[[name]]), drop = FALSE]
    limits <- apply(sorted[-1, , drop = FALSE], 2, sample_quantiles, c(0.025, 0.5, 0.975))
    tibble::tibble(of = name, observed = sorted[1, ], expected = limits[2, ], lower = limits[1, ], upper = limits[3, ])
  }
  new_result(
    "mixstrap_check",
    checks = tibble::tibble(
      check = colnames(statistics),
      observed = unname(own),
      expected = unname(apply(replicates, 2, finite_moments)[1, ]),
      p.value = ifelse(colnames(statistics) == "outliers", above, both)
    ),
    quantiles = vctrs::vec_rbind(!!!unname(Map(envelope, names(ranks), starts))),
    residuals = residuals,
    B = nrow(replicates),
    seed = seed,
    error = as_notes(chunk$error)
  )
}

#' Some `statistics`, with the data's in the first row, as each replicate would have had them at the data's estimates
#'
#' The residuals of a few categories follow mostly from the estimates, about which the replicates spread. So unadjusted
#' they would hardly ever reject. The adjustment is by regression on the SDs, and on the moments of the fixed predictor.
#'
#' @param parameters A matrix with the engine's parameters in each row.
#' @noRd
given_estimates <- function(statistics, parameters, spec) {
  parameters <- matrix(parameters, nrow(statistics))
  beta <- parameters[, seq_len(ncol(spec$x)), drop = FALSE]
  others <- parameters[, seq_len(ncol(parameters)) > ncol(beta), drop = FALSE]
  centre <- colMeans(spec$x)
  spread <- sqrt(rowSums(beta %*% stats::cov(spec$x) * beta))
  traits <- cbind(spread, beta %*% centre, others)
  usable <- stats::complete.cases(traits, statistics) & is.finite(rowSums(statistics))
  if (sum(usable) > 15 * ncol(traits) && usable[1]) {
    traits <- scale(traits[usable, ], scale = FALSE)
    statistics[usable, ] <- exp(apply(log(statistics[usable, ]), 2, moved_to_first, traits))
  }
  statistics
}

#' Some `values`, as they would be with the first row of the matrix `traits` (Blum and Francois 2010)
#'
#' Their mean is taken as cubic in each trait, and the logarithm of their spread as quadratic.
#' @noRd
moved_to_first <- function(values, traits) {
  quadratic <- cbind(1, traits, traits^2)
  cubic <- cbind(quadratic, traits^3, traits[, 1] * traits[, -1])
  sizes <- abs(qr.resid(qr(cubic), values))
  for (round in 1:2) {
    spread <- exp(qr.fitted(qr(quadratic), log(sizes + 0.05 * mean(sizes) + 1e-12)))
    weighted <- qr(cubic / spread)
    left <- qr.resid(weighted, values / spread) / sqrt(pmax(1 - stats::hat(weighted), 1e-6))
    sizes <- abs(left * spread)
  }
  values[1] + (left - left[1]) * spread[1]
}

#' @rdname bootstrap_check
#' @export
tidy.mixstrap_check <- function(x, ...) {
  check_format(x)
  x$checks
}

#' @export
print.mixstrap_check <- function(x, ...) {
  table <- tidy(x)
  cat("Checks of the model, against refitted replicates\n\n")
  print(table, n = Inf)
  print_notes(
    made_by("parametric", x$B, x$seed),
    losses(c(x, list(converged = logical()))),
    if (anyNA(table$p.value)) "A check is NA where an effect, or the fitted value, does not vary."
  )
  invisible(x)
}

#' @rdname bootstrap_check
#' @export
plot.mixstrap_check <- function(x, type = c("quantiles", "residuals"), ...) {
  check_no_dots(...)
  check_format(x)
  if (check_choice(type, c("quantiles", "residuals")) == "residuals") {
    return(plot_simulated_residuals(x$residuals))
  }
  table <- stats::na.omit(as.data.frame(x$quantiles))
  table$of <- factor(table$of, unique(table$of))
  ggplot2::ggplot(table, ggplot2::aes(.data$expected)) +
    ggplot2::geom_ribbon(ggplot2::aes(ymin = .data$lower, ymax = .data$upper), fill = "grey85") +
    ggplot2::geom_abline(colour = "grey45") +
    ggplot2::geom_point(ggplot2::aes(y = .data$observed), shape = 1) +
    ggplot2::facet_wrap(~of, scales = "free") +
    ggplot2::labs(x = "Median in the replicates (grey: 95% of them)", y = "Observed, standardised") +
    ggplot2::theme_bw()
}

#' The residuals, with their quartiles in some groups of like fitted values
#' @noRd
plot_simulated_residuals <- function(table) {
  table$place <- (rank(table$fitted, ties.method = "first") - 0.5) / nrow(table)
  groups <- split(table, ceiling(table$place * max(min(nrow(table) %/% 30, 8), 2)))
  quartiles <- function(own) {
    data.frame(place = mean(own$place), at = 1:3, residual = sample_quantiles(own$residual, 1:3 / 4))
  }
  marks <- c(0.1, 0.3, 0.5, 0.7, 0.9)
  ggplot2::ggplot(table, ggplot2::aes(.data$place, .data$residual)) +
    ggplot2::geom_point(alpha = min(0.6, 15 / sqrt(nrow(table))), size = 1) +
    ggplot2::geom_hline(yintercept = 1:3 / 4, linetype = "dashed", colour = "grey45") +
    ggplot2::geom_line(
      ggplot2::aes(group = .data$at),
      do.call(rbind, lapply(groups, quartiles)),
      colour = "#0072B2",
      linewidth = 0.9
    ) +
    ggplot2::scale_x_continuous(breaks = marks, labels = signif(sample_quantiles(table$fitted, marks), 3)) +
    ggplot2::labs(x = "Fitted mean over all clusters, spaced by rank", y = "Quantile residual (lines: quartiles)") +
    ggplot2::theme_bw()
}
