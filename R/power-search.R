# The search for the fewest clusters that reach a power.
#
# It works on the test's noncentrality, which grows with `n` clusters as `n / (1 + s n)`. That is so with `s = 0` for
# the outermost of nested factors, and otherwise the other factors set a ceiling. Cheap pilots by the chi-squared test
# find that curve. Runs of the real test near the answer then find by how much it falls short, each from a seed of its
# own.

# No size is tried that has more rows than this.
most_searched_rows <- 5e5

#' The noncentrality at which a test has a power, and the inverse of that
#'
#' @param test A list of its `df`, `alpha`, and any `side`.
#' @noRd
power_scale <- function(test) {
  power <- if (is.null(test$side)) {
    function(shift) stats::pchisq(stats::qchisq(1 - test$alpha, test$df), test$df, pmin(shift, 1e4), FALSE)
  } else {
    function(shift) stats::pnorm(sqrt(shift) + stats::qnorm(test$alpha))
  }
  list(power = power, shift = function(wanted) {
    stats::uniroot(function(x) power(x) - wanted, c(0, 1e4), tol = 1e-8)$root
  })
}

#' The factor whose clusters are searched: one that the user's `clusters` mark with `NA`, or else the evident one
#' @noRd
searched_factor <- function(clusters, spec) {
  marked <- names(Filter(function(sizes) identical(sizes, NA), as.list(clusters)))
  outer <- factor_names(spec)[are_outer(spec)]
  name <- Find(length, list(marked, setdiff(outer, names(clusters)), outer))
  if (length(name) > 1 || !name %in% factor_names(spec)) {
    refuse(
      "The search is over the clusters of one factor, among {.val {factor_names(spec)}}.",
      i = "Mark it, as in {.code clusters = list({outer[1]} = NA)}."
    )
  }
  name
}

#' The numbers of clusters that a search may try
#'
#' @param given Any number that the user gave for the factor `name`. If that is by arm, the arms keep its ratio.
#' @param rows A number: how many rows the study has with the design's own number of those clusters.
#' @return A list: the `name`; the `step` between sizes in which its groups keep their shares; the `least` and the
#'   `most` size; whether the information `is_proportional` to it; and a function that gives the `sizes` of a total.
#' @noRd
search_range <- function(spec, name, given, rows) {
  k <- match(name, factor_names(spec))
  index <- spec$factors[[k]]$index
  divisor <- function(counts) max(Filter(function(by) all(counts %% by == 0), seq_len(min(counts))))
  discrete <- spec$x[, apply(spec$x, 2, function(column) length(unique(column)) <= 12), drop = FALSE]
  between <- apply(spec$x, 2, is_constant, index)
  step_of <- function(x) {
    kinds <- vapply(split(row_classes(cbind(1, x)), index), function(own) toString(sort(unique(own))), "")
    max(index) / divisor(table(kinds))
  }
  steps <- c(step_of(discrete), step_of(discrete[, apply(discrete, 2, is_constant, index), drop = FALSE]), 1)
  step <- if (is.null(attr(given, "arm"))) steps[steps <= 12][1] else sum(given) / divisor(given)
  around <- vapply(spec$factors[seq_len(k - 1)], function(own) max(own$index) * is_constant(own$index, index), 1)
  least <- step * ceiling(max(sum(between) + 2, 2 * around) / step)
  list(
    name = name,
    step = step,
    least = least,
    most = max(step * (most_searched_rows * max(index) / rows) %/% step, 2 * least),
    is_proportional = k == 1 && is_nested(spec),
    sizes = function(total) if (is.null(attr(given, "arm"))) total else given * total / sum(given)
  )
}

