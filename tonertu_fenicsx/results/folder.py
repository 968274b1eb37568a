"""The right to write a folder, which one process holds at a time."""

import errno
import fcntl
import os
from pathlib import Path
from typing import Self

from ..support.errors import InputError
from .run import CASE, CHECKPOINT, DIAGNOSTICS, FRAMES, RECORD, SERIES, SURFACE

LOCK = ".lock"


class FolderLock:
    """Creates and locks a folder. The system frees the lock when the process ends, however it ends."""

    def __init__(self, folder: Path, wait: bool = False) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = open(folder / LOCK, "a")  # noqa: SIM115
        except OSError as error:
            raise InputError(
                f"Cannot write to '{folder}': {error.strerror}. Choose another folder."
            ) from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            # Any other error means a file system without locks, which must not prevent work.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                self._file.close()
                raise FolderBusyError(
                    f"Another process is writing to '{folder}'. Wait for it, or choose another folder."
                ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()


class FolderBusyError(InputError):
    """Another process holds the folder's lock."""


def holds_frames(folder: Path) -> bool:
    return any((folder / FRAMES).glob("[0-9]*.vtu"))


def check_free(folder: Path, other_names: tuple[str, ...] = ()) -> None:
    """Refuse a folder in which a new run would overwrite something, or could not be written."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"Cannot write to '{folder}': '{existing}' is not a writable folder. Choose another."
        )
    if (folder / RECORD).exists():
        if holds_frames(folder):
            raise InputError(
                f"'{folder}' already holds a run. Choose another folder, or continue it with 'tonertu resume'."
            )
        # A run that was killed before its first frame has nothing to lose.
        return
    for name in (CASE, SURFACE, DIAGNOSTICS, SERIES, FRAMES, CHECKPOINT, *other_names):
        if os.path.lexists(folder / name):
            raise InputError(
                f"'{folder}' already holds '{name}', which a run would replace. Choose another folder."
            )
