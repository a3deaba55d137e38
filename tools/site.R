# Builds the pkgdown site in the folder that is named, from the installed package. It needs no network.
options(pkgdown.internet = FALSE)
pkgdown::build_site(
  override = list(destination = commandArgs(trailingOnly = TRUE)),
  preview = FALSE,
  install = FALSE,
  new_process = FALSE
)
