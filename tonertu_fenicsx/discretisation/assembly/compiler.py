"""Compiling forms once: batched for this CPU, or by DOLFINx for any."""

import ctypes
import logging
import os
import shlex
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from mpi4py import MPI

import basix
import ffcx
import ufl
from cffi import VerificationError
from dolfinx import default_scalar_type, fem, jit

from ...runtime.native import (
    c_compiler,
    cache_entry,
    compiler_failure,
    load_failure,
    native_library,
    source_of,
)
from ...runtime.parallel import together
from ...support.cache import taking_turns
from ...support.errors import InputError

# These let the compiler sum a Jacobian's many products in any order,
_REORDERING = "-fassociative-math", "-fno-signed-zeros"
# and these take 0 x to be 0. A term that is not finite still comes out so.
_DROPPING_ZEROS = "-ffinite-math-only", "-fno-signed-zeros"


def compile_batched(form: ufl.Form, is_planar: bool, comm: MPI.Comm) -> ctypes.CDLL:
    """The library that assembles a form's cell integral."""
    lanes, loops, generator = (
        source_of(Path(__file__).with_name(name)) for name in ("lanes.h", "loops.c", "generate.py")
    )

    def source() -> str:
        from .generate import kernel_source

        return lanes + kernel_source(form, is_planar) + loops

    versions = ffcx.__version__, basix.__version__, ufl.__version__
    identity = " ".join([form.signature(), str(is_planar), lanes, loops, generator, *versions])
    flags = (*_REORDERING * (len(form.arguments()) == 2), *_DROPPING_ZEROS * is_planar)
    with together(comm):
        return native_library(identity, source, flags)


def compile_standard(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    """A form compiled by DOLFINx, for any CPU."""
    with ExitStack() as stack:
        with together(comm):
            folder = cache_entry("form", form.signature())
            options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0", "-fno-math-errno"]}
            stack.enter_context(_compiling_with(c_compiler()))
            if not Path(sysconfig.get_path("include"), "Python.h").exists():
                raise InputError("Python's C headers are missing. Install the package python3-dev.")
            if comm.rank == 0:
                stack.enter_context(taking_turns(folder))
                # FFCx takes a source file without its marker for work in progress, and waits for it.
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
                _fill_cache(form, options)
        return fem.form(form, jit_options=options)


def _fill_cache(form: ufl.Form, options: dict[str, Any]) -> None:
    """Compile on this rank alone: on several, DOLFINx hides what kind of failure it has met."""
    handlers = logging.root.handlers
    with _captured_errors() as output:
        try:
            jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, options)
            return
        except VerificationError as error:
            # FFCx puts them back only if it succeeds.
            logging.root.handlers = handlers
            output.seek(0)
            complaint = output.read().decode(errors="replace") or str(error)
        except ImportError as error:
            raise load_failure(error) from None
    raise compiler_failure(complaint)


@contextmanager
def _captured_errors() -> Iterator[IO[bytes]]:
    """CFFI lets the compiler write straight to descriptor 2."""
    with tempfile.TemporaryFile() as file, os.fdopen(os.dup(2), "wb") as usual:
        os.dup2(file.fileno(), 2)
        try:
            yield file
        finally:
            os.dup2(usual.fileno(), 2)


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
