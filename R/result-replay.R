# The estimates behind a result, whatever its `.f` kept. Its seed gives the same replicates again.

#' `control` for further refits of a result's model: by its engine, in this session, with no checkpoint
#' @noRd
replay_control <- function(object, control) {
  control[c("engine", "checkpoint", "distribute")] <- list(if (object$engine == "r") "r" else "auto", NULL, FALSE)
  control
}

#' The estimates of a result's replicates, less those that failed
#'
#' Runs that were combined are replaced by one of the same length, with the first seed.
#'
#' @param object A result of `bootstrap()`, and `fit`, its model from `open_model()`.
#' @param control A list from `bootstrap_control()`.
#' @param visit A function of a replicate that gives numbers, as `start_refits()` takes it; or `NULL`.
#' @return A list: each replicate's `index` and `sigma`; matrices of `beta`, `theta`, `errors` and any `values` of
#'   `visit`; and the `fit` with its engine.
#' @noRd
replayed <- function(object, fit, control, visit = NULL, least = "parameters") {
  control <- replay_control(object, control)
  fit <- suppressMessages(suppressWarnings(with_engine(fit, control), classes = "mixstrap_not_converged"))
  seed <- object$seed[1]
  start <- function(threads) {
    refit <- suppressWarnings(start_refits(fit, object$scheme, list(fit), seed, threads), classes = "mixstrap_draws")
    function(first, count, ahead) {
      table <- refit(first, count, ahead, visit, least)[[1]]
      table[c("beta", "theta", "errors", "sigma", "error", if (!is.null(visit)) "values", if (least == "errors") "se")]
    }
  }
  chunk <- run_task(new_task(start, identity, seed, longest = most_detailed(fit$spec)), object$B, control)
  kept <- is.na(chunk$error)
  check_usable(object$B, sum(kept), chunk$error[!kept][1])
  list(
    index = which(kept),
    sigma = chunk$sigma[kept],
    beta = chunk$beta[kept, , drop = FALSE],
    theta = chunk$theta[kept, , drop = FALSE],
    errors = chunk$errors[kept, , drop = FALSE],
    se = if (least == "errors") chunk$se[kept, , drop = FALSE],
    fit = fit,
    values = if (!is.null(visit)) do.call(rbind, unname(chunk$values[kept]))
  )
}

#' A result's `std_errors`, with those that `defers_errors()` has left out. Its replicates have these `numbers`.
#' @noRd
standard_error_table <- function(x, control = bootstrap_control(), numbers = seq_len(x$B)) {
  errors <- x[["std_errors"]]
  if (is.null(errors) || x$engine == "r" || length(x$seed) > 1 || !anyNA(errors$replicates[lengths(x$error) == 0, ])) {
    return(errors)
  }
  fit <- open_model(x$model)
  if (defers_errors(fit$spec)) {
    again <- suppressWarnings(
      replayed(replace(x, "B", max(numbers, 2)), fit, control, least = "errors"),
      "mixstrap_losses"
    )
    errors$replicates[] <- again$se[match(numbers, again$index), ]
  }
  errors
}

check_usable <- function(B, usable, reason) {
  if (usable < 2) {
    refuse("Only {usable} of the {B} replicate{?s} can be used.", i = "Run more, and look at their {.field error}.")
  }
  if (usable < B) {
    text <- sprintf("%d of %d replicates failed and were lost. The first reason: %s", B - usable, B, reason)
    rlang::warn(c(text, i = category_advice(reason)), class = "mixstrap_losses")
  }
}

#' The fixed effects of a result's replicates as a matrix: those that it holds, if it does
#' @noRd
replicated_beta <- function(object, fit, control) {
  known <- tabulated_statistic(object$.f, fit$spec, object$observed)
  # REB/2 changes its replicates after they are made, so its own must be used.
  if (!isTRUE(known$has_beta) && object$type != "reb2") {
    return(replayed(object, fit, control)$beta)
  }
  kept <- lengths(object$error) == 0
  check_usable(object$B, sum(kept), unlist(object$error)[1])
  `colnames<-`(object$t[kept, seq_along(fit$spec$beta), drop = FALSE], colnames(fit$spec$beta))
}
