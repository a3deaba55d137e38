# The first fit of a nonlinear model, and the search for a higher maximum than the one that SAEM has reached.

#' `spec` at the highest maximum that is found, with the `trace`, `converged` and `singular` of the run that found it
#'
#' The likelihood has a kink wherever a lag or a threshold passes the time of an observation, and can have a maximum
#' between any two. SAEM does not cross them in a parameter that has no random effect. So each such parameter is moved
#' to other values, and a short run tries each. A whole one follows only if that is clearly better, so a fit that was at
#' the highest maximum stays as it was.
#' @noRd
highest_fit <- function(model, spec, seed, progress) {
  bar <- if (progress) cli::cli_progress_bar("SAEM", format = "{cli::pb_spin} {cli::pb_status} [{cli::pb_elapsed}]")
  best <- saem_fit(spec, seed, bar)
  kinked <- setdiff(kinked_parameters(model), c(unlist(model$blocks), model$fixed))
  brief <- replace(spec$nonlinear$refit, "longest", spec$nonlinear$refit["smooth"])
  for (name in rep(kinked, each = 3)) {
    trials <- if (name %in% kinked) {
      lapply(moved_specs(best$design, name, model$transforms[[name]]), function(moved) {
        moved$nonlinear[c("schedule", "draws")] <- list(brief, 300)
        quietly(saem_fit(moved, seed, bar)$design)
      })
    }
    criteria <- vapply(trials, function(trial) trial$criterion %||% NA_real_, 1)
    rival <- if (any(criteria < best$design$criterion - 2, na.rm = TRUE)) {
      quietly(saem_fit(replace(trials[[which.min(criteria)]], "nonlinear", spec["nonlinear"]), seed, bar))
    }
    if (isTRUE(rival$design$criterion < best$design$criterion - 1)) {
      best <- rival
    } else {
      kinked <- setdiff(kinked, name)
    }
  }
  best
}

#' A list of specs, in which the parameter `name` is from a quarter of its estimate to four times that
#' @noRd
moved_specs <- function(spec, name, transform) {
  link <- links[[if (transform == "identity") "log" else transform]]
  value <- spec$beta[1, name]
  lapply(sign(value) * link[[2]](link[[1]](abs(value)) + log(2) * c(-2, -1, -0.5, 0.5, 1, 2)), function(moved) {
    spec$beta[1, name] <- moved
    spec
  })
}

#' The parameters that move a jump or a kink of a model's prediction from row to row
#' @noRd
kinked_parameters <- function(model) {
  data <- with_marks(model, model$data, integer())
  time <- if (has_events(model)) event_columns(model, names(data))$time
  index <- match(data[[model$group]], data[[model$group]])
  formula <- model$formula
  builder <- build_model(formula[[3]], model$transforms, data, environment(formula), index, list(), time = time)
  # The arguments of each operation that decide where it bends.
  bends <- list(`<` = 1:2, pmin = 1:2, pmax = 1:2, abs = 1, floor = 1, round = 1, absorbed = 1, infused = c(1, 3))
  bends$michaelis <- c(1, 8)
  registers <- c(
    unlist(lapply(builder$program, function(one) if (one$per_row) one$args[bends[[one$op]]])),
    unlist(builder$system$settings[c("lag", "duration", "rate")])
  )
  names(model$transforms)[seq_along(model$transforms) %in% needed_for(builder$program, registers)]
}

#' One fit from the estimates of a `spec`: a list of the `spec` at its end, its `trace`, `converged` and `singular`
#' @noRd
saem_fit <- function(spec, seed, bar) {
  fitted <- run_saem(spec, seed, bar)
  spec$beta[] <- fitted$parameters$mean
  spec$theta[] <- fitted$parameters$effects
  spec$errors[] <- fitted$parameters$errors
  spec$detail <- fitted[c("vcov", "variance_vcov")]
  spec$modes <- list(fitted$modes)
  spec$criterion <- fitted$criterion
  c(list(design = spec), fitted[c("trace", "converged", "singular")])
}

#' Rust's fit from the estimates of a `spec`. Ctrl-C ends it. `bar` is the id of a progress bar, or `NULL`.
#' @noRd
run_saem <- function(spec, seed, bar) {
  schedule <- c(spec$nonlinear$schedule, draws = spec$nonlinear$draws)
  failed <- function(e) refuse("SAEM failed: {e$reason}.", i = "Check {.arg start} and {.arg error}.")
  handle <- tryCatch(
    rust_start_saem(new_model_handle(spec), schedule, seed, bootstrap_control()$threads),
    mixstrap_invalid = failed
  )
  on.exit(rust_abandon_saem(handle))
  while (is.null((fitted <- tryCatch(rust_await_saem(handle), mixstrap_invalid = failed))$parameters)) {
    if (!is.null(bar)) {
      status <- sprintf(
        "SAEM: %d iterations%s",
        fitted$iterations,
        if (fitted$is_ending) "; finding the likelihood" else ""
      )
      cli::cli_progress_update(status = status, id = bar)
    }
    allow_interrupt()
  }
  fitted
}
