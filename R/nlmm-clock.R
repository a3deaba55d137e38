# Dates and clock times in a table of events, as the hours since each subject's first row.

# The orders of day, month and year that each name of a column stands for (NONMEM Users Guide, Part IV).
date_orders <- c(date = "mdy", dat1 = "dmy", dat2 = "ymd", dat3 = "ydm")
order_words <- c(mdy = "month, day, year", dmy = "day, month, year", ymd = "year, month, day")

#' The hours in each of some times such as `"8:30"`, `"08:30:15"`, `"8:30 pm"` or `"8.5"`; `NA` for anything else
#' @noRd
clock_hours <- function(text) {
  pattern <- "^([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:[.][0-9]+)?))? ?(?:([AP])M)?$"
  text <- toupper(trimws(text))
  part <- function(k) ifelse(grepl(pattern, text, perl = TRUE), sub(pattern, paste0("\\", k), text, perl = TRUE), NA)
  hours <- as_number(part(1))
  hours <- ifelse(part(4) == "", hours, ifelse(hours <= 12, hours %% 12 + 12 * (part(4) == "P"), NA))
  seconds <- ifelse(part(3) == "", 0, as_number(part(3)))
  ifelse(grepl(":", text), hours + as_number(part(2)) / 60 + seconds / 3600, as_number(text))
}

#' The number of the day of each date in some `text`, whose parts are in an `order` such as `"dmy"`; `NA` if it has none
#' @noRd
day_numbers <- function(text, order) {
  fields <- strsplit(
    gsub("(?<=[0-9])(?=[A-Z])|(?<=[A-Z])(?=[0-9])", "-", toupper(trimws(text)), perl = TRUE),
    "[-/., ]+"
  )
  part <- function(letter) vapply(fields, function(own) if (length(own) == 3) own[regexpr(letter, order)] else "", "")
  month <- ifelse(part("m") %in% toupper(month.abb), match(part("m"), toupper(month.abb)), part("m"))
  year <- as_number(part("y"))
  year <- ifelse(nchar(part("y")) <= 2, year + ifelse(year < 69, 2000, 1900), year)
  is_sound <- grepl("^[0-9]{1,2}$", part("d")) & nchar(part("y")) %in% c(1, 2, 4)
  ifelse(is_sound, as.double(as.Date(paste(year, month, part("d"), sep = "-"), "%Y-%m-%d")), NA)
}

#' The number of the day of each row of `data`, from the `dates` in its column `name`
#'
#' A name other than DATE gives the order of their parts. So does DATE, but it is seldom meant so. Then any order that
#' suits every row is considered, unless time would run backwards in it.
#'
#' @param order A string such as `"dmy"`, or `NULL` if it is in doubt.
#' @param hours,subject Vectors with each row's clock time and subject.
#' @noRd
row_days <- function(dates, order, hours, subject, data, name) {
  if (inherits(dates, c("Date", "POSIXt"))) {
    dates <- format(dates, "%Y-%m-%d")
    order <- "ymd"
  }
  text <- trimws(as_plain(dates))
  # A day counts from anywhere, but 20240301 is a date.
  text <- sub("^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])$", "\\1-\\2-\\3", text, perl = TRUE)
  if (!anyNA(as_number(text)) && is_whole(as_number(text))) {
    return(as_number(text))
  }
  readings <- lapply(stats::setNames(nm = order %||% c("mdy", "dmy", "ymd")), day_numbers, text = text)
  best <- readings[[which.min(vapply(readings, function(days) sum(is.na(days)), 1))]]
  check_rows(
    is.na(best),
    data,
    "{.field {name}} has {.val {text[at]}}, which is not a date like the others,",
    "Give every row its day, month and year, best as in 2024-03-31."
  )
  readings <- Filter(Negate(anyNA), readings)
  is_sorted <- function(days) !any(tapply(24 * days + hours, subject, is.unsorted), na.rm = TRUE)
  readings <- Find(length, list(Filter(is_sorted, readings), readings))
  since <- lapply(readings, function(days) days - days[match(subject, subject)])
  at <- which(Reduce(`|`, lapply(since, `!=`, since[[1]])))[1]
  if (!is.na(at)) {
    warn_of_table(
      paste0(
        "{.field {name}} has {.val {text[at]}} in row {row.names(data)[at]} of {.arg data}. It is read as ",
        paste(order_words[names(readings)[1:2]], collapse = ", but may be "),
        "."
      ),
      i = 'Write dates as in 2024-03-31. Or give their order: {.code events = c(date = "{name}")} for the month first,
           {.code dat1} for the day first, and {.code dat2} for the year first.'
    )
  }
  readings[[1]]
}

