riesby_data <- function() transform(reference_data("riesby"), time = pmax(week - 1, 0))

riesby_formula <- hamd ~ endog + time + I(time^2) + (time + I(time^2) | id)

riesby_fit <- function() {
  riesby <- riesby_data()
  lmer(hamd ~ endog + time + I(time^2) + (time + I(time^2) | id), riesby, REML = FALSE)
}

depression_fit <- function() lmer(hamd ~ endogenous + time + I(time^2) + (time | id), depression, REML = FALSE)
