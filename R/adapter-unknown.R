# Which classes of fit are taken, and what is said of the others.

#' Stop, naming the class of a fit that cannot be used, and the way on
#'
#' @param model Any value.
#' @param name A string: the argument that holds it.
#' @noRd
refuse_class <- function(model, name = "model") {
  supported <- paste(
    "{.fn lme4::lmer}, {.fn lme4::glmer}, {.fn glmmTMB::glmmTMB}, {.fn nlme::lme}, {.fn nlme::gls}",
    "or {.fn fit_nlmm}"
  )
  ways_on <- c(
    afex_aov = "Fit the model with {.fn afex::mixed}.",
    clmm = "No ordinal model is supported. Fit a binary split of the response with {.fn lme4::glmer}.",
    clmm2 = "No ordinal model is supported. Fit a binary split of the response with {.fn lme4::glmer}.",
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

#' `design`, marked if its model only inherits from one of the classes `known`
#'
#' A subclass may be fitted by another criterion, as blme's are by a posterior. Only its own `update()` can refit it.
#' @noRd
with_class <- function(design, model, known) {
  if (!class(model)[1] %in% known) {
    design$subclass <- class(model)[1]
    reason <- paste0("it does not know the class ", design$subclass, ", which may be fitted in its own way")
    design <- with_obstacle(design, "engine", reason)
  }
  design
}

#' `design`, marked if the public `accessors` (a character vector) disagree with what its model holds
#'
#' An engine works from what the model holds, so its results would be on another scale than the user's. Draws are still
#' safe if only `fixef()` disagrees, and the held coefficients give the `fitted` linear predictor.
#' @noRd
with_misread <- function(design, accessors, fitted) {
  if (length(accessors) == 0) {
    return(design)
  }
  reason <- paste0("its ", accessors[1], "() differs from the estimates that the fit holds")
  drawable <- identical(accessors, "fixef") && is_close(linear_predictor(design), fitted)
  with_obstacle(design, c("engine", "coefficients", if (!drawable) "responses"), reason)
}

#' Whether two sets of estimates are equal but for rounding
#' @noRd
is_same_estimate <- function(a, b) {
  length(a) == length(b) && isTRUE(all(abs(c(a) - c(b)) <= 1e-8 * abs(c(a)) + 1e-13 * max(abs(a), 0)))
}
