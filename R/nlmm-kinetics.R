# Compiling a system of compartments: pk_events(), or differential equations.
#
# The whole formula is first compiled to one program, in which an `amount` stands for what a compartment holds. That is
# then cut into the programs that Rust runs: for the constants of the body, for the doses, for the slopes, and for the
# result.

# What a block may set for a compartment, with the defaults.
compartment_settings <- c(d = NA, initial = 0, lag = 0, bioavailability = 1, duration = NA, rate = NA)

is_setting <- function(statement, kinds = names(compartment_settings)) {
  rlang::is_call(statement, c("<-", "=")) && rlang::is_call(statement[[2]], kinds, n = 1)
}

statements_of <- function(expression) {
  if (rlang::is_call(expression, "{")) as.list(expression)[-1] else list(expression)
}

#' Whether a formula has compartments that doses can go to
#' @noRd
has_system <- function(formula) {
  "pk_events" %in% all.names(formula) || has_equations(formula)
}

has_equations <- function(formula) {
  length(equation_states(formula[[length(formula)]])) > 0
}

#' The names of the compartments that have equations in an `expression`, and of those of any `pk_events()` in it
#' @noRd
equation_states <- function(expression) {
  equations <- Filter(function(statement) is_setting(statement, "d"), statements_of(expression))
  unique(vapply(equations, function(equation) deparse1(equation[[2]][[2]], backtick = FALSE), ""))
}

linear_states <- function(expression) {
  if (!is.call(expression) || !"pk_events" %in% all.names(expression)) {
    return(character())
  }
  if (!rlang::is_call(expression, "pk_events")) {
    return(Find(length, lapply(as.list(expression)[-1], linear_states)) %||% character())
  }
  given <- names(Filter(Negate(is.null), as.list(quietly(match.call(pk_events, expression)))))
  c("depot", "central", "peripheral", "peripheral2")[c("ka", "V1", "V2", "V3") %in% c(given, "V1")]
}

check_timed <- function(builder, what) {
  if (is.null(builder$time)) {
    refuse(paste(what, "a table of events."), i = "Give each dose a row of {.arg data}, and set {.code events = TRUE}.")
  }
}

#' Put the states of a block's differential equations in `scope`, so that an equation can use a later one's
#' @noRd
declare_states <- function(expression, scope, builder) {
  statements <- statements_of(expression)
  if (length(equation_states(expression)) == 0) {
    return(invisible())
  }
  check_timed(builder, "Differential equations need")
  if (is_setting(statements[[length(statements)]])) {
    refuse("The formula ends with an equation.", i = "End the block with the prediction, such as {.code central / V}.")
  }
  states <- equation_states(expression)
  linear <- linear_states(expression)
  if (any(states %in% linear)) {
    refuse(
      "{.fn pk_events} has the compartments {.val {linear}}, and an equation has one of those names.",
      i = "Rename it."
    )
  }
  assigned <- Filter(function(statement) rlang::is_call(statement, c("<-", "=")), statements)
  taken <- intersect(states, c(names(scope), vapply(assigned, function(statement) deparse1(statement[[2]]), "")))
  if (length(taken) > 0) {
    refuse(
      "{.val {taken[1]}} is a compartment, and also a parameter or a variable of the formula.",
      i = "Rename one of them. To give a compartment its first amount, set {.code initial({taken[1]})}."
    )
  }
  unset <- lapply(compartment_settings, function(default) rep(NA_integer_, length(c(linear, states))))
  builder$system <- list(states = c(linear, states), settings = unset)
  amounts <- lapply(seq_along(builder$system$states), function(k) emit(builder, "amount", value = k, per_row = TRUE))
  list2env(stats::setNames(amounts, builder$system$states)[states], scope)
  # In an equation, time runs on between the rows.
  for (name in setdiff(c(builder$time, setdiff("t", names(builder$data))), names(scope))) {
    assign(name, emit(builder, "time", emit_column(builder, as.name(builder$time))), scope)
  }
}

