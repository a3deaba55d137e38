# Builds the pkgdown site in the folder that is named, from the installed package. It needs no network.
options(pkgdown.internet = FALSE)
folder <- commandArgs(trailingOnly = TRUE)
pkgdown::build_site(override = list(destination = folder), preview = FALSE, install = FALSE, new_process = FALSE)

# The README links to the sources of the pages.
home <- file.path(folder, "index.html")
lines <- gsub('href="vignettes/([^"]+)\\.Rmd"', 'href="articles/\\1.html"', readLines(home))
writeLines(gsub('href="NEWS\\.(md|html)"', 'href="news/index.html"', lines), home)
