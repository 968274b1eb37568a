"""C code compiled for this very CPU, into a cache that survives kills and may be shared between CPUs."""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..support.cache import cache_folder, taking_turns
from ..support.errors import InputError, RunError
from .parallel import together
from .signals import survive_broken_pipes

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

# At -O2, GCC vectorises the gathers of eight lanes so badly that a residual takes 1.6 times as long.
_FLAGS = ("-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")
_TRIAL = "#include <math.h>\n#include <stdlib.h>\ndouble trial(double x) { return exp(x); }\n"


def native_library(identity: str, source: Callable[[], str], flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    """A library whose source is made only if the cache lacks it. `identity` must determine that source.

    The `flags` override the usual ones.
    """
    flags = (*_FLAGS, *flags)
    library = cache_entry("native", identity, *flags, _cpu_features()).with_suffix(".so")
    if not library.exists():
        with taking_turns(library):
            if not library.exists():
                _build(source, flags, library)
    return _load(library)


def library_of(source: Path, comm: Comm | None = None, flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    """One of the package's own C files, for all the ranks of `comm` or for this process alone."""
    text = source_of(source)
    with nullcontext() if comm is None else together(comm):
        return native_library(text, lambda: text, flags)


def source_of(source: Path) -> str:
    """A file with the package's own headers pasted in, so that the cache knows when they change."""
    return re.sub(r'#include "(.+)"', lambda name: source_of(source.parent / name[1]), source.read_text())


def address(array: np.ndarray) -> ctypes.c_void_p:
    """Several times quicker than passing `array.ctypes`, which matters on small meshes. Null if empty."""
    if not array.size:
        return ctypes.c_void_p()
    if not array.flags.writeable and array.flags.c_contiguous:
        return ctypes.c_void_p(array.ctypes.data)
    return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(array)))


class Record:
    """A C structure of pointers, 64-bit integers and doubles, which keeps what it points to alive."""

    def __init__(self, *members: np.ndarray | Record | int | float) -> None:
        self._members, self._words = members, np.zeros(len(members), np.int64)
        self.address = address(self._words)
        for index, member in enumerate(members):
            if isinstance(member, np.ndarray | Record):
                pointer = member.address if isinstance(member, Record) else address(member)
                self._words[index] = pointer.value or 0
            else:
                self._words.view(float if isinstance(member, float) else np.int64)[index] = member


def cache_entry(kind: str, *identity: str) -> Path:
    """Where compiled code is kept. Installations that share the cache never load each other's."""
    toolchain = [sys.version, *_named_compiler(), platform.machine(), *platform.libc_ver()]
    digest = hashlib.sha256(repr([*identity, *toolchain]).encode()).hexdigest()
    return cache_folder() / f"{kind}-{digest[:32]}"


def c_compiler() -> list[str]:
    command = _named_compiler() or ["gcc" if shutil.which("gcc") else "cc"]
    if shutil.which(command[0]) is None:
        raise InputError(f"The C compiler '{command[0]}' was not found. {_how_to_get_another(command)}")
    return command


def compiler_failure(output: str) -> RunError:
    """The error for a compilation that failed with this output."""
    command, lines = c_compiler(), [line.strip() for line in output.strip().splitlines()]
    if lack := re.search("No space left on device|Disk quota exceeded|File size limit exceeded", output):
        return RunError(
            f"The C compiler cannot write its files ({lack[0]}). Make room in '{cache_folder()}' and in "
            "the temporary folder, or name others in TONERTU_CACHE and TMPDIR."
        )
    cause = next((line for line in lines if "error" in line.lower()), lines[-1] if lines else "no output")
    if _compiles(command):
        fix = (
            "It does compile a small program, so check that memory is free, that CFLAGS and LDFLAGS are "
            "unset, and that Python's headers (python3-dev) are installed; or set CC to a recent gcc."
        )
    else:
        fix = _how_to_get_another(command)
    return RunError(f"The C compiler '{command[0]}' failed ({cause[-160:].rstrip('.')}). {fix}")


def load_failure(error: Exception) -> RunError:
    return RunError(
        f"Compiled code cannot be loaded ({str(error).rpartition(': ')[2]}). Delete '{cache_folder()}', "
        "or set TONERTU_CACHE to a folder in which programs may run."
    )


def _how_to_get_another(failed: list[str]) -> str:
    """A compiler is offered only once it has been seen to work."""
    usual = [*_conda_compiler(), "gcc", "cc", "clang"]
    found = [shutil.which(name, path=path) for path in (None, os.defpath) for name in usual]
    for other in dict.fromkeys(filter(None, found)):
        if [other] != failed and _compiles([other]):
            return f"Set CC={shlex.quote(other)}, which works here."
    if _conda_compiler():
        return "Delete .venv and run make install, or install gcc and libc6-dev and set CC=/usr/bin/gcc."
    return f"Install the packages gcc and libc6-dev{', and unset CC' * bool(os.environ.get('CC'))}."


def _named_compiler() -> list[str]:
    try:
        return shlex.split(os.environ.get("CC", "")) or _conda_compiler()
    except ValueError as error:
        raise InputError(f"CC is not a command: {error}. Correct it, or unset it.") from None


def _conda_compiler() -> list[str]:
    """A conda environment's own, which is not on PATH unless that has been activated."""
    own = Path(sys.base_prefix, "bin", "cc")
    return [str(own)] * (Path(sys.base_prefix, "conda-meta").is_dir() and own.exists())


def _build(source: Callable[[], str], flags: tuple[str, ...], library: Path) -> None:
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        built = Path(folder, library.name)
        if (complaint := _compile([*c_compiler(), *flags], source(), built)) is not None:
            raise compiler_failure(complaint)
        built.replace(library)


def _compiles(compiler: list[str]) -> bool:
    with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
        return _compile([*compiler, *_FLAGS], _TRIAL, Path(folder, "trial.so")) is None


def _compile(compiler: list[str], source: str, library: Path) -> str | None:
    """What the compiler said, if it failed."""
    command = [*compiler, *["-march=native"] * bool(_cpu_features()), "-shared", "-fPIC"]
    command += ["-x", "c", "-", "-o", str(library), "-lm"]
    survive_broken_pipes()
    try:
        outcome = subprocess.run(command, input=source.encode(), capture_output=True, check=False)
    except OSError as error:
        return str(error.strerror)
    if outcome.returncode < 0:
        return str(signal.strsignal(-outcome.returncode))
    return outcome.stderr.decode(errors="replace") if outcome.returncode or not library.exists() else None


@cache
def _load(library: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise load_failure(error) from None


@cache
def _cpu_features() -> str:
    """The CPU's instruction sets; empty if unknown, and then only portable code is built."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return ""