#' Compile a statement such as `d(x) <- ...`, and return the register of its right side
#' @noRd
compile_setting <- function(statement, scope, builder) {
  target <- statement[[2]]
  k <- if (is_setting(statement)) match(deparse1(target[[2]], backtick = FALSE), builder$system$states) else NA
  if (is.na(k)) {
    refuse(
      "The formula cannot assign to {.code {deparse1(target)}}.",
      i = "Give each compartment an equation in the outermost block, as in {.code d(x) <- -k * x}. For such a
           compartment, the block may also set {.fn {names(compartment_settings)[-1]}}."
    )
  }
  kind <- as.character(target[[1]])
  if (!is.na(builder$system$settings[[kind]][k])) {
    refuse("The formula sets {.code {deparse1(target)}} twice.", i = "Choose between values with {.fn ifelse}.")
  }
  register <- compile(statement[[3]], scope, builder)
  builder$system$settings[[kind]][k] <- register
  register
}

#' Compile a call of `pk_events()`, given the `registers` of its arguments as a named list
#' @noRd
compile_compartments <- function(registers, builder) {
  check_timed(builder, "{.fn pk_events} needs")
  has <- function(name) name %in% names(registers)
  if (xor(has("V3"), has("Q3")) || (has("V3") && !has("V2"))) {
    refuse("A third compartment needs both {.arg V3} and {.arg Q3}, and also {.arg V2} and {.arg Q}.")
  }
  size <- 1 + has("V2") + has("V3")
  each <- function(name) rep(registers[[name]] %||% NA_integer_, size + has("ka"))
  system <- list(
    size = size,
    depot = has("ka"),
    constants = unlist(registers[c("V1", "CL", "V2", "Q", "V3", "Q3", "ka")], use.names = FALSE),
    settings = lapply(stats::setNames(nm = c("lag", "bioavailability", "duration", "rate")), each)
  )
  if (!identical(builder$linear %||% system, system)) {
    refuse(
      "The formula has more than one system of compartments, and the doses can go to only one.",
      i = "Call {.fn pk_events} once, and keep its value in a variable; or write the others as differential equations."
    )
  }
  if (is.null(builder$system$states)) {
    builder$system <- system
  } else if (is.null(builder$linear)) {
    compile_flows(registers, system$settings, builder)
  }
  builder$linear <- system
  emit(builder, "/", c(emit(builder, "amount", value = 1 + has("ka"), per_row = TRUE), registers[["V1"]]))
}

#' Give the compartments of `pk_events()` their equations, and the `settings` of their doses, among the user's own
#' @noRd
compile_flows <- function(registers, settings, builder) {
  places <- seq_along(settings$lag)
  amounts <- lapply(places, function(k) emit(builder, "amount", value = k, per_row = TRUE))
  scope <- list2env(c(registers, stats::setNames(amounts, builder$system$states[places])), parent = emptyenv())
  inflows <- list(
    depot = quote(ka * depot),
    peripheral = quote(Q / V2 * peripheral - Q / V1 * central),
    peripheral2 = quote(Q3 / V3 * peripheral2 - Q3 / V1 * central)
  )
  inflows <- inflows[intersect(names(inflows), builder$system$states[places])]
  slopes <- lapply(inflows, function(flow) call("-", flow))
  slopes$central <- Reduce(function(sum, flow) call("+", sum, flow), inflows, quote(-CL / V1 * central))
  settings$d <- vapply(slopes[builder$system$states[places]], compile, 1L, scope, builder)
  for (kind in names(settings)) {
    if (!all(is.na(builder$system$settings[[kind]][places]))) {
      refuse("The formula sets {.fn {kind}} for a compartment of {.fn pk_events}.", i = "Give that as its argument.")
    }
    builder$system$settings[[kind]][places] <- settings[[kind]]
  }
}

#' For each instruction of a `program`, whether it is one of the `ops` or depends on one
#' @noRd
depends_on <- function(program, ops) {
  marked <- logical(length(program))
  for (at in seq_along(program)) {
    marked[at] <- program[[at]]$op %in% ops || any(marked[program[[at]]$args])
  }
  marked
}

#' The registers that are needed for `outputs`, in order. Only those that are `open` are traced to their arguments.
#' @noRd
needed_for <- function(program, outputs, open = rep(TRUE, length(program))) {
  needed <- seq_along(program) %in% outputs
  for (at in rev(seq_along(program))) {
    needed[program[[at]]$args[needed[at] && open[at]]] <- TRUE
  }
  which(needed)
}

