#' Fit a nonlinear mixed model
#'
#' Maximum likelihood by the SAEM algorithm. The formula is compiled to a program that Rust evaluates, so a fit takes a
#' fraction of a second, and [bootstrap()] and [coverage_study()] can refit it on many threads.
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
#' Every row is an observation. A table in which `EVID`, `MDV`, `CENS` or `AMT` marks other rows is refused, and so is a
#' column with `"."` for a missing value. After an oral dose, swapping the rates of absorption and elimination gives the
#' same curve (the flip-flop), so there is a message if `ka` ends below `CL / V`.
#'
#' @section The formula:
#' Its right side may use columns of `data`, the parameters in `start`, numbers, and:
#' * arithmetic, comparisons, `&`, `|`, `!`, `ifelse()`, `pmin()` and `pmax()`;
#' * `exp()`, `log()`, `log2()`, `log10()`, `log1p()`, `expm1()`, `sqrt()`, `abs()`, `sign()`, `floor()`, `ceiling()`,
#'   `round()`, `trunc()`, the trigonometric and hyperbolic functions, `gamma()`, `lgamma()`, `plogis()`, `qlogis()`,
#'   `pnorm()`, `qnorm()` and `dnorm()`;
#' * a `{ }` block with assignments;
#' * the self-starting curves of stats, from [SSasymp()] to [SSweibull()];
#' * [pk_linear()] and [pk_michaelis_menten()].
#'
#' It may be nested at most as deep as the option `mixstrap.max_depth`, by default 100.
#'
#' @section Method:
#' Each iteration draws the subjects' parameters by Metropolis-Hastings kernels, and then updates the
#' population's; see [saem_control()]. A proposal at which the model is not finite is rejected. Standard errors come
#' from the Fisher information of the model linearised at the conditional modes. They do not hold for a parameter in
#' which the model jumps, such as a threshold: bootstrap those. The log-likelihood is estimated by importance sampling;
#' under exponential error it is that of \eqn{y}, not of \eqn{\log y}.
#'
#' @param formula A formula, `response ~ model`. Or an [nlme::nlme()] fit with one grouping factor, which supplies the
#'   defaults of all other arguments, with the identity transform.
#' @param data A data frame.
#' @param group A string: the column that names the subject.
#' @param start A named numeric vector: each parameter's starting value, on its natural scale.
#' @param random A character vector: the parameters that have a random effect.
#' @param correlated A list of character vectors, each a block of random effects that are correlated; or `NULL`.
#' @param covariates A named list of one-sided formulas, such as `list(CL = ~ Weight)`; or `NULL`. They are linear on
#'   the transformed scale, and must be constant within a subject. Their coefficients are named as in `CL.Weight`.
#'   An `offset()` has no coefficient: `~ offset(0.75 * log(Weight / 70))` is allometric scaling.
#' @param transform A string, or a character vector named by parameter: `"log"`, `"identity"`, `"logit"` or `"probit"`.
#'   Parameters that it does not name take `"log"`.
#' @param error A string: the error model.
#' @param fixed A character vector of parameters that are held at `start`; or `NULL`. They keep any random effect.
#' @param control A list from [saem_control()].
#' @inheritParams bootstrap
#' @return A list of class `mixstrap_nlmm`, with [methods][nlmm-methods].
#' @references Kuhn E, Lavielle M (2005). Maximum likelihood estimation in nonlinear mixed effects models.
#'   *Computational Statistics & Data Analysis*.
#'
#'   Gu MG, Kong FH (1998). A stochastic approximation algorithm with Markov chain Monte-Carlo method for incomplete
#'   data estimation problems. *Proceedings of the National Academy of Sciences*.
#' @examples
#' theoph <- subset(as.data.frame(Theoph), Time > 0)
#' fit <- fit_nlmm(conc ~ pk_linear(Time, Dose * Wt, V, CL, ka = ka), theoph,
#'   group = "Subject", start = c(ka = 1, V = 20, CL = 2), seed = 1
#' )
#' summary(fit)
#' confint(bootstrap(fit, type = "conditional", B = 50, seed = 1), level = 0.9, type = "perc")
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
  error = c("constant", "proportional", "combined", "exponential"),
  fixed = NULL,
  control = saem_control(),
  seed = NULL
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
  check_that(
    !missing(group) && rlang::is_string(group, names(data)),
    if (!missing(group)) group,
    "the name of a column",
    "group"
  )
  check_that(inherits(control, "mixstrap_saem"), control, "made by {.fn saem_control}")
  model <- nlmm_structure(
    if (!missing(start)) start,
    if (!missing(random)) random,
    correlated,
    covariates,
    transform,
    fixed,
    names(data)
  )
  model[c("formula", "group", "error")] <- list(formula, group, check_choice(error, eval(formals()$error)))
  model$control <- control
  model$data <- usable_rows(model, data)
  design <- starting_design(model)
  seed <- resolve_seed(seed)
  schedule <- c(design$nonlinear$schedule, draws = control$draws)
  fitted <- tryCatch(
    unwrap(.Call(wrap__rs_saem, model_handle(open_model(NULL, design = design)), schedule, seed)),
    mixstrap_invalid = function(e) refuse("SAEM failed: {e$reason}.", i = "Check {.arg start} and {.arg error}.")
  )
  design$beta[] <- fitted$parameters$mean
  design$theta[] <- fitted$parameters$effects
  design$errors[] <- fitted$parameters$errors
  design$detail <- fitted[c("vcov", "variance_vcov")]
  design$modes <- list(fitted$modes)
  design$criterion <- engine_criterion(open_model(NULL, design = design))
  model[c("design", "trace", "converged", "singular", "seed", "call", "format_version")] <- list(
    design,
    fitted$trace,
    fitted$converged,
    fitted$singular,
    seed,
    call,
    format_versions[["mixstrap_nlmm"]]
  )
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
