"""Compiling forms once: batched for this CPU, or by DOLFINx for any."""

import ctypes
import sysconfig
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

import basix
import ffcx
import ufl
from dolfinx import fem

from ...runtime.parallel import together
from ...support.cache import cache_folder, taking_turns
from ...support.errors import InputError
from ..native import c_compiler, native_library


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
            folder = cache_folder() / f"form-{form.signature()[:32]}"
            c_compiler()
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
