# Compiling the right side of a formula to the straight-line program that Rust runs.
#
# A program is a list of instructions, each with an `op`, the earlier registers that are its `args`, a `value`, and
# `per_row`. Identical instructions are made once. An instruction is per subject unless an argument is per row.

#' @param expression A call or a symbol.
#' @param transforms A character vector: the transform of each parameter, by name.
#' @param data A data frame or a list.
#' @param env Where to look for constants.
#' @param index An integer vector, the subject of each row; or `NULL` to treat every column as per row.
#' @param offsets A list of expressions in `data`, named by the parameter to which each is added.
#' @param ... For `build_model()`.
#' @return A list: the `program`, and the `sources` of its columns, which are expressions in `data`. For a formula with
#'   compartments, see `split_kinetics()`.
#' @noRd
compile_model <- function(expression, transforms, data, env, index = NULL, offsets = list(), ...) {
  builder <- build_model(expression, transforms, data, env, index, offsets, ...)
  if (is.null(builder$system)) ending_at(builder, builder$result) else split_kinetics(builder)
}

#' The builder that has compiled a model. It has the register of the `result`, and in `dosing` those of the arguments of
#' each pharmacokinetic function.
#'
#' @param varying A character vector from `varying_covariates()`. Their coefficients follow the parameters.
#' @param time A string, the column of times in a table of events; or `NULL`.
#' @param occasions A list from `check_occasions()` with its `slots`, or `NULL`. Their effects are the last parameters.
#' @noRd
build_model <- function(
  expression,
  transforms,
  data,
  env,
  index,
  offsets,
  varying = NULL,
  time = NULL,
  occasions = NULL
) {
  check_depth(expression)
  expression <- with_chosen_endpoint(expression)
  builder <- new_builder(data, env, index)
  builder$time <- time
  raw <- lapply(seq_along(transforms), function(j) emit(builder, "parameter", value = j))
  slopes <- lapply(length(transforms) + seq_along(varying), function(j) emit(builder, "parameter", value = j))
  parents <- rep(match(occasions$parameters, names(transforms)), occasions$slots %||% 0)
  effects <- lapply(length(c(raw, slopes)) + seq_along(parents), function(j) emit(builder, "parameter", value = j))
  for (k in seq_along(parents)) {
    is_on <- emit_column(builder, call("==", as.name(occasion_mark), ceiling(k / length(occasions$parameters))))
    raw[[parents[k]]] <- emit(builder, "+", c(raw[[parents[k]]], emit(builder, "*", c(effects[[k]], is_on))))
  }
  for (k in seq_along(varying)) {
    j <- match(varying[k], names(transforms))
    effect <- emit(builder, "*", c(slopes[[k]], emit_column(builder, as.name(varying_label(names(varying)[k])))))
    raw[[j]] <- emit(builder, "+", c(raw[[j]], effect))
  }
  for (name in names(offsets)) {
    j <- match(name, names(transforms))
    raw[[j]] <- emit(builder, "+", c(raw[[j]], emit_column(builder, offsets[[name]], offset_label(name))))
  }
  inverses <- list(identity = quote(x), log = quote(exp(x)), logit = quote(plogis(x)), probit = quote(pnorm(x)))
  scope <- Map(function(transform, x) compile(inverses[[transform]], list2env(list(x = x)), builder), transforms, raw)
  scope <- list2env(scope, parent = emptyenv())
  declare_states(expression, scope, builder)
  builder$result <- compile(expression, scope, builder)
  unused <- setdiff(names(transforms), all.vars(expression))
  if (length(unused) > 0) {
    refuse("{.arg start} has {.val {unused}}, which the formula does not use.")
  }
  builder
}

#' The name, among the `sources`, of the offset of a parameter
#' @noRd
offset_label <- function(parameter) {
  paste0("offset(", parameter, ")")
}

#' The `program` and `sources` that compute one register. It must be last, and have a value for each row.
#' @noRd
ending_at <- function(builder, register) {
  ending <- list2env(list(program = builder$program, known = list2env(as.list(builder$known))))
  if (register != length(ending$program) || !ending$program[[register]]$per_row) {
    one <- emit(ending, "constant", value = 1)
    ending$known <- new.env(parent = emptyenv())
    emit(ending, "*", c(register, one), per_row = TRUE)
  }
  list(program = ending$program, sources = builder$sources)
}

