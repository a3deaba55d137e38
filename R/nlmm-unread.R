# What a table may mean to NONMEM, Monolix or nlmixr2, and is not read here. Each such thing gets a warning, since the
# table may also be meant as it is read.

# For each kind of column: its `names`, its `meaning`, the `cure`, and a function of its values and the table's
# `records` that gives the `rows` in which it would matter.
unread_columns <- list(
  list(
    names = c("date", "dat1", "dat2", "dat3"),
    meaning = "the day, and TIME the hour of that day",
    cure = 'TIME may also be the time since the start, and is read so. To add the days, set
            {.code events = c({tolower(name)} = "{name}")}.',
    rows = function(values, records) as_plain(values) != as_plain(values)[match(records$subject, records$subject)]
  ),
  list(
    names = c("blq", "bql", "bloq", "alq"),
    meaning = "a value beyond the limit of quantification",
    cure = "Mark such rows by CENS, with the limit as their response.",
    rows = function(values, records) records$observes & records$cens == 0 & is_flagged(values)
  ),
  list(
    names = c("adm", "admid"),
    meaning = "the route of a dose",
    cure = "Give each dose its compartment in CMT, by number or by name.",
    rows = function(values, records) {
      routes <- paste(values)[records$doses]
      is_told <- if (length(unique(routes)) > 1) is_constant(routes, records$cmt[records$doses]) else routes[1] == "1"
      records$doses & !records$is_read & !isTRUE(is_told) & !paste(values) %in% c("1", "0", ".", "NA")
    }
  ),
  list(
    names = c("pcmt", "l2", "cont", "repl_", "ignore"),
    meaning = "an instruction on how to read or predict a row",
    cure = "See {.code ?pk_events} for the columns that are read.",
    rows = function(values, records) is_flagged(values)
  )
)

#' The names that `events` can set to `NA`, to confirm that such a column is not to be read
#' @noRd
unread_roles <- function() {
  c("c", unlist(lapply(unread_columns, `[[`, "names")))
}

is_flagged <- function(values) {
  !toupper(trimws(values)) %in% c("", ".", "NA", "N", "NO", "F", "FALSE", NA) & !as_number(values) %in% 0
}

#' The columns of `data` with one of some `names`, in any letter case, that a `model` neither uses nor is told to ignore
#' @noRd
unclaimed_columns <- function(model, data, names) {
  claimed <- c(all.vars(model$formula), model_variables(model), model$group, model$events)
  setdiff(names(data)[tolower(names(data)) %in% setdiff(names, names(model$events))], claimed)
}

warn_of_table <- function(..., .envir = parent.frame()) {
  cli::cli_warn(c(...), class = "mixstrap_table", .envir = .envir)
}

#' Warn that the column `name` of `data` is not read, if it would matter in any of the `rows`, a logical vector
#' @noRd
warn_of_column <- function(model, data, name, rows, meaning, cure) {
  at <- which(rows)[1]
  if (!is.na(at)) {
    confirm <- if (has_events(model)) "set {.code events = c({tolower(name)} = NA)}." else "remove it."
    warn_of_table(
      "{.field {name}} is not read. It is {.val {as.character(data[[name]][at])}} in row {row.names(data)[at]} of
       {.arg data}, where it may be {meaning}.",
      i = cure,
      i = paste("If the column means something else,", confirm)
    )
  }
}

#' Warn of each of the `unread_columns` that would matter, given the `records` of `data`
#' @noRd
warn_of_columns <- function(model, data, records) {
  for (kind in unread_columns) {
    for (name in unclaimed_columns(model, data, kind$names)) {
      warn_of_column(model, data, name, kind$rows(data[[name]], records), kind$meaning, kind$cure)
    }
  }
}

#' Warn of rows that are comments. They must be seen before `data` is turned into numbers.
#' @noRd
warn_of_comments <- function(model, data) {
  for (name in unclaimed_columns(model, data, "c")) {
    marked <- grepl("^\\s*([[:alpha:]]|[#@;])", data[[name]]) & !is.na(data[[name]]) & !is.logical(data[[name]])
    is_mark <- all(marked | !is_flagged(data[[name]])) && !all(marked)
    warn_of_column(model, data, name, marked & is_mark, "the mark of a comment", "Remove the rows that it marks.")
  }
}

#' Warn of `columns` of `data` that have units
#' @noRd
warn_of_units <- function(data, columns) {
  for (name in Filter(function(name) inherits(data[[name]], "difftime"), columns)) {
    warn_of_table(
      "{.field {name}} is a {.cls difftime}, and is taken as a number of {units(data[[name]])}.",
      i = 'Give it in the unit of your parameters, as by {.code as.numeric({name}, units = "hours")}.'
    )
  }
}

