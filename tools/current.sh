#!/usr/bin/env bash
# The current stack: R and its packages as Debian testing has them, in a root of their own under build/.
#
# Usage: current.sh setup          makes the root, or completes it
#        current.sh copy           copies the working tree into it
#        current.sh run <command>  runs a command in that copy
#
# It needs Linux, and root or sudo. Its mounts are private to each command, so deleting build/ is always safe.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD/build/current
crates=${CARGO_HOME:-$HOME/.cargo}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# The crates are those that the host has fetched, so cargo needs no network inside.
run() {
    local mounts=(/dev:/dev "$crates:/cargo") settings=(CARGO_HOME=/cargo CARGO_NET_OFFLINE=true) name
    if [ -n "${MIXSTRAP_REFERENCE_DATA:-}" ]; then
        mounts+=("$MIXSTRAP_REFERENCE_DATA:/reference")
        settings+=(MIXSTRAP_REFERENCE_DATA=/reference)
    fi
    for name in CI http_proxy https_proxy "${!OPENBLAS_@}"; do
        [ -z "${!name:-}" ] || settings+=("$name=${!name}")
    done
    # shellcheck disable=SC2016
    as_root unshare --mount bash -euc '
        root=$1
        mount -t proc proc "$root/proc"
        for pair in "${@:3:$2}"; do
            mkdir -p "$root${pair##*:}"
            mount --rbind "${pair%:*}" "$root${pair##*:}"
        done
        exec chroot "$root" "${@:3+$2}"' enter "$root" "${#mounts[@]}" "${mounts[@]}" \
        /usr/bin/env --ignore-environment --chdir=/mixstrap HOME=/root LC_ALL=C.UTF-8 TZ=UTC \
        PATH=/usr/sbin:/usr/bin "${settings[@]}" "$@"
}

# Times of change are kept, so that cargo rebuilds only what has changed. So is the copy's own build/.
copy() {
    as_root mkdir -p "$root/mixstrap"
    as_root find "$root/mixstrap" -mindepth 1 -maxdepth 1 ! -name build -exec rm -rf {} +
    as_root rm -f "$root/mixstrap/build/library/installed"
    tar --exclude=./build --exclude=./.git --exclude='./src/*.[oa]' --exclude='./src/*.so' --exclude=./src/Makevars \
        --exclude=./src/rust/target --warning=no-file-changed -cf - . | as_root tar -C "$root/mixstrap" -xf - ||
        [ "${PIPESTATUS[*]}" = "1 0" ]
}

setup() {
    if [ ! -e "$root/etc/mixstrap-root" ]; then
        if ! as_root sh -c 'command -v debootstrap' > /dev/null; then
            as_root apt-get update -qq
            as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq debootstrap > /dev/null
        fi
        echo "Making a Debian testing root in $root"
        as_root rm -rf --one-file-system "$root"
        mkdir -p build
        as_root unshare --mount debootstrap --variant=minbase testing "$root" > build/debootstrap.log ||
            { tail -n 5 build/debootstrap.log >&2 && exit 1; }
        # A mirror's lists can be older than apt accepts. The root follows the host in that.
        apt-config dump Acquire::Check-Valid-Until Acquire::Check-Date |
            as_root tee "$root/etc/apt/apt.conf.d/90host" > /dev/null
        as_root touch "$root/etc/mixstrap-root"
    fi
    as_root cp --dereference /etc/resolv.conf /etc/hosts "$root/etc/"
    cargo fetch --quiet --locked --manifest-path src/rust/Cargo.toml
    copy
    run bash tools/setup.sh current
}

case ${1:-} in
    setup | copy | run) "$@" ;;
    *) sed -n '2,8s/^# \?//p' "$0" >&2 && exit 2 ;;
esac
