# The random-effect terms of an lme4 fit.

#' The `terms` of a spec. A `diag()` term becomes one for each effect, each with the number of its `source`.
#' @noRd
lme4_terms <- function(model) {
  bar_terms(model@cnms, model@flist, endsWith(term_structures(model), "diag"))
}

#' The same from the `effects` of each term, lme4's list of factors `flist`, and whether each term is `diagonal`
#' @noRd
bar_terms <- function(effects, flist, diagonal) {
  clusters <- vapply(flist, nlevels, 1L)
  place <- order(order(clusters, -seq_along(clusters)))[attr(flist, "assign")]
  blocks <- Map(function(own, diagonal) if (diagonal) as.list(own) else list(own), unname(effects), diagonal)
  source <- rep(seq_along(blocks), lengths(blocks))
  terms <- lay_out_terms(names(effects)[source], unlist(blocks, recursive = FALSE), place[source])
  Map(c, terms, source = source)
}

#' The structure of each of lme4's terms: "us" where it is free, and otherwise "diag", "homdiag", "cs" and so on
#' @noRd
term_structures <- function(model) {
  sizes <- lengths(model@cnms, FALSE)
  covariances <- attr(model, "reCovs")
  if (is.null(covariances)) {
    return(rep(if (length(model@theta) == sum(choose(sizes + 1, 2))) "us" else "unknown", length(sizes)))
  }
  name <- function(covariance) paste0(if (isTRUE(attr(covariance, "hom"))) "hom", sub("^.*\\.", "", class(covariance)))
  ifelse(sizes == 1, "us", vapply(covariances, name, ""))
}

# The `form` of the tie that each structure is.
tie_forms <- c(diag = "independent", cs = "exchangeable", ar1 = "autoregressive")

#' Why the engine cannot refit terms with these `structures`; `NULL` if it can
#' @noRd
structure_obstacle <- function(structures) {
  unknown <- structures[!sub("^hom", "", structures) %in% c("us", names(tie_forms))]
  if (length(unknown) > 0) paste("it has a structured covariance term,", unknown[1])
}

#' `factors` with the `ties` of some `terms`, given their `structures`. Two effects with their own variances are free.
#' @noRd
with_ties <- function(factors, structures, terms) {
  forms <- tie_forms[sub("^hom", "", structures)]
  equal <- startsWith(structures, "hom")
  joined <- joined_terms(terms)
  for (i in which(!is.na(forms) & (equal | (structures != "diag" & lengths(lapply(joined, `[[`, "columns")) > 2)))) {
    k <- joined[[i]]$factor
    tie <- list(columns = joined[[i]]$columns, form = forms[[i]], equal = equal[[i]])
    factors[[k]]$ties <- c(factors[[k]]$ties, list(tie))
  }
  factors
}

#' For each entry of the joined `terms`, its place in lme4's `theta`, which has equal entries of a structure only once
#' @noRd
theta_places <- function(model, terms) {
  lambdat <- model@pp$Lambdat
  before <- model@Gp[-length(model@Gp)]
  of_term <- function(term, before) {
    stored <- seq(lambdat@p[before + 1] + 1, lambdat@p[before + length(term$columns) + 1])
    row <- rep(seq_along(term$columns), diff(lambdat@p[before + 1 + 0:length(term$columns)]))
    place <- replace(diag(length(term$columns)), cbind(row, lambdat@i[stored] + 1 - before), model@pp$Lind[stored])
    place[term$entries]
  }
  as.integer(unlist(Map(of_term, terms, before)))
}

#' For each entry of lme4's `theta`, its place in that of a spec with these `terms`
#' @noRd
theta_order <- function(model, terms) {
  term_entries(terms)$at[match(seq_along(model@theta), theta_places(model, joined_terms(terms)))]
}

