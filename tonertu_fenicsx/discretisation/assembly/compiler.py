"""Compiling forms once, into a cache that survives kills and is safe to share between kinds of CPU."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

from mpi4py import MPI

import basix
import ffcx
import ufl
from dolfinx import fem

from ...support.cache import cache_folder, taking_turns
from ...support.errors import InputError, RunError
from ...support.parallel import together

_HERE = Path(__file__).parent
_FLAGS = ("-O2", "-fpeel-loops", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")


def compile_batched(form: ufl.Form, comm: MPI.Comm) -> ctypes.CDLL:
    """The library that assembles a form's cell integral on this CPU."""
    key = hashlib.sha256((form.signature() + _toolchain()).encode()).hexdigest()[:32]
    with together(comm):
        library = cache_folder() / f"cells-{key}.so"
        if not library.exists():
            with taking_turns(library):
                if not library.exists():
                    _build(form, library)
        return _load(library)


def compile_standard(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    """A form compiled by DOLFINx, for any CPU."""
    with ExitStack() as stack:
        with together(comm):
            folder = cache_folder() / f"form-{form.signature()[:32]}"
            _compiler()
            if not Path(sysconfig.get_path("include"), "Python.h").exists():
                raise InputError("Python's C headers are missing. Install the package python3-dev.")
            if comm.rank == 0:
                stack.enter_context(taking_turns(folder))
                # FFCx takes a source file without its marker for work in progress, and waits for it.
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
        options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0", "-fno-math-errno"]}
        return fem.form(form, jit_options=options)


def _build(form: ufl.Form, library: Path) -> None:
    from .generate import kernel_source

    compiler = _compiler()
    source = (_HERE / "lanes.h").read_text() + kernel_source(form) + (_HERE / "loops.c").read_text()
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        built = Path(folder, library.name)
        native = ["-march=native"] if _cpu_features() else []
        command = [*compiler, *_FLAGS, *native, "-shared", "-fPIC", "-x", "c", "-", "-o", str(built), "-lm"]
        outcome = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
        if outcome.returncode:
            raise RunError(
                f"The C compiler failed: {outcome.stderr.strip()[-400:]}\n"
                "Check that gcc and libc6-dev are installed and the disk is not full, "
                "or set solver.vectorise = false."
            )
        built.replace(library)


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC", "")) or ["gcc" if shutil.which("gcc") else "cc"]
    if shutil.which(command[0]) is None:
        raise InputError(f"The C compiler '{command[0]}' was not found. Install the package gcc, or set CC.")
    return command


@cache
def _load(library: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(library))


@cache
def _toolchain() -> str:
    """Everything but the form that decides what a library holds and where it can run."""
    sources = [(_HERE / name).read_text() for name in ("lanes.h", "loops.c", "generate.py")]
    versions = [ffcx.__version__, basix.__version__, ufl.__version__]
    return "\n".join(
        [*sources, *versions, *_FLAGS, platform.machine(), *platform.libc_ver(), _cpu_features()]
    )


def _cpu_features() -> str:
    """The CPU's instruction sets; empty if unknown, and then only portable code is built."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return ""
