#' Writing a statistic
#'
#' The statistic of [bootstrap()], `.f`, is a function of a fitted model. This page says what makes it fast, what it is
#' given, and how its results are checked.
#'
#' @section What is fast:
#' `fixef`, `sigma`, [extract_parameters()] and [mixed_parameters()] come straight from the Rust engine, and are
#' fastest. Your own function, with any helper functions of yours, is nearly as fast if it passes its argument only to:
#' * `fixef()`, `sigma()`, `coef()`, `ranef()`, `vcov()`, `logLik()`, `coef(summary())` and `mixed_parameters()`;
#' * `VarCorr()` and its `as.data.frame()`, `getVarCov()` and `getME()`;
#' * `fitted()`, `residuals()` and `predict()`;
#' * `coef(x$modelStruct$corStruct, FALSE)`, or the same of `varStruct`.
#'
#' Such a call is answered with no model object. That is the *fast route*. The call goes to the fitter's package if:
#' * the two gave different answers when they were first compared;
#' * its `newdata` keeps changing;
#' * clusters or rows are drawn, and the answer depends on which;
#' * it stands among the arguments of a function that may give names another meaning, such as `with()` or `tibble()`.
#'   To keep it fast, assign its value to a variable first.
#'
#' @section The model that it gets:
#' Any other use of the argument gets a real fitted model, which may be kept. It is the one that a fresh fit to the
#' replicate's data would be, so `update()`, `drop1()` and emmeans work on it. A drawn cluster keeps its label, and each
#' further copy gets a suffix. Columns such as `poly(x, 2)` and `scale(x)` keep the basis of the original fit, so their
#' coefficients keep their meaning. If `.f` uses random numbers, each replicate has its own seed, made from `seed` and
#' its number.
#'
#' @section Its value:
#' Several named values are matched to the observed ones by name, and a missing one is `NA`. Return them through
#' `unname()` to match them by position. The values of `ranef` and `coef` become terms named
#' `<factor>:<level>:<effect>`.
#'
#' @section Checks:
#' The insides of a fit change between versions of its package. So before any replicate is drawn:
#' * Estimates are read through `fixef()`, `sigma()` and `VarCorr()`. A fit whose accessors disagree with its insides,
#'   or whose class only inherits from a known one (as blme's do), is refitted by its own call or `update()`, or
#'   refused.
#' * The Rust engine must reproduce the model's log-likelihood, and `.f` must give its observed value on the model that
#'   is rebuilt for the original data. Otherwise the fitter refits, with a message. If `.f` differs there too, there
#'   is a warning.
#' * Draws by a fitter's own `simulate()` must vary, and must not plainly depart from the model's likelihood.
#' * Each worker of a distributed run makes the same checks, and stops the run if it gets other values.
#'
#' After the run, the fast route is audited. On the first, the middle and the last replicate, `.f` is given a whole
#' model, and must return the same values. If it does not, a message says so, and all replicates are computed that way.
#'
#' So `.f` is called a few more times than `B`, which matters if it counts its calls or writes to a file. What it
#' assigns by `<<-` during the audit is undone.
#' @examples
#' fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
#' day_nine <- function(m) c(mean = sum(fixef(m) * c(1, 9)), sd = sigma(m))
#' bootstrap(fit, day_nine, seed = 1)
#' @name mixstrap-statistics
NULL

#' @param .f A function, or the name of one.
#' @param env Where to look for that name.
#' @param name A string, the argument's name.
#' @noRd
as_statistic_function <- function(.f, env, name = ".f") {
  if (rlang::is_string(.f)) {
    return(
      get0(.f, env, mode = "function") %||%
        get0(.f, topenv(), mode = "function") %||%
        refuse("{.arg {name}} names {.val {(.f)}}, and there is no such function.")
    )
  }
  check_that(is.function(.f), .f, "a function of a fitted model, or the name of one", name)
}

