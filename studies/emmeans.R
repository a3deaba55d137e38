# How often does emmeans, on the result of a bootstrap, reject a true null hypothesis about a cluster-level factor?
# There are two arms of clusters, an intraclass correlation of 0.3, and a covariate that varies within clusters.
# Arguments: K, B, threads.
source("studies/tools.R")
options(mixstrap.threads = 1)
K <- argument("K", 1000)
B <- argument("B", 999)

settings <- data.frame(
  clusters = c(6, 10, 6, 10, 6, 6, 6, 6),
  rows = c("20", "20", "3 to 20", "3 to 20", "20", "20", "20", "20"),
  REML = c(TRUE, TRUE, TRUE, TRUE, FALSE, TRUE, TRUE, TRUE),
  type = c(rep("parametric", 5), "residual", "wild", "case")
)

one_setting <- function(clusters, rows, REML, type) {
  one_data_set <- function(seed) {
    id <- rep(seq_len(clusters), if (rows == "20") rep(20, clusters) else sample(3:20, clusters, TRUE))
    data <- data.frame(id, arm = factor(id %% 2), x = rnorm(length(id)))
    data$y <- data$x + rnorm(clusters, sd = sqrt(0.3))[id] + rnorm(length(id), sd = sqrt(0.7))
    fit <- lmer(y ~ x + arm + (1 | id), data, REML = REML, control = lmerControl(calc.derivs = FALSE))
    test <- summary(pairs(emmeans::emmeans(bootstrap(fit, fixef, type, B, seed = seed), "arm", data = data)))
    c(rejected = test$p.value <= 0.05, by_normal = abs(test$t.ratio) >= qnorm(0.975), df = test$df)
  }
  tests <- over(1e4 * clusters + seq_len(K), one_data_set)
  data.frame(K, B, t(colMeans(tests[, 1:2])), mc_se = sqrt(0.05 * 0.95 / K), median_df = median(tests[, "df"]))
}

print(keep(cbind(settings, do.call(rbind, do.call(Map, c(one_setting, settings)))), "emmeans"), row.names = FALSE)
