# Bootstrap tests of a family of contrasts, by their t statistics.

#' The fit to draw from, with some `rows` of a `family` held at some `values`
#'
#' Values that contradict each other, as those of all pairs can, are met as nearly as possible. A curved family is held
#' by its tangent, again and again.
#'
#' @param fit A list from `with_engine()`, and `covariance`, a matrix: that of its fixed effects.
#' @return A list: that `fit`, and the `centre`, which is the whole family's value there.
#' @noRd
held_family <- function(fit, covariance, family, rows, values) {
  spec <- fit$spec
  root <- t(chol(covariance))
  beta <- c(spec$beta)
  for (round in seq_len(if (is.null(family$curve)) 1 else 6)) {
    # In these coordinates the estimates are independent, with standard errors of one.
    whitened <- family_slopes(family, beta)[rows, , drop = FALSE] %*% root
    se <- sqrt(rowSums(whitened^2))
    parts <- svd(whitened / se, nv = length(beta))
    held <- which(parts$d > parts$d[1] * if (is.null(family$curve)) 1e-7 else 0.1)
    gaps <- (values - family_values(family, as_row(beta))[rows]) / se
    step <- crossprod(parts$u[, held, drop = FALSE], gaps) / parts$d[held]
    if (round > 1 && (sum(step^2) < 1e-4 || sum(step^2) > 100)) {
      break
    }
    origin <- beta + c(root %*% parts$v[, held, drop = FALSE] %*% step)
    free <- root %*% parts$v[, -held, drop = FALSE]
    source <- fit_variant(fit, with_span(spec, origin, free))
    beta <- origin + c(free %*% c(source$spec$beta))
  }
  list(fit = source, centre = c(family_values(family, as_row(beta))))
}

#' The task that draws from some `sources`, refits the `fit`, and keeps some of a `family`'s t statistics
#'
#' @param sources A list, each as from `held_family()`.
#' @param keep A function of the matrix of all the t statistics from one source, and of that source's number. A chunk
#'   has its values side by side in `t`, and the first `error` of each replicate.
#' @param finish,seed,identity As in `new_task()`.
#' @noRd
family_task <- function(fit, scheme, family, sources, keep, finish, seed, identity) {
  force(list(fit, scheme, family, sources, keep))
  start <- function(threads) {
    refits <- lapply(sources, function(source) {
      refit <- start_refits(source$fit, scheme, list(fit), seed, threads)
      function(first, count, ahead) refit(first, count, ahead, least = family_depth(family))[[1]]
    })
    function(first, count, ahead) {
      tables <- in_turn(refits, first, count, ahead)
      kept <- Map(
        function(table, s) keep(family_ratios(family, table, sources[[s]]$centre), s),
        tables,
        seq_along(tables)
      )
      list(t = do.call(cbind, kept), error = first_error(tables))
    }
  }
  longest <- if (is.null(family$at)) max(most_detailed(fit$spec) %/% length(sources), 1) else 2^16
  new_task(start, finish, seed, identity, list(fit), longest = longest, repeatable = is_repeatable(fit$spec))
}

#' A matrix of a `family`'s t statistics about a `centre`, with a row for each replicate of a `table`
#' @noRd
family_ratios <- function(family, table, centre) {
  ratios <- t(t(family_values(family, table$beta)) - centre) / family_errors(family, table)
  `colnames<-`(ratios, family$labels)
}

#' The covariance matrix of the fixed effects that the engine gives for the data of a `fit`
#' @noRd
observed_covariance <- function(fit) {
  covariance <- matrix(detail_values(refit_observed(fit, least = "covariance")$details, "vcov", 1), ncol(fit$spec$beta))
  if (is.null(quietly(chol(covariance)))) {
    refuse(
      "The fixed effects of {.arg model} have no standard errors, so no contrast of them can be tested.",
      i = "Look for complete separation, or for a term that the data do not determine."
    )
  }
  covariance
}

#' What a checkpoint knows a `family` by
#' @noRd
family_identity <- function(family) list(family$weights, family$shift, family$curve$combine)

#' The largest value in each row of a matrix
#' @noRd
row_maxima <- function(values) do.call(pmax, unname(as_columns(values, character(ncol(values)))))

#' The task of simultaneous intervals for a `family`, whose `finish` takes the chunk that `new_intervals()` does
#'
#' Each limit is the estimate and a multiple of its standard error. The multiple is a quantile of the family's largest t
#' statistic, in draws from the fit that holds that contrast at a first guess of the limit.
#' @noRd
simultaneous_task <- function(fit, family, plan, finish) {
  covariance <- observed_covariance(fit)
  estimate <- rep(c(family_values(family, fit$spec$beta)), each = 2)
  se <- rep(c(family_errors(family, refit_observed(fit, least = family_depth(family)))), each = 2) * c(-1, 1)
  guesses <- estimate + se * stats::qnorm(1 - plan$tail / length(family$labels))
  held <- function(row, value) held_family(fit, covariance, family, row, value)
  sources <- Map(held, rep(seq_along(family$labels), each = 2), guesses)
  limits <- function(chunk) {
    usable <- colSums(!is.na(chunk$t))
    ranks <- floor((usable + 1) * 2 * plan$tail + 1e-9)
    ranks[ranks == 0 | 2 * usable < nrow(chunk$t)] <- NA
    multiples <- vapply(seq_along(ranks), function(s) sort(chunk$t[, s], decreasing = TRUE)[ranks[s]], 1)
    trouble <- is.na(ranks) * match("lost", rust_names()$trouble_codes)
    answers <- cbind(limit = estimate + multiples * se, trouble, tests = 1, lost = nrow(chunk$t) - usable, short = 0)
    finish(list(answers = answers, index = seq_along(ranks)), nrow(chunk$t))
  }
  identity <- function(of_fit) list("simultaneous", of_fit(fit), plan[names(plan) != "B"], family_identity(family))
  family_task(fit, plan$scheme, family, sources, function(t, s) row_maxima(abs(t)), limits, plan$seed, identity)
}
