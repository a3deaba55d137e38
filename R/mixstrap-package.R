#' @section Options:
#' * `mixstrap.threads`: the default number of threads; see [bootstrap_control()].
#' * `mixstrap.max_bytes`: the size above which a result is refused before any work is done. The default
#'   is `4e9`.
#' * `mixstrap.max_depth`: how deep the formula of [fit_nlmm()] may be nested. The default is 100.
#' * `mixstrap.max_doses`: how many additional doses `ADDL` may give one subject. The default is `1e5`.
#' * `mixstrap.former_draws`: if `TRUE`, glmmTMB draws and refits the models that it did in version 0.2.0, so that a
#'   seed gives the data that it gave then. Those have a truncated, `tweedie`, `ordbeta` or `lognormal` family, a
#'   structured term, or random effects in `ziformula`. A checkpoint of that version sets it for its own run.
#' @keywords internal
#' @useDynLib mixstrap, .registration = TRUE
#' @importFrom lme4 isGLMM
#' @importFrom rlang %||% .data
"_PACKAGE"

#' @importFrom magrittr %>%
#' @export
magrittr::`%>%`

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr
