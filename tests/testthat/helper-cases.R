# Generated cases. Each is made from one seed, and asks that equivalent inputs give equal results, and that results
# equal an oracle that uses nothing of the package. helper-cases-*.R have the kinds.

pick <- function(...) {
  choices <- c(...)
  choices[[sample.int(length(choices), 1)]]
}

chance <- function(probability) stats::runif(1) < probability

end_case <- function(verdict, detail) rlang::abort(detail, class = "ended_case", verdict = verdict)

must_equal <- function(ours, theirs, what, tolerance = 1e-6) {
  ours <- as.double(unlist(ours))
  theirs <- as.double(unlist(theirs))
  slack <- tolerance * (abs(theirs) + 0.1 * max(abs(theirs), 0, na.rm = TRUE) + 1e-4)
  if (!identical(is.na(ours), is.na(theirs)) || any(abs(ours - theirs) > slack, na.rm = TRUE)) {
    shown <- function(values) toString(signif(utils::head(values, 8), 7))
    end_case("wrong", paste0(what, ": ", shown(ours), " in place of ", shown(theirs)))
  }
}

# The value of a call of another package's fitter. If that fails, there is no case.
must_fit <- function(call) {
  tryCatch(call, error = function(e) end_case("unfitted", conditionMessage(e)))
}

# A list: the `kind` of case, a `label` of its choices, and its `verdict` with any `detail`. The verdict is "right",
# "wrong", "refused" (an error, for input that is valid), "slow" (right only thanks to the audit), or "unfitted".
generated_case <- function(seed) {
  withr::local_seed(seed)
  withr::local_options(contrasts = getOption("contrasts"))
  kinds <- list(model = model_case, table = table_case, aggregated = aggregated_case, own_fit = own_fit_case)
  kinds[c("of_parameters", "wide", "report", "family")] <- list(function_case, wide_case, report_case, family_case)
  kinds[c("system", "joint")] <- list(system_case, joint_case)
  kinds[c("meta", "several", "planned", "mmrm")] <- list(meta_case, several_case, planned_case, mmrm_case)
  # MIXSTRAP_KIND picks one kind, such as mmrm, which only `make test-conda` has.
  weights <- c(12, 6, 1, 1, 6, 2, 6, 6, 4, 1, 4, 2, 2, 0)
  outcome <- list(
    kind = if (identical(Sys.getenv("MIXSTRAP_KIND"), "")) {
      sample(names(kinds), 1, prob = weights)
    } else {
      Sys.getenv("MIXSTRAP_KIND")
    },
    label = "",
    verdict = "right",
    detail = ""
  )
  note <- function(...) outcome$label <<- paste(outcome$label, ...)
  ended <- function(e) outcome[c("verdict", "detail")] <<- list(e$verdict %||% "refused", conditionMessage(e))
  audited <- function(m) end_case("slow", conditionMessage(m))
  tryCatch(quiet(withCallingHandlers(kinds[[outcome$kind]](note), mixstrap_slow_route = audited)), error = ended)
  outcome
}

`%||%` <- rlang::`%||%`

aggregated_fits <- alist(
  lme4::glmer(cbind(y, n - y) ~ f + (1 | g), trials, binomial),
  lme4::glmer(y / n ~ f + (1 | g), trials, binomial, weights = n),
  lme4::glmer(y ~ f + (1 | g), counted, binomial, weights = n),
  glmmTMB::glmmTMB(cbind(y, n - y) ~ f + (1 | g), trials, binomial),
  glmmTMB::glmmTMB(y ~ f + (1 | g), counted, poisson, weights = n)
)

# Rows of 0 and 1, the same as counts of trials, and the same with weights, give the same draws of whole clusters.
aggregated_case <- function(note) {
  data <- data.frame(g = gl(10, 24), f = sample(c("a", "b"), 240, TRUE))
  data$y <- stats::rbinom(240, 1, stats::plogis(stats::rnorm(10)[data$g] + (data$f == "a")))
  home <- list2env(list(
    data = data,
    trials = stats::aggregate(cbind(y, n = 1) ~ f + g, data, sum),
    counted = stats::aggregate(cbind(n = 1 + 0 * y) ~ y + f + g, data, sum)
  ))
  call <- pick(aggregated_fits)
  note(deparse1(call))
  whole <- as.call(list(call[[1]], quote(y ~ f + (1 | g)), quote(data), call[[4]]))
  run <- function(call) bootstrap(must_fit(eval(call, home)), fixef, "case", 3, seed = 1)$t
  must_equal(run(call), run(whole), "aggregated rows", 5e-3)
}

# The package's own fits predict a row as they fitted it, whatever other rows are new.
own_fit_case <- function(note) {
  data <- case_rows(12, 5)
  data$x <- stats::ave(data$x, data$g)
  data$f <- data$f[match(data$g, data$g)]
  data$y <- exp(1 + stats::rnorm(12, sd = 0.3)[data$g] - 0.2 * data$t + stats::rnorm(60, sd = 0.1))
  term <- pick(case_terms[vapply(case_terms, function(term) !"t" %in% all.vars(term$written), NA)])$written
  is_qif <- chance(0.5)
  note(if (is_qif) "fit_qif" else "fit_nlmm", deparse1(term))
  fit <- must_fit(
    if (is_qif) {
      fit_qif(eval(bquote(y ~ t + .(term) + (1 | g))), data, "t", lambda1 = 1)
    } else {
      covariates <- list(a = eval(call("~", term)))
      fit_nlmm(y ~ a * exp(-k * t), data, "g", c(a = 3, k = 0.2), "a", NULL, covariates, control = brief, seed = 1)
    }
  )
  rows <- sample(60, pick(1, 2, 7))
  must_equal(stats::predict(fit, as_typed(data[rows, ], note)), stats::fitted(fit)[rows], "fitted rows")
}
