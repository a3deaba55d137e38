# Working through ranges of a task in this process.

#' Run `ranges` in this process, in chunks of about a tenth of a second
#' @noRd
run_here <- function(work, ranges, task, control, collect) {
  size <- control$threads
  recent <- c(units = 0, seconds = 0)
  for (r in seq_along(ranges$first)) {
    first <- ranges$first[r]
    end <- first + ranges$count[r]
    while (first < end) {
      count <- min(size, end - first, max(1, task$longest))
      started <- Sys.time()
      chunk <- work(first, count, min(max(count, 2 * control$threads), end - first - count))
      chunk$index <- as.integer(first) + seq_len(count) - 1L
      collect(chunk)
      first <- first + count
      # One chunk may have been done in the background, so the pace is that of several.
      recent <- 0.7 * recent + c(count, max(as.double(Sys.time()) - as.double(started), 1e-6))
      wanted <- min(30 * count, task$seconds * recent[["units"]] / recent[["seconds"]])
      size <- control$threads * max(1, floor(wanted / control$threads))
      allow_interrupt()
    }
  }
}

#' The stretches of `1:total` that are not in `done`
#' @noRd
open_ranges <- function(done, total) {
  edges <- c(0, sort(done[done <= total]), total + 1)
  gaps <- which(diff(edges) > 1)
  list(first = edges[gaps] + 1, count = diff(edges)[gaps] - 1)
}

#' R looks for Ctrl-C only now and then, but always when it sleeps
#' @noRd
allow_interrupt <- function() {
  Sys.sleep(0)
}
