# A fitter with only the first tier, a subclass of a known one, and what is said of any other.

#' @export
read_estimates.default <- function(model) refuse_class(model)

# Rust then draws only which rows are taken, so the matrices are zeros.
#' @export
read_spec.default <- function(model, name = "model", ...) {
  if (!any(lengths(lapply(class(model), utils::getS3method, f = "read_estimates", TRUE, topenv())) > 0)) {
    refuse_class(model, name)
  }
  estimates <- read_estimates(model)
  data <- model_data(model)
  zeros <- function(width) matrix(0, nrow(data), width)
  owners <- vapply(estimates$terms, `[[`, 1, "factor")
  factors <- lapply(sort(unique(owners)), function(k) {
    own <- list(name = estimates$terms[[match(k, owners)]]$group, blocks = blocks_of(estimates$terms, k))
    own$variables <- grouping_variables(own$name, data)
    clusters <- interaction(data[unlist(own$variables)], drop = TRUE, sep = ":")
    c(own, list(levels = levels(clusters), index = as.integer(clusters), z = zeros(sum(own$blocks))))
  })
  modes <- lapply(factors, function(factor) matrix(0, ncol(factor$z), length(factor$levels)))
  y <- fitted_response(model)
  spec <- new_spec(estimates, class(model)[1], y, row.names(data), factors, modes, zeros(ncol(estimates$beta)))
  spec$family <- list(law = "unknown", link = "identity", simulator = model)
  with_obstacle(spec, c("engine", "tests", "normality", "predictions"), "it does not know the model's matrices")
}

#' @export
refitter.default <- function(model, fit) {
  data_of <- replicate_data(fit)
  function(spec) do.call(stats::update, list(model, data = data_of(spec)), envir = environment(model_formula(model)))
}

#' Stop, naming the class of a fit that cannot be used, and the way on
#'
#' @param model Any value.
#' @param name A string: the argument that holds it.
#' @noRd
refuse_class <- function(model, name = "model") {
  supported <- paste(
    "{.fn lme4::lmer}, {.fn lme4::glmer}, {.fn glmmTMB::glmmTMB}, {.fn nlme::lme}, {.fn nlme::gls},",
    "{.fn ordinal::clmm}, {.fn mmrm::mmrm}, {.fn metafor::rma.uni}, {.fn metafor::rma.mv} or {.fn fit_nlmm}"
  )
  ways_on <- c(
    afex_aov = "Fit the model with {.fn afex::mixed}.",
    list = "Only {.fn bootstrap} and {.fn bootstrap_confint} take a list of fits. Give one of them.",
    mixstrap_planned = "It has no responses, so only {.fn power_study} and {.fn coverage_study} take it.",
    mira = "Only {.fn bootstrap} takes imputations, and {.fn confint} of its result pools them.",
    clm = "It has no random effects. Fit the model with {.fn ordinal::clmm}.",
    clmm2 = "Fit the model with {.fn ordinal::clmm}.",
    gnls = "Fit the model with a random effect, by {.fn fit_nlmm}.",
    gamm = "For a Gaussian response, give its {.code {name}$lme}. For others, use {.fn lme4::glmer}.",
    gam = "Write a smooth with {.code bs = \"re\"} as a term such as {.code (1 | Subject)} in {.fn lme4::lmer} or
           {.fn lme4::glmer}, and any other as a basis such as {.code splines::ns(x, 4)}.",
    lm = paste0("It has no random effects. Fit the model with ", supported, ".")
  )
  # Fits of many kinds inherit from lm, and some have random effects.
  is_plain <- class(model)[1] %in% c("lm", "glm", "aov", "negbin", "mlm")
  known <- intersect(class(model), setdiff(names(ways_on), if (!is_plain) "lm"))
  refuse(
    "{.arg {name}} has the class {.cls {class(model)}}, which mixstrap does not support.",
    i = if (length(known) > 0) ways_on[[known[1]]] else paste0("Fit the model with ", supported, ".")
  )
}

#' `spec`, marked if its model only inherits from one of the classes `known`
#'
#' A subclass may be fitted by another criterion, as blme's are by a posterior. Only its own `update()` can refit it.
#' @noRd
with_class <- function(spec, model, known) {
  if (!class(model)[1] %in% known) {
    spec$subclass <- class(model)[1]
    reason <- paste0("it does not know the class ", spec$subclass, ", which may be fitted in its own way")
    spec <- with_obstacle(spec, "engine", reason)
  }
  spec
}

#' `spec`, marked if the public `accessors` (a character vector) disagree with what its model holds
#'
#' An engine works from what the model holds, so its results would be on another scale than the user's. Draws are still
#' safe if only `fixef()` disagrees, and the held coefficients give the `fitted` linear predictor.
#' @noRd
with_misread <- function(spec, accessors, fitted) {
  if (length(accessors) == 0) {
    return(spec)
  }
  reason <- paste0("its ", accessors[1], "() differs from the estimates that the fit holds")
  drawable <- identical(accessors, "fixef") && is_close(linear_predictor(spec), fitted)
  with_obstacle(spec, c("engine", "coefficients", if (!drawable) "responses"), reason)
}
