# Starting a job in Rust, and reading its draws.

#' @param source,scheme,targets,seed,threads As in `start_refits()`. The `targets` are those that Rust refits.
#' @return A list: the job's `handle`, and a function that will `respond` to a draw of
#'   linear predictors, where Rust cannot.
#' @noRd
start_job <- function(source, scheme, targets, seed, threads) {
  respond <- NULL
  if (draws_response(scheme)) {
    source <- population_of(source)
    spec <- source$spec
    if (has_simulator(spec)) {
      check_simulator(source)
    }
    if (has_simulator(spec) || (is_generalised(spec) && !spec$family$link %in% rust_names()$links)) {
      respond <- (if (has_simulator(spec)) simulating_responder else link_responder)(spec, seed)
      source <- open_model(NULL, spec = predictor_spec(spec))
    }
  }
  job <- rust_job(model_handle(source), scheme, lapply(targets, engine_handle), seed, threads)
  for (text in job$warnings) {
    rlang::warn(text, class = "mixstrap_draws")
  }
  c(job, list(respond = respond))
}

#' A list of `count` draws, as `drawn_spec()` takes them
#' @noRd
draw_replicates <- function(job, first, count) {
  draws <- rust_draw(job$handle, first, count)
  if (is.null(job$respond)) draws else Map(job$respond, draws, first + seq_len(count) - 1)
}

#' A generalised `spec` whose response is its linear predictor
#' @noRd
predictor_spec <- function(spec) {
  spec$family <- list(law = "gaussian", link = "identity", dispersion = known_dispersion(length(spec$y), 0))
  spec$weights[] <- 1
  spec
}

#' A function that turns the linear predictors of draw `number` into a response, by the family's own inverse link
#' @noRd
link_responder <- function(spec, seed) {
  family <- responding_family(spec)
  function(draw, number) {
    means <- as.double(spec$family$functions$linkinv(draw$response))
    weights <- spec$weights[draw[["rows"]] %||% TRUE]
    draw$response <- rust_respond(family, means, weights, seed, number)
    draw
  }
}

#' For each of Rust's `codes` of failure, its text; `NA` for a replicate that did not fail
#' @noRd
failure_texts <- function(codes) {
  c(NA, rust_names()$failures)[codes + 1]
}

#' Start a stream of a `statistic` that Rust computes from each refit of one `fit`
#'
#' @return A function of `first`, `count` and `ahead` that gives a matrix of `values`, and each replicate's `error`.
#' @noRd
start_statistic <- function(fit, scheme, statistic, seed, threads) {
  job <- start_job(fit, scheme, list(fit), seed, threads)
  function(first, count, ahead) {
    table <- rust_refit_statistic(job$handle, first, count, ahead, statistic)
    list(values = table$values, error = failure_texts(table$failure))
  }
}

#' A job that only draws, and repeats no warning about its scheme
#' @noRd
quiet_job <- function(fit, scheme, seed) {
  suppressWarnings(start_job(fit, scheme, list(), seed, 1), classes = "mixstrap_draws")
}
