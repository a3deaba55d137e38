# Sending ranges of a task through the user's future plan.

#' @param task,ranges,control,collect As in `run_task()`.
#' @noRd
run_distributed <- function(task, ranges, control, collect) {
  old <- options(future.globals.maxSize = Inf)
  on.exit(options(old))
  workers <- min(future::nbrOfWorkers(), 100)
  waiting <- split_ranges(ranges, ceiling(sum(ranges$count) / (4 * workers)))
  needs <- session_needs(task)
  portable <- task[intersect(c("start", "longest", "seconds", "fits", "check"), names(task))]
  portable$options <- needs$options
  portable$version <- utils::packageVersion("mixstrap")
  running <- list()
  while (length(waiting) + length(running) > 0) {
    if (length(waiting) > 0 && length(running) < workers) {
      range <- waiting[[1]]
      waiting <- waiting[-1]
      range$future <- if_lost(future::future(
        quote(.mixstrap$run(.mixstrap$task, .mixstrap$range, .mixstrap$control)),
        substitute = FALSE,
        seed = NULL,
        packages = needs$packages,
        globals = c(
          needs$globals,
          list(.mixstrap = list(run = run_range, task = portable, range = range, control = control))
        )
      ))
      running <- c(running, list(range))
      next
    }
    ended <- vapply(
      running,
      function(range) is.null(range$future) || !isFALSE(if_lost(future::resolved(range$future))),
      NA
    )
    chunks <- lapply(running[ended], function(range) if (!is.null(range$future)) if_lost(future::value(range$future)))
    lost <- running[ended][lengths(chunks) == 0]
    running <- running[!ended]
    lapply(Filter(length, chunks), collect)
    if (length(lost) > 0) {
      # A cluster cannot go on with a dead node. Let the others finish, and then start it again.
      chunks <- lapply(running, function(range) if (!is.null(range$future)) if_lost(future::value(range$future)))
      lapply(Filter(length, chunks), collect)
      waiting <- c(lapply(c(lost, running[lengths(chunks) == 0]), retry), waiting)
      running <- list()
      restart_workers()
      workers <- min(future::nbrOfWorkers(), 100)
    }
    Sys.sleep(0.01)
  }
}

#' What a worker does
#' @noRd
run_range <- function(task, range, control) {
  if (!control$threads_given) {
    control$threads <- min(allowed_cores(), future::availableCores())
  }
  if (task$version != utils::packageVersion("mixstrap")) {
    refuse(
      "A worker has mixstrap {utils::packageVersion('mixstrap')}, and this session has {task$version}.",
      i = "Install the same version on both."
    )
  }
  old <- options(task$options)
  on.exit(options(old))
  if (is.null(task$check)) {
    lapply(task$fits, check_worker)
  } else {
    task$check()
  }
  store <- new_store(range$count, range$first - 1)
  work <- suppressWarnings(task$start(control$threads), classes = "mixstrap_draws")
  run_here(work, range, task, control, store$add)
  store$finished()
}

split_ranges <- function(ranges, size) {
  unlist(
    Map(
      function(first, count) {
        lapply(seq(0, count - 1, by = size), function(skip) {
          list(first = first + skip, count = min(size, count - skip), lost = 0)
        })
      },
      ranges$first,
      ranges$count
    ),
    recursive = FALSE
  )
}

#' The value of `expression`, or `NULL` if a worker could not be reached
#' @noRd
if_lost <- function(expression) {
  tryCatch(expression, error = function(e) {
    lost <- inherits(e, "FutureError") ||
      (!inherits(e, "rlang_error") && grepl("connection|SIGPIPE", conditionMessage(e)))
    if (!lost) stop(e)
  })
}

retry <- function(range) {
  if (range$lost == 3) {
    refuse(
      "Workers were lost four times while running the {range$count} from number {range$first}.",
      i = "Check their memory and time limits, and that {.arg .f} does not end the process."
    )
  }
  cli::cli_inform("A worker was lost. Its {range$count} from number {range$first} will be run again.")
  list(first = range$first, count = range$count, lost = range$lost + 1)
}

#' Set the plan up again. Of a cluster that the user made, only the nodes that still answer can be kept.
#' @noRd
restart_workers <- function() {
  stack <- future::plan("list")
  nodes <- if (inherits(stack[[1]], "cluster")) quietly(eval(formals(stack[[1]])$workers, environment(stack[[1]])))
  if (inherits(nodes, "cluster")) {
    answers <- function(i) isTRUE(quietly(parallel::clusterCall(nodes[i], isTRUE, TRUE)[[1]]))
    alive <- Filter(answers, seq_along(nodes))
    stack[[1]] <- if (length(alive) > 0) future::tweak(future::cluster, workers = nodes[alive]) else future::sequential
  }
  quietly(future::plan(future::sequential))
  future::plan(stack)
}
