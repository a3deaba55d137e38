# Reading a table of events, and refusing one whose meaning is in doubt.

event_roles <- c(
  "time",
  "amt",
  "evid",
  "mdv",
  "cmt",
  "rate",
  "ss",
  "ii",
  "addl",
  "cens",
  "lloq",
  "uloq",
  "dur",
  "limit"
)

# The roles that a column has only if the formula does not use it, with the names of each. Fits before format 5 lack
# them.
later_roles <- list(
  dur = c("dur", "tinf"),
  limit = "limit",
  adm = c("adm", "admid"),
  date = c("date", "dat1", "dat2", "dat3")
)

#' The argument `events` as a character vector of columns, named by their roles; `NULL` if it is `FALSE`
#' @noRd
check_events <- function(events, data) {
  if (rlang::is_bool(events)) {
    return(if (events) character())
  }
  events <- if (is.list(events)) unlist(events) else events
  roles <- tolower(names(events))
  ok <- (is.character(events) || all(is.na(events))) && rlang::is_dictionaryish(stats::setNames(events, roles))
  check_that(ok && length(events) > 0, events, '{.code TRUE}, or column names as in {.code c(time = "hours")}')
  known <- unique(c(event_roles, unlist(later_roles), endpoint_columns))
  unknown <- roles[!roles %in% known & !(roles %in% unread_roles() & is.na(events))]
  if (length(unknown) > 0) {
    refuse("{.arg events} names {.val {unknown}}, which cannot be read.", i = "It can name {.val {known}}.")
  }
  if (!all(events %in% c(names(data), NA))) {
    refuse("{.arg data} has no column {.field {setdiff(events, c(names(data), NA))}}, which {.arg events} names.")
  }
  stats::setNames(as.character(events), roles)
}

#' A list of the column that has each role, if any has
#'
#' @param model A list with the `formula`, the `group`, and the `events` from `check_events()`.
#' @param columns A character vector: the names of a table.
#' @noRd
event_columns <- function(model, columns) {
  found <- Filter(
    length,
    lapply(stats::setNames(nm = setdiff(event_roles, names(later_roles))), role_column, model, columns)
  )
  later <- c(if (has_system(model$formula)) "dur", if (!is.null(found$cens)) "limit")
  c(found, Filter(length, lapply(stats::setNames(nm = later), role_column, model, columns)))
}

#' The one of some `columns` that has a `role`; `NULL` if none has
#'
#' @param used A character vector: those that have one of the `later_roles` only if `events` says so.
#' @noRd
role_column <- function(role, model, columns, used = c(model_variables(model), model$occasions$column)) {
  events <- model$events
  response <- if (length(model$formula) == 3) response_variables(model$formula[[2]], columns)
  columns <- columns[!columns %in% c(model$group, response)]
  names <- later_roles[[role]] %||% role
  open <- tolower(columns) %in%
    setdiff(names, names(events)[is.na(events)]) &
    !columns %in% c(events, if (role %in% names(later_roles)) used)
  found <- Find(length, list(intersect(events[names], columns), columns[open]))
  if (length(found) > 1) {
    refuse(
      "{.arg data} has {.field {found}}, and each could be {toupper(role)}.",
      i = 'Name the right one, as in {.code events = c({role} = "{found[1]}")}.'
    )
  }
  found
}

#' Stop if any of the `rows` of `data` is marked, and name the first
#'
#' @param rows A logical vector.
#' @param problem,cure Strings in cli's markup, in which `at` is the number of that row.
#' @noRd
check_rows <- function(rows, data, problem, cure) {
  if (any(rows, na.rm = TRUE)) {
    at <- which(rows)[1]
    place <- list(at = at, .row = row.names(data)[at], .count = sum(rows, na.rm = TRUE))
    problem <- paste(problem, "in row {(.row)} of {.arg data} ({(.count)} in all).")
    refuse(problem, i = cure, .envir = list2env(place, parent = parent.frame()))
  }
}

#' `data` with `NA` for each `"."`, and with numbers in place of text that holds nothing else
#'
#' @param numeric,others Character vectors: columns that must be numbers, and columns that may be categories.
#' @noRd
with_numbers <- function(data, numeric, others) {
  for (name in union(numeric, others)) {
    if (is.numeric(data[[name]]) || !(name %in% numeric || is.character(data[[name]]) || is.factor(data[[name]]))) {
      next
    }
    text <- trimws(if (is.logical(data[[name]])) as.numeric(data[[name]]) else as.character(data[[name]]))
    absent <- text %in% c(".", "", "NA", NA)
    numbers <- as_number(text)
    if (name %in% numeric) {
      odd <- is.na(numbers) & !absent
      cure <- text_cure(text[odd][1], "Make it a number, or {.val .} if it is missing.")
      check_rows(odd, data, "{.field {name}} has {.val {text[at]}}", cure)
    }
    is_category <- anyNA(numbers[!absent]) || (is.factor(data[[name]]) && !name %in% numeric && !"." %in% text)
    data[[name]] <- if (is_category) replace(data[[name]], absent, NA) else numbers
  }
  data
}

