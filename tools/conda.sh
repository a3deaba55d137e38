#!/usr/bin/env bash
# Runs a command under conda-forge's R, with mmrm, after building the package there. All of it lies in build/conda.
set -euo pipefail
cd "$(dirname "$0")/.."

home=$PWD/build/conda
if ! command -v micromamba > /dev/null; then
    echo "micromamba is missing; see https://mamba.readthedocs.io" >&2
    exit 1
fi
if [ ! -e "$home/ready" ]; then
    packages=(base cli generics ggplot2 lme4 magrittr matrix mmrm nlme rlang testthat tibble vctrs withr)
    micromamba create --yes --quiet --prefix "$home/env" --channel conda-forge "${packages[@]/#/r-}"
    touch "$home/ready"
fi

mkdir -p "$home/library"
export R_LIBS=$home/library CARGO_TARGET_DIR=$home/cargo MIXSTRAP_TARGET_DIR=$home/cargo
unset R_HOME
# A copy is built, so that a build under another R may go on meanwhile.
rm -rf "$home/source" && mkdir "$home/source"
cp -a DESCRIPTION NAMESPACE configure cleanup R data inst man src tools "$home/source"
micromamba run --prefix "$home/env" R CMD INSTALL --preclean --no-docs --library="$home/library" "$home/source"
exec micromamba run --prefix "$home/env" "$@"
