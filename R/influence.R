#' How much each cluster matters
#'
#' Refits the model without each cluster in turn, and shows how far that moves each estimate. A conclusion that rests on
#' one subject or one school should be reported as such.
#'
#' The `change` of a fixed effect is in the model's standard errors. That of any other term is in its jackknife standard
#' errors, from the outermost factors. The cluster's own change is part of those, so it stays below about one. With
#' \eqn{m} clusters, changes of about \eqn{1/\sqrt{m}} are usual; the plot marks twice that, and names up to three
#' clusters beyond it.
#'
#' @inheritParams bootstrap
#' @param .f A function of a fitted model that returns numbers, or its name.
#' @param ... Nothing.
#' @param factors A character or numeric vector that picks grouping factors; or `NULL` for all.
#' @param x A result of `cluster_influence()`.
#' @param parm A character or numeric vector: the terms to plot. The default is the first nine.
#' @return A tibble of class `mixstrap_influence`, with `print()`, `tidy()` and `plot()` methods. It has a row for each
#'   `factor`, `cluster` and `term`: the `estimate` without that cluster, and its `change` from that of the whole model.
#'   Where the model cannot be fitted without a cluster, they are `NA`, with a warning.
#' @seealso [bootstrap_check()]
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' influence <- cluster_influence(fit)
#' influence
#' plot(influence)
#' @export
cluster_influence <- function(model, .f = fixef, ..., factors = NULL, seed = NULL, control = bootstrap_control()) {
  check_no_dots(...)
  fit <- open_model(model)
  spec <- fit$spec
  .f <- if (missing(.f) && !has_effects(spec) && !is_generalised(spec)) {
    stats::coef
  } else {
    as_statistic_function(.f, parent.frame())
  }
  names <- factor_names(spec)
  picked <- if (is.null(factors)) seq_along(names) else sort(unique(pick_terms(factors, names)))
  scheme <- list(kind = "jackknife", factors = sort(union(picked, which(are_outer(spec)))))
  # Only a nonlinear refit, or the user's function, uses it.
  seed <- resolve_seed(seed %||% 1, check_control(control))
  left <- left_out(fit, .f, scheme, seed, control, "{.fn cluster_influence}", "Bootstrap it instead.")
  values <- as.matrix(left$values)
  outer <- left$factor %in% which(are_outer(spec))
  variance_of <- function(rows) {
    (length(rows) - 1)^2 / length(rows) * apply(values[rows, , drop = FALSE], 2, stats::var, na.rm = TRUE)
  }
  se <- sqrt(Reduce(`+`, lapply(split(which(outer), left$factor[outer]), variance_of)))
  observed <- left$observed
  fixed <- match(colnames(values), colnames(spec$beta))
  is_fixed <- which(abs(observed - spec$beta[fixed]) <= 1e-8 * abs(observed))
  se[is_fixed] <- reported_errors(fit)[fixed[is_fixed]]
  rows <- rep(which(left$factor %in% picked), each = ncol(values))
  estimate <- values[cbind(rows, seq_len(ncol(values)))]
  table <- tibble::tibble(
    factor = names[left$factor[rows]],
    cluster = as.character(left$cluster[rows]),
    term = rep_len(colnames(values), length(rows)),
    estimate = estimate,
    change = (estimate - unname(observed)) / unname(se)
  )
  new_table_result(table, "mixstrap_influence")
}

#' @export
tidy.mixstrap_influence <- function(x, ...) plain_table(x)

#' @export
print.mixstrap_influence <- function(x, ...) {
  table <- tidy(x)
  if (!is.null(table[["change"]])) {
    cat("Estimates without each cluster, with the largest changes in standard errors first\n")
    table <- table[order(-abs(table$change)), ]
  }
  print(table, ...)
  invisible(x)
}

#' @rdname cluster_influence
#' @export
plot.mixstrap_influence <- function(x, parm = NULL, ...) {
  check_no_dots(...)
  table <- as.data.frame(tidy(x))
  terms <- unique(table$term)
  terms <- if (is.null(parm)) utils::head(terms, 9) else terms[pick_terms(parm, terms)]
  table <- table[table$term %in% terms, ]
  labels <- if (length(unique(table$factor)) > 1) paste0(table$term, ", by ", table$factor) else table$term
  table$panel <- factor(labels, unique(labels))
  table$place <- stats::ave(table$change, table$panel, FUN = seq_along)
  table$usual <- 2 / sqrt(stats::ave(table$place, table$panel, FUN = length))
  table <- table[is.finite(table$change), ]
  is_named <- abs(table$change) > table$usual & stats::ave(-abs(table$change), table$panel, FUN = rank) <= 3
  usual <- unique(table[c("panel", "usual")])
  ggplot2::ggplot(table, ggplot2::aes(.data$place, .data$change)) +
    ggplot2::geom_hline(
      ggplot2::aes(yintercept = .data$usual),
      rbind(usual, replace(usual, "usual", -usual$usual)),
      linetype = "dashed",
      colour = "grey45"
    ) +
    ggplot2::geom_segment(ggplot2::aes(xend = .data$place, yend = 0), colour = "grey60") +
    ggplot2::geom_point(size = 1.2) +
    ggplot2::geom_text(
      ggplot2::aes(label = .data$cluster, vjust = 0.5 - 1.1 * sign(.data$change)),
      table[is_named, ],
      size = 3,
      hjust = "inward"
    ) +
    ggplot2::facet_wrap(~panel, scales = "free_x") +
    ggplot2::scale_y_continuous(expand = ggplot2::expansion(0.12)) +
    ggplot2::labs(x = "Cluster that is left out, in order", y = "Change, in standard errors") +
    ggplot2::theme_bw()
}
