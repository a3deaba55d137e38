# Reading the errors of an lme or gls fit: its corStruct, its varFunc, and a sigma that it holds fixed.

# What Rust calls each class. A varFixed only gives weights.
correlation_forms <- c(
  corAR1 = "arma",
  corARMA = "arma",
  corCAR1 = "continuous",
  corCompSymm = "exchangeable",
  corSymm = "general",
  corExp = "spatial",
  corGaus = "spatial"
)
variance_laws <- c(varIdent = "ratio", varPower = "power", varExp = "exponential", varConstPower = "shifted")

holds_sigma <- function(model) {
  isTRUE(attr(model$modelStruct, "fixedSigma"))
}

#' `model` without the dense factor that its corStruct keeps. nlme's accessors copy that, though they do not use it.
#' @noRd
without_factor <- function(model) {
  if (!is.null(model$modelStruct$corStruct) && is_nlme_class(model$modelStruct$corStruct)) {
    attr(model$modelStruct$corStruct, "factor") <- NULL
  }
  model
}

#' The estimated coefficients of the errors in a `modelStruct`, as nlme prints them
#' @noRd
error_coefficients <- function(struct) {
  estimated <- function(part) if (length(stats::coef(part)) > 0) stats::coef(part, unconstrained = FALSE)
  correlation <- if (!is.null(struct$corStruct)) estimated(struct$corStruct)
  if (inherits(struct$corStruct, "corSymm") && length(correlation) > 0) {
    pairs <- which(lower.tri(diag(attr(struct$corStruct, "maxCov"))), arr.ind = TRUE)
    names(correlation) <- sprintf("cor(%d,%d)", pairs[, 2], pairs[, 1])
  } else if (identical(names(correlation), "Phi1")) {
    # nlme makes a corAR1 into a corARMA where there are gaps, and a replicate may have none.
    names(correlation) <- "Phi"
  }
  c(numeric(), corStruct = correlation, varStruct = if (!is.null(struct$varStruct)) estimated(struct$varStruct))
}

#' The variance functions that a varFunc multiplies together, as a list
#' @noRd
variance_parts <- function(variances) {
  if (inherits(variances, "varComb")) {
    do.call(c, lapply(unname(unclass(variances)), variance_parts))
  } else if (!is.null(variances)) {
    list(variances)
  }
}

#' The finest groups of a fit or a corStruct in `data`, as a factor; `NULL` if it has none
#' @noRd
finest_groups <- function(object, data) {
  form <- nlme::getGroupsFormula(object)
  if (!is.null(form)) nlme::getGroups(data, form, level = length(nlme::getGroupsFormula(object, asList = TRUE)))
}

#' The order in which nlme takes the rows of `data`. The attributes of a corStruct and a varFunc follow it.
#' @noRd
nlme_order <- function(struct, data) {
  is_grouped <- function(part) !is.null(part) && !is.null(nlme::getGroupsFormula(part))
  grouped <- Find(is_grouped, list(struct$corStruct, struct$reStruct))
  if (is.null(grouped)) {
    seq_len(nrow(data))
  } else if (is.null(struct$reStruct)) {
    order(finest_groups(grouped, data))
  } else {
    do.call(order, unname(as.list(data.frame(nlme::getGroups(data, nlme::getGroupsFormula(grouped))))))
  }
}

#' `spec` with the errors of its `model`
#'
#' They get a `structure` if Rust knows their form, and finds the model's own likelihood with it. Otherwise they are
#' given by the fitted variances and correlations, which can be drawn from but not estimated.
#'
#' @param spec A spec whose `weights` are those that the model has fitted.
#' @param model An `lme` or `gls` fit, and `data`, its rows.
#' @noRd
with_nlme_errors <- function(spec, model, data) {
  model <- without_factor(model)
  struct <- model$modelStruct
  parts <- c(if (!is.null(struct$corStruct)) list(struct$corStruct), variance_parts(struct$varStruct))
  if (length(parts) == 0 && !holds_sigma(model)) {
    return(spec)
  }
  foreign <- Find(Negate(is_nlme_class), parts)
  if (!is.null(foreign)) {
    reason <- paste("its", class(foreign)[1], "may hold values that drawn rows would not take along")
    spec <- with_obstacle(spec, "rows", reason)
  }
  reason <- unlist(lapply(parts, error_obstacle))[1]
  if (is.null(reason)) {
    structured <- with_error_structure(spec, model, data)
    reason <- tryCatch(criterion_obstacle(structured), mixstrap_invalid = function(e) e$reason)
  }
  if (is.null(reason)) {
    return(structured)
  }
  with_obstacle(replace(spec, "correlation", list(fitted_correlations(struct$corStruct, data, spec))), "engine", reason)
}

