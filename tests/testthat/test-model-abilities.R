# The table in vignette("models") is read, and each of its cells is tried.

read_support <- function() {
  path <- Find(
    file.exists,
    c(test_path("../../vignettes/models.Rmd"), system.file("doc/models.Rmd", package = "mixstrap"))
  )
  skip_if(is.null(path), "the vignette is not installed")
  lines <- readLines(path, encoding = "UTF-8")
  lines <- lines[seq(grep("^\\| +\\| linear ", lines), length(lines))]
  cells <- do.call(rbind, strsplit(lines[cumsum(!startsWith(lines, "|")) == 0], "|", fixed = TRUE))
  cells[] <- trimws(gsub('[`"()]', "", cells))
  structure(cells[-(1:2), -(1:2)], dimnames = list(cells[-(1:2), 2], cells[1, -(1:2)]))
}

test_that("the table of models says what runs in Rust, what falls back and what is refused", {
  skip_without("glmmTMB", "ordinal")
  data <- withr::with_seed(1, {
    data <- expand.grid(t = 0:3, id = factor(1:14))
    data$item <- factor((data$t + as.integer(data$id)) %% 5)
    data$y <- 8 - data$t + 2 * rnorm(14)[data$id] + rnorm(5)[data$item] + rnorm(56)
    transform(data, count = 1 + rpois(56, exp(y / 4)), grade = cut(y + rlogis(56), c(-Inf, 5.5, 7.5, Inf)))
  })
  # Each gives a model with and without the time.
  pair <- function(fitter, formula, ...) {
    lapply(list(formula, update(formula, ~ . - t)), function(f) quiet(do.call(fitter, list(f, data = data, ...))))
  }
  curve <- function(fixed) {
    fit_nlmm(
      y ~ a + b * t,
      data,
      "id",
      c(a = 8, b = -1),
      "a",
      transform = "identity",
      fixed = fixed,
      control = saem_control(c(20, 20)),
      seed = 1
    )
  }
  models <- list(
    linear = pair(lmer, y ~ t + (1 | id)),
    crossed = pair(lmer, y ~ t + (1 | id) + (1 | item)),
    correlated = pair(nlme::lme, y ~ t, random = ~ 1 | id, correlation = quote(nlme::corAR1())),
    gls = pair(nlme::gls, y ~ t, correlation = quote(nlme::corAR1(form = ~ 1 | id))),
    generalised = pair(glmer, count ~ t + (1 | id), family = quote(poisson)),
    glmmTMB = pair(glmmTMB::glmmTMB, count ~ t + (1 | id), family = quote(glmmTMB::nbinom2)),
    ordinal = pair(ordinal::clmm, grade ~ t + (1 | id)),
    `other lme` = pair(nlme::lme, y ~ t, random = ~ 1 | id, weights = quote(nlme::varExp())),
    `other glmmTMB` = pair(glmmTMB::glmmTMB, count ~ t + (1 | id), family = quote(glmmTMB::genpois)),
    nonlinear = quiet(lapply(list(NULL, "b"), curve))
  )
  scheme <- function(type) function(m, reduced) bootstrap(m, fixef, type, 1, seed = 1)
  tasks <- c(
    sapply(scheme_types, scheme),
    bootstrap_confint = function(m, reduced) bootstrap_confint(m, 2, level = 0.5, B = 19, seed = 1),
    bootstrap_summary = function(m, reduced) bootstrap_summary(m, 0.5, B = 19, parm = 2, seed = 1),
    bootstrap_check = function(m, reduced) bootstrap_check(m, 1, seed = 1),
    cluster_influence = function(m, reduced) cluster_influence(m),
    bootstrap_pvals = function(m, reduced) bootstrap_pvals(m, "case", 1, seed = 1),
    bootstrap_anova = function(m, reduced) bootstrap_anova(m, B = 1, seed = 1),
    bootstrap_lrt = function(m, reduced) bootstrap_lrt(m, reduced, B = 1, seed = 1),
    misspecification_test = function(m, reduced) misspecification_test(m, 0),
    bqq = function(m, reduced) bqq(m, 6, "t", B = 1, seed = 1),
    coverage_study = function(m, reduced) coverage_study(m, "parametric", 2, 2, seed = 1),
    power_study = function(m, reduced) power_study(m, "t", K = 2, B = 0, seed = 1)
  )
  outcome <- function(task, pair) {
    engine <- "Rust"
    fall_back <- function(condition) engine <<- "fitter"
    # Any error but one of the package's own refusals fails the test.
    refused <- function(e) if (is.null(conditionCall(e))) engine <<- "no" else stop(e)
    tryCatch(
      quiet(withCallingHandlers(task(pair[[1]], pair[[2]]), mixstrap_fallback = fall_back)),
      rlang_error = refused
    )
    engine
  }
  found <- sapply(models, function(pair) vapply(tasks, outcome, "", pair))
  expect_identical(read_support(), found)
})
