# A list of fits to the same rows and clusters, opened as one.

is_several <- function(model) rlang::is_bare_list(model)

#' The fits from `open_model()` that `fit` stands for: itself, or its `members`
#' @noRd
members_of <- function(fit) fit$members %||% list(fit)

#' `open_model()`, for one fitted model or a list of them
#'
#' @return For a list, the first member that has clusters, with the list as its `model` and all its `members`. Its spec
#'   then says only which rows and clusters there are.
#' @noRd
open_models <- function(model, data = NULL) {
  if (!is_several(model)) {
    return(open_model(model, data))
  }
  check_that(length(model) > 0, model, "a fitted model, or a list of some")
  labels <- member_labels(model)
  is_plain <- vapply(model, is_unclustered, NA)
  members <- vector("list", length(model))
  members[!is_plain] <- Map(
    function(own, label) open_model(own, data, read_spec(as_fit(own), name = paste0("model$", label))),
    model[!is_plain],
    labels[!is_plain]
  )
  first <- c(which(!is_plain), 1)[1]
  like <- members[[first]]$spec
  members[is_plain] <- lapply(model[is_plain], function(own) open_model(own, data, read_member(own, like)))
  names(members) <- labels
  for (j in seq_along(members)) {
    check_member(members[[j]], members[[first]], labels[c(j, first)])
  }
  model[] <- lapply(members, `[[`, "model")
  c(list(model = model, members = members), members[[first]][c("data", "spec", "handles")])
}

member_labels <- function(models) {
  labels <- rlang::names2(models)
  make.unique(ifelse(labels == "", as.character(seq_along(models)), labels))
}

#' Stop unless a `fit` has the rows and the outermost clusters of the `first`. `labels` names both.
#' @noRd
check_member <- function(fit, first, labels) {
  a <- fit$spec
  b <- first$spec
  if (is_nonlinear(a) || is_aggregated(a)) {
    refuse(
      "{.val {labels[1]}} {if (is_nonlinear(a)) 'is nonlinear' else 'has weights that count rows'}, so it cannot be in
       a list of fits.",
      i = "Bootstrap it by itself."
    )
  }
  rows <- lapply(list(a$rows, b$rows), as.character)
  if (!identical(rows[[1]], rows[[2]])) {
    odd <- c(setdiff(rows[[1]], rows[[2]]), setdiff(rows[[2]], rows[[1]]))
    refuse(
      "{.val {labels}} have {if (length(odd) == 0) 'their rows in different orders' else 'different rows'}.",
      x = if (length(odd) > 0) "They have {lengths(rows)} rows, and only one has the row {.val {odd[1]}}.",
      i = "Fit both to one data frame, from which rows with a missing value in either model have been dropped."
    )
  }
  data <- lapply(list(fit, first), data_of_fit)
  used <- lapply(list(fit, first), function(own) intersect(all.vars(model_formula(own$model)), names(data_of_fit(own))))
  is_alike <- function(name) identical(as.character(data[[1]][[name]]), as.character(data[[2]][[name]]))
  changed <- Filter(Negate(is_alike), intersect(used[[1]], used[[2]]))
  if (length(changed) > 0) {
    refuse("{.val {labels}} have different values of {.field {changed}}.", i = "Fit both to one data frame.")
  }
  outer <- lapply(list(a, b), function(spec) spec$factors[are_outer(spec)])
  indices <- lapply(outer, lapply, `[[`, "index")
  if (!is_placeholder(a) && !identical(indices[[1]], indices[[2]])) {
    refuse(
      "{.val {labels}} have different clusters, or number them differently: {cluster_counts(outer[[1]])}, and
       {cluster_counts(outer[[2]])}.",
      i = "Give both the same outermost grouping factor."
    )
  }
}

cluster_counts <- function(factors) {
  toString(vapply(factors, function(factor) paste(length(factor$levels), "of", factor$name), ""))
}

#' Whether the response of each of some `members` is among the predictors of each, in a matrix with a row for the former
#' @noRd
member_links <- function(members) {
  sides <- lapply(members, function(fit) lapply(as.list(model_formula(fit$model))[-1], all.vars))
  is_in <- function(i, j) i != j && any(sides[[i]][[1]] %in% setdiff(sides[[j]][[2]], sides[[j]][[1]]))
  outer(seq_along(sides), seq_along(sides), Vectorize(is_in))
}

#' Stop unless the `members` can be put in an order in which each has all earlier responses among its predictors
#' @noRd
check_chain <- function(members) {
  links <- member_links(members)
  sorted <- order(colSums(links))
  links <- links[sorted, sorted, drop = FALSE]
  odd <- which(links != upper.tri(links), arr.ind = TRUE)
  if (nrow(odd) > 0) {
    refuse(
      "The fits are no chain: of {.val {names(members)[sorted][sort(odd[1, ])]}}, just one must have the other's
       response among its predictors. Drawn one by one, they would lose their responses' correlation.",
      i = 'Use {.fn bootstrap} with {.code type = "case"} or {.code "wild"}, which draw once for all.'
    )
  }
}

#' Say so if two linked `members` have random slopes, whose covariance neither can see
#' @noRd
inform_of_slopes <- function(members) {
  has_slope <- vapply(members, function(fit) has_effects(fit$spec) && any(effect_labels(fit$spec) != "(Intercept)"), NA)
  if (any(member_links(members)[has_slope, has_slope])) {
    cli::cli_inform(
      c(
        "{.val {names(members)[has_slope]}} have random slopes. Their covariance adds to the mean indirect effect, and
         separate fits cannot estimate it.",
        i = 'To allow for it, stack the responses in one model, and bootstrap that with {.code type = "case"}.'
      ),
      class = "mixstrap_slopes"
    )
  }
}

#' `.f` of a list of `models`, as a function of the one at place `j`
#' @noRd
member_function <- function(.f, models, j) {
  force(list(.f, models, j))
  function(model) .f(replace(models, j, list(model)))
}
