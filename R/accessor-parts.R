# The parts from which adapters make fast accessors: see statistic-shortcut.R.

#' A function that gives `template` with other numbers in all its numeric parts, in order
#' @noRd
refiller <- function(template) {
  before <- 0
  of_part <- function(part) {
    if (is.double(part)) {
      at <- before + seq_along(part)
      before <<- before + length(part)
      kept <- attributes(part)
      return(if (is.null(kept)) function(numbers) numbers[at] else function(numbers) `attributes<-`(numbers[at], kept))
    }
    fills <- if (is.list(part)) lapply(unclass(part), of_part)
    places <- which(lengths(fills) > 0)
    if (length(places) > 0) {
      blank <- unclass(part)
      class <- oldClass(part)
      function(numbers) {
        value <- blank
        for (j in places) {
          value[[j]] <- fills[[j]](numbers)
        }
        `oldClass<-`(value, class)
      }
    }
  }
  of_part(template)
}

#' A fast accessor whose value is the request's template with the `numbers`, a function of a view and a row; or `NULL`
#' with them
#' @noRd
templated_accessor <- function(request, numbers) {
  kept <- attributes(request$template)
  refill <- if (!is.double(request$template)) refiller(request$template)
  if (!is.null(numbers)) {
    function(view, row) {
      values <- numbers(view, row)
      if (!is.null(values) && is.null(refill)) {
        attributes(values) <- kept
      }
      if (is.null(values) || is.null(refill)) values else refill(values)
    }
  }
}

#' The fast accessor of an accessor that is the same for all fitters; `NULL` for any other
#'
#' @param omitted A number: what the fitter's log-likelihood, times minus two, lacks of the engine's criterion.
#' @noRd
common_accessor <- function(request, omitted = 0) {
  plain <- length(request$arguments) == 0
  log_likelihood <- function(view, row) (omitted - view$criterion[row]) / 2
  switch(request$kind,
    fixef = if (plain) function(view, row) view$beta[row, ],
    parameters = , variances = function(view, row) view[[request$kind]][row, ],
    sigma = if (plain) function(view, row) view$sigma[row],
    population = population_accessor(request),
    logLik = if (plain && !request$drawn) templated_accessor(request, log_likelihood),
    ranef = , coef = , fitted = , residuals = if (!request$drawn) templated_accessor(request, linear_numbers(request))
  )
}

#' The request's arguments, named as the S3 `method` of `generic` names them
#' @noRd
matched_arguments <- function(request, generic, method) {
  given <- as.call(c(quote(f), NA, stats::setNames(as.list(seq_along(request$arguments)), names(request$arguments))))
  places <- as.list(match.call(utils::getS3method(generic, method), given))[-(1:2)]
  lapply(places, function(j) request$arguments[[j]])
}

#' A function of a view and a row that gives the covariance matrix of a `term` from `joined_terms()`
#' @noRd
term_covariance <- function(term, at, relative) {
  lambda <- diag(length(term$columns))
  places <- term$entries[, 1] + (term$entries[, 2] - 1) * nrow(lambda)
  force(list(at, relative))
  function(view, row) {
    lambda[places] <- view$theta[row, at] * if (relative) view$sigma[row] else 1
    tcrossprod(lambda)
  }
}

#' A function of a view and a row that gives the linear predictor of the model's own rows
#' @noRd
own_predictor <- function(spec) {
  eta_of <- linear_predictor_of(spec)
  function(view, row) eta_of(view$beta[row, ], view$values("modes", row))
}

#' The fast accessor of a list of covariance matrices with attributes, as in lme4's `VarCorr()`
#'
#' @param covariances A list of functions of a view and a row, one for each matrix; and `sigma_of`, one for the scale.
#' @noRd
variance_accessor <- function(template, covariances, sigma_of) {
  blank <- unclass(template)
  class <- oldClass(template)
  kept <- lapply(blank, attributes)
  diagonals <- lapply(blank, function(covariance) which(row(covariance) == col(covariance)))
  function(view, row) {
    for (j in seq_along(covariances)) {
      covariance <- covariances[[j]](view, row)
      own <- kept[[j]]
      sd <- sqrt(covariance[diagonals[[j]]])
      own$stddev[] <- sd
      if (!is.null(own$correlation)) {
        own$correlation[] <- covariance / tcrossprod(sd)
        own$correlation[diagonals[[j]]] <- 1
      }
      blank[[j]] <- `attributes<-`(covariance, own)
    }
    attr(blank, "sc") <- sigma_of(view, row)
    `oldClass<-`(blank, class)
  }
}

#' The columns of a table of z tests, end to end
#' @noRd
wald_numbers <- function(estimates, se) {
  c(estimates, se, estimates / se, 2 * stats::pnorm(-abs(estimates / se)), use.names = FALSE)
}
