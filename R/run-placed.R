# The user's function at any parameters, as an inverted interval needs it.

#' A table of estimates of a `fit` from `open_model()`, at the `points` that Rust asks about
#' @noRd
points_table <- function(points, fit) {
  spec <- fit$spec
  table <- new_table(spec, nrow(points$mean), from_engine(points, spec))
  # Where a fitter distorts its variances, Rust's are not in units of sigma.
  table$theta <- table$theta / table$sigma^(spec$relative - population_of(fit)$spec$relative)
  with_flags(table, spec)
}

with_flags <- function(table, spec) {
  entries <- term_entries(spec$terms)
  table$singular <- rowSums(table$theta[, entries$at[entries$row == entries$column], drop = FALSE] < 1e-4) > 0
  table$criterion[] <- spec$criterion
  table
}

#' A function of a table of estimates that gives a matrix of a `statistic`'s values, with `NA` where it fails
#'
#' Each value is that of the model with those estimates, and with all else as it is in `spec`.
#' @noRd
placed_values <- function(statistic, fit, spec = own_spec(fit)) {
  if (!is.null(statistic$tabulate)) {
    return(statistic$tabulate)
  }
  build <- table_builder(fit, spec)
  delayedAssign("seed_replicate", replicate_seeder(statistic$seed))
  function(table) {
    view <- if (is_lazy(statistic$visit)) new_view(table, NULL, 1, 1, new_demand(), "errors")
    visit <- function(i) {
      # Every call has the same random numbers, so a simulation within it is smooth.
      seed_replicate(0)
      statistic$visit(build(table, i), view, i)
    }
    value_matrix(keeping_generator(visit_table(table, visit))$values, statistic)
  }
}

#' A function that gives the model of a `fit` at row `i` of a table of estimates, with all else as it is in `spec`
#' @noRd
table_builder <- function(fit, spec = own_spec(fit)) {
  force(fit)
  delayedAssign("rebuild", rebuilder(fit$model, fit))
  fields <- c("beta", "theta", "errors")
  function(table, i) {
    spec[fields] <- lapply(table[fields], function(all) all[i, , drop = FALSE])
    spec$sigma <- table$sigma[i]
    rebuild(spec)
  }
}

value_matrix <- function(values, statistic) {
  values[lengths(values) == 0] <- list(rep(NA_real_, length(statistic$terms)))
  matrix(unlist(values, use.names = FALSE), ncol = length(statistic$terms), byrow = TRUE)
}

#' A replicate's spec with the fit's own data. `is_arbitrary` says that its estimates need be no optimum of those.
#' @noRd
own_spec <- function(fit) {
  spec <- c(drawn_spec(fit$spec, NULL), is_arbitrary = TRUE)
  spec$detail <- own_detail(fit$model, fit$spec)
  spec
}

#' The same with other data, and with other values of all that is computed from them
#' @noRd
shaken_spec <- function(fit, seed) {
  job <- quiet_job(fit, with_options(as_scheme("parametric", fit$spec), fit$spec), seed)
  drawn <- draw_replicates(job, 1, 1)[[1]]$response
  spec <- replace(own_spec(fit), c("y", "responded"), list(ifelse(is.na(drawn), fit$spec$y, drawn), TRUE))
  shaken <- function(values) values * (1 + wobbly(values) / 4) + 1e-3 * (wobbly(values) - 1)
  spec$modes <- lapply(spec$modes, shaken)
  spec$criterion <- spec$criterion + 1
  for (name in intersect(
    c("vcov", "variance_vcov", "natural_vcov", "log_det_random"),
    names(Filter(is.numeric, spec$detail))
  )) {
    spec$detail[[name]] <- 1.5 * spec$detail[[name]]
  }
  spec$detail$spherical <- if (!is.null(spec$detail$spherical)) lapply(spec$detail$spherical, shaken)
  spec
}

