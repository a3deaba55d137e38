# The stream of refits that every feature is made of.

#' Start drawing from one model and refitting some
#'
#' @param source A list from `open_model()`: what is drawn from.
#' @param scheme A list from `resolve_scheme()`.
#' @param targets A list of fits from `with_engine()`, with the rows of `source`.
#' @param seed,threads Numbers.
#' @return A function of `first` and `count` that gives a table for each target. A table has the fields of
#'   `read_estimates()` with a row for each replicate, and also `se`, `singular`, `converged`, and the texts `message`,
#'   `warning` and `error`. Given a function `visit` of a fitted model, it has a list of its `values` too.
#'   One that `is_lazy()` also gets a `new_view()` of the table and the row, and the model only as a promise.
#'   The threads then go on with the next `ahead` replicates, which the next call must ask for in the same way.
#'   `least` is the least of the `depths` that an engine computes.
#' @noRd
start_refits <- function(source, scheme, targets, seed, threads) {
  if (!is.null(source$members)) {
    return(start_several(source, scheme, seed, threads))
  }
  in_rust <- vapply(targets, function(target) target$engine == "rust", NA)
  job <- start_job(source, scheme, targets[in_rust], seed, threads)
  makers <- vector("list", length(targets))
  maker <- function(j) {
    makers[[j]] <<- makers[[j]] %||% (if (in_rust[j]) rebuilder else refitter)(targets[[j]]$model, targets[[j]])
  }
  delayedAssign("seed_replicate", replicate_seeder(seed))
  demand <- new_demand()
  function(first, count, ahead = 0, visit = NULL, least = "errors") {
    depth <- demand$depth(visit, least)
    tables <- vector("list", length(targets))
    if (any(in_rust)) {
      tables[in_rust] <- Map(read_table, rust_refit(job$handle, first, count, ahead, depth), targets[in_rust])
    }
    visited <- function(j) {
      spec_of <- function(i) drawn_spec(targets[[j]]$spec, draw_replicates(job, first + i - 1, 1)[[1]])
      if (!in_rust[j]) {
        refit <- function(i) {
          seed_replicate(first + i - 1)
          checked_refit(maker(j), spec_of(i))
        }
        return(with_limits(refit_in_r(targets[[j]]$spec, count, refit, visit), targets[[j]]))
      }
      view <- new_view(tables[[j]], job, first, sum(in_rust[seq_len(j)]), demand, depth)
      model_of <- function(i) {
        spec <- spec_of(i)
        maker(j)(with_estimates(spec, tables[[j]], i, view$detail(i, spec)))
      }
      lazy <- is_lazy(visit)
      seed_lazily <- lazy_seeder(seed_replicate)
      visit_table(tables[[j]], function(i) {
        seed_lazily(first + i - 1)
        if (lazy) visit(model_of(i), view, i) else forceAndCall(1, visit, model_of(i))
      })
    }
    for (j in which(!in_rust | !is.null(visit))) {
      tables[[j]] <- keeping_generator(visited(j))
    }
    tables
  }
}

#' The most replicates in a chunk that holds the random effects of each
#' @noRd
most_detailed <- function(spec) {
  2^21 %/% max(sum(lengths(spec$modes)), length(spec$beta)^2, 1)
}

#' A table of `count` replicates with the fields that are `given`, and nothing in the others
#' @noRd
new_table <- function(spec, count, given = list()) {
  cells <- function(name, like) {
    values <- given[[name]] %||% rep(NA_real_, count * ncol(like))
    attributes(values) <- list(dim = c(count, ncol(like)), dimnames = list(NULL, colnames(like)))
    values
  }
  column <- function(name, missing) given[[name]] %||% rep(missing, count)
  text <- rep(NA_character_, count)
  list(
    terms = spec$terms,
    scaled = spec$scaled,
    relative = spec$relative,
    labels = spec$labels,
    beta = cells("beta", spec$beta),
    se = cells("se", spec$beta),
    theta = cells("theta", spec$theta),
    errors = cells("errors", spec$errors),
    sigma = column("sigma", NA_real_),
    criterion = column("criterion", NA_real_),
    singular = column("singular", NA),
    converged = column("converged", NA),
    evaluations = column("evaluations", NA_real_),
    message = text,
    warning = text,
    error = text
  )
}

read_table <- function(answer, target) {
  table <- new_table(target$spec, length(answer$failure), c(from_engine(answer, target$spec), answer))
  if (sum(answer$failure) > 0) {
    table$error <- failure_texts(answer$failure)
  }
  table$message[which(answer$singular)] <- "boundary (singular) fit"
  table$warning[which(!answer$converged)] <- "the refit did not converge"
  table$warning[which(answer$separated)] <- "complete separation: some fixed effect has no finite estimate"
  table$details <- answer$details
  with_limits(table, target)
}

