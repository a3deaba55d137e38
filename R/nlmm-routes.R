# The compartment of each dose, where a table gives it by name or by its route.

#' The names of a model's compartments, in the order of their numbers
#' @noRd
compartment_names <- function(model) {
  expression <- model$formula[[length(model$formula)]]
  c(linear_states(expression), equation_states(expression))
}

is_blank <- function(values) {
  trimws(values) %in% c(".", "", "NA", NA)
}

#' Whether a `column`, which may be `NULL`, has words
#' @noRd
has_names <- function(column) {
  is_category(column) && any(grepl("^\\s*[[:alpha:]]", column) & !is_blank(column))
}

#' The number of the compartment that each of some `values` names or numbers; `NA` if it is none of the `names`
#' @noRd
compartment_numbers <- function(values, names) {
  places <- match_names(values, c(names, if ("peripheral" %in% names) "peripheral1"))
  places[places %in% (length(names) + 1)] <- match("peripheral", names)
  ifelse(is.na(places), as_number(values), places)
}

#' `records` with the compartments that a column of `data` has `named`, and with that of ADM for a dose that has none
#'
#' @param given A numeric vector: the compartment that each row states as a number.
#' @param named A string, or `NULL` if CMT has only numbers.
#' @param is_new A flag: whether to say how the routes are read.
#' @return `records`, which also say whether a row's route `is_read`.
#' @noRd
with_routes <- function(records, given, model, data, named, is_new) {
  names <- compartment_names(model)
  if (!is.null(named)) {
    values <- as_plain(data[[named]])
    given <- compartment_numbers(values, names)
    check_rows(
      records$doses & is.na(given) & !is_blank(values),
      data,
      "{.field {named}} has the unknown compartment {.val {values[at]}}",
      "The model has {.val {names}}."
    )
    records$cmt[!is.na(given) & given != 0] <- given[!is.na(given) & given != 0]
  }
  records$is_read <- logical(nrow(data))
  column <- if (length(names) > 0) role_column("adm", model, names(data))
  open <- records$doses & given %in% c(0, NA)
  if (is.null(column)) {
    used <- names(data)[tolower(names(data)) %in% setdiff(later_roles$adm, names(model$events))]
    for (name in used[is_new && length(names) > 1]) {
      cure <- "To read it, set {.code events = c(adm = \"{name}\")}. Or give each dose its compartment in CMT."
      warn_of_column(model, data, name, open & as_number(data[[name]]) > 1, "the route of a dose", cure)
    }
    return(records)
  }
  routes <- as_plain(data[[column]])
  open <- open & !is_blank(routes) & !routes %in% 0
  places <- compartment_numbers(routes, names)
  if (all(places[open] %in% seq_along(names))) {
    records$cmt[open] <- places[open]
    records$is_read <- open
    numbers <- sort(unique(as_number(routes[open])))
    if (is_new && any(numbers > 1)) {
      cli::cli_inform(c(
        "Read {.field {column}} as the compartment of each dose: {paste(numbers, 'is', names[numbers])}.",
        i = "For other routes, give the compartments in a column CMT."
      ))
    }
  }
  records
}
