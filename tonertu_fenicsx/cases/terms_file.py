"""Custom terms from a Python file. It is run only when a user names it, never because a case does."""

import inspect
import runpy
import traceback
from pathlib import Path

from ..physics.terms import Term
from ..support.errors import InputError
from ..support.text import read_bytes

MAX_BYTES = 2**20


def source_of(path: Path) -> bytes:
    if path.suffix != ".py":
        raise InputError(f"The terms in '{path}' must be a Python file. End its name in .py.")
    return read_bytes(path, MAX_BYTES)


def terms_in(path: Path) -> dict[str, Term]:
    """Each function that the file defines, unless its name begins with an underscore."""
    source_of(path)
    try:
        names = runpy.run_path(str(path), run_name=path.stem)
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(
            f"'{path}'{where} fails ({type(error).__name__}: {error!s:.150}). Correct it."
        ) from None
    terms: dict[str, Term] = {
        name: item
        for name, item in names.items()
        if inspect.isfunction(item) and item.__module__ == path.stem and not name.startswith("_")
    }
    if not terms:
        raise InputError(
            f"'{path}' defines no term. Write one as a function of the fields, as in 'def drag(f):'."
        )
    return terms
