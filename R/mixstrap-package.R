#' @section Options:
#' * `mixstrap.threads`: the default number of threads; see [bootstrap_control()].
#' * `mixstrap.max_bytes`: the size above which a result is refused before any work is done. The default
#'   is `4e9`.
#' * `mixstrap.max_depth`: how deep the formula of [fit_nlmm()] may be nested. The default is 100.
#' * `mixstrap.max_doses`: how many additional doses `ADDL` may give one subject. The default is `1e5`.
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

# The layout of each class of stored object. Raise it, and migrate older objects, whenever a field changes.
format_versions <- c(
  mixstrap = 1L,
  mixstrap_pvals = 2L,
  mixstrap_lrt = 1L,
  mixstrap_anova = 1L,
  mixstrap_confint = 1L,
  mixstrap_prediction = 1L,
  mixstrap_study = 3L,
  mixstrap_power = 1L,
  mixstrap_misspecification = 1L,
  mixstrap_bqq = 2L,
  mixstrap_nlmm = 3L,
  mixstrap_qif = 2L,
  checkpoint = 3L
)
