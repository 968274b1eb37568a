#!/usr/bin/env bash
# Finds Python 3.12 or newer, installs the system packages that are missing, and prints the
# interpreter's path. PYTHON names an interpreter to use instead of searching.
# With the argument "drawing" it sees only to what drawing needs, for an environment that brings the rest.
set -euo pipefail
exec 3>&1 1>&2 # Standard output carries only the path.

fail() {
    printf '%s\n' "$@"
    exit 1
}

# Prints the interpreter behind a command, which may be a pyenv shim or belong to an environment.
suitable_python() {
    "$1" -I -c '
import os, sys, sysconfig
if sys.version_info < (3, 12) or sys.implementation.name != "cpython":
    sys.exit(1)
if sysconfig.get_config_var("Py_GIL_DISABLED"):  # The DOLFINx wheel has no free-threaded build.
    sys.exit(1)
print(os.path.realpath(sys._base_executable))' 2>/dev/null
}

# The tested versions come first, since the pinned packages may have no wheels for later ones.
find_python() {
    local name candidate
    for name in python3.13 python3.12 python3 python3.{14..19}; do
        for candidate in "$name" "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/*/bin/"$name"; do
            suitable_python "$candidate" && return
        done
    done
    return 1
}

apt_get() {
    local command=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120 "$@")
    command -v apt-get >/dev/null || return 1
    if ((EUID == 0)); then
        "${command[@]}"
    elif ! command -v sudo >/dev/null; then
        return 1
    elif [[ -t 0 ]]; then
        sudo "${command[@]}"
    else
        sudo -n "${command[@]}"
    fi
}

install_packages() {
    echo "Missing system packages: $*"
    # One unreachable source fails the update, but the others may still have the packages.
    apt_get update || true
    apt_get install -y --no-install-recommends "$@"
}

distribution_has_python() {
    local version
    apt_get update || true
    version=$(LC_ALL=C apt-cache policy python3 2>/dev/null | sed -n 's/ *Candidate: \([0-9]\)/\1/p')
    [[ -n $version ]] && dpkg --compare-versions "$version" ge 3.12
}

# Tries each thing rather than asking dpkg, so that environment modules and other distributions count.
missing_packages() {
    "$python" -I - "$1" <<'PYTHON'
import ctypes, glob, importlib.util, os, shlex, shutil, subprocess, sys, sysconfig

def loads(library):
    try:
        return bool(ctypes.CDLL(library))
    except OSError:
        return False

def compiles():
    compiler = shlex.split(os.environ.get("CC", "")) or ["gcc" if shutil.which("gcc") else "cc"]
    command = [*compiler, "-fsyntax-only", "-x", "c", "-"]
    source = b"#include <math.h>\n"
    return shutil.which(compiler[0]) and not subprocess.run(command, input=source, capture_output=True).returncode

python = "python{}.{}".format(*sys.version_info)
if sys.argv[1] == "solving":
    present = {
        "gcc libc6-dev": compiles(),
        f"{python}-dev": os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")),
        f"{python}-venv": importlib.util.find_spec("ensurepip"),
        # The Gmsh wheel loads these even when it opens no window.
        "libfontconfig1": loads("libfontconfig.so.1"),
        "libgl1": loads("libGL.so.1"),
        "libglu1-mesa": loads("libGLU.so.1"),
        "libgomp1": loads("libgomp.so.1"),
        "libxcursor1": loads("libXcursor.so.1"),
        "libxft2": loads("libXft.so.2"),
        "libxinerama1": loads("libXinerama.so.1"),
        "libxrender1": loads("libXrender.so.1"),
    }
else:
    nvidia = loads("libEGL_nvidia.so.0")
    present = {
        "libegl1": loads("libEGL.so.1"),
        "libegl-mesa0": nvidia or loads("libEGL_mesa.so.0"),
        "libgl1-mesa-dri": nvidia or any(glob.glob(f"/usr/{lib}/dri/swrast_dri.so") for lib in ("lib*", "lib/*")),
    }
print(*(package for package, found in present.items() if not found))
PYTHON
}

needs=${1:-all}
if [[ $needs == all ]]; then
    other='Use conda-forge, or your own DOLFINx: see docs/install.md.'
    [[ $(uname -sm) == "Linux x86_64" ]] || fail "The DOLFINx wheel exists only for Linux on x86-64." "$other"
    glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || glibc="glibc 0"
    printf '%s\n' "glibc 2.34" "$glibc" | sort -CV || fail "The DOLFINx wheel needs glibc 2.34 or newer." "$other"
fi

if [[ -n ${PYTHON:-} ]]; then
    python=$(suitable_python "$PYTHON") || fail "PYTHON=$PYTHON is not a standard CPython 3.12 or newer."
elif ! python=$(find_python); then
    { distribution_has_python && install_packages python3 && python=$(find_python); } || fail \
        "Python 3.12 or newer was not found on PATH or under pyenv. Get it in one of these ways:" \
        "  sudo apt-get install python3    (Debian 13, Ubuntu 24.04 and later)" \
        "  pyenv install 3.13" \
        "  put micromamba, mamba or conda on PATH, and leave out ROUTE=wheel" \
        "Then try again, or name it: make install PYTHON=/path/to/python3.13"
fi

solving=
[[ $needs != all ]] || solving=$(missing_packages solving)
drawing=$(missing_packages drawing)
read -ra packages <<<"$solving $drawing"
if ((${#packages[@]})) && ! install_packages "${packages[@]}"; then
    echo "They could not be installed. On Debian or Ubuntu, an administrator can run:"
    echo "  sudo apt-get install ${packages[*]}"
    [[ -z $solving ]] || fail "On other systems, install their equivalents: see docs/install.md."
    echo "Going on: only drawing without a display needs them."
fi
echo "$python" >&3
