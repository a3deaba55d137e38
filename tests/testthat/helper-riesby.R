riesby_data <- function() transform(reference_data("riesby"), time = pmax(week - 1, 0))

riesby_formula <- hamd ~ endog + time + I(time^2) + (time + I(time^2) | id)

riesby_fit <- function() {
  riesby <- riesby_data()
  # The reference values are those of this fit, at which lme4 1.1 stops. Other versions stop a little elsewhere.
  theta <- c(1.0175825, 0.0272344872, -0.0333055815, 1.13889018, -0.214375451, 0.103146985)
  control <- lmerControl(NULL, calc.derivs = FALSE)
  lmer(hamd ~ endog + time + I(time^2) + (time + I(time^2) | id), riesby, FALSE, control, start = theta)
}

depression_fit <- function() {
  lmer(hamd ~ endogenous + time + I(time^2) + (time | id), depression, REML = FALSE, control = tight)
}
