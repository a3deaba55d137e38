# Do the short refits of a bootstrap spread as widely as long fits of the same replicates from a distant start?
# Arguments: B, threads, and part=events for two tables of events, one of them censored, or part=joint for two endpoints
# with occasions.
source("studies/tools.R")
part <- argument("part", "plain")
B <- argument("B", if (part == "plain") 100 else 200)

# One data set of the frequent design of Thai et al. (2014), which says little about Q and its correlation with CL.
set.seed(1)
frequent <- data.frame(id = rep(1:30, each = 9), time = c(1, 2, 4, 8, 24, 48, 168, 336, 503))
z <- matrix(rnorm(90), 30)[frequent$id, ]
clearance <- 0.04 * exp(0.29 * (0.5 * z[, 1] + sqrt(0.75) * z[, 2]))
frequent$y <- pk_linear(
  frequent$time,
  420,
  3.62 * exp(0.2 * z[, 3]),
  clearance,
  2.9,
  0.14 * exp(1.11 * z[, 1]),
  duration = 1
) *
  (1 + 0.25 * rnorm(270))

cases <- list(
  frequent = list(
    data = frequent,
    start = c(V1 = 3.62, V2 = 2.9, Q = 0.14, CL = 0.04),
    distant = c(V1 = 8, V2 = 6, Q = 0.4, CL = 0.1),
    fit = function(data, start) {
      fit_nlmm(
        y ~ pk_linear(time, 420, V1, CL, V2, Q, duration = 1),
        data,
        "id",
        start,
        random = c("V1", "Q", "CL"),
        correlated = list(c("Q", "CL")),
        error = "proportional"
      )
    }
  ),
  theo = list(
    data = reference_data("theo"),
    start = c(ka = 1, V = 20, CL = 2),
    distant = c(ka = 5, V = 100, CL = 10),
    fit = function(data, start) fit_nlmm(Concentration ~ pk_linear(Time, Dose, V, CL, ka = ka), data, "Id", start)
  ),
  hill = list(
    data = reference_data("hill"),
    start = c(E0 = 5, Emax = 30, ED50 = 500, gamma = 3),
    distant = c(E0 = 10, Emax = 60, ED50 = 1000, gamma = 1),
    fit = function(data, start) {
      fit_nlmm(
        effect ~ E0 + Emax * dose^gamma / (dose^gamma + ED50^gamma),
        data,
        "id",
        start,
        random = c("E0", "Emax", "ED50"),
        correlated = list(c("Emax", "ED50")),
        error = "proportional"
      )
    }
  )
)

# One data set of the sparse Hill design of Kaisaridi et al. (2026): two doses for each subject's three random effects.
sparse <- data.frame(id = rep(1:200, each = 2), dose = c(0, 1000, 100, 1000, 0, 300, 100, 300))
z <- matrix(rnorm(600), 200)[sparse$id, ]
potency <- 500 * exp(0.7 * (0.5 * z[, 2] + sqrt(0.75) * z[, 3]))
sparse$effect <- (5 * exp(0.3 * z[, 1]) + 30 * exp(0.7 * z[, 2]) / (1 + (potency / sparse$dose)^3)) *
  (1 + 0.1 * rnorm(400))
cases$sparse <- replace(cases$hill, "data", list(sparse))

if (part == "events") {
  source("studies/event-models.R")
  cases <- lapply(event_models[1:2], function(model) {
    c(model, list(start = model$starts[[1]], distant = model$starts[[2]]))
  })
}

if (part == "joint") {
  # The effect follows the concentration at once, so that 400 long fits need no solver.
  set.seed(1)
  crossover <- expand.grid(time = c(1, 3, 8, 24), DVID = c("conc", "effect"), period = 1:2, id = 1:30)
  z <- matrix(rnorm(90), 30)[crossover$id, ]
  clearance <- 3 * exp(0.3 * z[, 1] + rnorm(60, sd = 0.2)[2 * crossover$id - crossover$period + 1])
  conc <- pk_linear(crossover$time, 100, 30 * exp(0.2 * z[, 2]), clearance, ka = 1.2)
  effect <- 80 * conc / (conc + exp(0.4 * z[, 3]))
  crossover$y <- ifelse(crossover$DVID == "conc", conc * (1 + 0.15 * rnorm(480)), effect + 4 * rnorm(480))
  model <- y ~ {
    conc <- pk_linear(time, 100, V, CL, ka = ka)
    c(conc = conc, effect = emax * conc / (conc + ec50))
  }
  cases <- list(
    crossover = list(
      data = crossover[order(crossover$id, crossover$period, crossover$time), ],
      start = c(ka = 1.2, V = 30, CL = 3, emax = 80, ec50 = 1),
      distant = c(ka = 3, V = 60, CL = 1.5, emax = 150, ec50 = 3),
      fit = function(data, start) {
        error <- c(conc = "proportional", effect = "constant")
        fit_nlmm(
          model,
          data,
          "id",
          start,
          c("V", "CL", "ec50"),
          error = error,
          occasion = "period",
          occasion_random = "CL"
        )
      }
    )
  )
}

# The data of a `fit`, with the responses in the one column of `drawn`.
with_responses <- function(data, drawn, fit) {
  data[row.names(drawn), all.vars(formula(fit))[1]] <- drawn
  if (!is.null(data$CENS)) {
    data[row.names(drawn), "CENS"] <- as.integer(drawn[[1]] <= augment(fit)$.lower_limit)
  }
  data
}

compare <- function(name, type) {
  case <- cases[[name]]
  set.seed(1)
  fit <- case$fit(case$data, case[["start"]])
  short <- as.matrix(bootstrap(fit, type = type, B = B, seed = 1, control = bootstrap_control(threads))$replicates)
  drawn <- bootstrap(fit, type = type, B = B, seed = 1, .refit = FALSE)
  long <- over(seq_len(B), function(b) {
    data <- if (type == "case") drawn[[b]] else with_responses(case$data, drawn[b], fit)
    mixed_parameters(case$fit(data, case$distant))
  })
  spread <- apply(long, 2, sd)
  data.frame(
    data = name,
    type,
    term = colnames(short),
    sd_ratio = apply(short, 2, sd) / spread,
    shift_in_sd = colMeans(short - long) / spread,
    correlation = diag(cor(short, long)),
    apart = colSums(abs(short - long) > rep(spread, each = B)),
    row.names = NULL
  )
}

grid <- expand.grid(type = c("parametric", "case"), name = names(cases), stringsAsFactors = FALSE)
table <- do.call(rbind, Map(compare, grid$name, grid$type))
print(keep(table, paste0("saem-refits", if (part != "plain") paste0("-", part))), row.names = FALSE)
