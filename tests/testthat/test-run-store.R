test_that("a store gives back its chunks in order, whatever their sizes and the order they came in", {
  set.seed(1)
  for (size in c(1, 2, 9, 64, 1000)) {
    whole <- list(
      frame = data.frame(a = rnorm(size), b = rnorm(size)),
      matrix = cbind(u = rnorm(size), v = 1),
      none = matrix(0, size, 0),
      flag = runif(size) < 0.5,
      notes = replace(vector("list", size), size, "last"),
      index = seq_len(size) + 5L
    )
    rows <- function(at) lapply(whole, vctrs::vec_slice, at)
    store <- new_store(size, skip = 5)
    added <- integer()
    for (at in sample(split(seq_len(size), cumsum(runif(size) < 0.05)))) {
      store$add(rows(at))
      added <- sort(c(added, at))
      expect_identical(store$finished(), rows(added))
    }
    expect_identical(store$count(), size)
    expect_identical(store$finished(ceiling(size / 2)), rows(seq_len(ceiling(size / 2))))
  }
})
