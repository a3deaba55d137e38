# The result of bootstrap_confint().

#' @param chunk A chunk with the `answers` of the limits that its `index` numbers: each target's lower, then its upper.
#' @param model,level As in `bootstrap_confint()`.
#' @param asked A list from `inversion_targets()`.
#' @noRd
new_intervals <- function(chunk, model, asked, level) {
  plan <- asked$plan
  targets <- plan$targets
  answers <- chunk$answers[match(seq_len(2 * length(targets)), chunk$index), , drop = FALSE]
  shifts <- vapply(targets, function(target) target$shift %||% 0, 1, USE.NAMES = FALSE)
  limits <- matrix(answers[, "limit"], 2) + rep(shifts, each = 2)
  limits[is.nan(limits)] <- NA
  # Rust gives the wrong sign to a limit that has passed a pole, as that of a ratio does.
  is_wrapped <- limits[1, ] %in% Inf | limits[2, ] %in% -Inf
  limits[, is_wrapped] <- c(-Inf, Inf)
  answers[rep(is_wrapped, each = 2), "trouble"] <- 0
  table <- tibble::tibble(
    term = names(targets),
    estimate = vapply(targets, `[[`, 1, "estimate", USE.NAMES = FALSE),
    lower = limits[1, ],
    upper = limits[2, ],
    type = "inverted",
    level = level,
    note = interval_notes(answers, limits, targets, is_wrapped)
  )
  if (any(asked$family$shown)) {
    shown <- lapply(table[asked$at, c("estimate", "lower", "upper")], asked$family$show)
    # An inverse link falls.
    is_reversed <- (shown$lower > shown$estimate | shown$upper < shown$estimate) %in% TRUE
    shown[2:3] <- list(ifelse(is_reversed, shown$upper, shown$lower), ifelse(is_reversed, shown$lower, shown$upper))
    table[asked$at, names(shown)] <- shown
  }
  warn_of_search(answers, rep(names(targets), each = 2), plan$B, inherits(model, "clmm"))
  new_table_result(
    table,
    "mixstrap_confint",
    model = model,
    plan = plan,
    .f = asked$.f,
    transformed = names(targets)[asked$at][asked$family$shown | !is.null(asked$family$curve)],
    tests = matrix(answers[, "tests"], ncol = 2, byrow = TRUE, dimnames = list(names(targets), c("lower", "upper")))
  )
}

#' The note on each of some `targets`, whose `limits` are the columns of a matrix
#' @noRd
interval_notes <- function(answers, limits, targets, is_wrapped) {
  ranges <- vapply(targets, `[[`, c(1, 1), "range")
  # The range of a user's function is found by the search, which rounds an end to these values.
  is_found <- is.infinite(ranges) & limits %in% -1:1 & rep(lengths(lapply(targets, `[[`, "asked")) > 0, each = 2)
  notes <- matrix(limit_notes(answers, limits, replace(ranges, is_found, limits[is_found])), 2)
  notes[, is_wrapped] <- c("no finite limits: the data allow a pole, such as a denominator of zero", NA)
  troubles <- matrix(answers[, "trouble"], 2)
  is_alike <- is_of_function(troubles[1, ]) & (troubles[1, ] == troubles[2, ]) %in% TRUE & !is_wrapped
  notes[, is_alike] <- rbind(sub("lower limit", "limits", notes[1, is_alike]), NA)
  apply(notes, 2, function(both) if (all(is.na(both))) NA_character_ else paste(both[!is.na(both)], collapse = "; "))
}

#' Whether each of some `troubles`, as Rust numbers them, lies in the user's function
#' @noRd
is_of_function <- function(troubles) troubles %in% match(c("flat", "notfinite", "rough"), rust_names()$trouble_codes)

limit_notes <- function(answers, limits, ranges) {
  side <- c("lower", "upper")[row(limits)]
  troubles <- c(NA, rust_names()$troubles)[answers[, "trouble"] + 1]
  troubles[is.na(answers[, "trouble"])] <- "the run was stopped"
  notes <- ifelse(is.finite(limits), paste(side, "limit at the boundary"), paste("no finite", side, "limit"))
  notes[!(limits == ranges[rep(1, 2), ] | limits == ranges[rep(2, 2), ]) %in% TRUE] <- NA
  ifelse(is.na(troubles), notes, paste0("no ", side, " limit: ", troubles))
}

warn_of_search <- function(answers, terms, B, is_ordinal) {
  failed <- which(answers[, "trouble"] > 0)
  reasons <- rust_names()$troubles[answers[failed, "trouble"]]
  if (length(reasons) > 0) {
    cli::cli_warn(
      c(
        "A limit of {.val {unique(terms[failed])}} is missing: {reasons[1]}.",
        i = if (is_of_function(answers[failed[1], "trouble"])) {
          "Give a smooth function, or take {.fn confint} of a {.fn bootstrap}. Each reason is in {.field note}."
        } else {
          "Check that the model has converged and that the data determine it. Each reason is in {.field note}."
        }
      ),
      class = "mixstrap_no_limit"
    )
  }
  lossy <- which(answers[, "lost"] > 0)
  if (length(lossy) > 0) {
    cli::cli_warn(
      c(
        "Up to {max(answers[lossy, 'lost'])} of {B} replicates failed in tests of {.val {unique(terms[lossy])}}.",
        i = if (is_ordinal) paste("As a rule, such a replicate lacks a category.", category_advice())
      ),
      class = "mixstrap_losses"
    )
  }
  short <- which(answers[, "short"] > 0)
  if (length(short) > 0) {
    cli::cli_warn(
      c(
        "In tests of {.val {unique(terms[short])}}, the predictions spanned too few dimensions to be given the variances
         under the null, so those limits may be too narrow.",
        i = 'There are too few clusters, overall or in a stratum. Use {.code type = "parametric"}.'
      ),
      class = "mixstrap_draws"
    )
  }
}

#' @export
print.mixstrap_confint <- function(x, ...) {
  table <- plain_table(x)
  plan <- attr(x, "plan")
  noted <- if (all(c("term", "note") %in% names(table))) !is.na(table$note)
  print(if (is.null(noted)) table else table[names(table) != "note"], n = Inf)
  notes <- sprintf("%s: %s.", table[["term"]][noted], table[["note"]][noted])
  robust <- if (!is.null(plan$robust)) "Robust: intervals that involve variances allow for effects that are not normal."
  adjusted <- if (!is.null(plan$adjust)) sprintf("The %d intervals are simultaneous.", length(plan$targets))
  print_notes(made_by(scheme_words(plan$scheme), plan$B, plan$seed), robust, adjusted, notes, exdent = 2)
  is_resampled <- isTRUE(plan$scheme$between %in% c("residual", "conditional"))
  if (is_resampled && any(startsWith(as.character(table[["term"]]), "sd_"))) {
    cat("With few clusters, this scheme's intervals for the SDs of effects are too narrow; see ?bootstrap_confint.\n")
  }
  invisible(x)
}
