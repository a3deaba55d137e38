# The errors of rows that an lme or gls fit has not seen.

#' @export
new_error_law.lme <- function(model, fit, rows) {
  struct <- model$modelStruct
  data <- data_of_fit(fit)
  correlation <- struct$corStruct
  parts <- variance_parts(struct$varStruct)
  foreign <- Find(Negate(is_nlme_class), c(if (!is.null(correlation)) list(correlation), parts))
  if (!is.null(foreign)) {
    refuse(
      "The errors of new rows are not known for a {.cls {class(foreign)[1]}}.",
      i = "Ask for confidence intervals."
    )
  }
  spreads <- lapply(parts, new_spread, data, rows, order(nlme_order(struct, data)))
  sizes <- vapply(parts, function(part) length(stats::coef(part)), 1)
  owners <- factor(rep(seq_along(parts), sizes), seq_along(parts))
  sd <- function(errors, means) {
    values <- split(utils::tail(errors, length(owners)), owners)
    Reduce(`*`, Map(function(spread, own) spread(own, means), spreads, values), rep(1, nrow(rows)))
  }
  list(
    sd = sd,
    pool = c(stats::na.omit(as.vector(stats::residuals(model, type = "normalized")))),
    series = if (!is.null(correlation)) function(continues) new_series(correlation, data, rows, continues)
  )
}

#' @export
new_error_law.gls <- new_error_law.lme

#' For each of some new `rows`, the first row of `data` that has its values of the `variables`
#' @noRd
like_rows <- function(variables, data, rows) {
  key <- function(own) do.call(paste, c(list(character(nrow(own))), Map(match_values, own[variables], data[variables])))
  match(key(rows), key(data))
}

#' A function that gives what one variance function multiplies the SDs of new `rows` by
#'
#' It takes the estimated coefficients as nlme prints them, and the rows' means.
#'
#' @param unsorted An integer vector: the place of each row of `data` in nlme's order.
#' @noRd
new_spread <- function(part, data, rows, unsorted) {
  labels <- attr(part, "groupNames")
  if (inherits(part, "varIdent") && length(labels) < 2) {
    return(function(values, means) 1)
  }
  covariate <- nlme::getCovariateFormula(stats::formula(part))[[2]]
  strata <- intersect(all.vars(nlme::getGroupsFormula(part)), names(data))
  check_has(rows, c(intersect(all.vars(covariate), names(data)), strata))
  stratum <- if (length(labels) == 0) {
    1
  } else {
    match(attr(part, "groups"), labels)[unsorted][like_rows(strata, data, rows)]
  }
  if (anyNA(stratum)) {
    refuse(
      "{.arg newdata} has a missing or new level of {.field {strata}}, whose variance is not known.",
      i = "Use levels that the model's own rows have."
    )
  }
  all <- if (!inherits(part, "varFixed")) suppressWarnings(stats::coef(part, unconstrained = FALSE, allCoef = TRUE))
  is_free <- if (!is.null(all)) !c(if (inherits(part, "varIdent")) TRUE, t(attr(part, "whichFix")))
  all <- as.double(if (!is.null(all)) t(all))
  no_residual <- function(...) refuse("A new row has no residual.", i = "Let the variance follow a covariate.")
  function(values, means) {
    own <- replace(all, is_free, values)
    first <- own[stratum]
    second <- own[stratum + length(own) / 2]
    v <- eval(covariate, c(rows, fitted = function(...) means, resid = no_residual), environment(stats::formula(part)))
    switch(class(part)[1],
      varIdent = first,
      varFixed = sqrt(abs(v)),
      varPower = abs(v)^first,
      varExp = exp(first * v),
      varConstPower = first + abs(v)^second,
      varConstProp = sqrt(first^2 + (second * v)^2)
    )
  }
}

#' The `series` of `new_error_law()`
#'
#' A new row at a time that its series already has is a repetition, and begins a new series. Rows of one series at one
#' time share their error.
#' @noRd
new_series <- function(correlation, data, rows, continues) {
  groups <- intersect(all.vars(nlme::getGroupsFormula(correlation)), names(data))
  covariate <- nlme::getCovariateFormula(stats::formula(correlation))
  times <- intersect(all.vars(covariate), names(data))
  check_has(rows, times)
  labels <- series_labels(correlation, data)
  own <- match(labels, unique(labels))
  named <- intersect(groups, names(rows))
  series <- if (length(named) == length(groups)) own[like_rows(groups, data, rows)] else rep(NA, nrow(rows))
  is_repeated <- if (length(times) > 0 && !all(is.na(series))) {
    !is.na(like_rows(c(groups, times), data, rows))
  } else {
    FALSE
  }
  series <- ifelse(continues & !is.na(series) & !is_repeated, series, max(own) + vctrs::vec_group_id(rows[named]))
  both <- vctrs::vec_rbind(data[times], rows[times])
  both$.series <- factor(c(own, series))
  place <- if (length(times) > 0) vctrs::vec_group_id(both) else seq_len(nrow(both))
  kept <- both[!duplicated(place), , drop = FALSE]
  blank <- unfitted(correlation)
  attr(blank, "formula") <- stats::as.formula(
    call("~", call("|", covariate[[2]], quote(.series))),
    environment(covariate)
  )
  matrices <- tryCatch(
    {
      placed <- nlme::Initialize(blank, kept[order(kept$.series), , drop = FALSE])
      if (length(stats::coef(correlation)) > 0) {
        natural <- stats::coef(correlation, unconstrained = FALSE)
        placed <- nlme::`coef<-`(placed, value = free_correlation(placed, natural, FALSE))
      }
      nlme::corMatrix(placed)
    },
    error = function(e) {
      cli::cli_abort(
        "The correlation structure does not extend to the rows of {.arg newdata}.",
        parent = e,
        call = NULL
      )
    }
  )
  lapply(unique(series), function(one) {
    members <- place[both$.series == one]
    at <- match(members, unique(members))
    whole <- if (is.list(matrices)) matrices[[as.character(one)]] else matrices
    list(own = which(own == one), new = which(series == one), correlation = whole[at, at, drop = FALSE])
  })
}
