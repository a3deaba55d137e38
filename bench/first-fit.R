# The first fit of a nonlinear model: seconds on one thread and on two.
#
# Where MIXSTRAP_BASELINE names a library with version 0.1.0, that is timed too.
source("bench/tools.R")

hill <- reference_data("hill")
fits <- list(
  Indometh = quote(mixstrap::fit_nlmm(
    conc ~ SSbiexp(time, A1, lrc1, A2, lrc2),
    datasets::Indometh,
    "Subject",
    c(A1 = 2.8, lrc1 = 0.8, A2 = 0.5, lrc2 = -1.3),
    transform = c(lrc1 = "identity", lrc2 = "identity"),
    seed = 1
  ))
)
fits$Hill <- if (!is.null(hill)) {
  bquote(mixstrap::fit_nlmm(
    effect ~ E0 + Emax * dose^gamma / (dose^gamma + ED50^gamma),
    .(hill),
    "id",
    c(E0 = 5, Emax = 30, ED50 = 500, gamma = 3),
    random = c("E0", "Emax", "ED50"),
    correlated = list(c("Emax", "ED50")),
    error = "proportional",
    seed = 1
  ))
}

baseline <- baseline_worker("0.1.0")
show(lapply(names(fits), function(name) {
  run <- bquote(.(fits[[name]])$trace)
  on <- function(threads) function() withr::with_options(list(mixstrap.threads = threads), eval(run))
  runs <- list(one = on(1), two = on(2))
  runs$old <- if (!is.null(baseline)) function() parallel::clusterCall(baseline, eval, run, globalenv())[[1]]
  times <- interleaved(runs)
  data.frame(
    fit = name,
    one_thread = times[["one"]],
    two_threads = times[["two"]],
    over_0.1.0 = unname(times["old"] / times[["two"]]),
    target = 4,
    same_as_0.1.0 = if (is.null(baseline)) NA else identical(quiet(runs$old()), quiet(runs$two()))
  )
}))
