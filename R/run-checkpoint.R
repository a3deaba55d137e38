# A checkpoint is an uncompressed RDS file of a list: `format`, `format_version`, `seed`, the task's `fingerprint`,
# the `reach` of its `.f` and the `route` that this took, the option `former_draws`, a serialised chunk as `payload`,
# and the `checksum` of all but the first.

checkpoint_format <- "mixstrap checkpoint"

#' The MD5 sum of the values in a nested list. It depends on no serialisation format, so it lasts across versions.
#' @noRd
digest <- function(x) {
  path <- tempfile()
  on.exit(unlink(path))
  connection <- file(path, "wb")
  put <- function(value) {
    writeBin(as.double(length(value)), connection, endian = "little")
    if (is.list(value)) {
      lapply(value, put)
    } else if (is.raw(value)) {
      writeBin(value, connection)
    } else if (is.numeric(value) || is.logical(value)) {
      writeBin(as.double(value), connection, endian = "little")
    } else {
      writeBin(enc2utf8(as.character(value)), connection, useBytes = TRUE)
    }
  }
  tryCatch(put(x), finally = close(connection))
  unname(tools::md5sum(path))
}

#' A checkpoint knows a fit by all that Rust is told of it
#' @noRd
fit_identity <- function(fit) {
  if (!is.null(fit$members)) {
    return(lapply(fit$members, fit_identity))
  }
  list(fit$engine, engine_model(fit$spec), engine_method(fit$spec))
}

refuse_checkpoint <- function(path, problem) {
  refuse(
    paste0("The checkpoint {.file {path}} ", problem, "."),
    i = "It has been left as it is. Give {.arg checkpoint} another path, or delete the file to start again."
  )
}

#' The contents of the checkpoint at `path`; `NULL` if there is no such file
#' @noRd
read_checkpoint <- function(path) {
  if (is.null(path) || !file.exists(path)) {
    return(NULL)
  }
  stored <- quietly(readRDS(path))
  if (!is.list(stored) || !identical(stored[["format"]], checkpoint_format)) {
    refuse_checkpoint(path, "is damaged, or is not a mixstrap checkpoint")
  }
  if (is_number(stored$format_version) && stored$format_version > format_versions[["checkpoint"]]) {
    refuse_checkpoint(path, "has the format of a newer version of mixstrap")
  }
  if (!identical(stored$checksum, quietly(digest(stored[setdiff(names(stored), c("format", "checksum"))])))) {
    refuse_checkpoint(path, "is damaged")
  }
  stored
}

#' Make a run that `control` resumes draw as it began, until the calling function returns
#' @noRd
local_former_draws <- function(control, frame = parent.frame()) {
  stored <- read_checkpoint(check_control(control)$checkpoint)
  if (!is.null(stored) && (stored$format_version < 3 || isTRUE(stored$former_draws))) {
    rlang::local_options(mixstrap.former_draws = TRUE, .frame = frame)
  }
}

#' Whether a `stored` checkpoint has the replicates of a `task` whose fingerprint need not have lasted
#'
#' The last digits of the engine's own fits depend on its version, and Rust is told more of some generalised models than
#' it was in format 2. Then only the replicates can tell. The largest are run again, since small statistics may all be
#' zero.
#' @noRd
is_reproduced <- function(stored, task, work) {
  is_open <- FALSE
  task$identity(function(fit) {
    is_open <<- is_open || isTRUE(fit$is_variant) || (stored$format_version < 3 && is_described_anew(fit$spec))
  })
  found <- if (is_open && stored$seed == task$seed) unserialize(stored$payload)
  values <- if (is.atomic(found[[1]]) || is.data.frame(found[[1]])) as.matrix(found[[1]] %||% NA)
  if (!is.numeric(values)) {
    return(FALSE)
  }
  found <- if (stored$format_version < 3) format_2_chunk(found, task$identity(function(fit) NULL)) else found
  is_same <- function(at) {
    again <- work(found$index[at], 1, 0)
    setequal(c(names(again), "index"), names(found)) && agrees(c(as.matrix(again[[1]])), as.vector(values[at, ]), 1e-3)
  }
  all(vapply(utils::head(order(-rowSums(values, na.rm = TRUE)), 10), is_same, NA))
}

