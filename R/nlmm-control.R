#' Settings of a nonlinear fit
#'
#' [fit_nlmm()] uses stochastic approximation expectation-maximisation (SAEM), which has two phases. The first takes
#' full steps, to reach the maximum. It is run twice, or up to eight times while it ends on a boundary, and the run with
#' the highest likelihood goes on. In every other run, variances may at first fall by only 5% an iteration, which helps
#' it past local maxima. Bootstrap refits start at the original estimates, so their first phase is short and is not
#' repeated.
#'
#' The second phase takes falling steps along the score of the marginal likelihood, and averages their results. By
#' default it lasts until the Monte Carlo error of each estimate is below 0.05 standard errors for the fit, and 0.17 for
#' a refit, which widens a bootstrap by under 2%. So a sparse design, with few observations of each subject, takes
#' longer than a rich one. A run that ends far from that precision is reported as not converged.
#'
#' A sparse design can have a maximum on each side of zero correlation. So where effects are correlated, both phases are
#' run again from up to four other covariances, and the highest likelihood wins. A refit does this only if its second
#' phase is slow to settle (over 768 iterations), which is a sign that the data say little about each subject.
#'
#' @section Limits:
#' * The likelihood of a sparse design can have several maxima, and a distant `start` may lead to a lower one. Fit from
#'   more than one start, above all if the fit is reported to be on a boundary.
#' * Where the likelihood has a flat ridge, or maxima within about 0.5 of each other in `-2 log L`, a run may end at any
#'   of them. A few replicates can then be extreme, and their spread is less reliable than their percentiles.
#' * A model that needs the solver of differential equations stops sooner on such a ridge, once most estimates are
#'   precise. The Monte Carlo error of the others may then be up to 0.35 standard errors. Its first phase is repeated
#'   only until three runs agree, as is that of a model with several endpoints, occasions or no normal error.
#' * A random effect on a lag time puts kinks in each subject's likelihood. Refits are then slow, and many do not
#'   converge.
#' * Without a random effect, a lag time, a duration or a threshold can have a maximum between any two times of
#'   observation. So the fit tries it from a quarter of its estimate to four times that, and keeps the highest. A refit
#'   does not, and stays near the fit's maximum.
#' * An error variance is kept about 0.05 standard errors above zero, where the chains would freeze. This matters only
#'   where subjects have no more observations than random effects. The log-likelihood of such a fit can also have a
#'   Monte Carlo error of a few units.
#'
#' @param iterations,refit_iterations Numeric vectors of two whole numbers: fixed lengths of the phases, for the fit and
#'   for its bootstrap refits. `NULL` takes 300 and then 320 to 8000 for the fit; and for a refit 60, then 96 to 4000.
#' @param chains,refit_chains Whole numbers: the Markov chains for each subject. `NULL` takes enough for 500 chains in
#'   all for the fit, or 100 for differential equations; and for a refit 36, or 60 where effects are correlated.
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

#' The schedules of the fit and of its refits: the user's settings, or else the defaults
#' @param model A model with its `formula`, `blocks` and `control`.
#' @param subjects A whole number.
#' @noRd
saem_schedules <- function(model, subjects) {
  schedule <- function(given, phases, tolerance, units, annealed) {
    phases <- given$phases %||% phases
    list(
      explore = phases[1],
      smooth = phases[2],
      longest = phases[length(phases)],
      tolerance = tolerance,
      anneal = floor(annealed * phases[1]),
      units = if (is.null(given$chains)) units else given$chains * subjects
    )
  }
  list(
    fit = schedule(model$control$fit, c(300, 320, 8000), 0.05, if (has_equations(model$formula)) 100 else 500, 0.5),
    refit = schedule(model$control$refit, c(60, 96, 4000), 0.17, if (any(lengths(model$blocks) > 1)) 60 else 36, 0)
  )
}