#' Whether a corStruct or varFunc is one of nlme's own
#' @noRd
is_nlme_class <- function(part) {
  class(part)[1] %in% getNamespaceExports("nlme")
}

#' Why Rust cannot estimate a corStruct or one variance function; `NULL` if it can
#' @noRd
error_obstacle <- function(part) {
  if (!class(part)[1] %in% c(names(correlation_forms), names(variance_laws), "varFixed")) {
    kind <- if (inherits(part, "corStruct")) "correlation structure" else "variance function"
    paste("it has a", kind, "of class", class(part)[1])
  } else if (isTRUE(attr(part, "needUpdate"))) {
    "its variance function depends on the fitted values"
  }
}

with_error_structure <- function(spec, model, data) {
  struct <- model$modelStruct
  unsorted <- order(nlme_order(struct, data))
  parts <- variance_parts(struct$varStruct)
  spec$weights[] <- 1
  for (part in Filter(function(part) inherits(part, "varFixed"), parts)) {
    spec$weights <- spec$weights * as.vector(nlme::varWeights(part))[unsorted]^2
  }
  spreads <- Filter(length, lapply(parts, read_spread, unsorted))
  correlation <- if (!is.null(struct$corStruct)) read_correlation(struct$corStruct, data)
  if (length(spreads) > 0 || !is.null(correlation) || holds_sigma(model)) {
    spec$structure <- list(
      rows = nrow(data),
      correlation = correlation,
      spreads = spreads,
      held = c(numeric(), correlation$held, unlist(lapply(spreads, `[[`, "held"))),
      holds_sigma = holds_sigma(model),
      tilted = holds_sigma(model) && inherits(model, "lme")
    )
  }
  spec
}

#' One variance function, as Rust reads it; `NULL` if it has no coefficients
#'
#' @param unsorted An integer vector: the place of each row of the data in nlme's order.
#' @noRd
read_spread <- function(part, unsorted) {
  labels <- attr(part, "groupNames")
  if (inherits(part, "varFixed") || (inherits(part, "varIdent") && length(labels) < 2)) {
    return(NULL)
  }
  is_held <- c(if (inherits(part, "varIdent")) TRUE, t(attr(part, "whichFix")))
  values <- suppressWarnings(stats::coef(part, unconstrained = FALSE, allCoef = TRUE))
  list(
    law = variance_laws[[class(part)[1]]],
    strata = if (length(labels) > 0) match(attr(part, "groups"), labels)[unsorted] else rep(1L, length(unsorted)),
    covariate = as.double(attr(part, "covariate") %||% numeric(length(unsorted)))[unsorted],
    held = replace(as.double(t(values)), !is_held, NA)
  )
}

#' The label of each row's series: the group within which a corStruct correlates it
#' @noRd
series_labels <- function(correlation, data) {
  as.character(finest_groups(correlation, data) %||% character(nrow(data)))
}

#' A corStruct, as Rust reads it
#' @noRd
read_correlation <- function(correlation, data) {
  form <- correlation_forms[[class(correlation)[1]]]
  labels <- series_labels(correlation, data)
  series <- match(labels, unique(labels))
  covariate <- attr(correlation, "covariate")
  covariate <- if (is.list(covariate)) unname(covariate[unique(labels)]) else list(covariate)
  is_timed <- !form %in% c("exchangeable", "spatial")
  values <- as.double(stats::coef(correlation, unconstrained = FALSE))
  list(
    form = form,
    series = series,
    times = as.double(if (is_timed) unlist(covariate, use.names = FALSE)[order(order(series))] else seq_along(series)),
    p = attr(correlation, "p") %||% 1,
    q = attr(correlation, "q") %||% 0,
    visits = attr(correlation, "maxCov"),
    squared = inherits(correlation, "corGaus"),
    nugget = isTRUE(attr(correlation, "nugget")),
    distances = if (form == "spatial") lapply(covariate, as.double),
    held = replace(values, !isTRUE(attr(correlation, "fixed")), NA)
  )
}

#' The fitted correlation matrix of each innermost cluster of a `spec`, whose series may be finer; `NULL` without a
#' corStruct
#' @noRd
fitted_correlations <- function(correlation, data, spec) {
  if (is.null(correlation)) {
    return(NULL)
  }
  matrices <- nlme::corMatrix(correlation)
  lapply(unname(split(series_labels(correlation, data), spec$factors[[length(spec$factors)]]$index)), function(labels) {
    block <- diag(length(labels))
    for (label in unique(labels[duplicated(labels)])) {
      block[labels == label, labels == label] <- if (is.list(matrices)) matrices[[label]] else matrices
    }
    block
  })
}
