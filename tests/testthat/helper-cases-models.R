# Generated cases of a model: fitter, formula, form of the data, newdata and statistic.

case_rows <- function(clusters, size) {
  n <- clusters * size
  data.frame(
    g = rep(seq_len(clusters), each = size),
    h = sample(3, n, TRUE),
    t = seq_len(size) - 1,
    x = round(stats::runif(n, 1, 5), 2),
    f = sample(c("low", "mid", "high"), n, TRUE),
    e = sample(c("no", "yes"), n, TRUE),
    u = round(stats::runif(n, 1, 3), 1)
  )
}

# Each term as a user writes it, and a function that makes it a `plain` column for some `rows`, given the rows `seen`.
case_term <- function(written, plain) list(written = substitute(written), plain = plain)

case_terms <- list(
  case_term(x, function(rows, seen) rows$x),
  case_term(log(x), function(rows, seen) log(rows$x)),
  case_term(I(x - mean(x)), function(rows, seen) rows$x - mean(seen$x)),
  case_term(log(x / median(x)), function(rows, seen) log(rows$x / stats::median(seen$x))),
  case_term(scale(x), function(rows, seen) (rows$x - mean(seen$x)) / stats::sd(seen$x)),
  case_term(c(scale(x)), function(rows, seen) (rows$x - mean(seen$x)) / stats::sd(seen$x)),
  case_term(I(scale(x)^2), function(rows, seen) (rows$x - mean(seen$x))^2 / stats::var(seen$x)),
  case_term(poly(x, 2), function(rows, seen) stats::predict(stats::poly(seen$x, 2), rows$x)),
  case_term(poly(x - min(x), 2, raw = TRUE), function(rows, seen) outer(rows$x - min(seen$x), 1:2, `^`)),
  case_term(splines::ns(x, 2), function(rows, seen) stats::predict(splines::ns(seen$x, 2), rows$x)[, 1:2]),
  case_term(I(x > median(x)), function(rows, seen) rows$x > stats::median(seen$x)),
  case_term(cut(x, c(-Inf, quantile(x, 1:2 / 3), Inf)), function(rows, seen) {
    cut(rows$x, c(-Inf, stats::quantile(seen$x, 1:2 / 3), Inf))
  }),
  case_term(f, function(rows, seen) factor(rows$f, levels(factor(seen$f)), ordered = is.ordered(seen$f))),
  case_term(relevel(factor(f, ordered = FALSE), "mid"), function(rows, seen) {
    stats::relevel(factor(rows$f, levels(factor(seen$f)), ordered = FALSE), "mid")
  }),
  case_term(I(f == "low"), function(rows, seen) rows$f == "low"),
  case_term(factor(t), function(rows, seen) factor(rows$t, sort(unique(seen$t)))),
  case_term(ordered(pmin(t, 2)), function(rows, seen) factor(pmin(rows$t, 2), 0:2, ordered = TRUE))
)

case_forms <- alist(.term, .term + e, .term * e, 0 + .term, e + .term:e)
case_slopes <- alist(1, 1, t, I(t - mean(t)), e)

# Each fitter's `call` for a list of the `fixed` formula, the `slope` and `groups` of its effects, and other arguments.
with_bars <- function(model) {
  bars <- lapply(seq_along(model$groups), function(k) {
    call("(", call("|", if (k == 1) model$slope else 1, model$groups[[k]]))
  })
  replace(as.list(model$fixed), 3, list(Reduce(function(a, b) call("+", a, b), bars, model$fixed[[3]])))
}

bar_fitter <- function(name, ...) {
  function(model, home) as.call(c(name, eval(as.call(with_bars(model)), home), quote(data), list(...), model$arguments))
}

case_fitters <- list(
  lmer = bar_fitter(quote(lme4::lmer), control = quote(tight)),
  lmer_ml = bar_fitter(quote(lme4::lmer), REML = FALSE, control = quote(tight)),
  glmer = bar_fitter(quote(lme4::glmer), family = quote(poisson)),
  glmmTMB = bar_fitter(quote(glmmTMB::glmmTMB), family = quote(gaussian)),
  glmmTMB_counts = bar_fitter(quote(glmmTMB::glmmTMB), family = quote(poisson)),
  lme = function(model, home) {
    random <- eval(bquote(~ .(model$slope) | .(if (length(model$groups) > 1) quote(g / h) else quote(g))), home)
    as.call(c(
      quote(nlme::lme),
      model$fixed,
      quote(data),
      random,
      control = quote(list(returnObject = TRUE)),
      model$arguments
    ))
  },
  gls = function(model, home) {
    as.call(c(quote(nlme::gls), model$fixed, quote(data), quote(nlme::corCompSymm(form = ~ 1 | g)), model$arguments))
  }
)