#' Read a table of events
#'
#' @param data A data frame.
#' @param model A list with the `formula`, the `group`, the `covariates` and the `events` of a model.
#' @param response A character vector: columns that must be numbers, beside those of the events.
#' @param is_new A flag: whether the user has just given the table, and is to be warned of what it may mean.
#' @return A list: the `data` with numbers for text, with hours for dates and clock times, and with zeros where a column
#'   of events is empty; the `columns` from `event_columns()`; and `records`, a list of vectors with a value for each
#'   row. Beside one for each role, it has the `subject`, and says whether the row `doses`, `resets` or `observes`, and
#'   whether its dose is `steady`.
#' @noRd
read_events <- function(data, model, response = character(), is_new = TRUE) {
  data <- without_blank_rows(with_variables(data, character(), emptyenv()))
  check_that(nrow(data) > 0, data, "a data frame with at least one row")
  columns <- event_columns(model, names(data))
  lacking <- toupper(setdiff(c("time", "amt"), names(columns)))
  if (length(lacking) > 0 && has_system(model$formula)) {
    refuse(
      "{.arg data} has no column {.field {lacking}}, in any letter case.",
      i = 'Name its column, as in {.code events = c({tolower(lacking[1])} = "...")}. With no doses, add an AMT of 0.'
    )
  }
  ids <- if (model$group %in% names(data)) data[[model$group]] else rep(1, nrow(data))
  unnamed <- is.na(ids) | ids %in% unique(ids)[trimws(unique(ids)) %in% c(".", "")]
  if (is_new) {
    warn_of_comments(model, data)
  }
  check_rows(unnamed, data, "{.field {model$group}} is missing", "Give every row its subject.")
  subject <- match(ids, unique(ids))
  data <- with_elapsed_times(model, data, columns$time, subject, is_new)
  if (is_new) {
    warn_of_units(data, unlist(columns))
  }
  named <- if (has_system(model$formula) && has_names(data[[c(columns$cmt, NA)[1]]])) columns$cmt
  used <- intersect(c(setdiff(model_variables(model), model$group), model$occasions$column), names(data))
  data <- with_numbers(data, c(setdiff(unlist(columns), named), response), used)
  given <- lapply(stats::setNames(nm = event_roles), function(role) {
    if (role %in% names(columns)) as_number(data[[columns[[role]]]]) else rep(NA_real_, nrow(data))
  })
  records <- with_routes(as_records(given, subject), given$cmt, model, data, named, is_new)
  if (is_new) {
    is_answered <- if (length(response) == 1) !is.na(data[[response]]) else TRUE
    warn_of_columns(model, data, replace(records, "observes", list(records$observes & is_answered)))
    warn_of_records(model, data, records)
    warn_of_lengths(data, columns, given, records)
  }
  check_codes(records, data, columns)
  check_dose_records(records, given, data, columns)
  if (!is.null(columns$time)) {
    check_times(records, data, columns$time)
  }
  filled <- setdiff(names(columns), c("time", "lloq", "uloq", "dur", "limit", if (!is.null(named)) "cmt"))
  data[unlist(columns[filled])] <- records[filled]
  list(data = data, columns = columns, records = records)
}

#' The `records` of `read_events()`, from the values that are `given` for each role
#' @noRd
as_records <- function(given, subject) {
  records <- given
  zeroed <- c("amt", "mdv", "cmt", "rate", "ss", "ii", "addl", "cens", "dur")
  records[zeroed] <- lapply(given[zeroed], function(values) replace(values, is.na(values), 0))
  # RATE has the last word, and DUR may hold its codes.
  is_coded <- records$dur %in% -(1:2) & records$rate == 0 & records$amt != 0
  records$rate[is_coded] <- records$dur[is_coded]
  records$dur[records$rate != 0 | records$amt == 0] <- 0
  records$endless <- records$ss > 0 & records$amt == 0 & (records$rate > 0 | records$rate == -1) & records$ii == 0
  # SS alone marks a steady state, unless it has only been filled down from a dose through all the subject's rows.
  is_filled <- subject %in%
    subject[records$amt != 0 & records$ss > 0] &
    !subject %in% subject[records$amt == 0 & records$ss == 0]
  records$is_inferred <- is.na(given$evid)
  is_dose <- records$amt != 0 | records$endless | (records$ss > 0 & !is_filled)
  records$evid <- ifelse(records$is_inferred, as.double(is_dose), given$evid)
  records$doses <- records$evid %in% c(1, 4)
  records$cmt[records$doses & records$cmt == 0] <- 1
  records$steady <- records$doses & records$ss > 0
  records$resets <- records$evid %in% c(3, 4) | (records$steady & records$ss != 2) | !duplicated(subject)
  c(records, list(observes = records$evid == 0 & records$mdv == 0, subject = subject))
}

