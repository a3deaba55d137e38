# The answers of nlme's accessors for a replicate, without its model.

#' @export
fast_accessor.lme <- function(model, request) {
  plain <- length(request$arguments) == 0
  switch(request$kind,
    predict = lme_prediction_accessor(request),
    VarCorr = if (plain) lme_variance_accessor(request),
    getVarCov = if (plain) templated_accessor(request, lme_covariances(request$fit$spec)[[1]]),
    vcov = if (plain) templated_accessor(request, function(view, row) view$values("vcov", row)),
    table = if (!request$drawn) lme_table_accessor(request),
    corStruct = , varStruct = coefficient_accessor(request),
    common_accessor(request)
  )
}

#' @export
fast_accessor.gls <- function(model, request) {
  spec <- request$fit$spec
  plain <- length(request$arguments) == 0
  p <- length(spec$beta)
  size_of <- function(view, row) length(if (request$drawn) view$rows(row) else spec$y)
  table_of <- function(view, row) {
    beta <- view$beta[row, ]
    n <- size_of(view, row)
    se <- view$se(row) * sqrt(gls_inflation(n, p, spec$reml))
    c(beta, se, beta / se, 2 * stats::pt(-abs(beta / se), n - p), use.names = FALSE)
  }
  vcov_of <- function(view, row) view$values("vcov", row) * gls_inflation(size_of(view, row), p, spec$reml)
  switch(request$kind,
    coef = if (plain) function(view, row) view$beta[row, ],
    predict = lme_prediction_accessor(request, "gls"),
    vcov = if (plain) templated_accessor(request, vcov_of),
    table = templated_accessor(request, table_of),
    corStruct = , varStruct = coefficient_accessor(request),
    common_accessor(request)
  )
}

#' For `coef()` of the corStruct or the varFunc, on its natural scale. With `allCoef`, the held values stay as they are.
#' @noRd
coefficient_accessor <- function(request) {
  names <- colnames(request$fit$spec$errors)
  own <- which(startsWith(names, request$kind))
  at <- match(substring(names[own], nchar(request$kind) + 2), names(request$template))
  at <- if (length(own) == length(request$template)) seq_along(own) else at
  if (!anyNA(at)) function(view, row) replace(request$template, at, view$errors[row, own])
}

lme_prediction_accessor <- function(request, class = "lme") {
  if (!request$drawn || !is.null(matched_arguments(request, "predict", class)[["newdata"]])) {
    templated_accessor(request, linear_numbers(request))
  }
}

#' For each level, a function of a view and a row that gives its covariance matrix
#' @noRd
lme_covariances <- function(spec) {
  terms <- lapply(spec$terms, function(term) c(term, source = term$factor))
  Map(term_covariance, joined_terms(terms), joined_places(terms), TRUE)
}

#' nlme gives a table of text: the variances and the SDs, each formatted together, and each level's rounded correlations
#'
#' How several correlations of one level are aligned depends on their signs, so those are left to nlme. So are singular
#' fits, which it holds a little inside the boundary.
#' @noRd
lme_variance_accessor <- function(request) {
  spec <- request$fit$spec
  entries <- term_entries(spec$terms)
  is_sd <- entries$row == entries$column
  if (any(lengths(lapply(spec$terms, `[[`, "effects")) > 2)) {
    return(NULL)
  }
  blank <- unclass(request$template)
  class <- oldClass(request$template)
  rows <- which(blank[, 2] != "")
  # A correlation stands in the row of its second effect, whose SD follows it.
  correlation_rows <- rows[cumsum(is_sd)[!is_sd] + 1]
  function(view, row) {
    if (view$singular[row]) {
      return(NULL)
    }
    values <- view$sd_cor[row, ]
    sd <- c(values[is_sd], view$sigma[row])
    blank[rows, 1:2] <- c(format.default(sd^2), format.default(sd))
    for (j in seq_along(correlation_rows)) {
      blank[correlation_rows[j], 3] <- format.default(round(values[!is_sd][j], 3))
    }
    `oldClass<-`(blank, class)
  }
}

lme_table_accessor <- function(request) {
  spec <- request$fit$spec
  degrees <- unname(request$template[, "DF"])
  # Under ML, summary() takes the standard errors of an unbiased residual variance.
  inflation <- if (spec$reml) 1 else sqrt(length(spec$y) / (length(spec$y) - length(spec$beta)))
  templated_accessor(request, function(view, row) {
    beta <- view$beta[row, ]
    se <- inflation * view$se(row)
    c(beta, se, degrees, beta / se, 2 * stats::pt(-abs(beta / se), degrees), use.names = FALSE)
  })
}
