# The result of bootstrap().

#' A function that makes the result from a chunk of replicates
#' @noRd
result_maker <- function(fit, scheme, statistic, call) {
  force(list(fit, scheme, statistic, call))
  function(chunk) {
    check_audit(chunk, fit, scheme, statistic)
    if (statistic$shape == "frame") {
      chunk <- with_common_types(chunk)
    }
    if (scheme$label == "reb2") {
      adjusted <- postscale(as.matrix(chunk$values), statistic$observed, ncol(fit$spec$beta))
      chunk$values <- as_columns(adjusted, statistic$terms)
    }
    studentised <- length(statistic$fixed) > 0 && scheme$label != "reb2"
    result <- c(
      list(
        observed = statistic$observed,
        model = fit$model,
        .f = statistic$.f,
        replicates = as_replicates(chunk$values, statistic),
        stats = NULL,
        B = length(chunk$index),
        data = stored_data(fit$model),
        seed = statistic$seed,
        type = scheme$label,
        call = call
      ),
      chunk[c("message", "warning", "error")],
      list(
        engine = fit$engine,
        singular = chunk$singular,
        converged = chunk$converged,
        scheme = scheme,
        std_errors = if (studentised) {
          list(observed = stats::setNames(fit$observed$se[1, ], colnames(chunk$se)), replicates = chunk$se)
        },
        format_version = format_versions[["mixstrap"]]
      )
    )
    result <- structure(result, class = c("mixstrap", "lmeresamp"))
    # Only here is it known which replicates an interrupted run has.
    if (is.unsorted(c(0, chunk$index, result$B + 1), strictly = TRUE)) {
      result["std_errors"] <- list(standard_error_table(result, numbers = chunk$index))
    }
    with_stats(result)
  }
}

as_replicates <- function(values, statistic) {
  if (statistic$shape == "scalar") {
    return(values[[1]])
  }
  if (statistic$shape == "vector") {
    return(tibble::new_tibble(values))
  }
  failed <- vapply(values, is.null, NA)
  values[failed] <- list(vctrs::vec_init(
    if (all(failed)) as_tibble_frame(statistic$observed) else values[!failed][[1]]
  ))
  stacked <- vctrs::vec_rbind(!!!values)
  stacked$.n <- rep(seq_along(values), vapply(values, nrow, 1L))
  stacked
}

#' `$t`, `$t0` and `$R` are as package boot has them. The first must not be taken for `$type`.
#' @export
#' @noRd
`$.mixstrap` <- function(x, name) {
  switch(name,
    t = `colnames<-`(do.call(cbind, replicate_columns(x, "make a matrix of")), names(observed_numbers(x))),
    t0 = observed_numbers(x) %||% .subset2(x, "observed"),
    R = .subset2(x, "B"),
    std_errors = standard_error_table(x),
    field_of(x, name)
  )
}

#' @export
`$.mixstrap_pvals` <- function(x, name) {
  field_of(x, name)
}

#' @export
`$.mixstrap_lrt` <- `$.mixstrap_pvals`

#' @export
`$.mixstrap_bqq` <- `$.mixstrap_pvals`

#' What `$` gives of a list, but an error where a name that users expect would match the start of another
#' @noRd
field_of <- function(x, name) {
  if (name %in% c("t", "se")) {
    refuse("This result has no {.field {name}}.", i = "{.fn tidy} gives its statistics, and {.fn names} its fields.")
  }
  .subset2(x, name, exact = FALSE)
}

#' The observed values as numbers; `NULL` if the statistic is a data frame whose cells have no names as terms
#'
#' `ranef()` and `coef()` of an lme fit with one factor are data frames, and are stored as such.
#' @noRd
observed_numbers <- function(x) {
  if (!is.data.frame(x$observed)) {
    return(x$observed)
  }
  is_accessor <- any(vapply(list(nlme::ranef, nlme::random.effects, stats::coef), identical, NA, x$.f))
  if (is_accessor && !draws_rows(x$scheme)) effect_numbers(x$observed)
}

#' The replicates as a named list of numeric vectors
#' @noRd
replicate_columns <- function(x, action = "summarise") {
  check_format(x)
  observed <- observed_numbers(x) %||%
    refuse(
      "Cannot {action} a bootstrap whose {.arg .f} returns a data frame.",
      i = "Work with {.code x$replicates}, or use an {.arg .f} that returns numbers."
    )
  if (is.data.frame(x$observed)) {
    # A replicate that failed has one row.
    rows <- lapply(split(seq_along(x$replicates$.n), x$replicates$.n), rep_len, nrow(x$observed))
    cells <- lapply(x$replicates[seq_along(x$observed)], function(column) matrix(column[unlist(rows)], ncol = x$B))
    as.list(as_columns(t(do.call(rbind, cells)), names(observed)))
  } else if (is.data.frame(x$replicates)) {
    as.list(x$replicates)
  } else {
    stats::setNames(list(x$replicates), term_labels(observed))
  }
}

with_stats <- function(x) {
  observed <- unname(observed_numbers(x))
  if (is.null(observed)) {
    return(x)
  }
  columns <- replicate_columns(x)
  moments <- unname(vapply(columns, finite_moments, c(1, 1)))
  stats <- list(
    term = names(columns),
    observed = observed,
    rep.mean = moments[1, ],
    se = moments[2, ],
    bias = moments[1, ] - observed
  )
  x$stats <- tibble::new_tibble(if (identical(stats$term, "")) stats[-1] else stats, nrow = length(columns))
  x
}

#' The mean and the standard deviation of the values that are finite
#' @noRd
finite_moments <- function(values) {
  if (!is.finite(sum(values))) {
    values <- values[is.finite(values)]
  }
  c(if (length(values) > 0) mean(values) else NA, stats::sd(values))
}
