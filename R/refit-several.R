# The refits of a list of fits. Each has its own stream, and they have one seed wherever they share their draws.

#' The `scheme` of a list, as one of its members takes it
#' @noRd
member_scheme <- function(scheme, member) {
  if (!is.null(scheme[["of"]])) {
    scheme$of <- member_scheme(scheme$of, member)
  } else if (!is.null(scheme$resample) && length(scheme$resample) != length(member$spec$factors) + 1) {
    scheme$resample <- check_resample(NULL, member$spec)
  }
  scheme
}

#' Whether a `scheme` draws once for all the fits of a list
#' @noRd
draws_once <- function(scheme) scheme$kind %in% c("case", "wild", "jackknife", "observed")

#' The seed of each of some `members`, once it is sure that they would draw the same rows
#' @noRd
member_seeds <- function(members, scheme, seed) {
  drawn <- function(member) {
    lapply(draw_replicates(quiet_job(member, member_scheme(scheme, member), seed), 1, 2), `[[`, "rows")
  }
  if (draws_rows(scheme) && length(unique(lapply(members, function(member) lapply(drawn(member), sort)))) > 1) {
    refuse(
      "The fits have different grouping factors, so they would draw different rows.",
      i = "Leave out {.arg resample} and {.arg strata}, or give all the fits the same factors."
    )
  }
  if (draws_once(scheme)) rep(seed, length(members)) else separate_seeds(seed, length(members))
}

#' `start_refits()` for a `fit` from `open_models()`. Its `visit` gets a list of models.
#' @noRd
start_several <- function(fit, scheme, seed, threads) {
  members <- fit$members
  start <- function(member, seed) start_refits(member, member_scheme(scheme, member), list(member), seed, threads)
  streams <- Map(start, members, member_seeds(members, scheme, seed))
  seed_replicate <- replicate_seeder(seed)
  function(first, count, ahead = 0, visit = NULL, least = "errors") {
    tables <- Map(function(stream, member) stream(first, count, ahead, member$add %||% identity)[[1]], streams, members)
    field <- function(name) matrix(unlist(lapply(tables, `[[`, name)), count)
    notes <- function(name) {
      apply(field(name), 1, function(own) {
        if (all(is.na(own))) NA_character_ else paste0(names(members), ": ", own)[!is.na(own)][1]
      })
    }
    table <- lapply(stats::setNames(nm = c("message", "warning", "error")), notes)
    table$se <- matrix(0, count, 0)
    table[c("singular", "converged")] <- list(rowSums(field("singular")) > 0, rowSums(!field("converged")) == 0)
    list(keeping_generator(visit_table(table, function(i) {
      seed_replicate(first + i - 1)
      visit(stats::setNames(lapply(tables, function(own) own$values[[i]]), names(fit$model)))
    })))
  }
}

#' `fit`, with each of its members changed by a function of that and its place
#' @noRd
with_members <- function(fit, change) {
  fit$members[] <- Map(change, fit$members, seq_along(fit$members))
  fit$engine <- if (all(vapply(fit$members, `[[`, "", "engine") == "rust")) "rust" else "r"
  fit
}

#' `with_engine()` for one member. An `lm` or `glm` fit has no fallback, and its rebuilder refits it anyway.
#' @noRd
with_member_engine <- function(member, control) {
  with_engine(member, if (is_placeholder(member$spec)) replace(control, "engine", "rust") else control)
}

#' `with_checked_route()` for member `j` of a `fit`, which also learns what to `add` to its replicates
#' @noRd
with_member_route <- function(fit, j, statistic, scheme, control) {
  member <- fit$members[[j]]
  own <- new_statistic(member_function(statistic$.f, fit$model, j), member, scheme, statistic$seed)
  if (!is_placeholder(member$spec)) {
    member <- with_checked_route(member, own, member_scheme(scheme, member), control)
  }
  member$add <- own$add
  member
}
