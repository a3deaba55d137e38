# Large models and long runs.
source("bench/tools.R")

clustered <- function(clusters, fixed = 1) {
  set.seed(1)
  id <- rep(seq_len(clusters), each = 10)
  x <- matrix(rnorm(length(id) * fixed), ncol = fixed)
  data <- data.frame(y = x[, 1] + rnorm(clusters)[id] + rnorm(length(id)), x = I(x), id)
  lmer(y ~ x + (1 | id), data, control = lmerControl(calc.derivs = FALSE))
}
run <- function(fit, B, type = "residual") {
  bootstrap(fit, fixef, type, B, control = bootstrap_control(1, progress = FALSE))
}
row <- function(workload, value, unit, limit = NA) data.frame(workload, value, unit, limit)
memory_of <- function(prepare, B) added_mb(prepare, bquote(.(run)(fit, .(B))))

fits <- lapply(c(small = 1e3, medium = 1e4, large = 1e5), clustered)
paths <- vapply(
  fits,
  function(fit) {
    saveRDS(fit, path <- tempfile(), compress = FALSE)
    path
  },
  ""
)
memory <- vapply(paths[-1], function(path) memory_of(bquote(fit <- readRDS(.(path))), 40), 1)
types <- c(parametric = "parametric", residual = "residual", case = "case", wild = "wild")
# Each size is repeated to take about as long as the largest, and so meets as many slow spells.
repeats <- c(small = 100, medium = 10, large = 1)
times <- lapply(types, function(type) {
  runs <- Map(function(fit, count) function() replicate(count, run(fit, 200, type)$B), fits, repeats)
  Map(`/`, in_turns(runs, 9), repeats)
})
growth <- function(from, to) vapply(times, function(rounds) median(rounds[[to]] / rounds[[from]]), 1)
wide <- clustered(500, 100)
wide_times <- interleaved(list(peer = function() bootMer(wide, fixef, 2), ours = function() {
  run(wide, 400, "parametric")
}))
million <- seconds(result <- run(sleep_fit, 1e6))

# The longest stretch without a look for Ctrl-C, once a run has begun.
longest_wait <- function(expression) {
  looks <- numeric()
  quiet(trace(
    "allow_interrupt",
    function() looks <<- c(looks, as.double(Sys.time())),
    print = FALSE,
    where = asNamespace("mixstrap")
  ))
  on.exit(quiet(untrace("allow_interrupt", where = asNamespace("mixstrap"))))
  force(expression)
  max(diff(looks))
}

show(list(
  row("1,000,000 rows, 100,000 clusters", 5 * median(times$residual$large), "ms a residual replicate"),
  row("  memory beyond the fitted model", memory[["large"]], "MB", 1000),
  row("  memory, over 10,000 clusters", memory[["large"]] / memory[["medium"]], "times", 12),
  row(paste("  time, over 10,000 clusters,", types), growth("medium", "large"), "times", 12),
  row(paste("10,000 clusters, over 1,000,", types), growth("small", "medium"), "times", 12),
  row("100 fixed effects", 200 * wide_times[["peer"]] / wide_times[["ours"]], "times bootMer's speed"),
  row("sleepstudy, B = 1,000,000", million, "seconds"),
  row("  the result", as.double(object.size(result)) / 2^20, "MB"),
  row("  peak memory", memory_of(quote(fit <- sleep_fit), 1e6), "MB"),
  row("  peak memory with B = 100,000", memory_of(quote(fit <- sleep_fit), 1e5), "MB"),
  row("wait for Ctrl-C, bootstrap", longest_wait(run(fits$large, 100)), "seconds", 1),
  row("wait for Ctrl-C, coverage study", longest_wait(coverage_study(sleep_fit, "wild", 2, 1e5)), "seconds", 1)
))
