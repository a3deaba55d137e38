# The bootstraps and intervals that a coverage study compares.

check_intervals <- function(intervals) {
  known <- c(interval_types, "inverted")
  ok <- is.character(intervals) && length(intervals) > 0 && all(intervals %in% known)
  check_that(ok, intervals, paste("some of", toString(paste0('"', known, '"'))))
}

#' The bootstraps of a study, named by method
#'
#' @return For each, its `scheme`, the `intervals` that come from its replicates, and the scheme of its `inverted` test.
#' @noRd
study_bootstraps <- function(types, fit, shared, intervals) {
  do.call(check_no_dots, shared[!rlang::names2(shared) %in% scheme_options])
  entries <- if (inherits(types, "mixstrap_scheme")) list(types) else as.list(types)
  check_that((is.character(types) || is.list(types)) && length(types) > 0, types, "a vector or list of bootstrap types")
  used <- character()
  bootstraps <- lapply(entries, function(entry) {
    if (!is.list(entry) || inherits(entry, "mixstrap_scheme")) {
      entry <- if (rlang::is_string(entry, paste0("reb", 0:2))) {
        list(type = "reb", reb_type = as.integer(substring(entry, 4)))
      } else {
        list(type = entry)
      }
    }
    type <- entry[["type"]]
    own <- intersect(names(shared), options_of(as_scheme(type, fit$spec)))
    used <<- c(used, own)
    own <- setdiff(own, names(c(entry, attr(type, "options"))))
    options <- given_options(c(entry[rlang::names2(entry) != "type"], shared[own]))
    scheme <- resolve_scheme(type, fit, options)
    inverts <- "inverted" %in% intervals && imposes_null(scheme)$inverted$fixed
    list(
      scheme = scheme,
      intervals = as.list(setdiff(intervals, "inverted")),
      inverted = if (inverts) suppressWarnings(null_scheme(type, fit, options))
    )
  })
  for (name in setdiff(names(shared), used)) {
    cli::cli_warn("{.arg {name}} has no effect on any of {.arg types}.")
  }
  labels <- vapply(bootstraps, function(one) one$scheme$label, "")
  if ("reb2" %in% labels) {
    refuse("REB/2 adjusts variances only, so it has no intervals for correlations.", i = "Study REB/0 or REB/1.")
  }
  names(bootstraps) <- ifelse(nzchar(rlang::names2(entries)), rlang::names2(entries), labels)
  if (anyDuplicated(c("asymptotic", names(bootstraps))) > 0) {
    refuse("The entries of {.arg types} need different names, other than {.val asymptotic}.")
  }
  check_studied(bootstraps, intervals)
  bootstraps
}

#' Stop if some bootstrap or interval of a study would have no row
#' @noRd
check_studied <- function(bootstraps, intervals) {
  inverts <- !vapply(bootstraps, function(one) is.null(one$inverted), NA)
  if ("inverted" %in% intervals && !(if (length(intervals) == 1) all(inverts) else any(inverts))) {
    refuse(
      "{.val {names(bootstraps)[!inverts]}} cannot draw under a null hypothesis, so there is no test to invert.",
      i = "Study parametric, residual, conditional or wild draws, or add other {.arg intervals}."
    )
  }
}

#' The blocks of a data set's summaries, in Rust's order
#'
#' @return A list of vectors: each block's `method` and `interval`, and whether it has the `variances` too.
#' @noRd
study_blocks <- function(bootstraps) {
  intervals <- lapply(bootstraps, function(one) c(unlist(one$intervals), if (!is.null(one$inverted)) "inverted"))
  whole <- Map(
    function(one, own) own != "stud" & (own != "inverted" | imposes_null(one$scheme)$inverted$variances),
    bootstraps,
    intervals
  )
  list(
    method = c("asymptotic", rep(names(bootstraps), lengths(intervals))),
    interval = c("wald", unlist(intervals, use.names = FALSE)),
    variances = c(TRUE, unlist(whole, use.names = FALSE))
  )
}
