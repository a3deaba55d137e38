# The replicates of a statistic that is a data frame.

as_tibble_frame <- function(frame) {
  tibble::as_tibble(as.data.frame(frame), .name_repair = "unique")
}

#' A `chunk` whose values are data frames, as tibbles that can be stacked
#'
#' Each column takes the type that most replicates give it. A value that does not go with that becomes `NA`, and is
#' quoted in its replicate's warning.
#' @noRd
with_common_types <- function(chunk) {
  kept <- which(!vapply(chunk$values, is.null, NA))
  frames <- lapply(chunk$values[kept], as_tibble_frame)
  is_mixed <- length(kept) > 0 && is.null(quietly(vctrs::vec_ptype_common(!!!frames)))
  for (name in if (is_mixed) unique(unlist(lapply(frames, names)))) {
    has <- which(vapply(frames, function(frame) name %in% names(frame), NA))
    types <- lapply(frames[has], function(frame) vctrs::vec_ptype(frame[[name]]))
    kinds <- vctrs::vec_group_id(types)
    usual <- types[[match(which.max(tabulate(kinds, max(kinds)) * !are_blank(types[!duplicated(kinds)])), kinds)]]
    odd <- has[vapply(types, function(type) is.null(quietly(vctrs::vec_ptype2(type, usual))), NA)]
    for (i in odd) {
      note <- sprintf("`.f` returned %s as `%s`, unlike in other replicates", describe(frames[[i]][[name]]), name)
      chunk$warning[[kept[i]]] <- paste(c(chunk$warning[[kept[i]]], note), collapse = "\n")
      frames[[i]][[name]] <- vctrs::vec_init(usual, nrow(frames[[i]]))
    }
    if (length(odd) > 0) {
      cli::cli_warn(c(
        "In {length(odd)} replicate{?s}, {.field {name}} has another type than in the rest, and is set to {.code NA}.",
        i = "Each such value is in the result's {.field warning}."
      ))
    }
  }
  chunk$values[kept] <- frames
  chunk
}

#' For each of some `types` from vctrs, whether it is that of a column of `NA`, which goes with any other
#' @noRd
are_blank <- function(types) {
  vapply(types, inherits, NA, "vctrs_unspecified")
}