#' The `factors` of a spec, from lme4's `Zt`, `Gp` and `flist`
#' @noRd
read_factors <- function(terms, zt, starts, flist, frame) {
  factors <- vector("list", length(flist))
  joined <- joined_terms(terms)
  for (i in seq_along(joined)) {
    k <- joined[[i]]$factor
    grouping <- flist[[attr(flist, "assign")[i]]]
    z <- own_columns(zt, starts[i + 0:1], length(joined[[i]]$columns), grouping)
    factors[[k]] <- list(
      name = joined[[i]]$group,
      levels = levels(grouping),
      index = as.integer(grouping),
      z = if (is.null(factors[[k]])) z else cbind(factors[[k]]$z, z),
      blocks = blocks_of(terms, k),
      variables = grouping_variables(joined[[i]]$group, frame)
    )
  }
  factors
}

#' The `q` columns of one term before they are spread over the clusters of `grouping`
#'
#' @param span Two numbers: how many rows of `zt` come before the term's, and before the next one's.
#' @noRd
own_columns <- function(zt, span, q, grouping) {
  own <- which(zt@i >= span[1] & zt@i < span[2] & zt@x != 0)
  effect <- zt@i[own] - span[1]
  row <- rep.int(seq_len(ncol(zt)), diff(zt@p))[own]
  if (diff(span) != q * nlevels(grouping) || any(effect %/% q + 1L != unclass(grouping)[row])) {
    refuse(
      "In {.arg model}, some rows have random effects of several clusters, as with smooths or multiple membership.",
      i = "Only a fit whose random effects are those of its formula can be used."
    )
  }
  replace(matrix(0, ncol(zt), q), cbind(row, effect %% q + 1L), zt@x[own])
}

#' The conditional modes of each factor, with a column for each cluster, from lme4's `b` and `Gp`
#' @noRd
factor_modes <- function(b, starts, terms) {
  joined <- joined_terms(terms)
  effects <- split(as.vector(b), rep(seq_along(joined), diff(starts)))
  modes <- vector("list", max(vapply(joined, `[[`, 1, "factor")))
  for (i in seq_along(joined)) {
    k <- joined[[i]]$factor
    modes[[k]] <- rbind(modes[[k]], matrix(effects[[i]], length(joined[[i]]$columns)))
  }
  modes
}

#' The variables and frame columns that a grouping factor such as `a:b` is made of
#' @noRd
grouping_variables <- function(name, frame) {
  parts <- function(e) if (rlang::is_call(e, c(":", "("))) unlist(lapply(as.list(e)[-1], parts)) else list(e)
  pieces <- if (name %in% names(frame) && !grepl("[($[]", name)) {
    list(as.name(name))
  } else {
    tryCatch(parts(str2lang(name)), error = function(e) list(as.name(name)))
  }
  stats::setNames(lapply(pieces, free_variables), vapply(pieces, frame_label, ""))
}

#' The variables of an lme4 formula, leaving out whatever stands to the right of a bar
#' @noRd
covariates_of <- function(expression) {
  if (!is.call(expression) || rlang::is_call(expression, c("I", "$"))) {
    return(free_variables(expression))
  }
  parts <- if (rlang::is_call(expression, c("|", "||"))) list(expression[[2]]) else as.list(expression)[-1]
  as.character(unique(unlist(lapply(parts, covariates_of))))
}

#' The setting of the contrasts that gives the columns `z` of an lme4 fit's `spec`
#' @noRd
lme4_contrasts <- function(model, spec) {
  own <- do.call(
    cbind,
    lapply(mean_terms(spec$terms), function(term) {
      `colnames<-`(spec$factors[[term$factor]]$z[, term$columns, drop = FALSE], term$effects)
    })
  )
  reproduces <- function() {
    sides <- left_of_bars(stats::formula(model)[[3]])
    again <- do.call(cbind, lapply(sides, function(e) stats::model.matrix(eval(call("~", e)), model_frame(model))))
    all(colnames(own) %in% colnames(again)) && is_close(again[, colnames(own)], own)
  }
  fitted_contrasts(reproduces, fixed_contrasts(model))
}