#' The noncentrality of the chi-squared test, as a function of the number of clusters
#'
#' @param run A function of a number of clusters, `K` and `B`. It gives the `statistic` and the `p` of each data set.
#' @param range A list from `search_range()`, and `test`, one as in `power_scale()` with the `power` that is wanted.
#' @param scale A list: the `power_scale()` of that test.
#' @noRd
pilot_curve <- function(run, range, test, scale, K) {
  wanted <- scale$shift(test$power)
  allowed <- function(n) min(max(range$step * ceiling(n / range$step), range$least), range$most)
  points <- NULL
  n <- allowed(20)
  for (pilot in 1:9) {
    count <- min(max(K %/% 5, 50), 200, max(20 * range$most %/% n, 20))
    statistic <- stats::na.omit(run(n, count, 0)$statistic)
    shift <- max(if (is.null(test$side)) mean(statistic) - test$df else max(mean(statistic), 0)^2, 0)
    noise <- sqrt((2 * test$df + 4 * shift) / length(statistic))
    points <- rbind(points, c(n = n, shift = max(shift, noise), error = noise / max(shift, noise)))
    fit <- ceiling_fit(points, range$is_proportional)
    needed <- wanted / max(fit$slope - fit$bend * wanted, 0)
    is_clear <- shift > 3 * noise
    is_capped <- all(is_clear, n >= 8 * points[1, "n"], fit$bend * n > 4, fit$slope < 0.9 * fit$bend * wanted)
    if (is_capped || (n == range$most && shift < wanted)) {
      refuse_power(range, test, n, scale$power(shift), if (is_clear) needed)
    }
    is_near <- needed < range$most & abs(log(allowed(needed) / n)) < log(2)
    if (is_near && (range$is_proportional || pilot > 1)) {
      break
    }
    n <- allowed(if (is_near) 2 * n else min(needed, 8 * n))
  }
  function(n) fit$slope * n / (1 + fit$bend * n)
}

#' The `slope` and the `bend` of the curve that is nearest to some `points`
#' @noRd
ceiling_fit <- function(points, is_proportional) {
  n <- points[, "n"]
  # With few clusters the statistic is inflated.
  # A shift that is lost in its noise says only that it is small.
  weights <- ifelse(points[, "error"] > 0.4 & n < max(n), 1e-6, 1 / (points[, "error"]^2 + (2 / n)^2))
  bends <- c(0, if (!is_proportional && length(n) > 1) exp(seq(-4, 7, by = 0.05)) / max(n))
  logs <- outer(n, bends, function(n, bend) log(points[, "shift"] * (1 + bend * n) / n))
  means <- colSums(weights * logs) / sum(weights)
  best <- which.min(round(colSums(weights * sweep(logs, 2, means)^2), 9))
  list(slope = exp(means[[best]]), bend = bends[best])
}

#' Say why no size will do. With `n` clusters the power was `reached`, and the size that is `needed` may be unknown.
#' @noRd
refuse_power <- function(range, test, n, reached, needed) {
  is_capped <- isTRUE(is.infinite(needed))
  refuse(
    "No number of clusters of {.field {range$name}} that can be simulated gives a power of {test$power}: with {n}, it is
     about {round(reached, 2)}.",
    i = if (is_capped) {
      "The power levels off, as the model's other factors limit it. Give {.arg clusters} more of those."
    } else if (is.null(needed)) {
      "The true values hardly differ from the null hypothesis. Check {.arg truth}."
    } else {
      "It would take about {signif(needed, 2)}. Check {.arg truth}, or give that number as {.arg clusters}."
    }
  )
}

#' The logarithm of the real test's noncentrality at `sizes`, with its standard `error`
#'
#' It is that of the `curve`, plus `a + b / n`. A t test needs about two clusters more than a z test, so `b` is expected
#' near -2. A run counts for less the farther it is from the size `near`.
#' @noRd
calibrated <- function(runs, curve, scale, sizes, near) {
  share <- pmin(pmax(runs$power, scale$power(0.1)), 1 - 0.5 / runs$tested)
  shifts <- vapply(share, scale$shift, 1)
  slopes <- (scale$power(1.01 * shifts) - scale$power(shifts)) / log(1.01)
  weights <- 1 / (share * (1 - share) / runs$tested / slopes^2 + (0.15 * log(runs$n / near))^2)
  x <- cbind(1, 1 / runs$n)
  covariance <- solve(crossprod(x, weights * x) + diag(c(1e-4, 1 / 9)))
  coefficients <- covariance %*% (crossprod(x, weights * log(shifts / curve(runs$n))) + c(0, -2 / 9))
  x <- cbind(1, 1 / sizes)
  list(log = log(curve(sizes)) + c(x %*% coefficients), error = sqrt(rowSums((x %*% covariance) * x)))
}