# The same `rows` as a user might have typed or read them.
as_typed <- function(rows, note) {
  forms <- list(
    text = function(column) as.character(column),
    factor = function(column) factor(as.character(column)),
    reordered = function(column) factor(as.character(column), c("unused", rev(sort(unique(as.character(column)))))),
    kept = identity
  )
  chosen <- sample(names(forms), 3, TRUE)
  note("newdata:", toString(chosen))
  rows[c("f", "e", "g")] <- Map(function(form, column) form(column), forms[chosen], rows[c("f", "e", "g")])
  if (chance(0.3)) tibble::as_tibble(rev(rows)) else rows
}

# A list: the `data`, the `fitter`, the `model` as it is written, and a `twin` of it that has only plain columns.
case_model <- function(note) {
  fitter <- sample(names(case_fitters), 1, prob = c(5, 3, 3, 1, 1, 5, 2))
  is_nlme <- fitter %in% c("lme", "gls")
  data <- case_rows(pick(8, 10, 14), pick(6, 9))
  eta <- 1 + 0.1 * data$x + stats::rnorm(14, sd = 0.6)[data$g] + stats::rnorm(42, sd = 0.3)[3 * data$g + data$h - 3]
  is_count <- fitter %in% c("glmer", "glmmTMB_counts")
  data$y <- if (is_count) stats::rpois(nrow(data), exp(eta)) else eta + stats::rnorm(nrow(data), sd = 0.4)
  data$f <- pick(list(data$f, factor(data$f), factor(data$f, c("mid", "none", "low", "high")), ordered(data$f)))
  data$g <- pick(list(data$g, 1e5 * data$g, paste0("s", data$g), factor(data$g, 20:1)))
  has_hole <- fitter %in% c("lmer", "lmer_ml", "glmer") && chance(0.3)
  data <- data[if (chance(0.5)) sample(nrow(data)) else TRUE, ]
  data <- data[!has_hole | data$f != "high" | data$e != "yes", ]
  data$y[sample(nrow(data), pick(0, 0, 3))] <- NA
  options(contrasts = c(pick("contr.treatment", "contr.treatment", "contr.sum", "contr.helmert"), "contr.poly"))
  term <- pick(case_terms)
  slope <- pick(case_slopes)
  groups <- c(
    quote(g),
    if (chance(0.3)) {
      if (is_nlme || chance(0.5)) quote(g:h) else quote(h)
    }
  )
  offset <- if (!is_nlme && chance(0.4)) pick("term", "argument") else "none"
  fixed_of <- function(term, offset) {
    side <- if (has_hole) bquote(f * e + .(term)) else pick_form(term)
    call("~", quote(y), if (offset == "term") bquote(.(side) + offset(log(u))) else side)
  }
  form <- pick(case_forms)
  pick_form <- function(term) do.call(substitute, list(form, list(.term = term)))
  arguments <- list(na.action = pick(alist(stats::na.omit, stats::na.exclude)))
  model <- list(fixed = fixed_of(term$written, offset), slope = slope, groups = groups, arguments = arguments)
  model$arguments$offset <- if (offset == "argument") quote(log(u))
  twin <- list(fixed = fixed_of(quote(plain), sub("argument", "term", offset)), groups = groups, arguments = arguments)
  twin$slope <- if (is.call(slope)) quote(centred) else slope
  seen <- if (is_nlme) data[!is.na(data$y), ] else data
  with_plain <- function(rows) {
    rows$plain <- term$plain(rows, seen)
    rows$plain <- if (is.matrix(rows$plain)) matrix(rows$plain, nrow(rows)) else rows$plain
    rows$centred <- rows$t - mean(seen$t)
    rows
  }
  note(
    fitter,
    deparse1(case_fitters[[fitter]](model, baseenv())),
    class(data$f)[1],
    class(data$g),
    getOption("contrasts")[1]
  )
  list(data = with_plain(data), fitter = fitter, model = model, twin = twin, with_plain = with_plain)
}

fit_case <- function(case, model, data = case$data) {
  home <- list2env(list(data = data), parent = environment(fit_case))
  model$fixed <- eval(model$fixed, home)
  must_fit(eval(case_fitters[[case$fitter]](model, home), home))
}

