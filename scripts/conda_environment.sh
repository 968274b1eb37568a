#!/usr/bin/env bash
# Makes or updates the environment of environment.yml in a folder, which may already hold other files.
#
#     scripts/conda_environment.sh MANAGER FOLDER    # MANAGER is micromamba, mamba or conda
set -euo pipefail
manager=$1
# Micromamba may answer Ctrl-C by skipping packages and reporting success.
trap 'exit 130' INT
# This makes any folder an empty environment. "env create" would refuse or delete one that exists.
mkdir -p "$2/conda-meta"
touch "$2/conda-meta/history"
prefix=$(cd "$2" && pwd -P)
if [[ $prefix == *[[:space:]]* ]]; then
    echo "Conda's C compiler cannot work in '$prefix'. Move the checkout to a path with no spaces." >&2
    exit 1
fi
cd "$(dirname "${BASH_SOURCE[0]}")/.."

export CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true
"$manager" env update --quiet --prefix "$prefix" --file environment.yml
# An environment file cannot say that a package is for one platform alone.
if [[ $(uname -s) == Linux ]]; then
    # Gmsh's wheel loads these even when it opens no window, and exists only for x86-64.
    for_gmsh=(fontconfig libgl libglu xorg-libxcursor xorg-libxft xorg-libxinerama)
    [[ $(uname -m) == x86_64 ]] || for_gmsh=(python-gmsh)
    "$manager" install --quiet --prefix "$prefix" --override-channels --channel conda-forge "${for_gmsh[@]}"
    PYTHON=$prefix/bin/python bash scripts/prerequisites.sh drawing >/dev/null
fi

# Python's own activation scripts, which need no conda in the shell. The packages' hooks set nothing we use.
"$prefix/bin/python" -I -c '
import sys, venv
builder = venv.EnvBuilder()
builder.setup_scripts(builder.ensure_directories(sys.prefix))'
# The community wheel would overwrite this DOLFINx. It has no source release, so pip now cannot install it.
printf '[install]\nno-binary = dolfinx-solver-real\n' >"$prefix/pip.conf"
