#!/bin/sh
# Builds libmixstrap.a in the working directory, which is src/.
# Usage: build.sh <folder of the library under the target directory> [cargo flags]
#
# A release tarball brings its crates along. It builds offline and writes only under src/.
# MIXSTRAP_TARGET_DIR names a target directory to keep between builds.
set -eu

profile=$1
shift
scratch="$(pwd)/rust/target"
target=${MIXSTRAP_TARGET_DIR:-$scratch}
trap 'rm -rf "$scratch"' EXIT
mkdir -p "$scratch"

if [ -f rust/vendor.tar.xz ]; then
    tar -xf rust/vendor.tar.xz -C "$scratch"
    export CARGO_HOME="$scratch/home"
    set -- "$@" --offline --jobs 2 \
        --config 'source.crates-io.replace-with="vendored"' \
        --config 'source.vendored.directory="rust/target/vendor"'
fi

# Rtools has no libgcc_eh, which rustc asks the linker for and does not use.
case "$*" in *pc-windows-gnu*)
    : > "$scratch/libgcc_eh.a"
    export LIBRARY_PATH="${LIBRARY_PATH:-};$scratch" ;;
esac

"${CARGO:-cargo}" build --release --locked --lib --manifest-path rust/bindings/Cargo.toml --target-dir "$target" "$@"
cp "$target/$profile/libmixstrap.a" .