# The linear predictor of the `new` rows, from dense matrices of plain columns and the fitter's tables of estimates.
dense_prediction <- function(case, fit, new, with_effects) {
  own <- case$data[!is.na(case$data$y), ]
  rows <- case$with_plain(rbind(own[names(new)], new))
  rows <- droplevels(replace(rows, "e", list(factor(rows$e))))
  is_new <- seq_len(nrow(rows)) > nrow(own)
  x <- stats::model.matrix(eval(case$twin$fixed[-2]), rows)
  decomposition <- svd(x[!is_new, , drop = FALSE])
  blind <- decomposition$v[, decomposition$d < 1e-9 * decomposition$d[1], drop = FALSE]
  pivoted <- qr(x[!is_new, , drop = FALSE])
  kept <- sort(pivoted$pivot[seq_len(pivoted$rank)])
  beta <- if (inherits(fit, "glmmTMB")) fixef(fit)$cond else fixef(fit)
  eta <- x[, kept, drop = FALSE] %*% stats::na.omit(beta) + ("offset" %in% all.names(case$twin$fixed)) * log(rows$u)
  eta[rowSums(abs(x %*% blind)) > 1e-6] <- NA
  tables <- if (with_effects) switch(class(fit)[1], glmmTMB = ranef(fit)$cond, gls = list(), ranef(fit))
  tables <- if (is.data.frame(tables)) list(g = tables) else tables
  for (name in names(tables)) {
    is_inner <- name == "g:h" || (name == "h" && inherits(fit, "lme"))
    labels <- if (is_inner) paste0(rows$g, if (name == "h") "/" else ":", rows$h) else as.character(rows[[name]])
    effects <- as.matrix(tables[[name]])[match(labels, rownames(tables[[name]])), , drop = FALSE]
    z <- stats::model.matrix(eval(call("~", if (name == "g" || inherits(fit, "lme")) case$twin$slope else 1)), rows)
    eta <- eta + rowSums(z * replace(effects, is.na(effects), 0))
  }
  list(own = eta[!is_new], new = eta[is_new])
}

check_predictions <- function(case, fit, note) {
  own <- case$data[!is.na(case$data$y), c("g", "h", "t", "x", "f", "e", "u")]
  new <- as.data.frame(lapply(own, function(column) column[sample(nrow(own), 4)]))[seq_len(pick(1, 2, 4)), ]
  new$x <- new$x + pick(0, 0.123, 1.5)
  if (is.character(new$g) && chance(0.5)) {
    new$g[1] <- "stranger"
  }
  re.form <- if (chance(0.5)) NA
  expected <- dense_prediction(case, fit, new, is.null(re.form))
  result <- bootstrap(fit, fixef, B = 5, seed = 1)
  # The option need not be what it was at the fit.
  withr::local_options(contrasts = if (chance(0.2)) c("contr.SAS", "contr.poly") else getOption("contrasts"))
  band <- function(rows) as.data.frame(stats::predict(result, rows, re.form))[c("estimate", "lower", "upper")]
  whole <- band(as_typed(new, note))
  must_equal(whole$estimate, expected$new, "new rows")
  must_equal(band(own)$estimate, expected$own, "the model's rows")
  must_equal(band(NULL)$estimate, expected$own, "no newdata")
  last <- band(new[nrow(new), ])
  must_equal(last[if (is.null(re.form)) 1 else 1:3], whole[nrow(new), if (is.null(re.form)) 1 else 1:3], "a row alone")
}

# Code that gives numbers for the model `x`, and ways to wrap such code in other code, `.` standing for it.
case_accessors <- list(
  all = alist(sigma(x), c(logLik(x)), stats::quantile(fitted(x), 1:2 / 3, na.rm = TRUE), sd(resid(x), na.rm = TRUE)),
  glmmTMB = alist(fixef(x)$cond, VarCorr(x)$cond$g[1, 1], sort(ranef(x)$cond$g[, 1])[1:2]),
  gls = alist(coef(x), summary(x)$tTable[, 2], coef(x$modelStruct$corStruct, FALSE), diag(vcov(x))),
  lme = alist(fixef(x), summary(x)$tTable[, 2], diag(vcov(x)), range(predict(x, level = 0), na.rm = TRUE)),
  lme4 = alist(
    fixef(x),
    coef(summary(x))[, 1],
    VarCorr(x)$g[1, 1],
    sort(ranef(x)$g[, 1])[1:2],
    range(predict(x, re.form = NA), na.rm = TRUE),
    {
      table <- as.data.frame(VarCorr(x))
      data.table::setorderv(table, "vcov", -1)
      table$vcov[table$grp == "g" & table$var1 %in% "(Intercept)" & is.na(table$var2)]
    }
  )
)

case_wrappers <- alist(
  .,
  .,
  twice(.),
  (.)[order(abs(.))[1]] * 0 + max(.),
  tryCatch(., error = function(e) NA),
  unlist(lapply(1:2, function(i) i * (.))),
  c(., with(list(x = other), .)),
  c(., unlist(lapply(list(other), function(x) .))),
  c(
    local({
      x <- other
      .
    }),
    .
  ),
  c(., {
    give("x", other)
    .
  }),
  c(., eval(quote(.), list(x = other))),
  tibble::tibble(a = c(.))$a,
  data.table::data.table(i = 1:2)[, sum(.) * i, by = i]$V1,
  foreach::`%do%`(foreach::foreach(x = list(x, other), .combine = c), .)
)

