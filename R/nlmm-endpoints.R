# The endpoints of a nonlinear model: the kinds of thing that its rows observe, each with its own model of the error.

error_models <- c("constant", "proportional", "combined", "exponential", "binomial", "poisson", "loglik")

# Columns that say which kind of thing a row observes, and the one in which a compiled formula reads its number.
endpoint_columns <- c("dvid", "ytype", "obsid")
endpoint_mark <- "(endpoint)"

#' The named predictions with which the right side of a formula ends; `NULL` if it has just one with no name
#' @noRd
endpoint_predictions <- function(expression) {
  last <- utils::tail(statements_of(expression), 1)
  if (length(last) == 0 || !rlang::is_call(last[[1]], "c")) {
    return(NULL)
  }
  parts <- as.list(last[[1]])[-1]
  own <- vapply(parts, function(part) if (is.symbol(part)) as.character(part) else "", "")
  names(parts) <- ifelse(nzchar(rlang::names2(parts)), rlang::names2(parts), own)
  if (length(parts) == 0 || !rlang::is_dictionaryish(parts)) {
    refuse(
      "The formula ends with {.code {deparse1(last[[1]])}}, in which some endpoint has no name of its own.",
      i = "Name each, as in {.code c(cp = central / V, effect = E)}."
    )
  }
  parts
}

endpoint_names <- function(model) {
  names(endpoint_predictions(model$formula[[length(model$formula)]]))
}

#' The right side of a formula, with a choice by each row's endpoint in place of the list of them
#' @noRd
with_chosen_endpoint <- function(expression) {
  parts <- endpoint_predictions(expression)
  if (is.null(parts)) {
    return(expression)
  }
  choose <- function(k, rest) call("ifelse", call("==", as.name(endpoint_mark), k), parts[[k]], rest)
  chosen <- Reduce(choose, seq_along(parts)[-1], parts[[1]], right = TRUE)
  as.call(c(quote(`{`), utils::head(statements_of(expression), -1), chosen))
}

#' The argument `error`, with a string for each of the `endpoints`, which may be `NULL`
#' @noRd
check_error <- function(error, endpoints) {
  error <- unlist(error)
  if (is.null(endpoints) && length(error) > 1 && rlang::is_named(error)) {
    refuse(
      "{.arg error} names the endpoints {.val {names(error)}}, and the formula has only one.",
      i = "End its block with their predictions, as in {.code c({names(error)[1]} = ..., {names(error)[2]} = ...)}."
    )
  }
  if (is.null(endpoints)) {
    return(unname(check_choice(if (!identical(error, error_models[1:4])) error, error_models, name = "error")))
  }
  error <- check_choice(error, error_models, several = TRUE)
  if (is.null(names(error)) && length(error) %in% c(1, length(endpoints))) {
    return(stats::setNames(rep_len(error, length(endpoints)), endpoints))
  }
  if (length(error) != length(endpoints) || !setequal(names(error), endpoints)) {
    refuse(
      "{.arg error} must name each endpoint of the formula once: {.val {endpoints}}.",
      i = 'Write it as in {.code error = c({paste0(endpoints, " = ...", collapse = ", ")})}.'
    )
  }
  error[endpoints]
}

#' The column of `data` that gives each row's endpoint; `NULL` if there is none
#' @noRd
endpoint_column <- function(model, data) {
  given <- model$events[names(model$events) %in% endpoint_columns]
  open <- names(data)[tolower(names(data)) %in% setdiff(endpoint_columns, names(given)[is.na(given)])]
  found <- Find(length, list(intersect(given, names(data)), open))
  if (length(found) > 1) {
    refuse(
      "The table has {.field {found}}, and each could give a row's endpoint.",
      i = 'Keep one of them, or name it as in {.code events = c(dvid = "{found[1]}")}.'
    )
  }
  column <- if (has_events(model)) event_columns(model, names(data))[["cmt"]]
  found %||% if (!is.null(column) && !anyNA(match_names(endpoint_names(model), data[[column]]))) column
}

#' The place of each of `values` among some `names`, whatever its blanks, and whatever its case if that is not exact
#' @noRd
match_names <- function(values, names) {
  text <- trimws(as_plain(values))
  exact <- match(text, trimws(names))
  ifelse(is.na(exact), match(tolower(text), tolower(trimws(names))), exact)
}

#' The number of the endpoint of each row of `data`. The rows that are `observed`, given by place, must have one.
#' @noRd
row_endpoints <- function(model, data, observed) {
  endpoints <- endpoint_names(model)
  if (length(endpoints) < 2) {
    return(rep(1L, nrow(data)))
  }
  column <- endpoint_column(model, data) %||%
    refuse(
      "The formula has the endpoints {.val {endpoints}}, and the table does not say which each row observes.",
      i = "Add a column DVID, with the endpoint's name or its place."
    )
  values <- as_plain(data[[column]])
  places <- match_names(values, endpoints)
  if (tolower(column) %in% endpoint_columns || column %in% model$events[endpoint_columns]) {
    places[is.na(places)] <- match(as_number(values), seq_along(endpoints))[is.na(places)]
  }
  check_rows(
    is.na(places) & seq_along(places) %in% observed,
    data,
    "{.field {column}} has {.val {values[at]}}, which is no endpoint,",
    "Give each observation one of the names {.val {endpoints}}, or its place among them, counted from 1."
  )
  replace(places, is.na(places), 1L)
}