#' Refuse an expression that is nested deeper than the option `mixstrap.max_depth`, without recursion
#' @noRd
check_depth <- function(expression) {
  limit <- check_count(getOption("mixstrap.max_depth", 100), name = "mixstrap.max_depth")
  level <- list(expression)
  for (depth in 0:limit) {
    level <- unlist(lapply(Filter(is.call, level), as.list), recursive = FALSE)
    if (length(level) == 0) {
      return(invisible())
    }
  }
  refuse(
    "The formula is nested more than {limit} calls deep.",
    i = "Name its parts in a block of assignments, or raise the limit with {.code options(mixstrap.max_depth = )}."
  )
}

new_builder <- function(data, env, index) {
  list2env(list(
    program = list(),
    sources = list(),
    dosing = list(),
    known = new.env(parent = emptyenv()),
    data = data,
    env = env,
    index = index
  ))
}

#' Add an instruction, unless it is there already, and return its register
#' @noRd
emit <- function(builder, op, args = integer(), value = 0, per_row = FALSE) {
  force(args)
  levels <- vapply(builder$program[args], `[[`, NA, "per_row")
  per_row <- per_row || any(levels)
  if (per_row && op != "broadcast") {
    args[!levels] <- vapply(args[!levels], function(arg) emit(builder, "broadcast", arg, per_row = TRUE), 1L)
  }
  key <- paste(op, sprintf("%a", as.double(value)), toString(args))
  if (is.null(builder$known[[key]])) {
    builder$program[[length(builder$program) + 1]] <- list(op = op, args = args, value = value, per_row = per_row)
    builder$known[[key]] <- length(builder$program)
  }
  builder$known[[key]]
}

#' The register that holds `expression`
#'
#' @param scope An environment: the register of each parameter and local variable; `NA` for an argument that is `NULL`.
#' @noRd
compile <- function(expression, scope, builder) {
  if (is.symbol(expression)) {
    return(get0(as.character(expression), scope, inherits = FALSE) %||% compile_name(expression, builder))
  }
  if ((is.numeric(expression) || is.logical(expression)) && length(expression) == 1) {
    return(emit(builder, "constant", value = as.double(expression)))
  }
  if (!is.call(expression)) {
    refuse("The formula has {.code {deparse1(expression)}}, which is not a number.")
  }
  name <- sub("^(base|stats|mixstrap)::", "", deparse1(expression[[1]], backtick = FALSE))
  arguments <- as.list(expression)[-1]
  if (name %in% c("<-", "=")) {
    if (!is.symbol(arguments[[1]])) {
      return(compile_setting(expression, scope, builder))
    }
    return(assign(as.character(arguments[[1]]), compile(arguments[[2]], scope, builder), scope))
  }
  if (name == "{" && length(arguments) > 0) {
    return(lapply(arguments, compile, scope, builder)[[length(arguments)]])
  }
  if (name %in% c("==", "!=", "%in%") && is_about_data(expression, scope, builder)) {
    return(emit_column(builder, expression))
  }
  compile_call(name, expression, scope, builder)
}

compile_name <- function(symbol, builder) {
  name <- as.character(symbol)
  if (name %in% names(builder$data)) {
    return(emit_column(builder, symbol))
  }
  constant <- if (nzchar(name)) get0(name, builder$env)
  if (!is_number(constant) && !rlang::is_bool(constant)) {
    refuse(
      "The formula uses {.field {name}}, which is not a column of {.arg data}, a parameter in {.arg start},
       or a number.",
      i = "Check its spelling, or give it a starting value."
    )
  }
  emit(builder, "constant", value = as.double(constant))
}

#' Whether a comparison involves only columns and literals, which lets it take strings and factors
#' @noRd
is_about_data <- function(expression, scope, builder) {
  variables <- all.vars(expression)
  length(variables) > 0 &&
    all(variables %in% setdiff(names(builder$data), names(scope))) &&
    all(setdiff(all.names(expression), variables) %in% c("==", "!=", "%in%", "c", "-", "("))
}

