# Tables that fit_nlmm() would misread: event records, and numbers that were read as text.

#' Stop if a column that the model uses marks missing values with text, which makes its numbers categories
#'
#' @param model A list with the arguments of `fit_nlmm()`.
#' @param data A data frame.
#' @param used A character vector: the names of the columns.
#' @noRd
check_text_columns <- function(model, data, used) {
  as_categories <- c(model$group, unlist(lapply(model$covariates, factored_variables)))
  for (name in used) {
    if (!is.character(data[[name]]) && !is.factor(data[[name]])) {
      next
    }
    text <- trimws(as.character(data[[name]]))
    numbers <- as_number(text)
    values <- unique(numbers[!is.na(numbers)])
    is_text <- is.na(numbers) & !is.na(text)
    is_mark <- is_text & toupper(text) %in% c(".", "", "NA", "N/A", "NAN", "?", "-")
    # Codes such as 1, 2 and 3+ are categories. Many values, or fractions, are measurements.
    measured <- !name %in% as_categories &&
      sum(is_text & !is_mark) < sum(!is.na(numbers)) &&
      (length(values) > 8 || !is_whole(values))
    odd <- text %in% "." | (measured & is_text) | (length(values) > 0 & all(is_mark[is_text]) & is_mark)
    # So are values such as "72,4" and "72.4 kg", though not one of them may be a number.
    spelt <- is_text & grepl("^[-+<>]?[0-9.,]*[0-9] *[[:alpha:]%/]*$", text)
    is_spelt <- any(has_decimal_comma(text)) ||
      length(unique(text[spelt])) > 8 ||
      name %in% all.vars(model$formula[[2]])
    odd <- odd | (!name %in% as_categories & is_spelt & all(spelt | is_mark | !is_text) & spelt)
    if (any(odd)) {
      cure <- 'Make such cells {.code NA}, as {.code read.csv(na.strings = ".")} does, and a column of numbers numeric.'
      refuse(
        "{.field {name}} has {.val {text[odd][1]}} in row {row.names(data)[odd][1]} of {.arg data} ({sum(odd)} in all),
         so it is read as text.",
        i = text_cure(text[odd][1], cure)
      )
    }
    marked <- is.character(data[[name]]) || "." %in% levels(data[[name]])
    if (measured && marked && name %in% unlist(lapply(model$covariates, all.vars))) {
      cli::cli_warn(c(
        "{.field {name}} holds numbers as text, so each of its {length(values)} values is a category.",
        i = "Make it numeric; or write {.code factor({name})} if that is meant."
      ))
    }
  }
}

has_decimal_comma <- function(text) {
  grepl("^[-+]?[0-9.]*[0-9],[0-9]+([eE][-+]?[0-9]+)?$", text)
}

#' What to do about a cell whose `text` is not a number; the string `otherwise` if nothing more is known of it
#' @noRd
text_cure <- function(text, otherwise) {
  if (has_decimal_comma(text)) {
    'If that is a decimal comma, read the table with {.code dec = ","}, as {.fn read.csv2} does. If it groups thousands,
     remove it.'
  } else if (grepl("^[<>\u2264\u2265]|^(BL[OQ]Q?|BQL|BDL|BLD|LL?O[QD]|ULOQ|ALQ|ND)\\b", toupper(text))) {
    "If that value is censored, put its limit in the response, mark the row in a column CENS, and set
     {.code events = TRUE}. Leaving such rows out would bias the fit."
  } else {
    otherwise
  }
}

#' The variables that an expression wraps in `factor()` or the like
#' @noRd
factored_variables <- function(expression) {
  if (rlang::is_call(expression, c("factor", "as.factor", "ordered", "relevel"))) {
    all.vars(expression)
  } else if (is.call(expression)) {
    unlist(lapply(as.list(expression)[-1], factored_variables))
  }
}

#' Stop if rows that NONMEM's columns mark as doses, missing or censored would be fitted as observations
#'
#' @param data A data frame of the rows that have a value in each of the columns `used`.
#' @param y A numeric vector: their response.
#' @noRd
check_no_events <- function(data, used, y) {
  is_set <- function(name) !as_number(data[[name]]) %in% c(0, NA)
  found <- function(names) names(data)[toupper(names(data)) %in% names]
  marked <- function(name, rows, meaning, cure) {
    refuse(
      "{.field {name}} marks row {row.names(data)[rows][1]} of {.arg data} ({sum(rows)} in all) as {meaning}, and
       {.fn fit_nlmm} would fit it as an observation.",
      i = cure
    )
  }
  dosing <- "Set {.code events = TRUE}; or keep only the observations, with their doses in a column of the formula."
  meanings <- c(EVID = "a dose or another event", MDV = "having no value", CENS = "censored")
  for (name in setdiff(found(names(meanings)), used)) {
    if (any(is_set(name))) {
      censored <- "Set {.code events = TRUE}; or remove the column, to fit such rows as they stand."
      marked(name, is_set(name), meanings[[toupper(name)]], if (toupper(name) == "CENS") censored else dosing)
    }
  }
  # Without those columns, a row with an amount is a dose. Where the amount is on every row, it is a covariate.
  for (name in found("AMT")[length(found(c("EVID", "MDV"))) == 0]) {
    if (any(is_set(name)) && all(y[is_set(name)] == 0) && any(y[!is_set(name)] != 0)) {
      marked(name, is_set(name), "a dose", dosing)
    }
  }
}

#' `data` without the rows that have nothing in them, as a spreadsheet leaves between subjects
#' @noRd
without_blank_rows <- function(data) {
  blank <- seq_len(nrow(data))
  for (column in Filter(function(column) is.atomic(column) && is.null(dim(column)), data)) {
    blank <- blank[if (is_category(column)) trimws(column[blank]) %in% c("", NA) else is.na(column[blank])]
  }
  if (length(blank) > 0) data[-blank, , drop = FALSE] else data
}

check_group <- function(group, data) {
  if (!rlang::is_string(group, names(data))) {
    refuse(
      "{.arg group} must be the name of a column, not {describe(group)}.",
      i = "{.arg data} has {.field {names(data)}}.",
      i = if (ncol(data) == 1) "With one column, its file may have been read with the wrong {.arg sep}."
    )
  }
}
