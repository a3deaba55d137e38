# R's own generator, for a statistic that uses it. Each replicate has its own seed, made from the run's and its number,
# so such a statistic depends on no chunk, worker or resumption. The original model is replicate 0.

#' The value of `expression`, after which R's generator is as it was
#' @noRd
keeping_generator <- function(expression) {
  state <- globalenv()$.Random.seed
  kinds <- if (is.null(state)) RNGkind()
  on.exit(
    if (is.null(state)) {
      suppressWarnings(do.call(RNGkind, as.list(kinds)))
      rm(".Random.seed", envir = globalenv())
    } else {
      assign(".Random.seed", state, globalenv())
      # This makes R take up the kinds of generator that the state names.
      RNGkind()
    }
  )
  expression
}

#' A function of a replicate's number that seeds R's generator for it. Call it within `keeping_generator()`.
#'
#' @param seed A whole number: the seed of the run.
#' @noRd
replicate_seeder <- function(seed) {
  force(seed)
  seed_replicate <- function(number) set.seed(number, "Mersenne-Twister", "Inversion", "Rejection")
  session <- globalenv()
  # Runs with neighbouring seeds start far apart.
  first <- keeping_generator({
    seed_replicate(seed)
    as.double(c(sample.int(.Machine$integer.max, 1), session$.Random.seed[1]))
  })
  kinds <- as.integer(first[2])
  first <- first[1]
  # Naming the kinds takes several times as long as seeding, so it is done only if they are not in force.
  function(number) {
    number <- (first + number) %% 2147483647
    state <- session$.Random.seed
    if (is.integer(state) && state[1L] == kinds) set.seed(number) else seed_replicate(number)
  }
}

#' A `replicate_seeder()` for a `.f` that may use no random numbers. Call it within one `keeping_generator()`.
#'
#' Seeding takes longer than many a statistic. So until the generator is first used, its state is a promise.
#' TMB reads that state under a lock that its finalizers need, and would wait for ever if R ran one meanwhile.
#' @noRd
lazy_seeder <- function(seed_replicate) {
  if (isNamespaceLoaded("TMB")) {
    return(seed_replicate)
  }
  current <- NULL
  is_used <- FALSE
  seeded <- function() {
    is_used <<- TRUE
    rm(".Random.seed", envir = globalenv())
    seed_replicate(current)
    globalenv()$.Random.seed
  }
  function(number) {
    if (is.null(current)) {
      delayedAssign(".Random.seed", seeded(), assign.env = globalenv())
    }
    current <<- number
    if (is_used) seed_replicate(number)
  }
}

#' `.f(model)`, with the random numbers of replicate 0
#' @noRd
apply_seeded <- function(.f, model, seed) {
  force(list(model, seed))
  keeping_generator({
    replicate_seeder(seed)(0)
    .f(model)
  })
}

#' `.Random.seed` after `set.seed(seed)`
#' @noRd
generator_state <- function(seed) {
  keeping_generator({
    set.seed(seed)
    globalenv()$.Random.seed
  })
}

#' `count` seeds for runs that must not share their draws. The first is `seed`.
#' @noRd
separate_seeds <- function(seed, count) {
  as.integer(c(seed, (seed + 618033989 * seq_len(count - 1)) %% .Machine$integer.max))
}
