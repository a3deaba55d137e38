# bootstrap_anova() beside pbkrtest::PBmodcomp(), which makes the same test with lme4's own draws and refits.
# Arguments: B (for the peer; ours is 100 times as large), threads.
source("studies/tools.R")
B <- argument("B", 500)

herds <- transform(cbpp, large = size > 15)
cases <- list(
  Variety = lmer(yield ~ nitro + Variety + (1 | Block / Variety), nlme::Oats, REML = FALSE),
  `age:Sex` = lmer(distance ~ age * Sex + (age | Subject), nlme::Orthodont, REML = FALSE),
  large = glmer(cbind(incidence, size - incidence) ~ period + large + (1 | herd), herds, binomial)
)

table <- over(seq_along(cases), function(i) {
  model <- cases[[i]]
  term <- names(cases)[i]
  ours <- bootstrap_anova(model, term, B = 100 * B, seed = i, control = one_thread)
  peer <- pbkrtest::PBmodcomp(model, update(model, paste(". ~ . -", term)), nsim = B, cl = 1)$test["PBtest", ]
  data.frame(
    tidy(ours)[c("term", "statistic", "p.chisq", "p.value")],
    peer_statistic = peer$stat,
    peer_p.value = peer$p.value,
    peer_mc_se = sqrt(ours$p.value * (1 - ours$p.value) / B)
  )
})
print(keep(table, "anova"), row.names = FALSE)