#' `data` with the columns in which a compiled formula reads each row's endpoint and occasion
#' @noRd
with_marks <- function(model, data, observed = seq_len(nrow(data))) {
  data[[endpoint_mark]] <- row_endpoints(model, data, observed)
  data[[occasion_mark]] <- if (!is.null(model$occasions)) occasion_slots(model, data)
  data
}

#' The names of the parameters of the errors, in a list with an entry for each endpoint of `error`
#' @noRd
error_terms <- function(error) {
  parts <- list(constant = "add", proportional = "prop", combined = c("add", "prop"), exponential = "add")
  suffixes <- if (is.null(names(error))) "" else paste0(".", names(error))
  Map(function(kind, suffix) paste0("sigma_", parts[[kind]], suffix, recycle0 = TRUE), unname(error), suffixes)
}

#' The standard deviation of each error, at the predictions `f` for some `endpoints` of a spec, and with so many
#' `trials`
#' @noRd
error_sds <- function(spec, f, endpoints, trials) {
  error <- spec$nonlinear$error
  sds <- function(part) {
    vapply(error_terms(error), function(terms) sum(spec$errors[, terms[startsWith(terms, part)]]), 1)[endpoints]
  }
  kind <- rep_len(error[endpoints], length(f))
  variances <- sds("sigma_add")^2 + (sds("sigma_prop") * f)^2
  variances[kind == "binomial"] <- (f * (1 - f) / trials)[kind == "binomial"]
  variances[kind == "poisson"] <- f[kind == "poisson"]
  sqrt(replace(variances, kind == "loglik" | variances < 0, NA))
}

#' The response `y` of some rows of `data` as numbers, and the `trials` of each
#' @noRd
response_values <- function(model, data) {
  y <- eval(model$formula[[2]], data, environment(model$formula))
  if (identical(unname(model$error), "binomial") && is.matrix(y) && ncol(y) == 2 && is.numeric(y)) {
    is_count <- y >= 0 & y == round(y)
    check_rows(
      !is_count[, 1] | !is_count[, 2],
      data,
      "A count is negative or not whole",
      "Give successes and failures."
    )
    return(list(y = unname(as_share(y)), trials = unname(rowSums(y))))
  }
  if (identical(unname(model$error), "binomial") && nlevels(y) == 2) {
    y <- as_share(y)
  }
  ok <- (is.numeric(y) || (is.logical(y) && !all(is_normal(model$error)))) && length(y) == nrow(data)
  check_that(ok, y, "one numeric column", "The response")
  list(y = as.double(y), trials = rep(1, length(y)))
}

#' The inverse of that: a function of `y` and `trials` that gives the response in the form of a fit's own
#' @noRd
response_form <- function(model) {
  own <- if (identical(unname(model$error), "binomial")) own_response(model, observed_rows(model))
  function(y, trials) {
    if (is.matrix(own)) {
      return(`colnames<-`(round(trials * cbind(y, 1 - y)), colnames(own)))
    }
    if (is.factor(own)) factor(levels(own)[y + 1], levels(own)) else y
  }
}

#' The trials of each of some new `rows`, which need no response
#' @noRd
new_trials <- function(model, rows) {
  response <- model$formula[[2]]
  if (!rlang::is_call(response, "cbind")) {
    return(rep(1, nrow(rows)))
  }
  moving <- response_variables(response, names(model$data))
  if (length(moving) == 1) {
    rows[[moving]] <- 0
  }
  absent <- setdiff(all.vars(response), names(rows))
  if (length(absent) > 0) {
    refuse("{.arg newdata} lacks {.field {absent}}, from which the numbers of trials follow.")
  }
  response_values(model, rows)$trials
}

#' Stop if a row of `data` cannot have a count or a probability for its `error`, with the response `y` and the
#' prediction `f`
#' @noRd
check_outcomes <- function(data, error, y, trials, f, censored) {
  is_binomial <- error == "binomial"
  is_poisson <- error == "poisson"
  check <- function(rows, problem, cure) check_rows(rows, data, problem, cure)
  check(!is_normal(error) & censored != 0, "A response with no normal error is censored", "Set its CENS to 0.")
  check(
    is_binomial & trials == 1 & !y %in% 0:1,
    "A binomial response is {y[at]}",
    "Code it as 0 and 1. A model with one endpoint also takes {.code cbind(successes, failures)}."
  )
  check(
    is_poisson & (y < 0 | y != round(y)),
    "A Poisson response is {y[at]}",
    "Give counts, or use another {.arg error}."
  )
  check(
    (is_binomial | is_poisson) & (f < 0 | (f == 0 & y > 0) | (is_binomial & (f > 1 | (f == 1 & y < 1)))),
    "At {.arg start}, the response {y[at]} is impossible under the prediction {signif(f[at], 3)},",
    "The formula must give a probability, as {.fn plogis} does, or a mean count, as {.fn exp} does. Or change
     {.arg start}."
  )
}
