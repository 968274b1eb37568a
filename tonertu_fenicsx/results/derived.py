"""Telling the pictures, movies and tables that commands derive from a run from the user's own files.

A name proves nothing, so each is listed in the run's folder with the SHA-256 of its content.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from ..runtime.voice import Voice
from .run import DIAGNOSTICS, TRACKS

DERIVED = ".derived"
_PICTURES = ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".svg", ".pdf"
_SUFFIXES = (*_PICTURES, ".mp4", ".gif", ".csv", ".html", ".htm")
_MOST_NAMED = 20


def record_derived(*paths: Path) -> None:
    """List files as made from the run that they are beside. One that cannot be listed stays the user's."""
    for path in paths:
        # Appending needs no lock between commands that draw at once.
        with suppress(OSError), open(path.with_name(DERIVED), "ab") as listing:
            listing.write(_entry(path) + b"\n")


def derived_files(folder: Path) -> list[Path]:
    """The listed files that are still as they were written, and last the list itself."""
    if not (folder / DERIVED).is_file():
        return []
    entries = set((folder / DERIVED).read_bytes().splitlines())
    names = {entry.partition(b"  ")[2] for entry in entries}
    found = []
    for path in _exhibits(folder):
        with suppress(OSError):
            if _name(path) in names and not path.is_symlink() and _entry(path) in entries:
                found.append(path)
    return [*found, folder / DERIVED]


def warn_of_stale(folder: Path, origin: str) -> None:
    """Name the files in a folder that may have been made from `origin`, which is no longer what it holds."""
    if names := [path.name for path in _exhibits(folder)]:
        others = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        Voice(rank=0, quiet=True).warn(
            f"'{folder}' still holds {', '.join(names[:_MOST_NAMED])}{others}. "
            f"Whatever was made from {origin} is stale: make it again, or delete it."
        )


def has_column(table: Path, name: bytes) -> bool:
    """Whether a CSV file exists and has this heading."""
    with suppress(OSError), open(table, "rb") as file:
        return name in file.readline(2**16).strip().split(b",")
    return False


def _exhibits(folder: Path) -> list[Path]:
    found = [path for path in folder.glob("[!.]*") if path.suffix.lower() in _SUFFIXES and path.is_file()]
    return sorted(path for path in found if path.name not in (DIAGNOSTICS, TRACKS))


def _entry(path: Path) -> bytes:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode() + b"  " + _name(path)


def _name(path: Path) -> bytes:
    return path.name.encode(errors="surrogateescape")
