test_that("each estimate is that of a fresh fit without the cluster", {
  skip_without("glmmTMB")
  oats <- transform(as.data.frame(nlme::Oats), plot = factor(paste(Block, Variety)))
  penicillin <- transform(Penicillin, x = seq_along(diameter) %% 5)
  ovary <- as.data.frame(nlme::Ovary)
  cases <- list(
    list(sleepstudy, function(d) lmer(Reaction ~ Days + (Days | Subject), d)),
    list(oats, function(d) lmer(yield ~ nitro + (1 | Block) + (1 | plot), d)),
    list(penicillin, function(d) lmer(diameter ~ x + (1 | plate) + (1 | sample), d)),
    list(cbpp, function(d) glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), d, binomial)),
    list(ovary, function(d) nlme::lme(follicles ~ Time, d, ~ 1 | Mare, correlation = nlme::corAR1())),
    list(ovary, function(d) nlme::gls(follicles ~ Time, d, nlme::corAR1(form = ~ 1 | Mare))),
    list(cbpp, function(d) glmmTMB::glmmTMB(incidence ~ period + (1 | herd), d, glmmTMB::nbinom2))
  )
  for (case in cases) {
    data <- case[[1]]
    fit <- quiet(case[[2]](data))
    printed <- function(m) unname(if (inherits(m, "glmmTMB")) coef(summary(m))$cond else coef(summary(m)))
    coefficients <- function(m) printed(m)[, 1]
    se <- printed(fit)[, 2]
    table <- tidy(cluster_influence(fit))
    units <- unique(table[c("factor", "cluster")])
    expect_identical(nrow(units), sum(vapply(data[unique(units$factor)], nlevels, 1L)))
    for (i in unique(round(seq(1, nrow(units), length.out = 4)))) {
      fresh <- coefficients(quiet(case[[2]](droplevels(data[data[[units$factor[i]]] != units$cluster[i], ]))))
      own <- table[table$factor == units$factor[i] & table$cluster == units$cluster[i], ]
      expect_near(own$estimate / se, fresh / se, 0.005)
      expect_near(own$change, (fresh - coefficients(fit)) / se, 0.005)
    }
  }
})

test_that("any statistic is taken, and its change is in jackknife standard errors", {
  fit <- sleep_fit()
  table <- tidy(cluster_influence(fit, sigma))
  without <- function(id) sigma(refit_by_update(fit, sleepstudy[sleepstudy$Subject != id, ]))
  fresh <- vapply(levels(sleepstudy$Subject), without, 1)
  expect_near(table$estimate, fresh, 1e-3)
  expect_near(table$change, (fresh - sigma(fit)) / sqrt(17 / 18 * sum((fresh - mean(fresh))^2)), 1e-3)
})

test_that("factors can be picked, a cluster that is needed gives NA, and the plot builds", {
  crossed <- lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin)
  expect_identical(cluster_influence(crossed, factors = "sample")$cluster, LETTERS[1:6])
  expect_error(cluster_influence(crossed, factors = "dish"), "plate")
  expect_error(cluster_influence(crossed, model.frame), "needs numbers")
  fit <- lmer(Reaction ~ Days + only + (1 | Subject), transform(sleepstudy, only = Subject == "308"))
  expect_warning(table <- cluster_influence(fit), "1 jackknife refit failed")
  expect_identical(unique(table$cluster[is.na(table$estimate)]), "308")
  expect_no_warning(ggplot2::ggplot_build(plot(table)))
})