check_statistic <- function(case, fit, twin, note) {
  code <- Reduce(
    function(inner, wrapper) do.call(substitute, list(wrapper, list(. = inner))),
    sample(case_wrappers, pick(1, 2)),
    pick(case_accessors$all, case_accessors[[if (isS4(fit)) "lme4" else class(fit)[1]]])
  )
  helpers <- list(other = fit, twice = function(value) 2 * value)
  helpers$give <- function(name, value) assign(name, value, parent.frame())
  home <- list2env(helpers, parent = globalenv())
  home$helper <- as.function(c(formals(function(x, unused) NULL), code), home)
  .f <- as.function(c(formals(identity), call("unname", if (chance(0.3)) quote(helper(x)) else code)), home)
  nested <- !identical(case$model$groups[-1], list(quote(h)))
  type <- pick(
    "parametric",
    "case",
    if (case$fitter != "gls") "residual",
    if (nested && !grepl("glm", case$fitter)) "wild"
  )
  note(type, deparse1(code))
  run <- function(model, .f, ...) bootstrap(model, .f, type, 3, seed = 2, ...)
  ours <- run(fit, .f)
  is_rough <- inherits(fit, "glmmTMB")
  whole <- run(fit, function(x) do.call(.f, list(x)))$t
  # On a boundary, glmmTMB may withhold its log-likelihood.
  withheld <- is_rough & ours$singular %in% TRUE & is.na(whole)
  must_equal(ours$t[!withheld], whole[!withheld], "whole models", if (is_rough) 5e-3 else 1e-5)
  drawn <- run(fit, .f, .refit = FALSE)
  data <- if (is.data.frame(drawn)) with_drawn_y(case$data, drawn, 3) else drawn[[3]]
  fresh <- fit_case(case, case$twin, data)
  estimates <- run(fit, criterion_and_beta)$t[3, ]
  theirs <- stats::na.omit(criterion_and_beta(fresh))
  # A replicate that is separated or fitted exactly has no maximum, and says that it has not converged.
  if (length(theirs) == length(estimates) && !anyNA(estimates) && ours$converged[3]) {
    gap <- estimates[1] - theirs[1]
    must_equal(1 + max(gap, 0), 1, "the criterion of a fresh fit, plus one", 2e-3)
    if (abs(gap) < 1e-6 && !is.na(stats::logLik(fresh)) && !any(withheld[3, ])) {
      must_equal(ours$t[3, ], .f(fresh), "a fresh fit", 0.03)
    }
  }
  if (type %in% c("case", "wild") && abs(criterion_and_beta(fit)[1] - criterion_and_beta(twin)[1]) < 1e-7) {
    kept <- ours$converged %in% TRUE
    must_equal(run(fit, fixef)$t[kept, ], run(twin, fixef)$t[kept, ], "plain columns", 2e-3)
  }
}

model_case <- function(note) {
  case <- case_model(note)
  fit <- fit_case(case, case$model)
  check_predictions(case, fit, note)
  check_statistic(case, fit, fit_case(case, case$twin), note)
}

wide_effects <- alist((1 | id), (1 | id), (t || id), (t | id), (1 | district / id), (1 | id) + (1 | t))

# A model that is wide enough for its replicates to share their work.
wide_case <- function(note) {
  sds <- c(pick(0, 0.2, 1, 30), pick(0, 0.5))
  data <- ragged(pick(150, 250), pick(3, 7), pick(20, 26), sds, far = pick(0, 0, 10), seed = sample.int(1e6, 1))
  effects <- pick(wide_effects)
  arguments <- list(REML = chance(0.5), weights = if (chance(0.5)) quote(w), offset = if (chance(0.3)) quote(t^2))
  call <- as.call(c(quote(lme4::lmer), bquote(y ~ x + .(effects)), quote(d), control = quote(tight), arguments))
  type <- pick("parametric", "residual", if (!identical(effects[[1]], quote(`+`))) c("wild", "reb"))
  note(deparse1(call), type, toString(sds))
  fit <- function(d) must_fit(eval(call))
  gaps <- against_fresh(list(fit = fit, data = function() data), type_options[[type]], 2)
  must_equal(1 + max(gaps$criterion, 0, na.rm = TRUE), 1, "the criterion of a fresh fit, plus one", 1e-4)
  must_equal(1 + max(gaps$beta[abs(gaps$criterion) < 1e-4], 0, na.rm = TRUE), 1, "its fixed effects, plus one", 0.01)
}