#' @param path A string, or `NULL` for no checkpoint.
#' @param task A list from `new_task()`, and `work`, the function that its `start` has returned.
#' @return A list: the chunk that was `found` there, if any; whether the file `is_blind` to what `.f` reaches;
#'   and a function to `save` a store from `new_store()`.
#' @noRd
open_checkpoint <- function(path, task, work) {
  if (is.null(path)) {
    return(list(save = function(store, now = FALSE) NULL))
  }
  stored <- read_checkpoint(path)
  fingerprint <- digest(task$identity(fit_identity))
  reach <- if (!is.null(task$reach)) digest(task$reach())
  format <- stored$format_version %||% format_versions[["checkpoint"]]
  is_other <- !is.null(stored) &&
    stored$fingerprint != (if (format == 1) digest(format_1_identity(task)) else fingerprint)
  if (is_other && !is_reproduced(stored, task, work)) {
    refuse_checkpoint(path, "belongs to another job: its model, scheme, statistic or engine differs")
  }
  if (!is.null(stored) && stored$seed != task$seed) {
    refuse_checkpoint(path, paste("belongs to another job: its seed is", stored$seed))
  }
  if (!is.null(stored$reach) && !identical(stored$reach, reach)) {
    refuse_checkpoint(path, "may have other replicates: a value or a function that {.arg .f} uses has changed")
  }
  if (!dir.exists(dirname(path)) || file.access(dirname(path), 2) != 0) {
    refuse("The folder of {.arg checkpoint}, {.file {dirname(path)}}, cannot be written to.", i = "Create it first.")
  }
  found <- if (!is.null(stored)) unserialize(stored$payload)
  if (format < 3) {
    identity <- task$identity(function(fit) fit$spec)
    found <- format_2_chunk(if (format == 1) format_1_chunk(found, identity, work) else found, identity)
  }
  is_blind <- is.null(stored$reach)
  stored <- NULL
  saved <- length(found$index)
  due <- 0
  save <- function(store, now = FALSE) {
    started <- as.double(Sys.time())
    if (store$count() > saved && (now || started >= due)) {
      write_checkpoint(
        path,
        list(
          format_version = format_versions[["checkpoint"]],
          seed = task$seed,
          fingerprint = fingerprint,
          reach = reach,
          route = task$route,
          former_draws = getOption("mixstrap.former_draws"),
          payload = serialize(store$finished(), NULL, version = 3)
        )
      )
      saved <<- store$count()
      # Saving takes at most a tenth of the time.
      due <<- started + max(0.5, 10 * (as.double(Sys.time()) - started))
    }
  }
  list(found = found, is_blind = is_blind, save = save)
}

#' Stop unless some units that were found in a `checkpoint`, from `open_checkpoint()`, come out the same now
#'
#' A fingerprint does not see a file that `.f` reads, nor a result that a later version has corrected. Without a user's
#' function, the first unit shows that. With one it takes a few, or as many as two seconds allow if the file is blind.
#'
#' @param work The function that a task's `start` returns.
#' @noRd
check_resumable <- function(checkpoint, work, task, path) {
  if (isFALSE(task$repeatable)) {
    return(invisible())
  }
  found <- checkpoint$found
  stored <- found[[1]]
  # Another version of the fitter may end a little elsewhere, but by far less than the replicates differ.
  holds_frames <- is.list(stored) && !is.data.frame(stored)
  slack <- if (holds_frames) 0 else 0.05 * apply(as.matrix(stored), 2, stats::sd, na.rm = TRUE)
  numbers <- function(part, at) {
    classes <- c("numeric", "integer", "logical", "matrix")
    unname(rapply(list(vctrs::vec_slice(part, at)), as.double, classes, how = "unlist"))
  }
  check <- function(at) {
    again <- numbers(work(found$index[at], 1, 0)[[1]], 1)
    differs <- differences(again, numbers(stored, at), 1e-2)
    if (length(differs) == length(slack)) {
      differs <- differs & !(abs(again - numbers(stored, at)) <= slack) %in% TRUE
    }
    if (any(differs)) {
      refuse_checkpoint(
        path,
        "has other replicates than this run gives: something that {.arg .f} uses has changed, or this version of
         mixstrap corrects them (see its NEWS)"
      )
    }
  }
  check(1)
  if (!is.null(task$.f)) {
    restore <- state_restorer(task$.f)
    on.exit(restore())
    lapply(spread_rows(length(found$index), 4)[-1], check)
    due <- Sys.time() + 2
    for (at in if (checkpoint$is_blind) utils::head(seq_along(found$index), 1000)) {
      if (Sys.time() > due) {
        break
      }
      check(at)
    }
  }
}

write_checkpoint <- function(path, contents) {
  draft <- paste0(path, ".", Sys.getpid(), ".tmp")
  on.exit(unlink(draft))
  written <- quietly({
    saveRDS(c(list(format = checkpoint_format), contents, checksum = digest(contents)), draft, compress = FALSE)
    file.rename(draft, path)
  })
  if (!isTRUE(written)) {
    cli::cli_warn("The checkpoint {.file {path}} could not be written. The run goes on without this save.")
  }
}
