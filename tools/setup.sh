#!/usr/bin/env bash
# Installs what is missing of R, Rust and the R packages.
# Usage: setup.sh run|develop|site|current|cross. `develop` adds what tests, linters and the manual need, and `site` what
# the website needs. `current` is for the root of tools/current.sh, and also adds the packages that are tested only
# there. `cross` adds the compilers and emulators of tools/cross.sh.
set -euo pipefail
cd "$(dirname "$0")/.."

packages=(cli generics ggplot2 lme4 magrittr Matrix nlme rlang tibble vctrs)
programs=(Rscript:r-base-core gcc:r-base-dev)
if [ "${1:-run}" != run ]; then
    packages+=(afex blme boot data.table deSolve doParallel emmeans foreach future glmmTMB knitr lmerTest MASS metadat
        metafor mgcv mice mlmRev ordinal parameters rmarkdown testthat withr)
    programs+=(pandoc:pandoc qpdf:qpdf xz:xz-utils checkbashisms:devscripts git:git)
fi
case ${1:-run} in
    develop) packages+=(lintr pkgload remotes roxygen2) ;;
    site) packages+=(pkgdown) ;;
    current) packages+=(marginaleffects performance) ;;
    cross) programs+=(x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64-win32 wine:wine qemu-aarch64:qemu-user
        aarch64-linux-gnu-gcc:crossbuild-essential-arm64 mmdebstrap:mmdebstrap) ;;
esac
least_rust=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' src/rust/Cargo.toml)

has() { command -v "$1" > /dev/null; }

missing_packages() {
    if has Rscript; then
        Rscript -e 'for (p in commandArgs(TRUE)) if (!nzchar(system.file(package = p))) cat(p, "")' "${packages[@]}"
    else
        echo "${packages[@]}"
    fi
}

rust_is_usable() {
    local version
    version=$(rustc --version 2> /dev/null | cut -d ' ' -f 2) && has cargo &&
        [ "$(printf '%s\n' "$least_rust" "$version" | sort -V | head -n 1)" = "$least_rust" ]
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_install() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" > /dev/null
}

# The distribution's own `rustc` may be too old. Debian then has rustc-web, and Ubuntu rustc-<version>.
install_rust() {
    local suffix version
    for suffix in "" -web $(apt-cache pkgnames rustc-1. | grep -oE -- '-1\.[0-9]+$' | sort -rV); do
        version=$(apt-cache policy "rustc$suffix" | sed -n 's/^ *Candidate: \([0-9]\)/\1/p')
        if [ -n "$version" ] && dpkg --compare-versions "$version" ge "$least_rust"; then
            case $suffix in
                -1.*)
                    apt_install "rustc$suffix" "cargo$suffix" "rustfmt$suffix" "rust$suffix-clippy"
                    mkdir -p build && ln -sfn "/usr/lib/rust$suffix/bin" build/bin ;;
                *) apt_install "rustc$suffix" "cargo$suffix" "rustfmt$suffix" "rust$suffix-clippy" ;;
            esac
            return
        fi
    done
}

wanted=()
for entry in "${programs[@]}"; do
    has "${entry%:*}" || wanted+=("${entry#*:}")
done
for package in $(missing_packages); do
    wanted+=("r-cran-$(echo "$package" | tr '[:upper:]' '[:lower:]')")
done
if [ ${#wanted[@]} -eq 0 ] && rust_is_usable; then
    exit 0
fi

if has apt-get && { [ "$(id -u)" = 0 ] || has sudo; }; then
    echo "Installing from the distribution: ${wanted[*]:-Rust}"
    as_root apt-get update -qq
    [ ${#wanted[@]} -eq 0 ] || apt_install r-base-dev "${wanted[@]}"
    rust_is_usable || install_rust
    hash -r
fi

problems=()
for entry in "${programs[@]}"; do
    has "${entry%:*}" || problems+=("The program ${entry%:*} is missing (on Debian it is in ${entry#*:}).")
done
absent=$(missing_packages)
[ -z "$absent" ] || problems+=("These R packages are missing; install.packages() installs them: $absent")
rust_is_usable || problems+=("Rust $least_rust or later is missing; see https://www.rust-lang.org/tools/install")
if [ ${#problems[@]} -gt 0 ]; then
    printf '%s\n' "${problems[@]}" >&2
    exit 1
fi
