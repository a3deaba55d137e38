# The model's rows at some sizes, with the new clusters of each factor.
resized <- function(model, data, sizes) {
  design <- read_spec(model)
  layout <- resized_rows(design, sizes)
  clusters <- lapply(design$factors, function(factor) resized_index(factor$index, layout))
  replace(data[layout$rows, ], paste0("new", seq_along(clusters)), clusters)
}

test_that("groups between clusters keep their shares, in any order of the clusters", {
  for (seed in 1:4) {
    subjects <- expand.grid(arm = factor(c(1, 1, 2, 3)), sex = factor(1:2), copy = 1:3)
    data <- withr::with_seed(seed, {
      subjects <- transform(subjects[if (seed > 1) sample(24) else 1:24, ], id = 1:24, age = rnorm(24))
      transform(merge(subjects, data.frame(time = 0:2)), y = rnorm(72) + rnorm(24)[id])
    })
    model <- quiet(lmer(y ~ arm + sex + age + poly(time, 2) + (1 | id), data))
    for (size in c(8, 12, 16, 40, 56)) {
      new <- resized(model, data, c(id = size))
      expect_identical(tabulate(new$new1), rep(3L, size))
      expect_equal(c(table(new$arm), table(new$sex)) / 3, size * c(2, 1, 1, 2, 2) / 4, ignore_attr = TRUE)
      expect_lte(diff(range(tabulate(new$id, 24))), 3)
    }
  }
})

test_that("inner clusters follow their outer one, or are shared out among them", {
  oats <- as.data.frame(nlme::Oats)
  model <- lmer(yield ~ nitro + Variety + (1 | Block / Variety), oats)
  new <- resized(model, oats, c(Block = 8))
  expect_identical(c(max(new$new1), max(new$new2), nrow(new)), c(8L, 24L, 96L))
  new <- resized(model, oats, c(`Variety:Block` = 6))
  expect_equal(c(table(new$Block), table(new$Variety)), rep(c(4, 8), c(6, 3)), ignore_attr = TRUE)
  new <- resized(model, oats, c(`Variety:Block` = 60, Block = 10))
  expect_identical(tabulate(new$new1), rep(24L, 10))
  expect_true(is_constant(new$new1, new$new2))
  expect_error(resized(model, oats, c(`Variety:Block` = 4)), "cannot fill 6")
  expect_error(resized(quiet(update(model, ~ . + Block - Variety)), oats, c(Block = 3)), "is missing")
})

test_that("crossed factors stay crossed, and lists of items stay balanced", {
  data <- expand.grid(item = 1:8, subject = 1:12)
  data <- withr::with_seed(1, transform(data, x = (item + subject) %% 2, y = rnorm(96) + rnorm(12)[subject]))
  model <- quiet(lmer(y ~ x + (1 | subject) + (1 | item), data))
  new <- resized(model, data, c(subject = 6, item = 20))
  expect_true(all(table(new$new1, new$new2) == 1))
  expect_equal(c(tapply(new$x, new$new1, mean), tapply(new$x, new$new2, mean)), rep(0.5, 26), ignore_attr = TRUE)
})

test_that("a resized model has the likelihood of a fresh fit to its rows", {
  skip_without("glmmTMB")
  ovary <- as.data.frame(nlme::Ovary)[-(3:4), ]
  herds <- transform(cbpp, z = sin(seq_along(size)))
  spread <- nlme::varIdent(form = ~ 1 | I(Time > 0.5))
  cases <- list(
    list(
      function(d) nlme::lme(follicles ~ Time, d, ~ 1 | Mare, nlme::corExp(form = ~Time), spread),
      ovary,
      c(Mare = 14)
    ),
    list(
      function(d) {
        glmmTMB::glmmTMB(incidence ~ z + (1 | herd), d, glmmTMB::nbinom2, dispformula = ~z, offset = log(size))
      },
      herds,
      c(herd = 20)
    ),
    list(function(d) lmer(diameter ~ (1 | plate) + (1 | sample), d), Penicillin, c(sample = 9, plate = 5))
  )
  for (case in cases) {
    design <- read_spec(case[[1]](case[[2]]))
    layout <- resized_rows(design, case[[3]])
    data <- case[[2]][layout$rows, ]
    for (factor in design$factors) {
      data[[factor$name]] <- factor(resized_index(factor$index, layout))
    }
    model <- rust_model(resized_model(engine_model(design), layout))
    job <- rust_job(model, list(kind = "observed"), list(new_engine_handle(design, model)), 0, 1)
    refit <- rust_refit(job$handle, 1, 1, 0, "errors")[[1]]
    expect_near(refit$criterion, -2 * c(logLik(case[[1]](data))), 0.01)
  }
})

test_that("sizes that are misnamed or too large are refused at once", {
  model <- lmer(distance ~ age + Sex + (1 | Subject), nlme::Orthodont)
  study <- function(sizes, model) {
    power_study(model, names(fixef(model))[2], clusters = list(Subject = sizes), K = 2, B = 0)
  }
  expect_error(study(c(Male = 30), model), "not all the arms")
  expect_warning(study(c(control = 30, treated = 30), model), "total")
  expect_error(study(8e6, sleep_fit()), "Lower")
})

test_that("each arm gets its own number, and each cluster its rows", {
  data <- nlme::Orthodont
  spec <- read_spec(lmer(distance ~ age + Sex + (1 | Subject), data))
  sizes <- lapply(check_clusters(list(Subject = c(Female = 30, Male = 5)), spec, data), `[[`, 1)
  for (rows in c(2, 4, 7)) {
    layout <- resized_rows(spec, sizes, rows)
    subjects <- resized_index(spec$factors[[1]]$index, layout)
    expect_equal(c(table(data$Sex[layout$rows[!duplicated(subjects)]])), c(Male = 5, Female = 30))
    expect_equal(unique(tabulate(subjects)), rows)
    expect_lte(max(apply(table(subjects, data$age[layout$rows]), 1, function(own) diff(range(own)))), 1)
    expect_lte(diff(range(table(data$age[layout$rows]))), 0.3 * 35)
  }
})
