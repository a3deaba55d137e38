#!/usr/bin/env bash
# Runs CRAN's checks on the tarball in the folder that is named. The crates are built from nothing, and offline.
set -euo pipefail
cd "$1"
unset MIXSTRAP_TARGET_DIR CARGO_TARGET_DIR MIXSTRAP_REFERENCE_DATA NOT_CRAN
export CARGO_NET_OFFLINE=true _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false
R CMD check --as-cran --no-manual mixstrap_*.tar.gz

# Only the notes on a new submission and on the installed size are expected.
if grep -E '(NOTE|WARNING|ERROR)$' mixstrap.Rcheck/00check.log |
    grep -vE '^Status|(CRAN incoming feasibility|installed package size) .*NOTE$'; then
    exit 1
fi
