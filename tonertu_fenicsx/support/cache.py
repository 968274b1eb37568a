"""The folder of compiled kernels, shared safely between processes that may be killed."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """`TONERTU_CACHE`, or the user's cache folder, or a temporary one if that is read-only."""
    folder = Path(os.environ.get("TONERTU_CACHE") or platformdirs.user_cache_path("tonertu"))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else Path(_temporary_folder().name)


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="tonertu-")


@contextmanager
def taking_turns(entry: Path) -> Iterator[None]:
    """Let one process at a time build a cache entry. The system frees the lock if its holder dies."""
    with open(entry.with_suffix(".lock"), "a") as lock:
        # Some cluster file systems have no locks; there, processes may repeat each other's work.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
