test_that("a spec whose parts disagree is refused, and says which", {
  spec <- read_spec(lmer(Reaction ~ Days + (Days | Subject), sleepstudy))
  expect_s3_class(spec, "mixstrap_design")
  broken <- list(
    fields = list(wieghts = spec$weights),
    response = list(weights = 1),
    mean = list(x = spec$x[, 1, drop = FALSE]),
    effects = list(theta = as_row(1)),
    effects = list(modes = list(t(spec$modes[[1]]))),
    errors = list(sigma = numeric()),
    family = list(family = list(law = "poisson")),
    flags = list(reml = NA),
    obstacles = list(obstacles = list(flying = "it has no wings"))
  )
  for (i in seq_along(broken)) {
    changed <- replace(spec, names(broken[[i]]), broken[[i]])
    expect_error(open_model(NULL, spec = changed), paste("invalid", names(broken)[i]))
  }
})

test_that("a checkpoint knows a model by all that Rust is told of it", {
  fit <- open_model(nlme::lme(distance ~ age, nlme::Orthodont, ~ 1 | Subject, correlation = nlme::corAR1()))
  fingerprint <- function(field) {
    if (!is.null(field)) {
      fit$spec[field] <- rapply(fit$spec[field], function(x) x * 1.5 + 1, c("numeric", "matrix"), how = "replace")
    }
    digest(fit_identity(fit))
  }
  fields <- c("y", "x", "offset", "weights", "beta", "theta", "sigma", "modes", "factors", "errors", "structure")
  expect_identical(anyDuplicated(c(fingerprint(NULL), vapply(fields, fingerprint, ""))), 0L)
})
