# Writes NAMESPACE and man/ from the comments in R/. That needs no compiled code.
roxygen2::roxygenise(load_code = function(path) {
  suppressWarnings(pkgload::load_all(path, compile = FALSE, helpers = FALSE, attach_testthat = FALSE))$env
})
