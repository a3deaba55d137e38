# Bootstraps against bootMer(), update() and lme-python: one thread, `.f = fixef`, timed from R.
#
# lme-python is timed where `python3`, or the program that MIXSTRAP_PYTHON names, has it. An argument picks rows by a
# pattern.
for (name in c("models", "overdispersed", "responses")) {
  source(paste0("tests/testthat/helper-", name, ".R"))
}
source("bench/tools.R")

# `data` and `formula` are for lme-python, which needs plain columns.
workload <- function(fit, target, B, peer_b, type = list(type = "parametric"), formula = NULL, family = "") {
  list(fit = fit, target = target, B = B, peer_b = peer_b, type = type, formula = formula, family = family)
}

sleep <- function(target, ...) {
  workload(
    function() sleep_fit,
    target,
    30000,
    30,
    list(...),
    if (...length() == 1 && ..1 %in% c("parametric", "residual")) "Reaction ~ Days + (Days | Subject)"
  )
}

structured <- function(formula) {
  if (packageVersion("lme4") >= "2") workload(function() lmer(formula, sleepstudy), 200, 10000, 30)
}

inflated <- function(zeros) {
  if (quiet(requireNamespace("glmmTMB"))) {
    formula <- count ~ spp + mined + (1 | site)
    fit <- bquote(glmmTMB::glmmTMB(.(formula), glmmTMB::Salamanders, glmmTMB::nbinom2, ziformula = .(zeros)))
    workload(function() eval(fit), 150, 2000, 8)
  }
}

of_zoo <- function(entry, target, B, peer_b) workload(function() fit_zoo(entry), target, B, peer_b)

workloads <- list(
  jsp728 = workload(
    function() lmer(mathAge11 ~ mathAge8 + gender + class + (1 | school), reference_data("jsp728")),
    600,
    50000,
    40,
    formula = "mathAge11 ~ mathAge8 + gender + class + (1 | school)"
  ),
  `sleepstudy parametric` = sleep(400, type = "parametric"),
  `sleepstudy residual` = sleep(300, type = "residual"),
  `sleepstudy wild` = sleep(300, type = "wild"),
  `sleepstudy reb` = sleep(300, type = "reb", reb_type = 1),
  `sleepstudy case` = sleep(300, type = "case"),
  Penicillin = workload(
    function() lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin),
    150,
    15000,
    40,
    formula = "diameter ~ 1 + (1 | plate) + (1 | sample)"
  ),
  Chem97 = workload(
    function() lmer(score ~ gcsecnt + gender + (1 | school) + (1 | lea), mlmRev::Chem97),
    150,
    2000,
    3,
    formula = "score ~ gcsecnt + gender + (1 | school) + (1 | lea)"
  ),
  Dialyzer = workload(
    function() {
      nlme::lme(
        rate ~ (pressure + I(pressure^2) + I(pressure^3) + I(pressure^4)) * QB,
        nlme::Dialyzer,
        random = ~ pressure + I(pressure^2)
      )
    },
    300,
    4000,
    4,
    list(type = "wild", aux.dist = "webb")
  ),
  `Ovary corAR1` = workload(
    function() {
      lme(
        follicles ~ sin(2 * pi * Time) + cos(2 * pi * Time),
        Ovary,
        list(Mare = pdDiag(~ sin(2 * pi * Time))),
        corAR1()
      )
    },
    200,
    6000,
    12
  ),
  `Dialyzer varPower` = workload(
    function() {
      lme(
        rate ~ (pressure + I(pressure^2) + I(pressure^3) + I(pressure^4)) * QB,
        Dialyzer,
        ~ pressure + I(pressure^2) | Subject,
        weights = varPower(form = ~pressure)
      )
    },
    200,
    3000,
    6
  ),
  `fev unstructured` = workload(
    function() {
      fev <- stats::na.omit(reference_data("fev")[c("FEV1", "RACE", "SEX", "ARMCD", "AVISIT", "USUBJID")])
      errors <- list(corSymm(form = ~ as.integer(AVISIT) | USUBJID), varIdent(form = ~ 1 | AVISIT))
      do.call("gls", c(list(FEV1 ~ RACE + SEX + ARMCD * AVISIT, fev), errors))
    },
    500,
    4000,
    3
  ),
  `sleepstudy diag` = structured(Reaction ~ Days + diag(Days | Subject)),
  `sleepstudy cs` = structured(Reaction ~ Days + cs(Days | Subject)),
  `sleepstudy cs, homogeneous` = structured(Reaction ~ Days + cs(0 + factor(Days %/% 2) | Subject, hom = TRUE)),
  `sleepstudy ar1` = structured(Reaction ~ Days + ar1(0 + factor(Days) | Subject)),
  cbpp = workload(
    function() glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial),
    300,
    8000,
    6
  ),
  Contraception = workload(
    function() glmer(use ~ age + I(age^2) + urban + livch + (1 | district), mlmRev::Contraception, binomial),
    300,
    600,
    1,
    formula = "use ~ age + age2 + urban + livch + (1 | district)",
    family = "binomial"
  ),
  `family, glmer.nb` = workload(
    function() glmer.nb(y ~ trt * lbase + lage + V4 + (1 | subject), MASS::epil),
    200,
    2000,
    4
  ),
  `family, Gamma` = workload(function() glmer(Reaction ~ Days + (1 | Subject), sleepstudy, Gamma("log")), 200, 2000, 4),
  `family, Gamma slopes` = workload(
    function() glmer(Reaction ~ Days + (Days | Subject), sleepstudy, Gamma("log")),
    200,
    1000,
    3
  ),
  `family, zeros by mined` = inflated(~mined),
  `family, zeros by spp + mined` = inflated(~ spp + mined),
  `response, wine` = of_zoo(clmm_zoo$wine, 200, 4000, 8),
  `response, soup` = workload(
    function() ordinal::clmm(SURENESS ~ PROD + (1 | RESP) + (1 | RESP:PROD), ordinal::soup, link = "probit"),
    200,
    400,
    1
  ),
  `response, hurdle` = of_zoo(hurdle_zoo$poisson, 100, 2000, 6),
  `response, Tweedie` = of_zoo(further_zoo$tweedie, 100, 2000, 6),
  `response, ordbeta` = of_zoo(further_zoo$ordbeta, 100, 2000, 6),
  `response, ar1 counts` = of_zoo(tied_zoo$ar1, 100, 2000, 6)
)
if (is.null(reference_data("jsp728"))) {
  workloads[c("jsp728", "fev unstructured")] <- NULL
}
workloads <- Filter(length, workloads)

