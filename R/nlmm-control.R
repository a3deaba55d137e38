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
#' @param iterations,refit_iterations Numeric vectors of two whole numbers: the lengths of the phases, for the fit and
#'   for its bootstrap refits.
#' @param chains,refit_chains Whole numbers: the Markov chains for each subject. `NULL` takes enough for 500 chains in
#'   all for the fit, and for a refit 36, or 60 where effects are correlated.
#' @param draws A whole number: the importance samples for each subject's likelihood.
#' @return A list of class `mixstrap_saem`.
#' @examples
#' fit_nlmm(circumference ~ SSlogis(age, Asym, xmid, scal), Orange,
#'   group = "Tree", start = c(Asym = 200, xmid = 700, scal = 350), random = "Asym",
#'   control = saem_control(iterations = c(200, 200), chains = 20), seed = 1
#' )
#' @export
saem_control <- function(
  iterations = c(300, 300),
  chains = NULL,
  refit_iterations = c(80, 250),
  refit_chains = NULL,
  draws = 3000
) {
  schedule <- function(phases, chains, units, annealed, names) {
    check_that(is.numeric(phases) && length(phases) == 2, phases, "two whole numbers", names[1])
    list(
      explore = check_count(phases[1], 0, names[1]),
      smooth = check_count(phases[2], 2, names[1]),
      anneal = floor(annealed * phases[1]),
      units = units,
      chains = if (!is.null(chains)) check_count(chains, name = names[2])
    )
  }
  structure(
    list(
      fit = schedule(iterations, chains, c(independent = 500, correlated = 500), 0.5, c("iterations", "chains")),
      refit = schedule(
        refit_iterations,
        refit_chains,
        c(independent = 36, correlated = 60),
        0,
        c("refit_iterations", "refit_chains")
      ),
      draws = check_count(draws)
    ),
    class = "mixstrap_saem"
  )
}
