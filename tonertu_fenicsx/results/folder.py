"""Whether a folder may take a new run."""

import os
from pathlib import Path

from ..support.errors import InputError
from .run import CASE, CHECKPOINT, DIAGNOSTICS, FRAME_FILES, FRAMES, RECORD, SERIES, SURFACE


def holds_frames(folder: Path) -> bool:
    return any(folder.glob(FRAME_FILES))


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
                f"'{folder}' already holds a run. Choose another folder, or continue it with "
                "'tonertu resume'."
            )
        # A run that was killed before its first frame has nothing to lose.
        return
    for name in (CASE, SURFACE, DIAGNOSTICS, SERIES, FRAMES, CHECKPOINT, *other_names):
        if os.path.lexists(folder / name):
            raise InputError(
                f"'{folder}' already holds '{name}', which a run would replace. Choose another folder."
            )
