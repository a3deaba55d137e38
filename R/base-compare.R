# Whether two values are the same but for rounding.

is_close <- function(a, b) {
  isTRUE(all.equal(as.vector(unclass(a)), as.vector(unclass(b)), tolerance = 1e-7, check.attributes = FALSE))
}

#' Whether two sets of estimates are equal but for rounding
#' @noRd
is_same_estimate <- function(a, b) {
  length(a) == length(b) && isTRUE(all(abs(c(a) - c(b)) <= 1e-8 * abs(c(a)) + 1e-13 * max(abs(a), 0)))
}

#' Which numbers or cells of `value` differ from those of `own`; one `TRUE` if its shape does
#' @noRd
differences <- function(value, own, tolerance) {
  if (inherits(value, "error") || inherits(own, "error")) {
    return(!inherits(value, "error") || !inherits(own, "error"))
  }
  if (is.data.frame(own) != is.data.frame(value) || length(value) != length(own) || (is.list(value) && !is.list(own))) {
    return(TRUE)
  }
  if (is.data.frame(own)) {
    cells <- function(column) if (is.list(column)) unlist(lapply(column, as_plain)) else column
    return(unlist(Map(function(a, b) differences(cells(a), cells(b), tolerance), value, own), use.names = FALSE))
  }
  if (!(is.numeric(value) || is.logical(value)) || !(is.numeric(own) || is.logical(own))) {
    return(!mapply(identical, as.character(value), as.character(own)))
  }
  value <- as.double(value)
  own <- as.double(own)
  rounding <- 1e-3 * tolerance * max(1, abs(own[is.finite(own)]))
  near <- abs(value - own) <= tolerance * pmax(abs(value), abs(own)) + rounding
  !((near & is.finite(value - own)) | value == own | (is.na(value) & is.na(own))) %in% TRUE
}

agrees <- function(value, own, tolerance) {
  !any(differences(value, own, tolerance))
}

#' What completes a sentence about `.f`, whose `value` is not its `own`
#' @noRd
difference <- function(value, own) {
  if (inherits(value, "error")) {
    return(paste0("fails (", sub("\n.*", "", conditionMessage(value)), ")"))
  }
  if (is.list(value) || is.list(own) || inherits(own, "error") || length(value) != length(own)) {
    return("gives another result")
  }
  at <- which.max(replace(abs(value - own) / pmax(abs(value), abs(own)), is.na(value) != is.na(own), Inf))
  paste("gives", format(value[at], digits = 5), "in place of", format(own[at], digits = 5))
}

#' Whether two values have the same classes, names and attributes throughout, and the same numbers but for rounding
#'
#' @param tolerance A number. A fast accessor has a wider one as an attribute if the fitter's own answer is only
#'   approximate.
#' @noRd
is_same_answer <- function(value, own, tolerance = 1e-7) {
  kept <- attributes(own)
  if (typeof(value) != typeof(own) || !setequal(names(attributes(value)), names(kept))) {
    return(FALSE)
  }
  same_parts <- function(a, b) length(a) == length(b) && all(as.logical(Map(is_same_answer, a, b, tolerance)))
  same_body <- if (is.list(own)) {
    same_parts(unclass(value), unclass(own))
  } else if (is.double(own)) {
    numbers <- cbind(as.vector(unclass(own)), if (length(value) == length(own)) as.vector(unclass(value)))
    size <- max(abs(numbers[is.finite(numbers)]), 0)
    ncol(numbers) == 2 &&
      all(is.na(numbers[, 1]) == is.na(numbers[, 2])) &&
      all(abs(numbers[, 1] - numbers[, 2]) <= tolerance * (abs(numbers[, 1]) + 1e-3 * size), na.rm = TRUE)
  } else {
    typeof(own) == "S4" || identical(`attributes<-`(value, NULL), `attributes<-`(own, NULL))
  }
  same_body && (is.null(kept) || identical(attributes(value), kept) || same_parts(attributes(value)[names(kept)], kept))
}

as_plain <- function(column) {
  if (is.factor(column)) as.character(column) else column
}

is_whole <- function(values) {
  is.null(values) || all(abs(values - round(values)) <= 1e-8)
}