#' Whether some numeric `times` may be those since the start, and not the hours of their `days`
#'
#' They may be if one is beyond a day's hours, or if the days follow from them as hours, days or minutes.
#' @noRd
may_be_elapsed <- function(times, days, subject) {
  follows <- function(unit) all(tapply(days - times / unit, subject, function(gaps) diff(range(gaps)) < 1 - 1e-9))
  any(times > 24 | times < 0) || follows(24) || follows(1) || follows(1440)
}

#' Warn if all the `times` in the column `name` are those that a spreadsheet gives the days from 1968 to 2064
#' @noRd
warn_of_serials <- function(times, name) {
  if (!all(is.na(times)) && all(times > 25000 & times < 60000, na.rm = TRUE)) {
    warn_of_table(
      "{.field {name}} begins at {min(times, na.rm = TRUE)}, as a spreadsheet's dates do. It is used as it stands, and
       would then be in days.",
      i = "For hours, multiply it by 24. Or save the dates as text, as in 2024-03-31 08:30."
    )
  }
}

#' The `hours` of a `column` of times, any `dates` that it has with them, and whether it `is_clock`
#' @noRd
split_times <- function(column, data, name) {
  if (inherits(column, c("Date", "POSIXt", "hms"))) {
    hours <- as.double(if (inherits(column, "POSIXt")) as.POSIXct(column) else column)
    return(list(
      hours = if (inherits(column, "Date")) 24 * hours else hours / 3600,
      is_clock = TRUE,
      is_whole = !inherits(column, "hms")
    ))
  }
  if (!is_category(column) || !any(grepl(":", column))) {
    warn_of_serials(as_number(column), name)
    return(list(hours = as_number(column), is_clock = FALSE))
  }
  pattern <- "^\\s*(\\S+[-/.]\\S+[-/.][0-9]+)(?:[ T]+(.*?)Z?)?\\s*$"
  is_dated <- grepl(pattern, column, perl = TRUE)
  clock <- sub(pattern, "\\2", column, perl = TRUE)
  hours <- clock_hours(replace(clock, is_dated & clock == "", "0"))
  check_rows(
    is.na(hours) & !is_blank(column),
    data,
    "{.field {name}} has {.val {as_plain(column)[at]}}",
    "Give a number of hours, a clock time such as 8:30, or a date with one, as in 2024-03-31 08:30."
  )
  list(hours = hours, dates = if (any(is_dated)) sub(pattern, "\\1", column, perl = TRUE), is_clock = TRUE)
}

#' `data` with hours in its column `name` of times, which may be `NULL`, and without a column of dates that only they
#' needed
#'
#' @param subject An integer vector with a value for each row.
#' @param is_new A flag: whether to say what is done.
#' @noRd
with_elapsed_times <- function(model, data, name, subject, is_new) {
  if (is.null(name) || !is_new) {
    return(data)
  }
  times <- split_times(data[[name]], data, name)
  used <- c(model_variables(model), model$occasions$column)
  column <- role_column("date", model, setdiff(names(data), name), if (!times$is_clock) used)
  role <- names(model$events)[match(column %||% "", model$events)]
  is_stated <- isTRUE(role %in% names(date_orders))
  order <- if (is_stated) date_orders[[role]] else date_orders[setdiff(tolower(column), "date")]
  read <- function(dates, label) {
    row_days(dates, if (length(order) > 0) unname(order), times$hours, subject, data, label)
  }
  days <- if (!is.null(times$dates)) {
    read(times$dates, name)
  } else if (is.null(column) || isTRUE(times$is_whole)) {
    0
  } else if (times$is_clock || is_stated) {
    read(data[[column]], column)
  } else {
    # Beside numbers, dates count only if those cannot be the times since the start.
    doubtful <- suppressWarnings(quietly(read(data[[column]], column)))
    is_hour <- !is.null(doubtful) && !anyNA(times$hours) && !inherits(data[[name]], "difftime")
    if (!is_hour || may_be_elapsed(times$hours, doubtful, subject)) {
      return(data)
    }
    read(data[[column]], column)
  }
  if (!times$is_clock && is.null(column)) {
    return(data)
  }
  first <- match(subject, subject)
  data[[name]] <- round(24 * (days - rep_len(days, nrow(data))[first]) + times$hours - times$hours[first], 9)
  cli::cli_inform("Read {.field {c(column, name)}} as the hours since each subject's first row.")
  data[setdiff(names(data), setdiff(column, used))]
}
