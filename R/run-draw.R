# Starting a job in Rust, and reading its draws.

#' @param source,scheme,targets,seed,threads As in `start_refits()`. The `targets` are those that Rust refits.
#' @return A list: the job's `handle`, the texts of its `failures`, and a function that will `respond` to a draw of
#'   linear predictors, where Rust cannot.
#' @noRd
start_job <- function(source, scheme, targets, seed, threads) {
  respond <- NULL
  if (draws_response(scheme)) {
    source <- population_of(source)
    design <- source$design
    if (has_simulator(design)) {
      check_simulator(source)
    }
    if (has_simulator(design) || (is_generalised(design) && !design$family$link %in% known_families()$links)) {
      respond <- (if (has_simulator(design)) simulating_responder else link_responder)(design, seed)
      source <- open_model(NULL, design = predictor_design(design))
    }
  }
  job <- unwrap(.Call(wrap__rs_job, model_handle(source), scheme, lapply(targets, engine_handle), seed, threads))
  for (text in job$warnings) {
    rlang::warn(text, class = "mixstrap_draws")
  }
  c(job, list(respond = respond))
}

#' A list of `count` draws, as `drawn_design()` takes them
#' @noRd
draw_replicates <- function(job, first, count) {
  draws <- unwrap(.Call(wrap__rs_draw, job$handle, first, count))
  if (is.null(job$respond)) draws else Map(job$respond, draws, first + seq_len(count) - 1)
}

#' The random effects of `count` draws, with a column for each, laid out as all the modes end to end
#' @noRd
drawn_effects <- function(job, first, count) {
  unwrap(.Call(wrap__rs_drawn_effects, job$handle, first, count))
}

#' The fit that responses are drawn from: `fit` itself, unless its fitter distorts its variances
#' @noRd
population_of <- function(fit) {
  if (!fit$design$distorted) {
    return(fit)
  }
  fit$handles$population <- fit$handles$population %||% open_model(NULL, design = with_likely_variances(fit$design))
}

#' A generalised `design` whose response is its linear predictor
#' @noRd
predictor_design <- function(design) {
  design$family <- list(law = "gaussian", link = "identity", dispersion = known_dispersion(length(design$y), 0))
  design$weights[] <- 1
  design
}

#' A function that turns the linear predictors of draw `number` into a response, by the family's own inverse link
#' @noRd
link_responder <- function(design, seed) {
  family <- c(list(law = design$family$law, link = "identity"), common_shape(design))
  function(draw, number) {
    means <- as.double(design$family$functions$linkinv(draw$response))
    weights <- design$weights[draw[["rows"]] %||% TRUE]
    draw$response <- unwrap(.Call(wrap__rs_respond, family, means, weights, seed, number))
    draw
  }
}

#' For each of Rust's `codes` of failure in a `job`, its text; `NA` for a replicate that did not fail
#' @noRd
failure_texts <- function(codes, job) {
  c(NA, job$failures)[codes + 1]
}
