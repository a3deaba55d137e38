# Nonlinear fits of several endpoints, of occasions and of counts. Most are linear in their parameters, so that another
# package has their exact likelihood.

# Subjects on up to three occasions, with two normal endpoints, a binary one and a count in columns of their own.
joint_rows <- function(subjects = 40) {
  data <- expand.grid(t = 0:3, OCC = c("a", "b", "c"), id = seq_len(subjects))
  data <- data[as.integer(data$OCC) <= sample(3, subjects, TRUE, c(1, 2, 2))[data$id], ]
  data$x <- stats::rnorm(subjects)[data$id]
  own <- stats::rnorm(subjects)[data$id]
  data$DVID <- c("u", "v")[1 + data$t %% 2]
  visit <- stats::rnorm(3 * subjects, sd = 0.6)[3 * data$id - as.integer(data$OCC) + 1]
  data$y <- 5 + own + visit + 0.5 * data$t + stats::rnorm(nrow(data), sd = ifelse(data$DVID == "u", 0.3, 1))
  data$z <- stats::rbinom(nrow(data), 1, stats::plogis(-1 + 1.3 * own + 0.5 * data$t + 0.5 * data$x))
  data$n <- stats::rpois(nrow(data), exp(0.7 * own + 0.2 * data$t + 0.3 * data$x))
  data
}

joint_fit <- function(formula, data, ..., start = c(a = 1, b = 0.1), seed = 1) {
  data <- data[names(data) != "DVID" | "c" %in% all.names(formula)]
  fit_nlmm(formula, data, "id", start, random = "a", transform = "identity", ..., seed = seed)
}

# Two endpoints and occasions, and the same by nlme.
visits_fit <- function(data, ...) {
  joint_fit(y ~ c(u = a + b * t, v = a + b * t), data, occasion = "OCC", occasion_random = "a", ...)
}

visits_lme <- function(data, random = ~ 1 | id / OCC) {
  nlme::lme(y ~ t, data, random, weights = nlme::varIdent(form = ~ 1 | DVID), method = "ML")
}

lme_values <- function(model) {
  ratios <- stats::coef(model$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE)
  sds <- vapply(as.matrix(model$modelStruct$reStruct)[c("id", "OCC")], sqrt, 1)
  c(nlme::fixef(model), model$sigma * c(sds, ratios[c("u", "v")]))
}

anticoagulant_model <- DV ~ {
  conc <- pk_events(V * WT / 70, CL, ka = ka)
  initial(activity) <- e0
  d(activity) <- kout * (e0 * ic50 / (ic50 + conc) - activity)
  c(conc = conc, activity = activity)
}

anticoagulant_fit <- function(data = mixstrap::anticoagulant, control = saem_control(c(80, 64), 2, c(8, 32), 1, 100)) {
  quiet(fit_nlmm(
    anticoagulant_model,
    data,
    "ID",
    c(ka = 1, V = 10, CL = 0.2, e0 = 100, kout = 0.05, ic50 = 1),
    random = c("V", "CL", "e0", "ic50"),
    error = c(conc = "proportional", activity = "constant"),
    events = TRUE,
    occasion = "PERIOD",
    occasion_random = "CL",
    control = control,
    seed = 1
  ))
}
