# Do the short refits of a bootstrap spread as widely as long fits of the same replicates from a distant start?
# Arguments: B, threads.
source("studies/tools.R")
B <- argument("B", 200)

cases <- list(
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

compare <- function(name, type) {
  case <- cases[[name]]
  set.seed(1)
  fit <- case$fit(case$data, case$start)
  short <- as.matrix(bootstrap(fit, type = type, B = B, seed = 1, control = bootstrap_control(threads))$replicates)
  drawn <- bootstrap(fit, type = type, B = B, seed = 1, .refit = FALSE)
  long <- over(seq_len(B), function(b) {
    data <- if (type == "case") drawn[[b]] else replace(case$data, all.vars(formula(fit))[1], drawn[b])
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
    row.names = NULL
  )
}

grid <- expand.grid(type = c("parametric", "case"), name = names(cases), stringsAsFactors = FALSE)
print(keep(do.call(rbind, Map(compare, grid$name, grid$type)), "saem-refits"), row.names = FALSE)
