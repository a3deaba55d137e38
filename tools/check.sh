#!/usr/bin/env bash
# Runs CRAN's checks on the tarball in the folder that is named. The crates are built from nothing, and offline.
set -euo pipefail
cd "$1"
unset MIXSTRAP_TARGET_DIR CARGO_TARGET_DIR MIXSTRAP_REFERENCE_DATA NOT_CRAN
export CARGO_NET_OFFLINE=true _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false
# Some suggested packages are only on the current stack.
export _R_CHECK_FORCE_SUGGESTS_=false
# The vignettes have just been run, to make the tarball.
R CMD check --as-cran --no-manual --no-vignettes mixstrap_*.tar.gz

# The only notes expected are on a new submission, the installed size, and a suggested package that is absent.
if grep -E '(NOTE|WARNING|ERROR)$' mixstrap.Rcheck/00check.log |
    grep -vE '^Status|(CRAN incoming feasibility|installed package size|package dependencies) .*NOTE$'; then
    exit 1
fi