#' What is computed from each replicate
#'
#' @param .f A function.
#' @param fit A list from `open_model()`.
#' @param scheme A list from `resolve_scheme()`.
#' @param seed A whole number: the seed of the run.
#' @param by_name A flag: whether named values are matched to the observed ones by name, or by position.
#' @return A list: `.f`, the `seed`, its value as `given` and as `observed` numbers, and `shape`, one of "scalar",
#'   "vector" and "frame". `terms` names its numbers, and `fixed` says which are the fixed effects. Either `tabulate`
#'   computes it from an engine's table; or `apply` does from a replicate's model, and `visit` also gives that the
#'   shape of the value that it is `matched` with.
#' @noRd
new_statistic <- function(.f, fit, scheme, seed, by_name = TRUE) {
  force(seed)
  observed <- tryCatch(apply_seeded(.f, fit$model, seed), error = function(e) {
    cli::cli_abort("{.arg .f} fails on the original model.", parent = e, call = NULL)
  })
  given <- observed
  observed <- if (is.data.frame(given)) given else effect_numbers(given) %||% given
  if (!is.data.frame(observed) && (!(is.numeric(observed) || is.logical(observed)) || length(observed) == 0)) {
    refuse("{.arg .f} must return a number, a numeric vector or a data frame, not {describe(observed)}.")
  }
  statistic <- list(.f = .f, seed = seed, given = given, observed = observed, shape = "frame")
  if (!is.data.frame(observed)) {
    statistic$observed <- as_numbers(observed)
    statistic$shape <- if (length(observed) == 1) "scalar" else "vector"
    statistic$terms <- term_labels(statistic$observed)
  }
  known <- if (is.null(fit$members)) tabulated_statistic(.f, fit$spec, given)
  if (is.null(known)) {
    statistic$add <- add <- additions(fit$model, .f, given, seed)
    statistic$apply <- if (identical(add, identity)) .f else function(model) .f(add(model))
    fast <- fast_version(.f, fit, scheme, given, seed)
    statistic$matched <- if (by_name) observed else unname(statistic$observed)
    statistic$visit <- checked_visit(statistic$apply, statistic$matched, fast, add)
  } else {
    statistic$tabulate <- known$tabulate
    statistic$fixed <- if (known$has_beta) seq_len(ncol(fit$spec$beta))
  }
  statistic
}

#' `.f` with shortcuts in place of its accessors, if that gives its `observed` value on the model; otherwise `NULL`
#' @noRd
fast_version <- function(.f, fit, scheme, observed, seed) {
  if (is_nonlinear(fit$spec) || !is.null(fit$members)) {
    return(NULL)
  }
  # An accessor may be the statistic itself.
  generic <- Find(function(name) identical(.f, get0(name, asNamespace("lme4"))), names(accessor_kinds))
  wrapped <- function() as.function(c(formals(identity), call(generic, quote(x))), asNamespace("lme4"))
  fast <- with_shortcuts(if (is.null(generic)) .f else wrapped(), shortcut_maker(fit, draws_rows(scheme)))
  # A label that was made from the code, as `data.frame(fixef(x))` makes one, would change.
  again <- function() apply_seeded(function(model) fast(model, .view = NULL, .row = 0), fit$model, seed)
  if (!is.null(fast) && isTRUE(all.equal(quietly(suppressMessages(again())), observed, tolerance = 0))) fast
}

#' The numbers in a value of `ranef()` or `coef()`, named `factor:level:effect`, or in a list of fixed effects; `NULL`
#' for any other value
#' @noRd
effect_numbers <- function(value) {
  tables <- effect_tables(value)
  of_table <- function(table, name) {
    labels <- paste(name, row.names(table), rep(names(table), each = nrow(table)), sep = ":")
    stats::setNames(unlist(table, use.names = FALSE), labels)
  }
  if (!is.null(tables)) unlist(unname(Map(of_table, tables, names(tables)))) else fixed_numbers(value)
}

#' How to `tabulate` `.f` from an engine's table of this model, and whether it `has_beta` first; `NULL` if it cannot be
#' @noRd
tabulated_statistic <- function(.f, spec, observed) {
  is_beta <- (!has_effects(spec) || has_known_errors(spec)) &&
    is.numeric(observed) &&
    length(observed) == ncol(spec$beta)
  known <- list(
    list(.f = nlme::fixef, tabulate = beta_table, has_beta = TRUE),
    if (is_beta) list(.f = stats::coef, tabulate = beta_table, has_beta = TRUE),
    list(.f = extract_parameters, tabulate = variance_table, has_beta = TRUE),
    list(.f = mixed_parameters, tabulate = parameter_table, has_beta = TRUE),
    if (reports_sigma(spec, observed)) list(.f = stats::sigma, tabulate = sigma_table, has_beta = FALSE)
  )
  Find(function(one) identical(one$.f, .f), known)
}

