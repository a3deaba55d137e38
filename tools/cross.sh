#!/usr/bin/env bash
# Tries the Rust code on other platforms, from x86-64 Debian. All of it is built in build/cross.
#
# Usage: cross.sh [part...]; by default all of them:
#   least    builds the bindings with the least Rust that DESCRIPTION names, which also builds the other parts
#   macos    type-checks the bindings for ARM Macs
#   windows  runs the core's tests under Wine, and links the package's DLL
#   arm      runs the core's tests for ARM Linux under QEMU
#   example  runs the README's example in R for ARM Linux, and compares what it prints with this machine's
#   neon     shows from the machine code that the kernels are vectorised on ARM
set -euo pipefail
cd "$(dirname "$0")/.."
source=$PWD home=$PWD/build/cross
least=$(sed -n 's/.*rustc (>= \([0-9.]*\)).*/\1/p' DESCRIPTION)
rust=$home/rust-$least
linux=x86_64-unknown-linux-gnu windows=x86_64-pc-windows-gnu arm=aarch64-unknown-linux-gnu macos=aarch64-apple-darwin

if [ ! -e "$rust/bin/cargo" ]; then
    micromamba create --yes --quiet --prefix "$rust" --channel conda-forge \
        {rust,rust-src,rust-std-$arm,rust-std-$macos}="$least"
fi
export CARGO=$rust/bin/cargo RUSTC=$rust/bin/rustc CARGO_TARGET_DIR=$home/cargo MIXSTRAP_TARGET_DIR=$home/cargo
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
manifest=(--manifest-path "$source/src/rust/Cargo.toml" --locked)

# Builds $home/<target>/libmixstrap.a as an installation does. Further arguments go to cargo.
static_library() {
    mkdir -p "$home/$1"
    ln -sfn "$source/src/rust" "$home/$1/rust"
    (cd "$home/$1" && sh rust/build.sh "$1/release" --target="$1" "${@:2}")
}

core_tests() {
    "$CARGO" test "${manifest[@]}" --release --package mixstrap-core --target "$@"
}

# Links $home/<target>/mixstrap.so by the compiler that is named second. Its tables of lines are for `neon`.
shared_library() {
    static_library "$1" --config 'profile.release.package.mixstrap-core.debug="line-tables-only"'
    "$2" -shared -fpic -o "$home/$1/mixstrap.so" src/entrypoint.c "$home/$1/libmixstrap.a"
}

part_least() {
    shared_library $linux gcc
}

part_macos() {
    "$CARGO" check "${manifest[@]}" --package mixstrap --target $macos
}

part_windows() (
    # conda-forge has no standard library for this target, so it is built from its source.
    export RUSTC_BOOTSTRAP=1
    startup=$rust/lib/rustlib/$windows/lib
    mkdir -p "$startup" "$home/$windows"
    for name in rsbegin rsend; do
        "$RUSTC" --target $windows --emit obj -o "$startup/$name.o" "$rust/lib/rustlib/src/rust/library/rtstartup/$name.rs"
    done

    # Wine 8 lacks the function from which Rust takes the system's random numbers.
    x86_64-w64-mingw32-gcc -shared -o "$home/$windows/bcryptprimitives.dll" -x c - -ladvapi32 << 'C'
unsigned char SystemFunction036(void *data, unsigned long size);
int ProcessPrng(void *data, unsigned long long size) { return SystemFunction036(data, size); }
C
    export WINEPREFIX=$home/wine WINEPATH=$home/$windows WINEDEBUG=-all CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine
    core_tests $windows -Zbuild-std

    # The DLL must need nothing but R and the libraries that configure.R names. This machine's R lends its symbols.
    static_library $windows -Zbuild-std
    cd "$home/$windows"
    { echo EXPORTS && nm --dynamic --defined-only --just-symbols "$(R RHOME)/lib/libR.so"; } > R.def
    x86_64-w64-mingw32-dlltool --input-def R.def --dllname R.dll --output-lib libR.a
    read -ra libraries < <(grep -o -- '-lws2_32[^"]*' "$source/tools/configure.R")
    x86_64-w64-mingw32-gcc -shared -o mixstrap.dll "$source/src/entrypoint.c" libmixstrap.a "${libraries[@]}" libR.a
)

# R for ARM, of this machine's release. Its packages are unpacked and not configured, which takes no privilege.
arm_r() {
    local root=$home/arm64
    if [ ! -e "$root/ready" ]; then
        rm -rf "$root"
        mmdebstrap --quiet --variant=extract --architectures=arm64 --skip=check/qemu \
            --include=r-base-core,r-cran-lme4,r-cran-ggplot2,r-cran-generics \
            "$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" "$root"
        touch "$root/ready"
    fi
    # The package's R code is the same on any processor, so only its library is replaced.
    rm -rf "$home/$arm/library" && mkdir "$home/$arm/library"
    cp -a build/library/mixstrap "$home/$arm/library"
    cp "$home/$arm/mixstrap.so" "$home/$arm/library/mixstrap/libs"
    Rscript -e 'path <- commandArgs(TRUE); meta <- readRDS(path); meta$Built$Platform <- ""; saveRDS(meta, path)' \
        "$home/$arm/library/mixstrap/Meta/package.rds"
    local libraries=/usr/lib/aarch64-linux-gnu
    R_HOME=/usr/lib/R R_LIBS=$home/$arm/library qemu-aarch64 -L "$root" \
        -E LD_LIBRARY_PATH=/usr/lib/R/lib:$libraries/blas:$libraries/lapack "$root/usr/lib/R/bin/exec/R" --no-echo "$@"
}

part_arm() (
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
    core_tests $arm
)

part_example() {
    shared_library $arm aarch64-linux-gnu-gcc
    arm_r --file=tools/demo.R --args "$home/demo.png" | tee "$home/$arm/demo.txt"
    Rscript tools/demo.R "$home/demo.png" | diff - "$home/$arm/demo.txt"
}

part_neon() {
    shared_library $linux gcc
    shared_library $arm aarch64-linux-gnu-gcc
    Rscript tools/neon.R "$home/$linux/mixstrap.so" "$home/$arm/mixstrap.so"
}

[ $# -gt 0 ] || set -- least macos windows arm example neon
for part in "$@"; do
    echo "== $part"
    "part_$part"
done
