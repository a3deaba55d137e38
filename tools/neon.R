# Shows that each kernel whose AVX2 version is vectorised is so on ARM too, where every processor has NEON. The
# arguments are the package's libraries for x86-64 and for ARM Linux, with tables of lines.
libraries <- commandArgs(trailingOnly = TRUE)
options(width = 120)

kernels_in <- function(file) {
  lines <- readLines(file)
  heads <- grep("\\bfn \\w+", lines)
  starts <- grep("#[multiversion(", lines, fixed = TRUE)
  end_of <- function(at) at + match(sub("\\S.*", "}", lines[at]), lines[-seq_len(at)])
  data.frame(
    file = rep(sub(".*core/src/", "", file), length(starts)),
    kernel = sub(".*\\bfn (\\w+).*", "\\1", lines[heads[findInterval(starts, heads) + 1]]),
    start = starts,
    end = vapply(starts, end_of, 1L)
  )
}
kernels <- do.call(rbind, lapply(dir("src/rust/core/src", "\\.rs$", recursive = TRUE, full.names = TRUE), kernels_in))

# For each kernel, the percentage of its instructions of arithmetic that are on vectors. An instruction belongs to the
# innermost kernel that it was inlined from. Only the functions that match `within` are read.
vector_shares <- function(library, tools, within, scalar, vector) {
  code <- system2(paste0(tools, "objdump"), c("--disassemble", "--no-show-raw-insn", shQuote(library)), TRUE)
  is_label <- endsWith(code, ">:")
  code <- code[c(FALSE, grepl(within, code[is_label]))[1 + cumsum(is_label)]]
  code <- code[grepl(scalar, code) | grepl(vector, code)]
  addresses <- sub("^ *(\\w+):.*", "\\1", code)
  frames <- system2(paste0(tools, "addr2line"), c("-ai", "-e", shQuote(library)), TRUE, input = addresses)
  file <- sub(".*core/src/(.*):.*", "\\1", frames)
  line <- strtoi(sub(".*:(\\d+).*", "\\1", frames))
  owner <- rep(NA, length(frames))
  for (k in seq_len(nrow(kernels))) {
    owner[which(file == kernels$file[k] & line >= kernels$start[k] & line <= kernels$end[k])] <- k
  }
  instruction <- cumsum(startsWith(frames, "0x"))[!is.na(owner)]
  owner <- factor(owner[!is.na(owner)][!duplicated(instruction)], seq_len(nrow(kernels)))
  round(100 * tapply(grepl(vector, code[unique(instruction)]), owner, mean))
}
operation <- "(add|sub|mul|div|sqrt)"
x86 <- paste0("\tv", operation, c("sd", "pd"))
arm <- paste0("\tf", operation, c("\td", "\tv"))
kernels$avx2 <- vector_shares(libraries[1], "", "avx2", x86[1], x86[2])
kernels$neon <- vector_shares(libraries[2], "aarch64-linux-gnu-", "", arm[1], arm[2])
print(kernels[c("file", "kernel", "avx2", "neon")], row.names = FALSE)
quit(status = with(kernels, any(avx2 > 0 & neon %in% c(0, NA), na.rm = TRUE)))
