# Do fits with several endpoints, with occasions and with counts agree with other programs'? Arguments: threads.
source("studies/tools.R")
source("studies/joint-models.R")

beside_peer <- function(data, run, ours, theirs, se = NA) {
  data.frame(
    data,
    run,
    term = names(theirs),
    ours = unname(ours),
    theirs = unname(theirs),
    gap_in_se = unname((ours - theirs) / se)
  )
}

# Monolix 2021R1, as published with the package babelmixr2. The likelihood at its estimates is by importance sampling.
monolix <- c(cl = 0.135, v = 7.73, ec50 = 1.08, kout = 0.053, e0 = 96.7)
monolix <- c(monolix, sigma_add.cp = 0.533, sigma_prop.cp = 0.0986, sigma_add.pca = 3.79, deviance = 2226.36)
starts <- list(
  c(cl = 0.1, v = 10, ec50 = 0.5, kout = 0.05, e0 = 100, ktr = 1, ka = 1, emax = 0.8),
  c(cl = 0.5, v = 30, ec50 = 3, kout = 0.2, e0 = 70, ktr = 3, ka = 0.5, emax = 0.5),
  c(cl = 0.03, v = 3, ec50 = 0.2, kout = 0.01, e0 = 130, ktr = 0.3, ka = 2, emax = 0.95)
)
warfarin <- over(1:3, function(k) {
  fit <- warfarin_fit(starts[[k]], k)
  ours <- c(mixed_parameters(fit), deviance = -2 * logLik(fit))[names(monolix)]
  beside_peer("warfarin", paste("start", k), ours, monolix, c(0.007, 0.34, 0.096, 0.0014, 1.1, NA, NA, NA, NA))
})

# By nlme(), which linearises, so only the falls in its deviance are comparable.
by_nlme <- list(c(`sd_CL|OCC` = 0.061, fall = 46.7), c(`sd_CL|OCC` = 0.069, `sd_V1|OCC` = 0.121, fall = 75.9))
plain <- logLik(mavoglurant_fit())
mavoglurant <- over(1:2, function(k) {
  fit <- mavoglurant_fit(c("CL", "V1")[1:k])
  ours <- c(mixed_parameters(fit), fall = 2 * (logLik(fit) - plain))[names(by_nlme[[k]])]
  beside_peer("mavoglurant", toString(c("CL", "V1")[1:k]), ours, by_nlme[[k]])
})

# The data, the response, one covariate, the subject and the family.
outcomes <- list(
  cbpp = list(cbpp, quote(cbind(incidence, size - incidence)), quote(period != 1), "herd", "binomial"),
  bacteria = list(MASS::bacteria, quote(y), quote(week), "ID", "binomial"),
  aggression = list(VerbAgg, quote(r2), quote(mode == "do"), "id", "binomial"),
  epilepsy = list(MASS::epil, quote(y), quote(period), "subject", "poisson"),
  ticks = list(grouseticks, quote(TICKS), quote(YEAR == "97"), "LOCATION", "poisson")
)
counts <- over(seq_along(outcomes), function(k) {
  own <- setNames(outcomes[[k]], c("data", "y", "x", "group", "family"))
  data <- cbind(own$data, x = as.double(eval(own$x, own$data)))
  theirs <- glmer(eval(bquote(.(own$y) ~ x + (1 | .(as.name(own$group))))), data, own$family, nAGQ = 25)
  model <- eval(bquote(.(own$y) ~ .(if (own$family == "binomial") quote(plogis) else quote(exp))(a + b * x)))
  ours <- tidy(fit_nlmm(
    model,
    data,
    own$group,
    c(a = 0, b = 0),
    "a",
    transform = "identity",
    error = own$family,
    seed = 1
  ))
  se <- sqrt(diag(solve(theirs@optinfo$derivs$Hessian / 2)))[c(2, 3, 1)]
  estimates <- setNames(c(fixef(theirs), getME(theirs, "theta")), ours$term)
  rbind(
    beside_peer(names(outcomes)[k], "estimate", ours$estimate, estimates, se),
    beside_peer(names(outcomes)[k], "standard error", ours$std.error, setNames(se, ours$term), se)
  )
})
table <- rbind(warfarin, mavoglurant, counts)
print(table, digits = 5, row.names = FALSE)
keep(table, "joint")