#' A table of a fit's own estimates, and then of those with other variances, other fixed effects, and both
#' @noRd
probe_table <- function(spec) {
  entries <- term_entries(spec$terms)
  diagonal <- entries$at[entries$row == entries$column]
  theta <- 1.2 * spec$theta
  theta[diagonal] <- theta[diagonal] +
    0.1 * pmax(max(theta, 0) * (theta[diagonal] == 0), theta[diagonal], all(theta == 0))
  beta <- spec$beta * (1 - wobbly(spec$beta) / 20)
  stacked <- function(...) rbind(..., deparse.level = 0)
  given <- list(
    beta = stacked(spec$beta, spec$beta, beta, beta),
    theta = stacked(spec$theta, theta, spec$theta, theta),
    errors = stacked(spec$errors, nudged_errors(spec), spec$errors, nudged_errors(spec)),
    sigma = spec$sigma * c(1, 1.1, 1, 1.1)^spec$scaled
  )
  with_flags(new_table(spec, 4, given), spec)
}

some_replicates <- function(table, rows) {
  varying <- !names(table) %in% c("terms", "scaled", "relative", "labels")
  replace(table, varying, lapply(table[varying], vctrs::vec_slice, rows))
}

#' `.f` as a function of the parameters
#'
#' @param .f A function of a model, `fit`, a list from `open_model()`, and `seed`, a whole number.
#' @return A list: its `values`, from `placed_values()`; its named `estimates`; whether each `is_fixed`, a function of
#'   the fixed effects alone; what to `add` to a rebuilt model; and about how many `seconds` one value takes.
#' @noRd
parameter_function <- function(.f, fit, seed) {
  statistic <- new_statistic(.f, fit, list(kind = "observed"), seed)
  if (statistic$shape == "frame") {
    refuse(
      "{.arg .f} returns a data frame, and an interval needs numbers.",
      i = "Return a named vector, as by {.fn unlist}."
    )
  }
  restore <- state_restorer(.f)
  on.exit(restore())
  probes <- probe_table(fit$spec)
  written <- placed_values(as_written(statistic), fit)(some_replicates(probes, c(1, 4)))
  shaken <- placed_values(as_written(statistic), fit, shaken_spec(fit, seed))(some_replicates(probes, 4))
  labels <- sub("^$", "value", statistic$terms)
  depends <- differences(c(shaken), written[2, ], 1e-6)
  if (any(depends)) {
    refuse(
      "In {.arg .f}, {.val {labels[depends]}} depend{?s/} on the responses, or on what is computed from them: predicted
       effects, residuals, the likelihood or standard errors.",
      i = "An inverted interval is for a function of the parameters. Predict with {.code re.form = NA} or
           {.fn population_mean}, or take {.fn confint} of a {.fn bootstrap}.",
      i = if (fit$spec$distorted) "For this fit {.fn population_mean} does so too. Use glmmTMB, or lme4 2.1 or later."
    )
  }
  if (!agrees(written[1, ], statistic$observed, route_tolerance(replace(fit, "engine", "rust")))) {
    refuse(
      "{.arg .f} {difference(written[1, ], statistic$observed)} when the model is rebuilt at its own estimates.",
      i = "Let it read the model through {.fn fixef}, {.fn VarCorr}, {.fn sigma} and the like."
    )
  }
  values <- placed_values(statistic, fit)
  found <- values(probes)
  if (!agrees(c(found[c(1, 4), ]), c(written), 1e-5)) {
    values <- placed_values(as_written(statistic), fit)
    found <- values(probes)
  }
  started <- Sys.time()
  values(some_replicates(probes, 3:4))
  list(
    values = values,
    add = statistic$add,
    estimates = stats::setNames(statistic$observed, labels),
    is_fixed = colSums(matrix(differences(c(found[c(1, 3), ]), c(found[c(2, 4), ]), 1e-10), 2)) == 0,
    seconds = as.double(Sys.time() - started, units = "secs") / 2
  )
}
