test_that("anova() and the shrinkage are those of lme4's fits", {
  line <- function(..., data = sleepstudy) {
    fit_nlmm(Reaction ~ a + b * Days, data, "Subject", c(a = 200, b = 5), transform = "identity", seed = 1, ...)
  }
  small <- line(random = "a")
  large <- line()
  theirs <- lapply(c(Reaction ~ Days + (1 | Subject), Reaction ~ Days + (Days || Subject)), lmer, sleepstudy, FALSE)
  table <- anova(large, small)
  expect_identical(row.names(table), c("small", "large"))
  expect_near(table[2, 1:7], anova(theirs[[1]], theirs[[2]])[2, 1:7], 0.2)
  expect_equal(table$`Pr(>Chisq)`, pchisq(table$Chisq, 1, lower.tail = FALSE))
  spreads <- c(vapply(ranef(theirs[[2]])$Subject, sd, 1), sd(residuals(theirs[[2]])))
  expect_near(summary(large)$shrinkage, 1 - spreads / as.data.frame(VarCorr(theirs[[2]]))$sdcor, 0.005)
  expect_output(print(summary(large)), "Shrinkage")
  expect_error(anova(small), "two or more")
  expect_error(anova(small, line(data = sleepstudy[-1, ])), "different observations")
})
