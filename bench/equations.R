# Differential equations on one thread: against their closed form, the crate diffsol, and nlmixr2est.
#
# MIXSTRAP_NLMIXR2 is a command that runs Rscript with that package, such as `micromamba run -n nlmixr2 Rscript`. Its
# fits take minutes, so each is timed once.
source("bench/tools.R")
source("studies/joint-models.R")
if (is.null(reference_data("bolus2"))) {
  message("Skipped: this part needs the reference data.")
  quit()
}
options(mixstrap.threads = 1)

refits <- function(fit, B) function() bootstrap(fit, fixef, "parametric", B, seed = 1, control = on_threads(1))

formulas <- list(
  closed = DV ~ pk_events(V1, CL, V2, Q),
  equations = DV ~ {
    d(central) <- -(CL + Q) / V1 * central + Q / V2 * peripheral
    d(peripheral) <- Q / V1 * central - Q / V2 * peripheral
    central / V1
  }
)
fitter <- function(formula) {
  start <- c(CL = 4, V1 = 70, Q = 4, V2 = 50)
  control <- saem_control(chains = 1)
  function() {
    fit_nlmm(
      formula,
      reference_data("bolus2"),
      "ID",
      start,
      error = "proportional",
      events = TRUE,
      control = control,
      seed = 1
    )
  }
}
fitters <- lapply(formulas, fitter)
times <- rbind(interleaved(fitters), interleaved(lapply(fitters, function(fit) refits(fit(), 20))) / 20)
slowdowns <- times[, "equations"] / times[, "closed"]
show(list(data.frame(
  workload = paste("bolus2 as equations,", c("the fit with one chain", "a refit")),
  ms = 1000 * times[, "equations"],
  peer = "pk_events()",
  times_slower = slowdowns,
  target = 1.5,
  met = slowdowns <= 1.5
)))

# The solver alone, at a tolerance of 1e-8, on the systems of bench/diffsol.
systems <- list(
  turnover = DV ~ {
    d(depot) <- -1.3 * depot
    d(gut) <- 1.3 * depot - gut
    d(central) <- gut - 0.13 * scale * central / 8
    initial(effect) <- 100
    d(effect) <- 0.05 * (100 * (1 - 0.99 * central / (8.8 + central)) - effect)
    effect
  },
  binding = DV ~ {
    bound <- 100 * drug * target - 10 * complex
    d(drug) <- -0.05 * scale * drug - bound
    d(target) <- 0.5 - 0.25 * target - bound
    d(complex) <- bound - 0.1 * complex
    initial(target) <- 2
    drug
  }
)
solver_row <- function(name, subjects = 2000) {
  data <- data.frame(ID = rep(1:2, each = 11), TIME = c(0, 0.5, 1, 2, 6, 12, 24, 48, 72, 96, 144), DV = 1:22)
  data$AMT <- 100 * (data$TIME == 0)
  fit <- quiet(fit_nlmm(
    systems[[name]],
    data,
    "ID",
    c(scale = 1),
    events = TRUE,
    control = saem_control(c(0, 2), 1, draws = 1)
  ))
  frame <- mixstrap:::prediction_frame(fit, data[1:11, ])
  ours <- function() mean(mixstrap:::frame_predictions(frame, list(0), rbind(sin(seq_len(subjects)) / 2)))
  theirs <- replicate(3, scan(text = system2(Sys.getenv("MIXSTRAP_DIFFSOL"), c(name, subjects), TRUE), quiet = TRUE))
  stopifnot(abs(ours() / theirs[2, 1] - 1) < 1e-5)
  time <- interleaved(list(ours))
  data.frame(
    workload = name,
    microseconds = 1e6 * time / subjects,
    peer = "diffsol",
    times_faster = median(theirs[1, ]) / time
  )
}
if (nzchar(Sys.getenv("MIXSTRAP_DIFFSOL"))) {
  show(lapply(names(systems), solver_row))
}

# A fit repeats its first phase as often as its draws decide, so each round has another seed.
seed <- 0
times <- interleaved(list(
  fit = function() warfarin_fit(seed = (seed <<- seed + 1)),
  refit = refits(quiet(warfarin_fit()), 20),
  stiff = function() nimotuzumab_fit(control = saem_control(c(200, 300), chains = 3))
)) /
  c(1, 20, 1)
command <- Sys.getenv("MIXSTRAP_NLMIXR2")
by_nlmixr2 <- function(name) {
  if (nzchar(command)) {
    as.double(utils::tail(system(paste("env -u R_LIBS", command, "bench/nlmixr2.R", name), TRUE), 1))
  } else {
    NA
  }
}
peers <- vapply(c("warfarin", "nimotuzumab"), by_nlmixr2, 1)[c(1, 1, 2)]
show(list(data.frame(
  workload = c("warfarin, a default fit", "warfarin, a refit", "nimotuzumab, 200 + 300 iterations of 3 chains"),
  seconds = times,
  peer = "a fit by nlmixr2est",
  times_faster = peers / times,
  target = c(10, 100, 5),
  met = peers / times >= c(10, 100, 5)
)))
