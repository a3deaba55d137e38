data <- transform(thinned(0.8, 12, 9), row = seq_along(y), block = s %% 2)
fit <- lmer(y ~ a + (1 | s) + (1 | i), data)

drawn <- function(model, B = 1, ...) bootstrap(model, type = "case", B = B, .refit = FALSE, seed = 1, ...)

# How many copies a replicate has of the cluster of each original row.
copies <- function(replicate, name) {
  first <- replicate$row[!duplicated(replicate[[name]])]
  tabulate(data[[name]][first], max(data[[name]]))[data[[name]]]
}

test_that("a row is kept as often as the product of its clusters' counts, and a copy is a new cluster", {
  for (replicate in drawn(fit, 5)) {
    expect_identical(tabulate(replicate$row, nrow(data)), copies(replicate, "s") * copies(replicate, "i"))
    expect_identical(anyDuplicated(replicate[c("s", "i")]), 0L)
  }
})

test_that("the variance of a mean is that of Owen's formula", {
  full <- experiment(10, 7)
  means <- vapply(drawn(lmer(y ~ (1 | s) + (1 | i), full), 2000), function(d) mean(d$y), 1)
  y <- matrix(full$y - mean(full$y), 10)
  rest <- y - outer(rowMeans(y), colMeans(y), "+")
  expect_near(var(means), mean(rowMeans(y)^2) / 10 + mean(colMeans(y)^2) / 7 + mean(rest^2) / 70, 0.008)
})

test_that("resample picks factors by name, and strata keep their sizes", {
  subjects <- drawn(fit, resample = c(s = TRUE, i = FALSE))[[1]]
  expect_identical(tabulate(subjects$row, nrow(data)), copies(subjects, "s"))
  expect_identical(drawn(fit, resample = c(s = TRUE))[[1]], subjects)
  expect_identical(drawn(fit, resample = c(i = FALSE))[[1]], subjects)
  expect_message(expect_identical(drawn(fit, resample = c(FALSE, TRUE, FALSE))[[1]], subjects), "draws s")
  for (replicate in drawn(fit, 5, resample = c(s = TRUE), strata = "block")) {
    expect_identical(c(table(replicate$block[!duplicated(replicate$s)])), c(`0` = 6L, `1` = 6L))
  }
  expect_error(drawn(fit, resample = c(subject = TRUE)), "names.*\"s\"")
  expect_error(drawn(fit, resample = TRUE), "3 logical values")
  expect_error(drawn(fit, resample = c(s = FALSE, i = FALSE)), "nothing would be drawn")
  expect_error(drawn(fit, resample = c(rows = TRUE)), "each cell has one")
})

test_that("a factor within others follows them, or is drawn within their copies", {
  twice <- transform(rbind(data, transform(data, y = y + sin(row))), cell = paste(s, i), row = seq_along(y))
  model <- quiet(lmer(y ~ a + (1 | s) + (1 | i) + (1 | cell), twice))
  for (rows in c(FALSE, TRUE)) {
    replicate <- drawn(model, resample = c(s = TRUE, i = TRUE, rows = rows))[[1]]
    expect_identical(nlevels(replicate$cell), nrow(unique(replicate[c("s", "i")])))
    expect_true(all(table(replicate$cell) == 2))
    expect_identical(anyDuplicated(replicate[c("cell", "row")]) > 0, rows)
  }
})

test_that("draws depend on neither the threads nor the order of the rows", {
  run <- function(model, threads) {
    bootstrap(model, mixed_parameters, "case", 20, seed = 1, control = bootstrap_control(threads))$replicates
  }
  expect_identical(run(fit, 2), run(fit, 1))
  expect_near(run(update(fit, data = data[rev(data$row), ]), 1), run(fit, 1), 1e-5)
})

test_that("a replicate that lacks a level of a covariate fails, and says so", {
  model <- lmer(y ~ I(s == 1) + (1 | s) + (1 | i), data)
  result <- quiet(bootstrap(model, fixef, "case", 20, seed = 1))
  lacking <- vapply(drawn(update(model, y ~ (1 | s) + (1 | i)), 20), function(d) !any(data$s[d$row] == 1), NA)
  expect_identical(is.na(result$replicates[[2]]), lacking)
  expect_match(unlist(result$error), "not estimable")
})

test_that("a coverage study takes crossed case draws and their BCa intervals", {
  study <- coverage_study(fit, "case", K = 4, B = 60, intervals = c("perc", "bca"), seed = 1)
  expect_false(anyNA(study$coverage))
})

test_that("a draw that changes the order of the factors' sizes keeps the order of the parameters", {
  model <- lmer(y ~ x + (1 | pupil) + (1 | school), movers(45, 44))
  run <- function(.f, engine) {
    quiet(bootstrap(model, .f, "case", 3, resample = c(school = TRUE), seed = 1, control = on_engine(engine)))
  }
  expect_near(run(mixed_parameters, "rust")$replicates, run(mixed_parameters, "r")$replicates, 1e-3)
  first_sd <- function(m) unname(attr(VarCorr(m)[[1]], "stddev"))
  expect_near(run(first_sd, "rust")$replicates, run(mixed_parameters, "r")$replicates$`sd_(Intercept)|pupil`, 1e-3)
  expect_match(unlist(run(first_sd, "r")$warning), "another order")
})

test_that("a printed result warns of the bias in sigma", {
  expect_output(print(bootstrap(fit, sigma, "case", 2, seed = 1)), "sigma too low")
})
