#' Fit a nonlinear mixed model
#'
#' Maximum likelihood by stochastic approximation expectation-maximisation (SAEM), an algorithm that alternates between
#' simulating the subjects' parameters and updating the population's. The formula is compiled to a program that Rust
#' evaluates, so a simple fit takes a fraction of a second, and [bootstrap()] and [coverage_study()] can refit it on
#' many threads. The fit itself overlaps its runs from several starts, on the threads that [bootstrap_control()] allows
#' by default. Its result is the same on any number; set `options(mixstrap.threads = 1)` to use one.
#'
#' Each subject has its own parameters, \eqn{h(\psi_i) = h(\mu) + \beta^\top c_i + \eta_i}, where \eqn{h} is the
#' `transform`, \eqn{c_i} holds any covariates, and \eqn{\eta_i} is normal. With the prediction \eqn{f}, the error's
#' standard deviation is \eqn{a} (`"constant"`), \eqn{b|f|} (`"proportional"`) or \eqn{\sqrt{a^2 + b^2 f^2}}
#' (`"combined"`). Under `"exponential"`, \eqn{\log y} has mean \eqn{\log f} and standard deviation \eqn{a}. These are
#' reported as `sigma_add` and `sigma_prop`.
#'
#' Rows with missing values are left out, with a message. So, with a warning, are rows that are predicted to be exactly
#' zero under proportional or exponential error, such as time 0 after an oral dose. Under combined error they are left
#' out if their responses are all zero too, as the likelihood would then have no maximum.
#'
#' Unless `events` is set, every row is an observation. A table in which `EVID`, `MDV`, `CENS` or `AMT` marks other rows
#' is then refused, and so is a column with `"."` for a missing value. After an oral dose, swapping the rates of
#' absorption and elimination gives the same curve (the flip-flop), so there is a message if `ka` ends below `CL / V`.
#'
#' @section Counts and other outcomes:
#' With `error = "binomial"` the formula gives a probability, and the response is 0 or 1, a logical, a factor whose
#' first level is failure, or `cbind(successes, failures)`. With `"poisson"` it gives a mean count. Every bootstrap
#' draws such a response from its law, given the subject's effects.
#'
#' With `"loglik"` the formula gives each row's own log-likelihood, and may use the response. For a time to an event,
#' that is the logarithm of the hazard if the event was seen, less the cumulative hazard. There is then no law to draw
#' from, so only the `"case"` bootstrap works, and there are no residuals.
#'
#' @section Several endpoints:
#' A block that ends in `c(cp = ..., effect = ...)` predicts several kinds of observation, or *endpoints*. A column
#' `DVID`, `YTYPE` or `OBSID` says which each row is, by name or by place from 1; without one, `CMT` may name it. Each
#' endpoint has its own `error` and its own limits of censoring, with terms such as `sigma_add.effect`. Errors are
#' independent. Residuals are drawn within their endpoint, and a drawn subject brings all its endpoints.
#'
#' @section Occasions:
#' Each parameter in `occasion_random` gets a further normal effect on each of a subject's occasions, with a term such
#' as `sd_CL|OCC`. These effects are independent, and are drawn apart from the subjects'. In a table of events an
#' occasion holds, like any column, over the interval that ends at its row. The parameters and the effects of all of one
#' subject's occasions may number 62; the time of a fit grows quickly with them.
#'
#' @section Doses and censoring:
#' With `events = TRUE`, `data` is a table of doses and observations, as [pk_events()] describes it. Subjects with no
#' observation are left out, with a message.
#'
#' `CENS` is 1 for a value below the limit of quantification, and -1 for one above it; the response then holds the
#' limit. Such a row adds the probability of lying beyond it to the likelihood (method M3 of Beal 2001). That also works
#' for a formula with no compartments, which needs no `TIME` or `AMT`. `LIMIT` in a censored row is the other end of the
#' interval in which its value lies, as in Monolix, and the row adds the probability of that interval. Unlike in
#' nlmixr2, it does not truncate the law of any row.
#'
#' A bootstrap that draws responses censors them again, at each row's limit. For a row that was measured, that limit is
#' in the column `LLOQ` or `ULOQ`, which must equal the response of a censored row. Without those it is the limit of the
#' subject's censored rows, or else the commonest one that the row's value allows. The residual and conditional
#' bootstraps draw a censored row's residual from its law given the data.
#'
#' @section The formula:
#' Its right side may use columns of `data`, the parameters in `start`, numbers, and:
#' * arithmetic, comparisons, `&`, `|`, `!`, `ifelse()`, `pmin()` and `pmax()`;
#' * `exp()`, `log()`, `log2()`, `log10()`, `log1p()`, `expm1()`, `sqrt()`, `abs()`, `sign()`, `floor()`, `ceiling()`,
#'   `round()`, `trunc()`, the trigonometric and hyperbolic functions, `gamma()`, `lgamma()`, `plogis()`, `qlogis()`,
#'   `pnorm()`, `qnorm()` and `dnorm()`;
#' * a `{ }` block with assignments;
#' * the self-starting curves of stats, from [SSasymp()] to [SSweibull()];
#' * [pk_linear()] and [pk_michaelis_menten()], for equal doses at equal intervals;
#' * [pk_events()] or differential equations, for a table of events.
#'
#' It may be nested at most as deep as the option `mixstrap.max_depth`, by default 100.
#'
#' @section Method:
#' Each iteration draws the subjects' parameters by Metropolis-Hastings kernels, and then updates the
#' population's; see [saem_control()]. A proposal at which the model is not finite is rejected. Standard errors come
#' from the Fisher information of the model linearised at the conditional modes; or, if an endpoint is not normal, from
#' the observed information (Louis 1982), which is simulated to within a few percent. They do not hold for a parameter
#' in which the model jumps, such as a threshold: bootstrap those. The log-likelihood is estimated by importance
#' sampling; under exponential error it is that of \eqn{y}, not of \eqn{\log y}.
#'
#' @param formula A formula, `response ~ model`. Or an [nlme::nlme()] fit with one grouping factor, which supplies the
#'   defaults of all other arguments, with the identity transform.
#' @param data A data frame.
#' @param group A string: the column that names the subject.
#' @param start A named numeric vector: each parameter's starting value, on its natural scale. It may also have other
#'   terms of [mixed_parameters()], such as `CL.Weight`, `sd_CL` and `sigma_add`.
#' @param random A character vector: the parameters that have a random effect.
#' @param correlated A list of character vectors, each a block of random effects that are correlated; or `NULL`.
#' @param covariates A named list of one-sided formulas, such as `list(CL = ~ Weight)`; or `NULL`. They are linear on
#'   the transformed scale, and may change within a subject only in a table of events. Their coefficients are named as
#'   in `CL.Weight`. An `offset()` has none: `~ offset(0.75 * log(Weight / 70))` is allometric scaling.
#' @param transform A string, or a character vector named by parameter: `"log"`, `"identity"`, `"logit"` or `"probit"`.
#'   Parameters that it does not name take `"log"`.
#' @param error A string: `"constant"`, `"proportional"`, `"combined"`, `"exponential"`, `"binomial"`, `"poisson"` or
#'   `"loglik"`. For several endpoints, a character vector that is named by them, or one string for all.
#' @param fixed A character vector of terms that are held at their values in `start`; or `NULL`. They may be parameters,
#'   which keep any random effect, coefficients of covariates, and `sd_` and `sigma_` terms.
#' @param events A logical: whether `data` is a table of events. Or a character vector that names some of its columns by
#'   their roles, such as `c(time = "hours")`; `NA` there keeps a column from being read, or confirms
#'   that one which is not read has no meaning for the model.
#' @param occasion A string, the column that names a subject's occasions; or `NULL`.
#' @param occasion_random A character vector of the parameters that vary between them; or `NULL`.
#' @param progress A logical: whether a fit that takes more than a few seconds shows its iterations.
#' @param control A list from [saem_control()].
#' @inheritParams bootstrap
#' @return A list of class `mixstrap_nlmm`, with [methods][nlmm-methods].
#' @references Beal SL (2001). Ways to fit a PK model with some data below the quantification limit. *Journal of
#'   Pharmacokinetics and Pharmacodynamics*.
#'
#'   Kuhn E, Lavielle M (2005). Maximum likelihood estimation in nonlinear mixed effects models.
#'   *Computational Statistics & Data Analysis*.
#'
#'   Gu MG, Kong FH (1998). A stochastic approximation algorithm with Markov chain Monte-Carlo method for incomplete
#'   data estimation problems. *Proceedings of the National Academy of Sciences*.
#'
#'   Louis TA (1982). Finding the observed information matrix when using the EM algorithm. *Journal of the Royal
#'   Statistical Society B*.
#' @examples
#' theoph <- subset(as.data.frame(Theoph), Time > 0)
#' fit <- fit_nlmm(conc ~ pk_linear(Time, Dose * Wt, V, CL, ka = ka), theoph,
#'   group = "Subject", start = c(ka = 1, V = 20, CL = 2), seed = 1
#' )
#' summary(fit)
#' confint(bootstrap(fit, type = "conditional", B = 50, seed = 1), level = 0.9, type = "perc")
#'
#' # Cases of a disease in herds
#' fit_nlmm(cbind(incidence, size - incidence) ~ plogis(first + change * (period != 1)), lme4::cbpp,
#'   group = "herd", start = c(first = -1, change = 0), random = "first", transform = "identity",
#'   error = "binomial", seed = 1
#' )
#' @export
fit_nlmm <- function(
  formula,
  data,
  group,
  start,
  random = names(start),
  correlated = NULL,
  covariates = NULL,
  transform = "log",
  error = "constant",
  fixed = NULL,
  control = saem_control(),
  seed = NULL,
  events = FALSE,
  occasion = NULL,
  occasion_random = NULL,
  progress = interactive()
) {
  call <- match.call()
  arguments <- nlmm_arguments(formula, call, parent.frame())
  if (!is.null(arguments)) {
    given <- setdiff(names(call), c("", "formula"))
    arguments[given] <- mget(given)
    fit <- do.call(fit_nlmm, arguments)
    fit$call <- call
    return(fit)
  }
  check_that(rlang::is_formula(formula, lhs = TRUE), formula, "a formula with a response, or an {.fn nlme} fit")
  check_depth(formula)
  check_that(!missing(data) && is.data.frame(data), if (!missing(data)) data, "a data frame", "data")
  check_group(if (!missing(group)) group, data)
  check_that(inherits(control, "mixstrap_saem"), control, "made by {.fn saem_control}")
  model <- nlmm_structure(
    if (!missing(start)) start,
    if (!missing(random)) random,
    correlated,
    covariates,
    transform,
    fixed,
    names(data),
    all.vars(formula[[3]])
  )
  model[c("formula", "group")] <- list(formula, group)
  model$error <- check_error(error, endpoint_names(model))
  model <- with_occasions(model, check_occasions(occasion, occasion_random, model, data))
  model$control <- control
  model$events <- check_events(events, data)
  model <- if (has_events(model)) with_usable_events(model, data) else with_usable_rows(model, data)
  spec <- starting_spec(model)
  seed <- resolve_seed(seed)
  model <- c(model, highest_fit(model, spec, seed, check_flag(progress)))
  model[c("seed", "call", "format_version")] <- list(seed, call, format_versions[["mixstrap_nlmm"]])
  warn_of_fit(structure(model, class = "mixstrap_nlmm"))
}

warn_of_fit <- function(fit) {
  if (anyNA(fit$design$detail$vcov)) {
    cli::cli_warn(c(
      "The information matrix is singular, so there are no standard errors: the data do not determine every parameter.",
      i = "Hold one with {.arg fixed}, or simplify the model."
    ))
  } else if (!fit$converged) {
    cli::cli_warn(c(
      "The estimates were still moving at the end of SAEM.",
      i = "Look at {.code plot(fit)}, and try a better {.arg start} or more iterations in {.fn saem_control}."
    ))
  } else if (fit$singular) {
    cli::cli_inform(
      c(
        "The fit is on a boundary: a random effect has almost no variance, or a correlation is almost 1 or -1.",
        i = "That may be only a local maximum. Compare {.fn logLik} with that from another {.arg start} or {.arg seed}."
      ),
      class = "mixstrap_singular"
    )
  }
  inform_of_flip_flop(fit)
  fit
}
