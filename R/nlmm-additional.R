# Additional doses whose bioavailability or duration changes while their series runs.
#
# Rust gives a whole series the settings of its row. So such a series is written out, with a record for each dose.

#' The additional doses of a `table` from `read_events()` that need records of their own; `NULL` if there are none
#'
#' As in NONMEM, such a dose has the codes, the amount and the lag of its row, and other columns from the next row. But
#' a column that is zero or missing in all of a subject's other rows is taken to be about doses, and keeps its row's
#' value.
#'
#' @return A list with a value for each dose: its `row`; the rows `before` and `after` it; its `time`; and a row of the
#'   `data` that its settings read. If one of those values is in `doubt`, it has its `name`, `row`, `time` and `value`.
#' @noRd
additional_doses <- function(table, compiled) {
  records <- table$records
  variables <- unique(source_variables(compiled$dosing))
  moving <- setdiff(delivery_variables(compiled), setdiff(unlist(table$columns), table$columns$time))
  moving <- Filter(function(name) !isTRUE(is_constant(as_plain(table$data[[name]]), records$subject)), moving)
  doses <- if (length(moving) > 0) series_times(records)
  if (length(doses$row) == 0) {
    return(NULL)
  }
  data <- own <- take_rows(table$data[variables], doses$row)
  doubt <- NULL
  for (name in moving) {
    if (name %in% table$columns$time) {
      data[[name]] <- doses$time
      next
    }
    values <- table$data[[name]]
    is_about_doses <- !records$subject[doses$row] %in% records$subject[!records$doses & !values %in% c(0, NA)]
    donors <- ifelse(is.na(values[doses$after]), doses$before, doses$after)
    data[[name]] <- values[ifelse(is_about_doses | is.na(values[donors]), doses$row, donors)]
    other <- ifelse(is_about_doses, ifelse(records$doses[doses$after], NA, doses$after), doses$before)
    at <- which(values[other] != data[[name]])[1]
    if (!is.na(at)) {
      doubt <- list(name = name, row = doses$row[at], time = doses$time[at], value = as_plain(data[[name]])[at])
    }
  }
  kept <- which(doses$row %in% doses$row[!vctrs::vec_equal(data, own, na_equal = TRUE)])
  c(lapply(doses, `[`, kept), list(data = take_rows(data, kept), doubt = doubt))
}

#' The variables on which the bioavailabilities, durations and rates of a `compiled` formula depend
#' @noRd
delivery_variables <- function(compiled) {
  dosing <- compiled$dosing
  needed <- dosing$program[needed_for(dosing$program, dosing$outputs[-lag_places(compiled)])]
  columns <- unlist(lapply(needed, function(one) if (one$op == "column") one$value))
  unique(source_variables(list(sources = dosing$sources[columns])))
}

lag_places <- function(compiled) 3 * seq_along(compiled$timed) - 2

#' The `row`, the `time` and the rows `before` and `after` each additional dose that some later row would see
#' @noRd
series_times <- function(records) {
  sorted <- order(records$subject)
  stretches <- split(sorted, cumsum(records$resets[sorted]))
  of_stretch <- function(rows) {
    time <- records$time[rows]
    series <- rows[records$doses[rows] & records$addl[rows] > 0]
    counts <- pmin(records$addl[series], ceiling((max(time) - records$time[series]) / records$ii[series]))
    row <- rep(series, counts)
    due <- records$time[row] + sequence(counts) * records$ii[row]
    # A dose comes after the rows at its time, also where rounding sets them apart.
    at <- findInterval(due + 1e-13 * abs(due), time)
    doses <- list(row = row, time = pmax(due, time[at]), before = rows[at], after = rows[at + 1])
    vctrs::new_data_frame(doses)[at < length(rows), ]
  }
  as.list(vctrs::list_unchop(lapply(unname(stretches), of_stretch)))
}

#' The records of a `table` in the order that Rust takes, with any `additional_doses()` among them
#'
#' @return A list: the `records`; the programs of the `body` and of the `dosing`, with columns for those; and for each
#'   row of the table, the `place` of its record.
#' @noRd
ordered_records <- function(table, compiled) {
  added <- additional_doses(table, compiled)
  rows <- seq_len(nrow(table$data))
  sources <- c(rows, added$row)
  is_added <- seq_along(sources) > length(rows)
  records <- lapply(table$records, `[`, sources)
  records$addl[sources %in% added$row] <- 0
  records$time[is_added] <- added$time
  records[c("resets", "steady")] <- lapply(records[c("resets", "steady")], `&`, !is_added)
  sorted <- order(records$subject, c(rows, added$before), is_added, records$time)
  sheet <- function(own, rows) {
    c(own[c("program", "outputs")], list(columns = lapply(model_columns(own, table$data), `[`, rows[sorted])))
  }
  dosing <- sheet(compiled$dosing, sources)
  if (any(is_added)) {
    columns <- Map(c, model_columns(compiled$dosing, table$data), model_columns(compiled$dosing, added$data))
    dosing <- with_delivery_columns(dosing, lapply(columns, `[`, sorted), lag_places(compiled))
  }
  body <- sheet(compiled$body, c(rows, added$after))
  list(records = lapply(records, `[`, sorted), body = body, dosing = dosing, place = order(sorted)[rows])
}

#' The program of the `dosing`, in which all but the outputs at the places of the `lags` come from a copy that reads
#' other `columns`
#' @noRd
with_delivery_columns <- function(dosing, columns, lags) {
  is_copied <- vapply(dosing$program, `[[`, "", "op") != "parameter"
  place <- ifelse(is_copied, length(is_copied) + cumsum(is_copied), seq_along(is_copied))
  copy <- function(one) {
    replace(one, c("args", "value"), list(place[one$args], one$value + (one$op == "column") * length(columns)))
  }
  is_lag <- seq_along(dosing$outputs) %in% lags
  list(
    program = c(dosing$program, lapply(dosing$program[is_copied], copy)),
    outputs = ifelse(is_lag, dosing$outputs, place[dosing$outputs]),
    columns = c(dosing$columns, columns)
  )
}
