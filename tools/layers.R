# Keeps the shape of the code: Rust's imports follow the order of its layers and have no circle, and only an adapter
# asks which fitter made a fit.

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

upward_imports <- function(imports, layers) {
  depth <- function(modules) match(sub("^crate::(\\w+).*", "\\1", modules), layers, nomatch = 0)
  unlist(Map(
    function(module, used) sprintf("%s uses %s, of a later layer", module, used[depth(used) > depth(module)]),
    names(imports),
    imports
  ))
}

fitter_questions <- function(files) {
  classes <- "(g?lmer|mer)Mod\\w*|n?lme|gls|g?lm|glmmTMB"
  pattern <- paste0("isS4\\(|[]A-Za-z)]@[A-Za-z]|(inherits|is)\\([^)]*\"(", classes, ")\"|\\$fitter *(==|!=|%in%)")
  unlist(lapply(files, function(file) {
    sprintf("%s:%d asks which fitter made a fit", file, grep(pattern, sub("#.*", "", readLines(file))))
  }))
}

# R would keep the last of two definitions, and say nothing.
defined_twice <- function(files) {
  assigned <- function(code) if (is.call(code) && identical(code[[1]], quote(`<-`))) deparse(code[[2]])
  names <- unlist(lapply(files, function(file) lapply(parse(file), assigned)))
  sprintf("%s is defined twice in R/", unique(names[duplicated(names)]))
}

core <- rust_imports("src/rust/core/src")
layers <- sub("pub mod (.*);", "\\1", grep("^pub mod", readLines("src/rust/core/src/lib.rs"), value = TRUE))
circles <- c(in_circles(core), in_circles(rust_imports("src/rust/bindings/src")))
problems <- c(
  upward_imports(core, layers),
  if (length(circles) > 0) paste("These import each other in a circle:", toString(circles)),
  defined_twice(dir("R", full.names = TRUE)),
  fitter_questions(grep("/adapter-", dir("R", full.names = TRUE), invert = TRUE, value = TRUE))
)
writeLines(c(problems, sprintf("%d modules in %d layers; %d problems", length(core), length(layers), length(problems))))
quit(status = length(problems) > 0)