#' The search for one setting
#'
#' @inheritParams pilot_curve
#' @return A list: the fewest `clusters`; the `answer`, a row of the result; the `runs`; and the power `curve`.
#' @noRd
search_clusters <- function(run, range, test, K, B) {
  scale <- power_scale(test)
  wanted <- log(scale$shift(test$power))
  curve <- pilot_curve(run, range, test, scale, K)
  sizes <- seq(range$least, range$most, by = range$step)
  first <- function(logs) c(which(logs >= wanted), length(sizes))[1]
  at <- first(log(curve(sizes)) - 2 / sizes)
  runs <- NULL
  for (stage in 1:8) {
    n <- sizes[at]
    p <- run(n, K * c(1, 2, 4, 2)[min(stage, 4)], B)$p
    tested <- sum(!is.na(p))
    runs <- rbind(runs, data.frame(n, power = rejections(p, test$alpha) / tested, tested, failed = length(p) - tested))
    found <- calibrated(runs, curve, scale, sizes, n)
    at <- min(first(found$log), match(4 * n, sizes), na.rm = TRUE)
    is_short <- found$log[length(sizes)] < wanted
    if (stage >= 3 && abs(sizes[at] - n) <= max(range$step, 0.1 * n) && !is_short) {
      power <- function(errors, at) scale$power(exp(found$log[at] + errors * found$error[at]))
      limits <- vapply(c(1.96, -1.96), function(z) sizes[first(found$log + z * found$error)], 1)
      shown <- unique(round(seq(max(at %/% 2, 1), min(2 * at, length(sizes)), length.out = 40)))
      answer <- list(power = power(0, at), mc_se = (power(1, at) - power(-1, at)) / 2, failed = sum(runs$failed))
      answer <- tibble::as_tibble(c(answer, lower = as.integer(limits[1]), upper = as.integer(limits[2])))
      return(list(
        clusters = sizes[at],
        answer = answer,
        runs = runs,
        curve = data.frame(n = sizes[shown], power = power(0, shown))
      ))
    }
    if (is_short && stage > 1) {
      break
    }
  }
  refuse_power(range, test, n, runs$power[nrow(runs)], if (!range$is_proportional) Inf)
}

#' `power_study()` with a `power` to reach
#'
#' @param study A list from `power_study()`: the `spec`, the `worlds`, the `plan` and the `test`.
#' @param settings A list from `power_settings()`, which lacks the factor `name`. `given` is the user's number for that.
#' @noRd
power_search <- function(study, settings, name, given, K, control) {
  spec <- study$spec
  seeds <- separate_seeds(study$plan$seed, 20 * nrow(settings$table))
  stage <- 0
  of_setting <- function(setting) {
    world <- study$worlds[[setting$world]]
    if (!is.null(world$hopeless)) {
      refuse(
        "No number of clusters gives a power of {study$test$power}, because {world$hopeless}.",
        i = "Check {.arg truth}."
      )
    }
    range <- search_range(spec, name, given, length(resized_rows(spec, setting$sizes, setting$rows, FALSE)$rows))
    run <- function(n, K, B) {
      stage <<- stage + 1
      setting$sizes[[name]] <- range$sizes(n)
      study$plan[c("B", "seed")] <- list(B, seeds[stage])
      own <- numbered_control(control, stage)
      chunk <- run_task(power_task(study, list(setting), identity), K, own)
      # The runs so far are no result.
      session$interrupted <- NULL
      chunk <- with_p_values(chunk, B, study$test)
      if (mean(is.na(chunk$p)) > 0.5) {
        refuse("With {n} clusters most data sets fail. {commonest_reason(chunk$failure)}.")
      }
      list(statistic = c(chunk$statistic), p = c(chunk$p))
    }
    found <- search_clusters(run, range, study$test, K, study$plan$B)
    c(found, list(columns = size_columns(list(range$sizes(found$clusters)), name)))
  }
  new_search(lapply(settings$each, of_setting), settings$table, study, name, K)
}
