# Finds Rust and writes the Makevars file that is named on the command line.

# R for Windows is built with a GNU toolchain, which is not Rust's default there.
windows <- .Platform$OS.type == "windows"
triple <- if (R.version$arch == "aarch64") "aarch64-pc-windows-gnullvm" else "x86_64-pc-windows-gnu"

give_up <- function(problem) {
  message(
    "\nmixstrap cannot be built: ",
    problem,
    "\n",
    "Install or update Rust, then try again:\n",
    "  * any system: follow https://www.rust-lang.org/tools/install, or run `rustup update`\n",
    "  * Debian 12:  apt-get install cargo-web rustc-web\n",
    "  * macOS:      brew install rust\n",
    "  * Windows:    after installing Rust, run `rustup target add ",
    triple,
    "`\n"
  )
  quit(status = 1)
}

# rustup's folder is often missing from the PATH of an R that was started from a menu.
find_tool <- function(name) {
  home <- Sys.getenv(if (.Platform$OS.type == "windows") "USERPROFILE" else "HOME")
  folders <- file.path(c(Sys.getenv("CARGO_HOME"), file.path(home, ".cargo")), "bin")
  found <- Sys.which(c(name, file.path(folders, name)))
  if (!any(nzchar(found))) {
    give_up(sprintf("`%s` was not found.", name))
  }
  found[nzchar(found)][[1]]
}

version_of <- function(tool) {
  said <- suppressWarnings(system2(tool, "--version", stdout = TRUE, stderr = TRUE))
  number <- regmatches(said, regexpr("(?<=^cargo |^rustc )[0-9]+\\.[0-9]+", said, perl = TRUE))
  if (length(number) == 0) {
    give_up(sprintf("`%s --version` did not give a version: %s", tool, paste(said, collapse = " ")))
  }
  message("Using ", grep("^(cargo|rustc) ", said, value = TRUE)[1])
  numeric_version(number[1])
}

needed <- sub(".*rustc \\(>= ([0-9.]+)\\).*", "\\1", read.dcf("DESCRIPTION", "SystemRequirements"))
tools <- vapply(c("cargo", "rustc"), find_tool, "")
for (name in names(tools)) {
  version <- version_of(tools[[name]])
  if (version < needed) {
    give_up(sprintf("%s is version %s, and %s or later is needed.", name, version, needed))
  }
}

if (windows) {
  libraries <- system2(tools[["rustc"]], c("--print", "target-libdir", "--target", triple), stdout = TRUE)
  if (!any(dir.exists(libraries))) {
    give_up(sprintf("Rust lacks the target %s.", triple))
  }
}

# rustup's tools are links to one program, which goes by the name that it is called by. So only the folder is resolved.
path_of <- function(name) file.path(normalizePath(dirname(tools[[name]]), winslash = "/"), basename(tools[[name]]))
values <- c(
  CARGO = path_of("cargo"),
  RUSTC = path_of("rustc"),
  TARGET_FLAG = if (windows) paste0("--target=", triple) else "",
  PROFILE_DIR = if (windows) file.path(triple, "release") else "release",
  SYSTEM_LIBS = if (windows) "-lws2_32 -ladvapi32 -luserenv -lbcrypt -lntdll" else ""
)
lines <- readLines("src/Makevars.in")
for (name in names(values)) {
  lines <- gsub(paste0("@", name, "@"), values[[name]], lines, fixed = TRUE)
}
output <- file(commandArgs(trailingOnly = TRUE), "wb")
writeLines(lines, output)
close(output)
