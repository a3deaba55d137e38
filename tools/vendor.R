# Slims a folder of vendored crates, and lists the authors and licences of those that the package is built from.
# Arguments: that folder, a file of "name vversion" lines for those crates, and the list to write.
arguments <- commandArgs(trailingOnly = TRUE)
used <- unique(sub("^(\\S+ v\\S+).*", "\\1", readLines(arguments[2])))

field <- function(manifest, name) {
  text <- regmatches(manifest, regexpr(paste0("\n", name, " = (\"[^\n]*\"|\\[[^]]*\\])"), manifest))
  gsub('"', "", unlist(regmatches(text, gregexpr('"[^"]*"', text))))
}

entries <- lapply(list.dirs(arguments[1], recursive = FALSE), function(crate) {
  manifest <- paste(readLines(file.path(crate, "Cargo.toml"), encoding = "UTF-8"), collapse = "\n")
  label <- paste0(field(manifest, "name"), " v", field(manifest, "version"))
  # Cargo wants the manifest of every locked crate, also of those that only the tests need.
  unneeded <- c("tests", "test_data", "benches", "examples", ".github")
  extra <- if (label %in% used) unneeded else setdiff(dir(crate), "Cargo.toml")
  unlink(file.path(crate, extra), recursive = TRUE)
  if (!label %in% used) {
    dir.create(file.path(crate, "src"))
    file.create(file.path(crate, "src", "lib.rs"))
  }
  checksums <- file.path(crate, ".cargo-checksum.json")
  package <- sub('.*("package":"[0-9a-f]+").*', "\\1", paste(readLines(checksums, warn = FALSE), collapse = ""))
  writeLines(paste0('{"files":{},', package, "}"), checksums)
  authors <- trimws(sub("<.*", "", field(manifest, "authors")))
  if (label %in% used) {
    paste0(
      label,
      " (",
      field(manifest, "license"),
      "): ",
      if (length(authors) > 0) toString(authors) else "its contributors"
    )
  }
})

heading <- "mixstrap bundles these Rust crates in src/rust/vendor.tar.xz, where their licence texts are."
writeLines(c(heading, "", unlist(entries)), arguments[3], useBytes = TRUE)