#' `table`, in which a replicate of `fit` whose family has run to a limit is a singular fit, with a message
#' @noRd
with_limits <- function(table, fit) {
  parameters <- family_parameters(table, fit$spec)
  if (ncol(parameters) == 0) {
    return(table)
  }
  reached <- rust_limits_reached(model_handle(fit), t(parameters))
  simpler <- if (fit$spec$family$law %in% rust_names()$trials) "binomial" else "Poisson"
  texts <- c(paste("the dispersion has run to the", simpler, "limit"), "the zero-inflation has run to zero or one")
  texts <- c(texts, "a cut point or the power has run to its limit")
  for (k in seq_along(texts)) {
    at <- which(reached[k, ] == 1)
    earlier <- ifelse(is.na(table$message[at]), "", paste0(table$message[at], "\n"))
    table$message[at] <- paste0(earlier, "boundary fit: ", texts[k])
    table$singular[at] <- TRUE
  }
  table
}

#' `table` with the `values` of `visit(i)` for each replicate that has estimates, and whatever those signalled
#' @noRd
visit_table <- function(table, visit) {
  values <- vector("list", length(table$error))
  notes <- table[c("message", "warning", "error")]
  wanted <- which(is.na(table$error))
  done <- 0
  note <- function(kind, condition) {
    earlier <- stats::na.omit(notes[[kind]][wanted[done]])
    notes[[kind]][wanted[done]] <<- paste(c(earlier, trimws(conditionMessage(condition))), collapse = "\n")
    if (kind != "error") {
      tryInvokeRestart(if (kind == "warning") "muffleWarning" else "muffleMessage")
    }
  }
  # Handlers are slow to set up, so that is done again only after an error.
  while (done < length(wanted)) {
    tryCatch(
      withCallingHandlers(
        while (done < length(wanted)) {
          done <- done + 1
          values[wanted[done]] <- list(visit(wanted[done]))
        },
        warning = function(w) note("warning", w),
        message = function(m) note("message", m)
      ),
      error = function(e) note("error", e)
    )
  }
  table[names(notes)] <- notes
  table$values <- values
  table
}

absent_category <- function() grep("category", rust_names()$failures, value = TRUE)

#' What follows for a run if one of its `errors` is that; otherwise `NULL`
#' @noRd
category_advice <- function(errors = absent_category()) {
  if (absent_category() %in% unlist(errors)) {
    paste(
      "The results hold for samples in which every category occurs, so the intervals of the thresholds beside a rare",
      "one may be too short. To avoid that, merge it with a neighbour."
    )
  }
}

#' The model that the function `refit` fits to `spec`, if it has fitted that response and no other
#' @noRd
checked_refit <- function(refit, spec) {
  if (anyNA(spec$y)) {
    stop("a drawn mean is outside the range of the family")
  }
  if (is_ordinal(spec) && !all(seq_along(spec$family$categories) %in% spec$y)) {
    stop(absent_category())
  }
  model <- refit(spec)
  if (!is_close(fitted_response(model), spec$y)) {
    stop("the model's call fits another response than the replicate's")
  }
  model
}

#' The table of `count` replicates, each fitted by `refit(i)`
#' @noRd
refit_in_r <- function(spec, count, refit, visit) {
  table <- new_table(spec, count)
  misread <- !is.null(obstacle(spec, "coefficients"))
  visited <- visit_table(table, function(i) {
    warned <- FALSE
    model <- withCallingHandlers(refit(i), warning = function(w) {
      warned <<- warned || grepl("converge|unidentifiable|Hessian", conditionMessage(w))
    })
    estimates <- read_estimates(model)
    if (length(estimates$beta) != length(spec$beta) || length(estimates$theta) != length(spec$theta)) {
      stop("the fixed effects are not estimable in this resample: a level or a covariate is absent or collinear")
    }
    if (!setequal(colnames(estimates$errors), colnames(spec$errors))) {
      stop("the errors have other parameters in this resample: a visit or a stratum is absent")
    }
    table$beta[i, ] <<- estimates$beta
    table$errors[i, ] <<- estimates$errors[, colnames(spec$errors)]
    table$se[i, ] <<- (if (misread) standard_errors.default else standard_errors)(model)
    # lme4 orders factors by their numbers of clusters, which a draw may change.
    places <- match(term_names(estimates), term_names(spec))
    terms <- estimates$terms[order(places)]
    if (!is.null(visit) && isTRUE(is.unsorted(places))) {
      warning("the refit lists its grouping factors in another order, so `.f` must pick them by name")
    }
    table$theta[i, unlist(lapply(spec$terms, `[[`, "at"))] <<- estimates$theta[unlist(lapply(terms, `[[`, "at"))]
    table$sigma[i] <<- estimates$sigma
    table$criterion[i] <<- estimates$criterion
    table$singular[i] <<- any(vapply(terms, function(term) any(diag(term_factor(term, estimates$theta)) < 1e-4), NA))
    table$converged[i] <<- !warned
    if (!is.null(visit)) visit(model)
  })
  table[c("values", "message", "warning", "error")] <- visited[c("values", "message", "warning", "error")]
  table
}
