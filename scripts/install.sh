#!/usr/bin/env bash
# Installs the checkout into .venv, editable, with the test tools and the tested versions.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

finished=.venv/.installed
unfinished=.venv/.installing

# A second make waits, or it would take this install for an interrupted one.
exec 9<scripts/install.sh
flock 9 2>/dev/null || true

# Whether .venv can be kept. A killed pip leaves packages that look installed and are not, and the
# commands of a moved or copied environment still point to its old place.
reusable() {
    [[ ! -e $unfinished ]] || return 1
    [[ ! -e $finished || $(head -n 1 $finished) == "$(pwd -P)" ]] || return 1
    .venv/bin/python -I -c '
import importlib.util, os, sys
sys.exit(not (os.path.samefile(sys._base_executable, sys.argv[1]) and importlib.util.find_spec("pip")))
' "$python" 2>/dev/null
}

pip_install() {
    .venv/bin/python -m pip install --disable-pip-version-check --prefer-binary --quiet \
        --constraint constraints.txt --editable '.[test]' "$@"
}

if [[ -z ${PYTHON:-} ]] && .venv/bin/python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
    export PYTHON=.venv/bin/python
fi
python=$(bash scripts/prerequisites.sh)
wanted=$(pwd -P && cksum pyproject.toml constraints.txt)

if reusable; then
    [[ -x .venv/bin/tonertu && $(cat $finished 2>/dev/null) == "$wanted" ]] && exit
    echo "Updating .venv."
    # Without a network this fails here, while the environment is still whole.
    pip_install --dry-run
    touch $unfinished
else
    echo "Creating .venv with $python. This takes a few minutes."
    mkdir -p .venv
    touch $unfinished
    find .venv/ -mindepth 1 ! -path $unfinished -delete
    "$python" -m venv .venv
fi
pip_install
.venv/bin/python -c 'from mpi4py import MPI; import dolfinx, gmsh, tonertu_fenicsx'
# pip compiles no editable package, and where Python may not write bytecode, every start would.
.venv/bin/python -m compileall -q tonertu_fenicsx || true

echo "$wanted" >$finished
rm $unfinished
echo "Installed. To get the tonertu command: source .venv/bin/activate"
