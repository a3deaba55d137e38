# Inverted intervals for a function of a chain of fits.

#' `inversion_targets()` for a `fit` from `open_models()`. `is_more` says whether more was asked for than `.f`.
#' @noRd
chain_targets <- function(fit, plan, .f, is_more) {
  if (is.null(.f) || is_more) {
    refuse(
      "A list of fits has inverted intervals only for a function {.arg .f}, and no robust or simultaneous ones.",
      i = "For {.arg parm} or {.arg contrasts}, give that one fit by itself."
    )
  }
  check_chain(fit$members)
  check_joint(plan$scheme, fit$members)
  own <- chain_function(.f, fit, plan$seed)
  plan$targets <- pick_targets(fit$spec, NULL, NULL, imposes_null(plan$scheme)$inverted$variances, own)
  if (any(vapply(fit$members, function(member) member$spec$distorted, NA))) {
    refuse("lme4 distorts the variances of one of these fits.", i = "Fit it by glmmTMB, or by lme4 2.1 or later.")
  }
  methods <- unname(lapply(fit$members, function(member) engine_method(member$spec)))
  plan[c("method", "later")] <- list(methods[[1]], methods[-1])
  list(plan = plan, .f = .f, own = own)
}

#' `parameter_function()` for a list. Its `values` take a list of tables.
#' @noRd
chain_function <- function(.f, fit, seed) {
  members <- unname(fit$members)
  alone <- Map(
    function(member, j) parameter_function(member_function(.f, fit$model, j), member, seed),
    members,
    seq_along(members)
  )
  statistic <- new_statistic(.f, fit, list(kind = "observed"), seed)
  builders <- Map(function(member, own) lasting_builder(member, own$add), members, alone)
  seed_replicate <- replicate_seeder(seed)
  values <- function(tables) {
    visit <- function(i) {
      seed_replicate(0)
      statistic$visit(stats::setNames(Map(function(build, table) build(table, i), builders, tables), names(fit$model)))
    }
    value_matrix(keeping_generator(visit_table(tables[[1]], visit))$values, statistic)
  }
  list(
    values = values,
    estimates = alone[[1]]$estimates,
    is_fixed = Reduce(`&`, lapply(alone, `[[`, "is_fixed")),
    seconds = sum(vapply(alone, `[[`, 1, "seconds"))
  )
}

#' A function that gives the model of a `fit` at row `i` of a table. Most steps move one fit, so it keeps the last.
#' @noRd
lasting_builder <- function(fit, add) {
  build <- table_builder(fit)
  force(add)
  last <- NULL
  function(table, i) {
    point <- c(table$beta[i, ], table$theta[i, ], table$errors[i, ], table$sigma[i])
    if (!identical(point, last$point)) {
      last <<- list(point = point, model = add(build(table, i)))
    }
    last$model
  }
}

#' The table of each of some `members` at the `points` that Rust asks about, whose parts have all their coordinates
#' @noRd
member_tables <- function(points, members) {
  sizes <- vapply(members, function(member) lengths(engine_parameters(member$spec)), integer(4))
  lapply(seq_along(members), function(j) {
    own <- function(part) points[[part]][, rep(seq_along(members), sizes[part, ]) == j, drop = FALSE]
    points_table(lapply(stats::setNames(nm = rownames(sizes)), own), members[[j]])
  })
}
