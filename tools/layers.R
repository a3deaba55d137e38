# Keeps the shape of the code. In both languages, imports follow the order of the layers, and Rust's have no circle.
# Only an adapter asks which fitter made a fit, and only one file calls Rust.

# R's layers from the bottom up, as patterns of the names of their files. The last has all the others.
r_layers <- c(
  basics = "^(base-|data$|mixstrap-package$)",
  specs = "^model-",
  `stored fits` = "^format-",
  tiers = "^fitter-",
  rebuilding = "^(rebuild|accessor-)",
  adapters = "^adapter-",
  `schemes and statistics` = "^(scheme|statistic)",
  refits = "^refit",
  `stored checkpoints` = "^checkpoint-",
  running = "^run",
  results = "^result",
  features = ""
)

# The paths that a `use` declaration names, with its braces multiplied out.
expand_braces <- function(path) {
  inner <- regexpr("[A-Za-z0-9_:]*\\{[^{}]*\\}", path)
  if (inner < 0) {
    return(strsplit(path, ",")[[1]])
  }
  parts <- strsplit(regmatches(path, inner), "[{},]")[[1]]
  regmatches(path, inner) <- paste0(parts[1], parts[-1], collapse = ",")
  expand_braces(path)
}

# For each module of a crate, the other modules that it names. Tests may use anything.
rust_imports <- function(folder) {
  files <- grep("(^|/)test(s|ing)\\.rs$", dir(folder, "\\.rs$", recursive = TRUE), invert = TRUE, value = TRUE)
  modules <- sub("::(mod|lib)$", "", paste0("crate::", gsub("/", "::", sub("\\.rs$", "", files))))
  imports_of <- function(file, module) {
    lines <- sub("//.*", "", readLines(file.path(folder, file), encoding = "UTF-8"))
    code <- sub("#\\[cfg\\(test\\)\\] *mod tests \\{.*", "", paste(lines, collapse = " "))
    declared <- regmatches(code, gregexpr("\\buse [^;]*;", code))[[1]]
    paths <- c(
      unlist(lapply(gsub("^use | |;", "", declared), expand_braces)),
      unlist(lapply(strsplit(code, "\\buse [^;]*;")[[1]], inline_paths))
    )
    paths <- sub("^super", sub("::\\w+$", "", module), paths)
    paths <- ifelse(grepl("^crate", paths), paths, paste0(module, "::", paths))
    owner <- function(path) {
      owners <- modules[startsWith(paste0(path, "::"), paste0(modules, "::"))]
      owners[which.max(nchar(owners))]
    }
    setdiff(vapply(paths, owner, ""), module)
  }
  stats::setNames(Map(imports_of, files, modules), modules)
}

inline_paths <- function(code) {
  regmatches(code, gregexpr("\\b(crate|super)(::\\w+)+", code))[[1]]
}

# The modules that lie on a circle of imports, or between two.
in_circles <- function(imports) {
  repeat {
    kept <- vapply(imports, function(used) any(used %in% names(imports)), NA) & names(imports) %in% unlist(imports)
    if (all(kept)) {
      return(names(imports))
    }
    imports <- imports[kept]
  }
}

# For each file of R/, the other files whose objects it names. A method is reached only through its generic.
r_imports <- function(files) {
  assignments <- lapply(files, function(file) Filter(function(code) rlang::is_call(code, "<-"), as.list(parse(file))))
  owners <- rep(sub("\\.R$", "", basename(files)), lengths(assignments))
  assignments <- unlist(assignments)
  defined <- vapply(assignments, function(code) as.character(code[[2]]), "")
  used <- lapply(assignments, function(code) owners[defined %in% codetools::findGlobals(as.function(list(code[[3]])))])
  imports <- lapply(split(used, owners), unlist)
  # R would keep the last of two definitions, and say nothing.
  structure(Map(setdiff, imports, names(imports)), twice = unique(defined[duplicated(defined)]))
}

# `depth` gives the layer of each of some modules.
upward_imports <- function(imports, depth) {
  upward <- function(module, used) sprintf("%s uses %s, of a later layer", module, used[depth(used) > depth(module)])
  unlist(Map(upward, names(imports), imports))
}

matching_lines <- function(files, pattern, problem) {
  unlist(lapply(files, function(file) {
    sprintf("%s:%d %s", file, grep(pattern, sub("#.*", "", readLines(file))), problem)
  }))
}

classes <- "(g?lmer|mer)Mod\\w*|n?lme|gls|g?lm|glmmTMB"
asks_fitter <- paste0("isS4\\(|[]A-Za-z)]@[A-Za-z]|(inherits|is)\\([^)]*\"(", classes, ")\"|\\$fitter *(==|!=|%in%)")
files <- dir("R", full.names = TRUE)
r <- r_imports(files)
core <- rust_imports("src/rust/core/src")
layers <- sub("pub mod (.*);", "\\1", grep("^pub mod", readLines("src/rust/core/src/lib.rs"), value = TRUE))
problems <- c(
  upward_imports(core, function(modules) match(sub("^crate::(\\w+).*", "\\1", modules), layers, nomatch = 0)),
  sprintf("%s is on a circle of imports", c(in_circles(core), in_circles(rust_imports("src/rust/bindings/src")))),
  upward_imports(r, function(modules) vapply(modules, function(name) which(vapply(r_layers, grepl, NA, name))[1], 1L)),
  sprintf("%s is defined twice in R/", attr(r, "twice")),
  matching_lines(files[!grepl("adapter|format-1", files)], asks_fitter, "asks which fitter made a fit"),
  matching_lines(setdiff(files, "R/base-rust.R"), "\\.Call\\(", "calls Rust")
)
writeLines(c(
  problems,
  sprintf("%d modules of Rust and %d files of R; %d problems", length(core), length(r), length(problems))
))
quit(status = length(problems) > 0)
