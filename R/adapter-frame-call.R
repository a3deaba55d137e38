# The call of a replicate, for a fitter that keeps its model frame and writes random effects as lme4 does.

#' The list of `call_recipe()` for a model's `call`. It also has the `columns` of the frame that hold the variables, and
#' those that are `bound` to a name.
#' @noRd
frame_recipe <- function(model, spec, call) {
  frame <- model_frame(model)
  formula <- stats::formula(model)
  variables <- variables_of(attr(frame, "terms"))
  if (spec$reduced) {
    own <- variables_of(stats::terms(formula))[-1]
    kept <- own[!names(own) %in% names(variables) | vapply(own, rlang::is_call, NA, "offset")]
    bracketed <- function(e) if (rlang::is_call(e, c("|", "||"))) call("(", e) else e
    formula <- matrix_formula(formula, spec, lapply(kept, bracketed))
  }
  # The columns of the frame that the call's other arguments give. One that is not a variable is bound to a name.
  extras <- c(weights = "(weights)", offset = "(offset)")
  extras <- extras[extras %in% names(frame)]
  is_bound <- function(e) !is.language(e) || any(grepl("^\\.\\.", all.vars(e)))
  bound <- extras[vapply(as.list(call)[names(extras)], is_bound, NA)]
  call[names(bound)] <- lapply(bound, as.name)
  arguments <- as.list(call)[names(extras)]
  labels <- vapply(arguments, frame_label, "")
  list(
    call = call,
    formula = formula,
    variables = c(variables, stats::setNames(arguments, labels)),
    columns = stats::setNames(c(names(variables), extras), c(names(variables), labels)),
    bound = unname(bound)
  )
}

#' A function that gives the call of a replicate, from its spec and its model frame
#'
#' Where only the response is new, the call's data are all the user's rows, as they are for the model itself. A row that
#' was not fitted has no response.
#' @noRd
frame_caller <- function(fit) {
  recipe <- recipe_of(fit)
  pin <- pinner(environment(recipe$formula), recipe$variables)
  data_of <- replicate_data(fit)
  response <- free_variables(recipe$formula[[2]])
  function(spec, frame) {
    force(list(spec, frame))
    drawn <- !is.null(spec$drawn)
    delayedAssign("source", if (drawn) list(rows = seq_len(nrow(frame))) else source_of(fit))
    delayedAssign("moved", if (spec$responded) response_variables(recipe$formula[[2]], names(source$data)))
    delayedAssign("data", if (drawn) data_of(spec) else whole_data(source, data_of(spec), moved))
    in_place <- function(column) take_rows(list(column), match(seq_len(nrow(data)), source$rows))[[1]]
    value_of <- function(label) {
      changes <- spec$responded && any(free_variables(recipe$variables[[label]]) %in% response)
      if (changes || nrow(data) == nrow(frame)) in_place(frame[[recipe$columns[[label]]]])
    }
    call <- recipe$call
    formula <- recipe$formula
    # lme4 looks for a grouping factor such as `d$g` past the formula's environment, so it is given a name.
    loose <- if (drawn) loose_groups(spec, frame)
    for (label in loose) {
      formula[[3]] <- with_name_for(formula[[3]], label)
    }
    bindings <- c(as.list(frame)[c(recipe$bound, loose)], if (spec$reduced) list(.x = spec$x))
    environment(formula) <- pin(function() data, value_of, lapply(bindings, in_place))
    call$formula <- formula
    call$data <- deferred({
      check_relabelled(frame, spec)
      data
    })
    call$subset <- if (!drawn && !is.null(call$subset)) deferred(as_subset(source$chosen, nrow(data)))
    call
  }
}

#' The pieces of grouping factors that cannot be computed from the other columns of a model frame
#' @noRd
loose_groups <- function(spec, frame) {
  pieces <- do.call(c, lapply(unname(spec$factors), `[[`, "variables"))
  intersect(names(Filter(function(variables) !all(variables %in% names(frame)), pieces)), names(frame))
}

#' `expression` with a name in place of each call that `frame_label()` writes as `label`
#' @noRd
with_name_for <- function(expression, label) {
  if (!is.call(expression)) {
    expression
  } else if (frame_label(expression) == label) {
    as.name(label)
  } else {
    as.call(c(expression[[1]], lapply(as.list(expression)[-1], with_name_for, label)))
  }
}

#' The numbers `rows` out of `size`, as a logical vector where their order allows it
#' @noRd
as_subset <- function(rows, size) {
  if (is.unsorted(rows)) rows else seq_len(size) %in% rows
}

#' What a call must say of the model `frame`, in place of names that may be gone or changed
#' @noRd
frame_arguments <- function(frame, call) {
  omitted <- attr(frame, "na.action")
  list(
    weights = if ("(weights)" %in% names(frame)) call$weights %||% TRUE,
    offset = if ("(offset)" %in% names(frame)) call$offset %||% TRUE,
    na.action = if (!is.null(omitted)) call("::", quote(stats), as.name(paste0("na.", class(omitted)[1])))
  )
}
