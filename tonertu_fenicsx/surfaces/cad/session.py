"""Starting and stopping Gmsh without a trace."""

import ctypes
import locale
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...support.errors import InputError

_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libfontconfig1 libgomp1"
_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    # The default of 1e-9 spends longer spacing the nodes on curves than meshing the surface.
    "Mesh.LcIntegrationPrecision": 1e-5,
}
_ONE_AT_A_TIME = threading.Lock()


def import_gmsh() -> Any:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"Gmsh cannot be loaded ({error}). It needs `pip install gmsh` and, "
            f"on Debian or Ubuntu, `apt-get install {_PACKAGES}`."
        ) from None
    return gmsh


def user_has_session() -> bool:
    return "gmsh" in sys.modules and bool(import_gmsh().isInitialized())


@contextmanager
def session(subject: str) -> Iterator[Any]:
    """A fresh Gmsh, whose errors are reported as faults of `subject`."""
    gmsh = import_gmsh()
    with _ONE_AT_A_TIME, _process_state_kept(), reporting_errors(subject):
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            for name, value in _OPTIONS.items():
                gmsh.option.setNumber(name, value)
            yield gmsh
        finally:
            gmsh.clear()
            gmsh.finalize()


@contextmanager
def reporting_errors(subject: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Gmsh raises nothing more specific than the base class.
        if type(error) is not Exception:
            raise
        raise InputError(f"Cannot use {subject}: {str(error).strip().rstrip('.')}.") from None


@contextmanager
def _process_state_kept() -> Iterator[None]:
    """Gmsh resets signal handlers, the locale and two search paths, all behind Python's back."""
    libc = ctypes.CDLL(None)
    libc.getenv.restype = ctypes.c_char_p
    actions = {int(number): ctypes.create_string_buffer(256) for number in signal.valid_signals()}
    for number, action in actions.items():
        libc.sigaction(number, None, action)
    variables = {name: libc.getenv(name) for name in (b"PATH", b"PYTHONPATH")}
    language = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        for number, action in actions.items():
            libc.sigaction(number, action, None)
        for name, value in variables.items():
            if value is None:
                os.unsetenv(name)
            else:
                os.putenv(name, value)
        locale.setlocale(locale.LC_ALL, language)
