#' Settings of SAEM
#'
#' SAEM has two phases. The first takes full steps, to reach the maximum; during its first half, variances may fall by
#' at most 5% an iteration, which helps it past local maxima. The second takes falling steps, and its results are
#' averaged. Bootstrap refits start at the original estimates, so their phases are shorter and they do not anneal.
#'
#' Beside the usual update, each iteration takes a Gauss-Newton step with the standardised random effects held still.
#' That keeps convergence fast for a parameter with a small variance or none, and for a correlation near 1. A refit
#' still has Monte Carlo error, most of all in correlations that the data say little about; more `refit_chains` lower
#' it.
#'
#' A design is *sparse* when the observations beyond one for each random effect of each subject are under a tenth of
#' all. The error and the random effects are then hard to tell apart and SAEM moves slowly, so its defaults are longer.
#' Where the likelihood has a flat ridge, refits may still spread too little; [fit_nlmm()] says so.
#'
#' @param iterations,refit_iterations Numeric vectors of two whole numbers: the lengths of the phases, for the fit and
#'   for its bootstrap refits. `NULL` takes 300 and 300 for the fit, and 80 and 250 for a refit. In a sparse design
#'   it takes 2000 and 600, and 1000 and 400.
#' @param chains,refit_chains Whole numbers: the Markov chains for each subject. `NULL` takes enough for 500 chains in
#'   all for the fit, and for a refit 36; or 60 where effects are correlated, and 500 in a sparse design.
#' @param draws A whole number: the importance samples for each subject's likelihood.
#' @return A list of class `mixstrap_saem`.
#' @examples
#' fit_nlmm(circumference ~ SSlogis(age, Asym, xmid, scal), Orange,
#'   group = "Tree", start = c(Asym = 200, xmid = 700, scal = 350), random = "Asym",
#'   control = saem_control(iterations = c(200, 200), chains = 20), seed = 1
#' )
#' @export
saem_control <- function(iterations = NULL, chains = NULL, refit_iterations = NULL, refit_chains = NULL, draws = 3000) {
  settings <- function(phases, chains, names) {
    if (!is.null(phases)) {
      check_that(is.numeric(phases) && length(phases) == 2, phases, "two whole numbers", names[1])
      phases <- c(check_count(phases[1], 0, names[1]), check_count(phases[2], 2, names[1]))
    }
    list(phases = phases, chains = if (!is.null(chains)) check_count(chains, name = names[2]))
  }
  structure(
    list(
      fit = settings(iterations, chains, c("iterations", "chains")),
      refit = settings(refit_iterations, refit_chains, c("refit_iterations", "refit_chains")),
      draws = check_count(draws)
    ),
    class = "mixstrap_saem"
  )
}

#' Whether the random effects could take up nine tenths of the observations
#' @param model A model with its `data`, `group` and `blocks`.
#' @noRd
is_sparse <- function(model) {
  counts <- table(model$data[[model$group]])
  sum(pmax(counts - sum(lengths(model$blocks)), 0)) < 0.1 * sum(counts)
}

#' The schedules of the fit and of its refits: the user's settings, or else those that suit the design
#' @param model A model with its `data`, `group`, `blocks` and `control`.
#' @param subjects A whole number.
#' @noRd
saem_schedules <- function(model, subjects) {
  schedule <- function(given, phases, units, annealed) {
    phases <- given$phases %||% phases
    list(
      explore = phases[1],
      smooth = phases[2],
      anneal = floor(annealed * phases[1]),
      units = if (is.null(given$chains)) units else given$chains * subjects
    )
  }
  control <- model$control
  if (is_sparse(model)) {
    list(fit = schedule(control$fit, c(2000, 600), 500, 0.5), refit = schedule(control$refit, c(1000, 400), 500, 0))
  } else {
    units <- if (any(lengths(model$blocks) > 1)) 60 else 36
    list(fit = schedule(control$fit, c(300, 300), 500, 0.5), refit = schedule(control$refit, c(80, 250), units, 0))
  }
}