#' Warn of a dose whose length, as it is `given`, is not what its rate makes it
#' @noRd
warn_of_lengths <- function(data, columns, given, records) {
  at <- which(records$doses & given$dur > 0 & abs(given$rate * given$dur / given$amt - 1) > 0.01 & given$rate != 0)[1]
  if (!is.na(at)) {
    warn_of_table(
      "{.field {columns$dur}} is not read in row {row.names(data)[at]} of {.arg data}, where it disagrees with
       {.field {columns$rate}}.",
      i = "Give an infusion its rate or its length, and not both."
    )
  }
}

#' Warn of rows that other programs would take for another subject, or for another kind of event
#' @noRd
warn_of_records <- function(model, data, records) {
  # A table that is sorted by time mingles its subjects for that reason.
  at <- which(is_returning(records$subject) & records$evid %in% c(3, 4) & !isFALSE(is.unsorted(records$time)))[1]
  if (!is.na(at)) {
    warn_of_table(
      "{.field {model$group}} returns to {.val {as.character(data[[model$group]][at])}} in row {row.names(data)[at]} of
       {.arg data}. That is read as the same subject, but NONMEM starts a new one whenever the id changes.",
      i = "Give each subject an id of its own. If it is the same subject, put its rows together."
    )
  }
  at <- which(records$evid == 0 & records$ss > 0 & records$is_inferred)[1]
  if (!is.na(at)) {
    warn_of_table(
      "Row {row.names(data)[at]} of {.arg data} has SS and no amount. It is read as an observation, but NONMEM takes it
       for a steady state.",
      i = "Set SS to 0 in observations, or add a column EVID."
    )
  }
}

#' For each row, whether its `subject` comes back to the table after another's rows
#' @noRd
is_returning <- function(subject) {
  duplicated(subject) & c(FALSE, diff(subject) != 0)
}

#' Warn of observations that the formula predicts alike, though one of the columns `marks` tells them apart
#'
#' @param observed An integer vector of rows.
#' @param usual A list: for some of the columns, the value that the formula predicts.
#' @noRd
warn_of_endpoints <- function(data, marks, observed, usual = list()) {
  for (name in marks) {
    values <- data[[name]][observed]
    marked <- !values %in% c(0, NA, ".")
    own <- usual[[name]] %||% values[marked][1]
    odd <- observed[marked & values != own]
    if (length(odd) > 0) {
      warn_of_table(
        "{.field {name}} is {data[[name]][odd[1]]} in row {row.names(data)[odd[1]]} of {.arg data}, but the formula
         predicts that observation as it does those with {own}.",
        i = "End the formula with each endpoint, as in {.code c(cp = ..., effect = ...)}, and name them in a column
             DVID. Or remove such rows, or the column."
      )
    }
  }
}

#' Warn of rows that the `compiled` formula would treat in another way than the `table` suggests
#' @noRd
warn_of_unread <- function(model, table, compiled, observed) {
  data <- table$data
  if (is.null(compiled$system) && any(table$records$doses)) {
    cli::cli_inform(
      "The formula has no {.fn pk_events} and no differential equation, so it ignores the {sum(table$records$doses)}
       dose row{?s} of {.arg data}."
    )
  }
  column <- table$columns[["cmt"]]
  marks <- c(column, names(data)[tolower(names(data)) %in% setdiff(endpoint_columns, names(model$events))])
  central <- if (!is.null(compiled$system$size)) 1 + compiled$system$depot
  if (has_names(data[[c(column, NA)[1]]])) {
    places <- table$records$cmt
    central <- if (all(places[observed] > 0)) central
    data[[column]] <- ifelse(places > 0, places, as_plain(data[[column]]))
  }
  is_read <- any(c(marks, endpoint_mark) %in% source_variables(compiled$result %||% compiled))
  warn_of_endpoints(data, marks[!is_read], observed, stats::setNames(rep(list(central), length(column)), column))
  doubt <- additional_doses(table, compiled)$doubt
  if (!is.null(doubt)) {
    warn_of_table(
      "The table does not settle which {.field {doubt$name}} the additional dose at time {doubt$time} of row
       {row.names(data)[doubt$row]} has. It is given {.val {doubt$value}}.",
      i = "Give that dose a row of its own. If the column is about doses alone, leave it missing in other rows."
    )
  }
}

#' The same warnings for `data` in which every row is an observation
#' @noRd
warn_of_plain_table <- function(model, data) {
  rows <- seq_len(nrow(data))
  warn_of_comments(model, data)
  warn_of_endpoints(data, unclaimed_columns(model, data, endpoint_columns)[length(model$error) == 1], rows)
  kind <- Find(function(kind) "blq" %in% kind$names, unread_columns)
  for (name in unclaimed_columns(model, data, kind$names)) {
    cure <- paste(kind$cure, "Then set {.code events = TRUE}.")
    warn_of_column(model, data, name, is_flagged(data[[name]]), kind$meaning, cure)
  }
}