emit_column <- function(builder, expression, label = frame_label(expression)) {
  column <- eval(expression, builder$data, baseenv())
  if (!(is.numeric(column) || is.logical(column)) || NCOL(column) != 1) {
    refuse(
      "The formula computes with {.field {label}}, which is not a numeric column.",
      i = 'A factor can be compared, as in {.code {label} == "a"}, or go in {.arg covariates}.'
    )
  }
  builder$sources[[label]] <- expression
  per_row <- is.null(builder$index) || !is_constant(column, builder$index)
  emit(builder, "column", value = match(label, names(builder$sources)), per_row = per_row)
}

compile_call <- function(name, expression, scope, builder) {
  definition <- if (name == "pk_events") pk_events else model_functions[[name]]
  if (is.null(definition)) {
    refuse(
      "The formula calls {.fn {name}}, which is not supported.",
      i = "See {.code ?fit_nlmm} for those that are. Write its body into the formula, or compute it in {.arg data}."
    )
  }
  if (name %in% c("pmin", "pmax") && length(expression) > 3 && is.null(names(expression))) {
    return(compile(call(name, expression[[2]], as.call(as.list(expression)[-2])), scope, builder))
  }
  unusable <- function(...) refuse("The arguments of {.code {deparse1(expression)}} are not supported.")
  given <- as.list(tryCatch(match.call(definition, expression), error = unusable))[-1]
  given <- Filter(function(e) !is.null(e) && !(is.symbol(e) && identical(scope[[as.character(e)]], NA)), given)
  if (xor("V2" %in% names(given), "Q" %in% names(given))) {
    refuse("A second compartment needs both {.arg V2} and {.arg Q}.")
  }
  defaults <- formals(definition)[setdiff(names(formals(definition)), names(given))]
  if (any(vapply(defaults, rlang::is_missing, NA))) {
    unusable()
  }
  registers <- lapply(c(given, Filter(Negate(is.null), defaults)), compile, scope, builder)
  if (name == "pk_events") {
    return(compile_compartments(registers, builder))
  }
  if (startsWith(name, "pk_")) {
    builder$dosing <- c(builder$dosing, list(registers))
  }
  absent <- lapply(Filter(is.null, defaults), function(default) NA)
  expand(body(definition), list2env(c(registers, absent), parent = emptyenv()), builder)
}

#' Compile the body of one of `model_functions`, which may also use `primitive()` and `if (is.null(x))`
#' @noRd
expand <- function(body, scope, builder) {
  if (rlang::is_call(body, "if")) {
    absent <- is.na(scope[[as.character(body[[2]][[2]])]])
    return(expand(body[[if (absent) 3 else 4]], scope, builder))
  }
  if (rlang::is_call(body, "{")) {
    return(lapply(as.list(body)[-1], expand, scope, builder)[[length(body) - 1]])
  }
  if (rlang::is_call(body, "primitive")) {
    args <- vapply(as.list(body)[-(1:2)], compile, 1L, scope, builder)
    return(
      if (body[[2]] == "^") {
        emit_power(builder, args[1], args[2])
      } else {
        emit(builder, body[[2]], args, per_row = body[[2]] == "michaelis")
      }
    )
  }
  compile(body, scope, builder)
}

#' Small whole powers are products. Otherwise the logarithm of the base is an instruction of its own, and so is hoisted.
#' @noRd
emit_power <- function(builder, base, exponent) {
  power <- builder$program[[exponent]]
  if (power$op == "constant" && power$value %in% 1:4) {
    return(Reduce(function(a, b) emit(builder, "*", c(a, b)), rep(base, power$value)))
  }
  if (builder$program[[base]]$op == "exp") {
    return(emit(builder, "exp", emit(builder, "*", c(builder$program[[base]]$args, exponent))))
  }
  emit(builder, "power", c(base, emit(builder, "log", base), exponent))
}

#' A compiled model's result for each row of `data`
#'
#' @param parameters A list with each parameter's value in each row, on the transformed scale.
#' @noRd
evaluate_model <- function(compiled, data, parameters, n) {
  if (n == 0) {
    return(numeric())
  }
  formula <- list(program = compiled$program, columns = model_columns(compiled, data))
  rust_evaluate(formula, lapply(parameters, as.double), seq_len(n))
}

model_columns <- function(compiled, data) {
  lapply(unname(compiled$sources), function(source) as.double(eval(source, data, baseenv())))
}
