# Cheap copies of lme4's reference objects. Their own `copy()` takes milliseconds.

#' A function that gives an object like `object`, with the fields in a list replaced
#'
#' A copy makes its C++ side on first use. R is slow to install a method in an object, so each copy starts with those
#' that the last one came to need.
#'
#' @param object A `merPredD`, `lmerResp` or `glmResp`.
#' @noRd
reference_copier <- function(object) {
  original <- as.environment(object)
  parent <- parent.env(original)
  shared <- mget(c(names(methods::getClass(class(object))@fieldClasses), ".refClassDef"), original)
  shared$Ptr <- methods::new("externalptr")
  needed <- list()
  last <- emptyenv()
  known <- c(names(shared), ".self")
  function(fields) {
    if (length(last) > length(known)) {
      added <- mget(setdiff(names(last), known), last)
      needed <<- c(needed, Filter(function(f) methods::is(f, "refMethodDef"), added))
      known <<- c(known, names(added))
    }
    shared[names(fields)] <- fields
    env <- list2env(shared, parent = parent)
    for (name in names(needed)) {
      env[[name]] <- `environment<-`(needed[[name]], env)
    }
    attr(object, ".xData") <- env
    env$.self <- object
    last <<- env
    object
  }
}

#' `reference_copier()` for a `merPredD`
#'
#' The C++ side writes to some fields. A copy gets its own memory for them just before that side is made, and reading
#' one of them makes it. Until then `b(1)`, which is all that `ranef()` and `coef()` need of it, gives the `effects`.
#' @noRd
predictor_copier <- function(object) {
  copy <- reference_copier(object)
  own <- methods::getClass(class(object))@refMethods
  blank <- mget(c("RZX", "V", "VtV", "Ut", "LamtUt", "Utr", "Vtr", "beta0", "u0"), as.environment(object))
  blank <- lapply(blank, function(field) if (isS4(field)) field else field * 0)
  function(fields, effects) {
    force(effects)
    start <- blank
    start[names(fields)] <- fields
    predictor <- copy(start)
    env <- attr(predictor, ".xData")
    env$initializePtr <- function() {
      list2env(lapply(start[names(blank)], fresh_memory), env)
      env$initializePtr <- `environment<-`(own$initializePtr, env)
      env$b <- `environment<-`(own$b, env)
      env$initializePtr()
    }
    computed <- function(name) {
      predictor$ptr()
      env[[name]]
    }
    env$b <- function(fac) if (identical(fac, 1)) effects else computed("b")(fac)
    delayedAssign("RZX", computed("RZX"), assign.env = env)
    delayedAssign("V", computed("V"), assign.env = env)
    delayedAssign("VtV", computed("VtV"), assign.env = env)
    delayedAssign("Ut", computed("Ut"), assign.env = env)
    delayedAssign("LamtUt", computed("LamtUt"), assign.env = env)
    predictor
  }
}

#' A vector or a dense or sparse matrix, in memory that nothing else points to
#' @noRd
fresh_memory <- function(x) {
  if (isS4(x)) {
    attr(x, "x") <- x@x + 0
    x
  } else {
    x + 0
  }
}