check_codes <- function(records, data, columns) {
  codes <- list(
    evid = list(0:4, "0 for an observation, 1 for a dose, 2 for another event, 3 for a reset, or 4 for both 3 and 1"),
    mdv = list(0:1, "1 where the response is to be ignored, and otherwise 0"),
    ss = list(0:3, "1 for a steady state, 2 to add one to what is there, and otherwise 0"),
    cens = list(-1:1, "1 below the limit, -1 above it, and otherwise 0")
  )
  for (role in names(codes)) {
    problem <- "{.field {columns[[role]]}} has the unknown code {records[[role]][at]}"
    check_rows(!records[[role]] %in% codes[[role]][[1]], data, problem, "Use {codes[[role]][[2]]}.")
  }
  check_rows(
    records$cmt < 0 | records$cmt != round(records$cmt) | records$cmt > .Machine$integer.max,
    data,
    "{.field {columns$cmt}} has the unknown compartment {records$cmt[at]}",
    "Number the compartments from 1. One cannot be switched off."
  )
}

check_dose_records <- function(records, given, data, columns) {
  doses <- records$doses
  check <- function(rows, role, problem, cure) {
    label <- paste0("{.field {columns[[role]] %||% toupper(role)}} ", problem)
    check_rows(rows, data, label, cure)
  }
  is_size <- function(values) is.finite(values) & values >= 0
  check(!is_size(records$amt), "amt", "has a negative or infinite dose", "Make it zero or positive.")
  check(!doses & records$amt > 0, "amt", "has a dose that EVID does not mark", "Set EVID to 1 or 4, or AMT to 0.")
  check(doses & is.na(given$amt) & !records$endless, "amt", "is missing for a dose", "Give it, or 0 for a placebo.")
  check(
    !is_size(records$rate) & !records$rate %in% -(1:2),
    "rate",
    "has the unknown code {records$rate[at]}",
    "Use 0 for a bolus, a positive rate, -1 where the formula gives the rate, or -2 where it gives the duration."
  )
  check(!is_size(records$dur), "dur", "is {records$dur[at]}", "Give the length of the infusion, or 0 for a bolus.")
  check(doses & !is_size(records$ii), "ii", "is negative or infinite", "Give the time between doses.")
  counted <- is_size(records$addl) & records$addl == round(records$addl)
  check(doses & !counted, "addl", "is {records$addl[at]}", "Give the number of doses that follow the first.")
  spaced <- "Give the time between doses in II."
  check(records$steady & records$ii == 0 & !records$endless, "ss", "marks a steady state without II", spaced)
  check(doses & records$addl > 0 & records$ii == 0, "addl", "asks for more doses without II", spaced)
  most <- check_count(getOption("mixstrap.max_doses", 1e5), name = "mixstrap.max_doses")
  so_far <- if (sum(records$addl[doses]) > most) {
    stats::ave(ifelse(doses, records$addl, 0), records$subject, FUN = cumsum)
  }
  check(
    doses & records$addl > 0 & (so_far %||% 0) > most,
    "addl",
    "takes a subject past the limit of {most} additional doses",
    "Correct it, use SS for a long series, or raise the limit with {.code options(mixstrap.max_doses = )}."
  )
}

check_times <- function(records, data, name) {
  time <- records$time
  check_rows(!is.finite(time), data, "{.field {name}} is missing or infinite", "Give every row its time.")
  sorted <- order(records$subject)
  before <- replace(time, sorted, c(-Inf, time[sorted][-length(time)]))
  backwards <- time < before & duplicated(records$subject) & !records$evid %in% c(3, 4)
  check_rows(
    backwards,
    data,
    "{.field {name}} runs backwards, from {before[at]} to {time[at]},",
    paste(
      if (is_returning(records$subject)[which.max(backwards)]) {
        "Its id comes back after another's. If this is a new subject, as it is to NONMEM, give it an id of its own.
         Otherwise sort"
      } else {
        "Sort"
      },
      "each subject's rows by time. To start the clock again, use EVID 3 or 4."
    )
  )
}
