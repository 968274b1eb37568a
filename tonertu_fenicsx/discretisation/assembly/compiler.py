"""Compiling forms once: batched for this CPU, or by DOLFINx for any."""

import ctypes
import os
import shlex
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

import basix
import ffcx
import ufl
from dolfinx import fem

from ...runtime.parallel import together
from ...support.cache import taking_turns
from ...support.errors import InputError
from ..native import c_compiler, cache_entry, native_library


def compile_batched(form: ufl.Form, comm: MPI.Comm) -> ctypes.CDLL:
    """The library that assembles a form's cell integral."""
    lanes, loops, generator = (
        Path(__file__).with_name(name).read_text() for name in ("lanes.h", "loops.c", "generate.py")
    )

    def source() -> str:
        from .generate import kernel_source

        return lanes + kernel_source(form) + loops

    versions = ffcx.__version__, basix.__version__, ufl.__version__
    with together(comm):
        return native_library(" ".join([form.signature(), lanes, loops, generator, *versions]), source)


def compile_standard(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    """A form compiled by DOLFINx, for any CPU."""
    with ExitStack() as stack:
        with together(comm):
            folder = cache_entry("form", form.signature())
            stack.enter_context(_compiling_with(c_compiler()))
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


@contextmanager
def _compiling_with(compiler: list[str]) -> Iterator[None]:
    """CFFI takes its compiler from `CC` alone, or else looks on PATH for the one that built Python."""
    before = os.environ.get("CC")
    os.environ["CC"] = shlex.join(compiler)
    try:
        yield
    finally:
        if before is None:
            del os.environ["CC"]
        else:
            os.environ["CC"] = before