peer_of <- function(fit, w) {
  if (isS4(fit)) {
    return(function() bootMer(fit, fixef, w$peer_b))
  }
  responses <- do.call(bootstrap, c(list(fit, B = w$peer_b, .refit = FALSE, seed = 1), w$type))
  is_nlme <- inherits(fit, c("lme", "gls"))
  data <- if (is_nlme) nlme::getData(fit) else model.frame(fit)
  response <- all.vars(formula(fit))[1]
  if (is_nlme) {
    fit$call[[1]] <- as.name(class(fit)[1])
  } else if (inherits(fit, "clmm")) {
    fit$call[[1]] <- quote(ordinal::clmm)
  }
  refit <- function(y) fixef(update(fit, data = replace(data, response, list(y))))
  # A peer that always fails would look fast.
  refit(data[[response]])
  function() lapply(responses, function(y) try(refit(y), silent = TRUE))
}

python <- Sys.getenv("MIXSTRAP_PYTHON", "python3")
has_python <- quiet(system2(python, c("-c", shQuote("import lme_python")), stdout = FALSE, stderr = FALSE)) == 0
if (!has_python) {
  message("lme-python is not timed: ", python, " cannot import lme_python when it is started from R.")
}

# Seconds a replicate, as lme-python times itself.
python_seconds <- function(fit, w) {
  if (!has_python || is.null(w$formula)) {
    return(NA_real_)
  }
  data <- model.frame(fit)
  names(data)[names(data) == "I(age^2)"] <- "age2"
  data[[1]] <- getME(fit, "y")
  data[] <- lapply(data, function(column) if (is.factor(column)) paste0("l", column) else as.double(column))
  path <- tempfile(fileext = ".csv")
  write.csv(data, path, row.names = FALSE)
  arguments <- c("bench/peer.py", path, w$formula, w$type$type, 10 * w$peer_b, w$family)
  as.double(c(quiet(system2(python, shQuote(arguments), stdout = TRUE)), NA)[1])
}

measure <- function(name) {
  message("Timing ", name)
  w <- workloads[[name]]
  fit <- quiet(w$fit())
  ours <- function(threads) {
    function() do.call(bootstrap, c(list(fit, fixef, B = w$B, control = on_threads(threads)), w$type))
  }
  inside <- asNamespace("mixstrap")
  opened <- quiet(inside$with_engine(inside$open_model(fit), on_threads(1)))
  scheme <- inside$resolve_scheme(w$type$type, opened, w$type[-1])
  drawing <- inside$start_job(opened, scheme, list(), 1, 1)
  times <- interleaved(list(
    peer = peer_of(fit, w),
    one = ours(1),
    floor = function() inside$rust_refit(drawing$handle, 1, w$B, 0, "parameters")
  )) /
    c(w$peer_b, w$B, w$B)
  threads <- in_turns(list(one = ours(1), two = ours(2)), 5)
  table <- inside$start_refits(opened, scheme, list(opened), 1, 2)(1, ceiling(w$B / 4))[[1]]
  data.frame(
    workload = name,
    peer_ms = 1000 * times[["peer"]],
    ours_ms = 1000 * times[["one"]],
    ratio = times[["peer"]] / times[["one"]],
    target = w$target,
    met = times[["peer"]] / times[["one"]] >= w$target,
    over_lme_python = python_seconds(fit, w) / times[["one"]],
    two_threads = median(threads$one / threads$two),
    evaluations = mean(table$evaluations, na.rm = TRUE),
    over_floor = times[["one"]] / times[["floor"]]
  )
}

show(lapply(grep(c(commandArgs(TRUE), "")[1], names(workloads), value = TRUE), measure))
