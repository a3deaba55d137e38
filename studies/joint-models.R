# Models with several endpoints, with occasions, and with stiff equations. They need `reference_data()`.

warfarin_fit <- function(
  start = c(cl = 0.1, v = 10, ec50 = 0.5, kout = 0.05, e0 = 100, ktr = 1, ka = 1, emax = 0.8),
  seed = 1
) {
  model <- dv ~ {
    d(depot) <- -ktr * depot
    d(gut) <- ktr * depot - ka * gut
    d(central) <- ka * gut - cl / v * central
    conc <- central / v
    initial(effect) <- e0
    d(effect) <- kout * (e0 * (1 - emax * conc / (ec50 + conc)) - effect)
    c(cp = conc, pca = effect)
  }
  error <- c(cp = "combined", pca = "constant")
  fit_nlmm(
    model,
    reference_data("warfarin"),
    "id",
    start,
    transform = c(emax = "logit"),
    error = error,
    events = TRUE,
    seed = seed
  )
}

mavoglurant_fit <- function(varied = NULL) {
  fit_nlmm(
    DV ~ 1000 * pk_events(V1, CL, V2, Q),
    reference_data("mavoglurant"),
    "ID",
    c(CL = 20, V1 = 50, Q = 20, V2 = 100),
    error = "exponential",
    events = TRUE,
    occasion = if (!is.null(varied)) "OCC",
    occasion_random = varied,
    seed = 1
  )
}

# Target-mediated disposition in its quasi-steady state (Rodriguez-Vera et al. 2015).
nimotuzumab_fit <- function(...) {
  model <- DV ~ {
    excess <- central / v1 - target - kss
    free <- (excess + sqrt(excess^2 + 4 * kss * central / v1)) / 2
    bound <- target * free / (kss + free)
    initial(target) <- ksyn / kdeg
    d(central) <- q / v2 * peripheral - (cl + q) * free - kint * bound * v1
    d(peripheral) <- q * free - q / v2 * peripheral
    d(target) <- ksyn - kdeg * target - (kint - kdeg) * bound
    log(free)
  }
  start <- c(cl = 0.001, v1 = 1.45, q = 0.004, v2 = 44, kss = 12, kint = 0.3, ksyn = 1, kdeg = 7)
  fit_nlmm(model, reference_data("nimotuzumab"), "ID", start, c("cl", "v1", "kss"), events = TRUE, seed = 1, ...)
}
