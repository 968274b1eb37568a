"""The right to write a folder, which one process holds at a time."""

import errno
import fcntl
from pathlib import Path
from typing import Self

from .errors import InputError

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
