#!/usr/bin/env bash
# Installs the checkout into .venv: editable, with the tools for tests and docs, at the tested versions.
# ROUTE says where DOLFINx comes from: conda, wheel, or auto for the first of those that works.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

finished=.venv/.installed
unfinished=.venv/.installing
previous=.venv/.previous

fail() {
    echo "$1" >&2
    exit 1
}

origin() {
    case $1 in
        conda) echo "the official DOLFINx from conda-forge" ;;
        wheel) echo "the community wheel of DOLFINx" ;;
    esac
}

# The route of a .venv that can be kept. A killed installer leaves packages that look installed and are
# not, and the commands of a moved or copied environment still point to its old place.
present_route() {
    [[ ! -e $unfinished ]] || return 0
    [[ ! -e $finished || $(head -n 1 $finished) == "$(pwd -P)" ]] || return 0
    .venv/bin/python -I -c '
import importlib.util, os, sys
if sys.version_info >= (3, 12) and importlib.util.find_spec("pip"):
    print("conda" if os.path.isdir(".venv/conda-meta") else "wheel")' 2>/dev/null || true
}

has_python() {
    .venv/bin/python -I -c 'import os, sys; sys.exit(not os.path.samefile(sys._base_executable, sys.argv[1]))' "$1"
}

pip_install() {
    local options=(--disable-pip-version-check --quiet --root-user-action=ignore "${@:2}")
    if [[ $1 == conda ]]; then
        .venv/bin/python -I scripts/install_beside_dolfinx.py --editable --extra test --extra docs "${options[@]}"
    else
        .venv/bin/python -I -m pip install --prefer-binary --constraint constraints.txt \
            --editable '.[test,docs]' "${options[@]}"
    fi
}

# The contents are moved rather than the folder, which may be a link or a mount.
set_aside() {
    rm -rf $previous
    mkdir -p $previous
    find .venv/ -mindepth 1 -maxdepth 1 ! -name .previous -exec mv {} $previous/ \;
}

put_back() {
    find .venv/ -mindepth 1 -maxdepth 1 ! -name .previous -exec rm -rf {} +
    find $previous/ -mindepth 1 -maxdepth 1 -exec mv {} .venv/ \;
    rmdir $previous
}

install_by() {
    local route=$1 present python wanted
    present=$(present_route)
    if [[ $route == wheel ]]; then
        [[ -n ${PYTHON:-} || $present != wheel ]] || export PYTHON=.venv/bin/python
        python=$(bash scripts/prerequisites.sh)
        [[ $present != wheel ]] || has_python "$python" || present=
    fi
    wanted=$(pwd -P && cksum pyproject.toml constraints.txt environment.yml)

    if [[ $present == "$route" && -x .venv/bin/tonertu && $(cat $finished 2>/dev/null) == "$wanted" ]]; then
        echo ".venv is up to date, with $(origin "$route")."
        return
    fi
    [[ $route == wheel || -n $manager ]] || fail \
        "None of micromamba, mamba and conda is on PATH. Add one, or use: make install ROUTE=wheel"
    if [[ $present == "$route" ]]; then
        echo "Updating .venv."
        # Without a network this fails here, while the environment is still whole.
        .venv/bin/python -I -m pip install --disable-pip-version-check --quiet --dry-run --no-deps .
    else
        echo "Creating .venv with ${python:-$manager}, for $(origin "$route"). This takes a few minutes."
        set_aside
        trap put_back EXIT
    fi
    touch $unfinished
    if [[ $route == conda ]]; then
        bash scripts/conda_environment.sh "$manager" .venv
    elif [[ $present != wheel ]]; then
        "$python" -m venv .venv
    fi
    pip_install "$route"
    .venv/bin/python -I scripts/check_installation.py
    # pip compiles no editable package, and where Python may not write bytecode, every start would.
    .venv/bin/python -m compileall -q tonertu_fenicsx || true

    trap - EXIT
    rm -rf $previous
    echo "$wanted" >$finished
    rm $unfinished
    echo "Installed with $(origin "$route"). To get the tonertu command: source .venv/bin/activate"
}

# A second make waits, or it would take this install for an interrupted one.
exec 9<scripts/install.sh
flock 9 2>/dev/null || true

manager=$(type -P micromamba || type -P mamba || type -P conda || true)
case ${ROUTE:-auto} in
    conda)
        [[ -z ${PYTHON:-} ]] || fail "ROUTE=conda brings its own Python. Leave out PYTHON, or use ROUTE=wheel."
        install_by conda
        ;;
    wheel) install_by wheel ;;
    auto)
        present=$(present_route)
        if [[ -n ${PYTHON:-} ]]; then
            install_by wheel
        elif [[ -n $present ]]; then
            install_by "$present"
            [[ $present == conda || -z $manager ]] || echo "For the official build: make install ROUTE=conda"
        elif [[ -z $manager ]]; then
            echo "None of micromamba, mamba and conda is on PATH, so DOLFINx comes from the wheel."
            install_by wheel
        else
            # Ctrl-C is no failure of conda. And within an "if", bash would ignore the errors of each step.
            trap 'exit 130' INT
            set +e
            (set -e && install_by conda)
            status=$?
            set -e
            if ((status)); then
                echo "The install with $manager failed, so DOLFINx comes from the wheel."
                install_by wheel
            fi
        fi
        ;;
    *) fail "ROUTE=$ROUTE is not a route. Choose from: conda, wheel, auto." ;;
esac