#' A builder with just the parameters of `whole` and what its `outputs` need. It has their new registers as `outputs`.
#'
#' @param whole A list or a builder, with a `program` and its `sources`.
#' @param varies A function of a source, which says whether it has a value for each row.
#' @noRd
excerpt <- function(whole, outputs, varies) {
  own <- new_builder(NULL, NULL, NULL)
  place <- integer(length(whole$program))
  parameters <- which(vapply(whole$program, `[[`, "", "op") == "parameter")
  for (at in needed_for(whole$program, c(parameters, outputs))) {
    one <- whole$program[[at]]
    place[at] <- if (one$op %in% c("broadcast", "time")) {
      place[one$args]
    } else if (one$op == "column") {
      own$sources <- c(own$sources, whole$sources[one$value])
      emit(own, "column", value = length(own$sources), per_row = varies(whole$sources[[one$value]]))
    } else {
      emit(own, one$op, place[one$args], one$value, per_row = one$op %in% c("amount", "michaelis"))
    }
  }
  own$outputs <- place[outputs]
  own
}

#' The program for one `register` of `whole`, as `excerpt()` cuts it
#' @noRd
result_program <- function(whole, register, varies) {
  own <- excerpt(whole, register, varies)
  ending_at(own, own$outputs)
}

#' The `program`, `sources` and `outputs` for some registers that hold from one row of a table to the next
#' @noRd
sheet_program <- function(builder, registers) {
  if (any(depends_on(builder$program, c("amount", "michaelis"))[registers])) {
    refuse(
      "A constant of the compartments, or a setting of their doses, depends on an amount or on
       {.fn pk_michaelis_menten}.",
      i = "Only the right side of {.code d(x)} and the prediction can use an amount."
    )
  }
  as.list(excerpt(builder, registers, function(source) FALSE))[c("program", "sources", "outputs")]
}

#' The slopes as Rust's `Equations` take them, and the registers of the `constants` that they read
#' @noRd
slope_program <- function(builder, slopes) {
  program <- builder$program
  ops <- vapply(program, `[[`, "", "op")
  moving <- depends_on(program, c("amount", "time"))
  # The column of times is among the constants of equations that use it. So the solver stops at each row.
  needed <- needed_for(program, slopes, moving)
  constants <- needed[!moving[needed]]
  computed <- needed[moving[needed] & !ops[needed] %in% c("amount", "time")]
  if ("michaelis" %in% ops[computed]) {
    refuse("A differential equation cannot call {.fn pk_michaelis_menten}.", i = "Write its equations in the block.")
  }
  place <- integer(length(program))
  place[ops == "amount"] <- seq_along(slopes)
  place[ops == "time"] <- length(slopes) + 1L
  place[c(constants, computed)] <- length(slopes) + 1L + seq_along(c(constants, computed))
  instructions <- lapply(program[computed], function(one) replace(one, "args", list(place[one$args])))
  list(program = instructions, slopes = place[slopes], constants = constants)
}

#' What `compile_model()` returns for a formula with a system
#'
#' @return A list: all the `sources`; the programs of the `result`, the `body` and the `dosing`; the `system` as Rust
#'   takes it; and for each compartment, whether it is `timed` by a duration or `rated` by a rate. The `dosing` also has
#'   the outputs that are `prompt`, in which a lag that is estimated is zero.
#' @noRd
split_kinetics <- function(builder) {
  settings <- builder$system$settings
  timed <- !is.na(settings$duration)
  rated <- !is.na(settings$rate)
  for (kind in setdiff(names(settings), "d")) {
    settings[[kind]][is.na(settings[[kind]])] <- emit(builder, "constant", value = compartment_settings[[kind]])
  }
  system <- builder$system[c("size", "depot")]
  constants <- builder$system$constants
  if (!is.null(settings[["d"]])) {
    system <- slope_program(builder, settings[["d"]])
    constants <- c(settings$initial, system$constants)
    system$constants <- length(system$constants)
  }
  estimated <- depends_on(builder$program, "parameter")[settings$lag]
  prompt <- replace(settings$lag, estimated, emit(builder, "constant", value = 0))
  of_doses <- function(lag) c(rbind(lag, settings$bioavailability, settings$duration), if (any(rated)) settings$rate)
  dosing <- sheet_program(builder, c(of_doses(settings$lag), of_doses(prompt)))
  dosing[c("outputs", "prompt")] <- split(dosing$outputs, rep(1:2, each = length(dosing$outputs) / 2))
  list(
    sources = builder$sources,
    result = result_program(builder, builder$result, function(source) TRUE),
    body = sheet_program(builder, constants),
    dosing = dosing,
    system = system,
    timed = timed,
    rated = rated
  )
}
