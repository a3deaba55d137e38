#!/usr/bin/env bash
# Builds the source tarball, with the Rust crates inside, in the folder that is named.
set -euo pipefail
source=$(cd "$(dirname "$0")/.." && pwd)
work="$1/dist"
rm -rf "$work" "$1"/mixstrap_*.tar.gz
mkdir -p "$work/source"
cd "$work"

# R CMD build copies everything before it reads .Rbuildignore, and build/ is large.
tar -C "$source" --exclude=./build --exclude=./.git -cf - . | tar -C source -xf -
R CMD build source
tarball=$(echo mixstrap_*.tar.gz)
tar -xzf "$tarball"

cargo vendor --quiet --locked --manifest-path mixstrap/src/rust/Cargo.toml vendor > /dev/null
cargo tree --locked --manifest-path mixstrap/src/rust/Cargo.toml --package mixstrap --target all \
    --edges normal,build --prefix none --format '{p}' > used.txt
Rscript "$source/tools/vendor.R" vendor used.txt mixstrap/inst/AUTHORS
tar -cf - vendor | xz > mixstrap/src/rust/vendor.tar.xz
tar -czf "$1/$tarball" mixstrap

size=$(wc -c < "$1/$tarball")
echo "$1/$tarball has $size bytes"
[ "$size" -lt 10000000 ]
