#' Room for the chunks of a run
#'
#' Each field is filled in place, and grows eightfold when it is full, so a long run needs little memory beyond its
#' result. A unit counts as added only once all its fields are in, so Ctrl-C may come at any point.
#'
#' @param size A whole number: how many units there are.
#' @param skip A whole number: how many units come before the first.
#' @return A list of functions: `add` a chunk; give the `count` of the units added; and give one chunk with all of them
#'   up to some number that are `finished`, in order.
#' @noRd
new_store <- function(size, skip = 0L) {
  done <- raw()
  count <- 0
  fields <- NULL
  frames <- NULL
  add <- function(chunk) {
    at <- chunk$index - skip
    chunk$index <- NULL
    if (is.null(fields)) {
      frames <<- vapply(chunk, is.data.frame, NA)
      fields <<- lapply(chunk, function(part) unclass(vctrs::vec_slice(part, 0)))
    }
    if (max(at) > length(done)) {
      steps <- ceiling(size / 8^(0:10))
      room <- min(steps[steps >= max(at)])
      fields <<- Map(
        function(field, frame) if (frame) lapply(field, padded, room) else padded(field, room),
        fields,
        frames
      )
      done <<- padded(done, room)
    }
    for (name in names(chunk)) {
      part <- chunk[[name]]
      if (frames[[name]]) {
        for (j in seq_along(part)) {
          fields[[name]][[j]][at] <<- .subset2(part, j)
        }
      } else if (is.matrix(part)) {
        fields[[name]][at, ] <<- part
      } else {
        fields[[name]][at] <<- part
      }
    }
    done[at] <<- as.raw(1)
    count <<- count + length(at)
    # Left alone, R lets garbage pile up in proportion to the store.
    if (count %% 2^16 < length(at)) {
      gc(verbose = FALSE, full = FALSE)
    }
  }
  finished <- function(last = size) {
    chunk <- fields
    chunk[frames] <- lapply(chunk[frames], vctrs::new_data_frame)
    at <- seq_len(size)
    if (count < size || last < size) {
      at <- which(utils::head(done, last) == 1)
      chunk <- lapply(chunk, vctrs::vec_slice, at)
    }
    c(chunk, list(index = if (skip > 0) at + as.integer(skip) else at))
  }
  list(add = add, count = function() count, finished = finished)
}

#' A vector, list or matrix, lengthened to `size` elements or rows
#' @noRd
padded <- function(x, size) {
  if (is.matrix(x)) x[`length<-`(seq_len(nrow(x)), size), , drop = FALSE] else `length<-`(x, size)
}

#' A list with a string for each text, and `NULL` for each `NA`
#' @noRd
as_notes <- function(texts) {
  notes <- vector("list", length(texts))
  at <- which(!is.na(texts))
  notes[at] <- as.list(texts[at])
  notes
}
