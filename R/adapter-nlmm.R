# Reading and placing a fit_nlmm() fit, which keeps its own description.

#' `new_estimates()` of a nonlinear model, whose one factor goes unnamed in the labels
#' @noRd
nlmm_estimates <- function(beta, theta, errors, terms, criterion = NA_real_) {
  entries <- term_entries(terms)
  pairs <- paste0("cor_", entries$column, ".", entries$row)
  labels <- list(sd_cor = ifelse(entries$row == entries$column, paste0("sd_", entries$row), pairs))
  new_estimates(beta, theta, terms, criterion, errors = errors, labels = labels)
}

#' @export
read_estimates.mixstrap_nlmm <- function(model) {
  stored_design(model)
}

#' @export
read_design.mixstrap_nlmm <- function(model, ...) {
  stored_design(model)
}

#' @export
model_data.mixstrap_nlmm <- function(model, given = NULL) {
  model$data
}

#' @export
rebuilder.mixstrap_nlmm <- function(model, fit) {
  data_of <- replicate_data(fit)
  function(design) {
    rows <- design$drawn
    if (!is.null(rows)) {
      design$nonlinear$columns <- lapply(design$nonlinear$columns, `[`, rows)
      design$nonlinear$coefficients <- lapply(design$nonlinear$coefficients, function(one) {
        replace(one, "values", list(one$values[rows]))
      })
    }
    model$coding <- model$coding %||% model$data
    data <- data_of(design)
    model$call$data <- deferred(data)
    model[c("data", "trace")] <- list(data, NULL)
    model$design <- structure(design[names(design) %in% design_fields], class = "mixstrap_design")
    model$format_version <- format_versions[["mixstrap_nlmm"]]
    model
  }
}

#' @export
own_detail.mixstrap_nlmm <- function(model, design) {
  design$detail
}

#' @export
predict_link.mixstrap_nlmm <- function(model, newdata, re.form) {
  stats::predict(model, newdata, re.form)
}
