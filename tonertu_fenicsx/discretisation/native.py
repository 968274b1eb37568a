"""C code compiled for this very CPU, into a cache that survives kills and may be shared between CPUs."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..runtime.parallel import together
from ..support.cache import cache_folder, taking_turns
from ..support.errors import InputError, RunError

# At -O2, GCC vectorises the gathers of eight lanes so badly that a residual takes 1.6 times as long.
_FLAGS = ("-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")


def native_library(identity: str, source: Callable[[], str]) -> ctypes.CDLL:
    """A library whose source is made only if the cache lacks it. `identity` must determine that source."""
    library = cache_entry("native", identity, *_FLAGS, _cpu_features()).with_suffix(".so")
    if not library.exists():
        with taking_turns(library):
            if not library.exists():
                _build(source, library)
    return _load(library)


def library_of(source: Path, comm: MPI.Comm) -> ctypes.CDLL:
    """One of the package's own C files."""
    text = source.read_text()
    with together(comm):
        return native_library(text, lambda: text)


def address(array: np.ndarray) -> ctypes.c_void_p:
    """Several times quicker than passing `array.ctypes`, which matters on small meshes. Null if empty."""
    return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else None)


def cache_entry(kind: str, *identity: str) -> Path:
    """Where compiled code is kept. Installations that share the cache never load each other's."""
    toolchain = [sys.version, *_named_compiler(), platform.machine(), *platform.libc_ver()]
    digest = hashlib.sha256(repr([*identity, *toolchain]).encode()).hexdigest()
    return cache_folder() / f"{kind}-{digest[:32]}"


def c_compiler() -> list[str]:
    command = _named_compiler() or ["gcc" if shutil.which("gcc") else "cc"]
    if shutil.which(command[0]) is None:
        raise InputError(f"The C compiler '{command[0]}' was not found. Install the package gcc, or set CC.")
    return command


def _named_compiler() -> list[str]:
    """`CC`, or else a conda environment's own, which is not on PATH unless that has been activated."""
    own = Path(sys.base_prefix, "bin", "cc")
    is_there = Path(sys.base_prefix, "conda-meta").is_dir() and own.exists()
    return shlex.split(os.environ.get("CC", "")) or [str(own)] * is_there


def _build(source: Callable[[], str], library: Path) -> None:
    command = [*c_compiler(), *_FLAGS, *["-march=native"] * bool(_cpu_features()), "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        built = Path(folder, library.name)
        command += ["-x", "c", "-", "-o", str(built), "-lm"]
        outcome = subprocess.run(command, input=source(), capture_output=True, text=True, check=False)
        if outcome.returncode:
            raise RunError(
                f"The C compiler failed: {outcome.stderr.strip()[-400:]}\n"
                "Check that gcc and libc6-dev are installed and the disk is not full, "
                "or set solver.vectorise = false."
            )
        built.replace(library)


@cache
def _load(library: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(library))


@cache
def _cpu_features() -> str:
    """The CPU's instruction sets; empty if unknown, and then only portable code is built."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return ""
