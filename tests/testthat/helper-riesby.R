riesby_data <- function() transform(reference_data("riesby"), time = pmax(week - 1, 0))

riesby_formula <- hamd ~ endog + time + I(time^2) + (time + I(time^2) | id)

riesby_fit <- function() {
  riesby <- riesby_data()
  # The published values are those of lme4's default stopping rule, at which some versions warn of the gradient.
  control <- lmerControl(check.conv.grad = "ignore")
  lmer(hamd ~ endog + time + I(time^2) + (time + I(time^2) | id), riesby, REML = FALSE, control = control)
}

depression_fit <- function() {
  lmer(hamd ~ endogenous + time + I(time^2) + (time | id), depression, REML = FALSE, control = tight)
}
