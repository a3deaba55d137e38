# The limits at which the responses of a nonlinear model are censored.

#' The `lower` and the `upper` limit of each row of a `table` that is `observed`; `NULL` if it marks no censoring
#'
#' A response is censored if it is at one of its limits. Limits are on the scale of the `model`'s response. Where a
#' column LIMIT bounds a censored value on its other side too, there is a `floor` or a `ceiling`.
#' @noRd
censoring_limits <- function(table, observed, model) {
  formula <- model$formula
  records <- lapply(table$records, `[`, observed)
  stated <- c(lower = "lloq", upper = "uloq")
  if (is.null(table$columns$cens) || all(records$cens == 0, is.na(unlist(records[stated])))) {
    return(NULL)
  }
  rows <- table$data[observed, , drop = FALSE]
  variable <- response_variables(formula[[2]], names(rows))
  response <- function(values) eval(formula[[2]], replace(rows, variable, list(values)), environment(formula))
  of_side <- function(role, side) {
    y <- side * response(rows[[variable]])
    given <- side * response(records[[role]])
    is_censored <- records$cens == side
    limit <- records[[role]]
    check_rows(
      is_censored & abs(rows[[variable]] - limit) > 1e-3 * abs(limit),
      rows,
      "{.field {variable}} is censored at {rows[[variable]][at]}, but {.field {table$columns[[role]]}} is {limit[at]},",
      "A censored row's response must hold its limit. Copy it there."
    )
    if (side == 1 && any(is_censored & is.na(limit) & rows[[variable]] == 0)) {
      warn_of_table(
        "{.field {variable}} is 0 in a censored row, so its true value is taken to be below 0.",
        i = "A censored row's response must hold its limit. If that is 0, say so in a column LLOQ."
      )
    }
    limits <- rep(-Inf, length(y))
    for (own in split(seq_along(y), endpoints)[is_normal(model$error[sort(unique(endpoints))])]) {
      limits[own] <- lower_limits(y[own], is_censored[own], given[own], records$subject[own], toupper(role))
    }
    side * limits
  }
  endpoints <- rows[[endpoint_mark]]
  limits <- Map(of_side, stated, c(1, -1))
  check_rows(
    records$cens * (rows[[variable]] - records$limit) <= 0 & records$cens != 0,
    rows,
    "{.field {variable}} is censored at {rows[[variable]][at]}, and {.field {table$columns$limit}} is
     {records$limit[at]},",
    "LIMIT is the other end of the interval: below the response where CENS is 1, and above it where CENS is -1."
  )
  far_end <- function(limits, side) {
    ends <- side * suppressWarnings(response(records$limit))
    kinds <- paste(endpoints, signif(limits, 10))
    is_known <- records$cens == side & !is.na(ends)
    ends <- ifelse(
      records$cens == side | (ends < side * limits) %in% TRUE,
      ends,
      ends[is_known][match(kinds, kinds[is_known])]
    )
    if (any(is.finite(ends[is_known]))) side * replace(ends, !(ends < side * limits) %in% TRUE, -Inf)
  }
  c(limits, Filter(length, stats::setNames(Map(far_end, limits, c(1, -1)), c("floor", "ceiling"))))
}

#' The limit below which each row would have been censored
#'
#' A row that is not `censored` has the one that is `stated`, or else that of its subject, or else the commonest. It
#' cannot have one above its own response `y`.
#'
#' @param column A string: the column that would state them.
#' @noRd
lower_limits <- function(y, censored, stated, subject, column) {
  known <- y[censored]
  distinct <- known[!duplicated(signif(known, 10))]
  commonest <- distinct[order(-tabulate(match(signif(known, 10), signif(distinct, 10)), length(distinct)))]
  limits <- ifelse(censored, y, stated)
  guessed <- is.na(limits)
  for (candidate in c(list(known[match(subject, subject[censored])]), commonest)) {
    limits <- ifelse(is.na(limits) & candidate <= y, candidate, limits)
  }
  if (any(guessed) && (length(distinct) > 1 || any(y[guessed] < distinct))) {
    cli::cli_inform(c(
      "The censored rows show no one limit for all. In replicates, a measured row has that of its subject, or else the
       commonest that its value allows.",
      i = "To state each row's limit, add a column {column}."
    ))
  }
  limits[is.na(limits) | limits > y] <- -Inf
  # A value that was measured at the very limit stays a measurement.
  ifelse(limits == y & !censored, y - 1e-13 * abs(y) - 1e-300, limits)
}

#' For each response of a `spec`, 1 if it is censored below, -1 if above, and otherwise 0
#' @noRd
censored_sides <- function(spec, y = spec$y, limits = spec$nonlinear$limits) {
  (y <= (limits$lower %||% -Inf)) - (y >= (limits$upper %||% Inf))
}