beta_table <- function(estimates) {
  cbind(estimates$beta, estimates$errors[, estimates$labels$fixed, drop = FALSE])
}

sigma_table <- function(estimates) {
  cbind(estimates$sigma)
}

#' A plain numeric vector. The cells of a matrix with names are called `row:column`.
#' @noRd
as_numbers <- function(value) {
  labelled <- is.matrix(value) && !is.null(rownames(value)) && !is.null(colnames(value))
  labels <- if (labelled) outer(rownames(value), colnames(value), paste, sep = ":") else names(value)
  stats::setNames(as.double(value), labels)
}

term_labels <- function(observed) {
  labels <- names(observed) %||% character(length(observed))
  unnamed <- (is.na(labels) | labels == "") & length(labels) > 1
  make.unique(replace(labels, unnamed, paste0("V", which(unnamed))))
}

#' `.f`, made to fail where its value does not have the shape of `observed`
#'
#' @param fast The version of `.f` with shortcuts, or `NULL`. It is used where there is a view, on the model that `add`
#'   gives.
#' @noRd
checked_visit <- function(.f, observed, fast, add) {
  force(list(.f, fast, add))
  shaped <- shaper(observed)
  kept <- if (is.double(observed)) attributes(observed) else NA
  size <- length(observed)
  visit <- function(model, view = NULL, row = 0) {
    value <- if (is.null(view)) .f(model) else fast(add(model), .view = view, .row = row)
    plain <- is.double(value) && length(value) == size && (is.null(kept) || identical(attributes(value), kept))
    if (plain && !is.object(value)) value else shaped(value)
  }
  structure(visit, lazy = !is.null(fast))
}

shaper <- function(observed) {
  labels <- if (!is.data.frame(observed)) names(as_numbers(observed))
  # One number has no order to get wrong, and its name may say which of several it was, as that of a maximum does.
  by_name <- length(labels) > 1
  is_frame <- is.data.frame(observed)
  function(value) {
    if (is_frame) {
      if (!is.data.frame(value)) {
        stop("`.f` returned ", describe(value), ", not a data frame")
      }
      return(value)
    }
    numbers <- if (is.numeric(value) || is.logical(value)) as_numbers(value) else effect_numbers(value)
    if (by_name && !is.null(names(numbers)) && !identical(names(numbers), labels)) {
      return(matched_by_name(numbers, labels))
    }
    if (length(numbers) != length(observed)) {
      stop("`.f` returned ", describe(value), ", not ", length(observed), " number(s) as for the original model")
    }
    numbers
  }
}

#' The `numbers` that have the names `labels`, and `NA` for each name that they lack
#' @noRd
matched_by_name <- function(numbers, labels) {
  at <- match(make.unique(labels), make.unique(names(numbers)))
  cure <- "If the values go by position, return them through unname()"
  if (all(is.na(at))) {
    stop("`.f` returned values with other names than for the original model. ", cure)
  }
  if (anyNA(at)) {
    warning("`.f` returned no value named ", toString(labels[is.na(at)], width = 60), ". ", cure)
  }
  numbers[at]
}

#' The columns of a matrix as a data frame, whose `names` may be empty
#' @noRd
as_columns <- function(values, names) {
  columns <- lapply(seq_along(names), function(j) as.vector(values[, j]))
  vctrs::new_data_frame(stats::setNames(columns, sub("^$", "value", names)), n = nrow(values))
}

is_lazy <- function(visit) {
  isTRUE(attr(visit, "lazy"))
}

#' `statistic` without its fast route
#' @noRd
as_written <- function(statistic) {
  if (!is.null(statistic$visit)) {
    statistic$visit <- checked_visit(statistic$apply, statistic$matched, NULL, identity)
  }
  statistic
}
