# Three models of tables of events that NONMEM has fitted, each with three starts. The first is near the estimates.

event_models <- list(
  pheno = list(
    data = reference_data("pheno"),
    starts = list(c(CL = 0.005, V = 1, a = 0.1), c(CL = 0.02, V = 3, a = 0), c(CL = 0.001, V = 0.3, a = 0.8)),
    fit = function(data, start) {
      formula <- DV ~ pk_events(V * WGT * (1 + a * (APGR < 5)), CL * WGT)
      fit_nlmm(
        formula,
        data,
        "ID",
        start,
        random = c("CL", "V"),
        transform = c(a = "identity"),
        error = "proportional",
        events = TRUE
      )
    }
  ),
  censored = list(
    data = reference_data("censored"),
    starts = list(
      c(CL = 5, V1 = 5, Q = 2, V2 = 10),
      c(CL = 10, V1 = 10, Q = 5, V2 = 30),
      c(CL = 1, V1 = 1, Q = 1, V2 = 1)
    ),
    fit = function(data, start) {
      formula <- DV ~ pk_events(V1, CL, V2, Q)
      fit_nlmm(formula, data, "ID", start, correlated = names(start), error = "exponential", events = TRUE)
    }
  ),
  bolus2 = list(
    data = reference_data("bolus2"),
    starts = list(
      c(CL = 4, V1 = 70, Q = 4, V2 = 50),
      c(CL = 10, V1 = 200, Q = 10, V2 = 200),
      c(CL = 1, V1 = 20, Q = 1, V2 = 20)
    ),
    fit = function(data, start) {
      formula <- DV ~ {
        d(central) <- -(CL + Q) / V1 * central + Q / V2 * peripheral
        d(peripheral) <- Q / V1 * central - Q / V2 * peripheral
        central / V1
      }
      fit_nlmm(formula, data, "ID", start, error = "proportional", events = TRUE)
    }
  )
)
