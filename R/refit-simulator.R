# Draws by a fitter's own simulator, and the check that they follow its likelihood.

#' A function that gives draw `number` a response from the fitter's own `simulate()`
#'
#' It seeds R's generator as for replicate `-number`, so that a statistic's random numbers are not those of the data.
#' @noRd
simulating_responder <- function(spec, seed) {
  seed_replicate <- replicate_seeder(seed)
  function(draw, number) {
    draw$response <- keeping_generator({
      seed_replicate(-number)
      simulated_response(spec$family$simulator)
    })
    draw
  }
}

#' Stop unless the simulator of a `fit` from `open_model()` gives data that vary, and have a mean score of about zero
#'
#' The check has its own seed, so a model passes it always or never. It finds a shift of about one standard error.
#' @noRd
check_simulator <- function(fit, count = 40) {
  if (isTRUE(fit$handles$is_simulator_checked)) {
    return(invisible())
  }
  model <- fit$spec$family$simulator
  seed_replicate <- replicate_seeder(1)
  responses <- lapply(seq_len(count), function(k) simulating_responder(fit$spec, 1)(list(), k)$response)
  likelihood_of <- function(k) {
    keeping_generator({
      seed_replicate(-k)
      drawn_likelihood(model, responses[[k]])
    })
  }
  problem <- if (length(unique(responses)) == 1) {
    "gives the same response every time"
  } else if (any(abs(score_ratios(lapply(seq_len(count), likelihood_of))) > 6, na.rm = TRUE)) {
    "gives data that do not follow the model's likelihood"
  }
  if (!is.null(problem)) {
    refuse(
      "No response can be drawn from this model: the {.fn simulate} of {fit$spec$fitter} {problem}.",
      i = 'Use {.code type = "case"}, or another version of {fit$spec$fitter}.'
    )
  }
  fit$handles$is_simulator_checked <- TRUE
}

#' For each parameter, its mean score under some `likelihoods` from `drawn_likelihood()`, over the standard error of
#' that
#' @noRd
score_ratios <- function(likelihoods) {
  estimates <- likelihoods[[1]]$estimates
  centres <- vapply(likelihoods, function(one) if (is.null(one)) NA else one$criterion(estimates), 1)
  likelihoods <- likelihoods[is.finite(centres)]
  centres <- centres[is.finite(centres)]
  of_parameter <- function(j) {
    changes <- function(k, step) {
      ends <- vapply(c(-step, step), function(s) likelihoods[[k]]$criterion(replace(estimates, j, estimates[j] + s)), 1)
      c(score = diff(ends) / 4, information = sum(ends - centres[k]) / 2)
    }
    # The step is a few hundredths of a standard error.
    step <- 1e-4
    for (round in 1:2) {
      step <- min(0.05, step * sqrt(1e-3 / abs(changes(1, step)[["information"]])), na.rm = TRUE)
    }
    all <- vapply(seq_along(centres), changes, c(score = 1, information = 1), step = step)
    # Near a boundary the score's variance comes from rare draws, and the information is the better guide to it.
    variance <- max(mean(all["information", ]), stats::var(all["score", ]), 1e-8)
    mean(all["score", ]) * sqrt(length(centres) / variance)
  }
  vapply(seq_along(estimates)[length(centres) > 1], of_parameter, 1)
}
